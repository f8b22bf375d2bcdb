"""The way back from a clock that was wrong for a while.

When the records' time leaps ahead, nothing tells a shutdown from a wrong clock, so the twin follows. But it
keeps itself as it was before the leap. If records then come that carry on the old time, the leap was an
excursion: the twin goes back to what it kept, and marks the events in between as void. So a wrong clock costs
as long as it was wrong.

Going back throws work away, so it must not be set off by a gateway that fills in an outage, by another
gateway that runs minutes behind, or by a few lab values. Three late records of different times are needed,
and:

- Soon after the leap, that is enough. After a leap under `max_jump`, they must be of tags that leapt.
- Later, they must be a measured output's, come in a row, and be as far past the old time as the new time has
  run. After a leap over `max_jump`, it also does if they outnumber all that has come since.

A leap is forgotten once the new time has run for as long as the leap was. By then going back would cost more
than waiting.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypedDict

import msgspec

from streams.clock import WITNESSES, Arrival
from streams.events import derived
from streams.events.measurements import rfc3339
from twin.alerts.messages import clock_time
from twin.alerts.registry import Alerts, Seen
from twin.core.journal import MOST_WAITING, Entry
from twin.core.unit import Unit

SOON = 100  # records
FIRST_FOR = 1000  # records for which a run's very first time can be taken back,
FIRST_BY = 86_400_000  # by records that are at least so many ms earlier
MOST_LEAPS = 3
SETTLED = 3_600_000  # ms after an excursion, when its alert resolves


class Leap(TypedDict):
    left: int | None  # the newest time before it; None for a run's first
    landed: int
    position: int  # of its first record
    before: dict[str, Any] | None  # the snapshot
    entries: list[Entry]  # of the journal, since


class Late(NamedTuple):
    """A record that came after its tick had closed."""

    time: int
    position: int
    leapt: bool  # one of its tags has had a later sample
    measured: bool  # one of them is a measured output's


class Rollback:
    """The leaps that may yet be taken back, and the late records that speak for that."""

    STATE = ("leaps", "against", "last", "newest")

    def __init__(self, max_jump: int) -> None:
        self.max_jump = max_jump
        self.leaps: list[Leap] = []
        self.against = 0  # witnesses so far,
        self.last: int | None = None  # the time of the last,
        self.newest: int | None = None  # and the clock when it came

    def leapt(self, left: int | None, admitted: list[Arrival], snapshot: Callable[[], bytes]) -> None:
        """The clock has left this time for these records. Keep the twin as it was, without earlier leaps."""
        before, earlier, self.leaps = None, self.leaps, []
        if left is not None:
            before = msgspec.json.decode(snapshot())
            before["state"]["aligner"]["clock"] |= {"newest": left, "waiting": [], "step": 0, "usual": 0}
        first, landed = min(position for _, position, _ in admitted), admitted[-1 if left is None else 0][0]
        self.leaps = [*earlier, Leap(left=left, landed=landed, position=first, before=before, entries=[])]
        self.against, self.last = 0, None
        if len(self.leaps) > MOST_LEAPS:
            self.leaps.remove(min(self.leaps, key=_size))

    def remember(self, entry: Entry) -> None:
        """What people said in the meantime holds after going back too."""
        for leap in self.leaps:
            leap["entries"] = [*leap["entries"], entry][-MOST_WAITING:]

    def expire(self, time: int, position: int) -> None:
        """Forget the leaps that are past taking back."""
        leap = self.leaps[-1]  # the earlier ones are judged by the time that has run before it
        if (
            position - leap["position"] > FIRST_FOR
            if leap["left"] is None
            else time - leap["landed"] > _size(leap)
        ):
            self.leaps.pop()

    def disproved(self, late: Late, newest: int) -> Leap | None:
        """Take in a late record. Returns the leap to take back, if that is now proven."""
        index = next((i for i, leap in reversed([*enumerate(self.leaps)]) if _spans(leap, late.time)), None)
        if index is None:
            return None
        leap = self.leaps[index]
        since, is_long = late.position - leap["position"] - self.against, _size(leap) > self.max_jump
        soon = since <= SOON
        if not (late.leapt or is_long) or not (late.measured or soon) or late.time == self.last:
            return None
        if newest != self.newest and not (soon and is_long):
            self.against = 0
        self.against, self.last, self.newest = self.against + 1, late.time, newest
        run = newest - leap["landed"]
        in_step = leap["left"] is not None and run / 2 <= late.time - leap["left"] <= 2 * run
        if self.against < WITNESSES or not (soon or in_step or (is_long and self.against >= since)):
            return None
        del self.leaps[index:]
        self.against, self.last = 0, None
        return leap


def _size(leap: Leap) -> float:
    return float("inf") if leap["left"] is None else leap["landed"] - leap["left"]


def _spans(leap: Leap, time: int) -> bool:
    """Would a record of this time have been welcome, but for the leap?"""
    return time < leap["landed"] - FIRST_BY if leap["left"] is None else leap["left"] < time < leap["landed"]


def undo(pending: derived.Pending, wrong: Unit, right: Unit, now: int, position: int) -> None:
    """Add the events that bring someone who followed the wrong twin to the right one."""
    alerts, gone = right.alerts, wrong.alerts.firing
    kept = {
        name for name, x in alerts.firing.items() if name in gone and gone[name]["severity"] == x["severity"]
    }
    alerts.changes = [
        *(
            alerts.ending(name, x, "It came of a wrong clock.", "void")
            for name, x in gone.items()
            if name not in kept
        ),
        *(
            alerts.change(name, x, again=name in kept)
            for name, x in alerts.firing.items()
            if name not in kept or gone[name]["raised"] != x["raised"]
        ),
    ]
    alerts.watches.announce()
    pending.add_changes(alerts, now, position)
    if right.modes.mode not in (wrong.modes.mode, None):
        pending.add("modes", now, position, mode=right.modes.mode, previous=wrong.modes.mode)


def announce(
    pending: derived.Pending, alerts: Alerts, leap: Leap, now: int, position: int, tick: int | None
) -> None:
    """Raise `clock_excursion`, with the positions that are void. `tick` is the last good one."""
    text = f"the records' time had jumped to {clock_time(leap['landed'])}. The twin has undone that."
    alerts.announce("clock_excursion", Seen(text, when="at"), now)
    void = {
        "void_from": leap["position"],
        "void_to": position - 1,
        "void_after": None if tick is None else rfc3339(tick),
    }
    pending.add("alerts", now, position, **derived.alert(alerts.changes.pop()), **void)


def settle(alerts: Alerts, period: int) -> None:
    """Resolve `clock_excursion` once it has been active long enough to be seen."""
    if alerts.now - alerts.firing["clock_excursion"]["onset"] > max(SETTLED, 5 * period):
        alerts.resolve("clock_excursion", "The records' time has run on steadily since.")
