"""From records in arrival order to ticks in event time.

Ticks are the multiples of the period since the epoch. A tick sees the samples dated up to and including its
own time, and closes once the newest sample has passed it by `lateness`. No wall clock takes part.

On a tick an input reads its last sample, until that is older than `max_age`; a measured output reads only a
sample from within the tick. A bad sample ends either. When every tag has aged out the ticks stop, and they
start again at the next sample, so a gap of years costs no more than one of `max_age`.

One record can close any number of ticks. A caller that must bound its memory sets an `allowance`, and while
closings are left `unclosed` it calls `resume` instead of `push`. The ticks are the same either way.
"""

import math
from bisect import insort
from collections import deque
from collections.abc import Collection, Iterable
from operator import itemgetter
from typing import Protocol
from zlib import crc32

from streams.clock import UNUSUAL, Arrival, Clock, Ruling
from streams.events import measurements
from streams.events.measurements import EARLIEST, Unreadable, Value, rfc3339
from streams.rollback import Late
from twin.errors import suggest
from twin.plant import match_tags
from twin.spec.config import UnitConfig

REMEMBERED = 64  # a record that repeats one of the last so many is ignored, even if its tick has closed
NAN, NEVER = math.nan, (2 * EARLIEST, None)
SECONDS = range(10**9, 2**32)  # today in epoch seconds; as milliseconds, some weeks of 1970


class Listener(Protocol):
    """Whom an aligner tells. Times are epoch milliseconds."""

    def on_tick(self, time: int, position: int, readings: list[float], expired: list[int]) -> None:
        """`readings` has a value or NaN for each channel, and `expired` lists those that are too old."""

    def on_reject(
        self, position: int, time: int | None, reason: str, detail: str, tags: Collection[str] = ()
    ) -> None:
        """`tags` are those that were lost for their time."""

    def on_entry(self, position: int, time: int, fields: object) -> None:
        """A record of the journal."""

    def on_leap(self, left: int | None, admitted: list[Arrival]) -> None:
        """The clock has moved unusually far from `left`. No tick has been run on that yet."""

    def on_late(self, late: Late, record: bytes) -> bool:
        """True if the listener has dealt with the record, and it is not to be rejected."""


class Aligner:
    """Checks each record, keeps its samples until their ticks close, and runs those ticks."""

    STATE = ("clock", "pending", "held", "next", "closed", "unclosed", "recent", "repeats")

    def __init__(self, config: UnitConfig, listener: Listener) -> None:
        self.listener, self.on_tick, self.on_reject = listener, listener.on_tick, listener.on_reject
        self.clock = Clock(config)
        self.period, self.lateness = config.period.ms, max(config.lateness.ms, 1)
        self.outputs = {channel.tag for channel in config.channels() if channel.measured}
        self.channels: list[tuple[str, float, float, int, int]] = []
        self.valid: dict[str, tuple[float, float]] = {}  # in each tag's own unit
        for channel in config.channels():
            max_age = round(channel.max_age * 1000)
            usable_for = self.period - 1 if channel.measured else max_age
            self.channels.append((channel.tag, channel.scale, channel.offset, usable_for, max_age))
            low, high = self.valid.get(channel.tag, (-math.inf, math.inf))
            self.valid[channel.tag] = max(low, channel.valid[0]), min(high, channel.valid[1])
        self.pending: deque[tuple[int, dict[str, Value]]] = deque()  # samples of open ticks, by time
        self.held: dict[str, tuple[int, Value]] = {}  # each tag's last sample on a closed tick
        self.next: int | None = None  # the next tick, or None in a gap
        self.closed = NEVER[0]  # the last tick that can take no more samples
        self.unclosed: deque[tuple[int, int]] = deque()  # (until, position) of closings that have to wait
        self.allowance = 2**62  # ticks that may still be run before they do
        self.recent: deque[int] = deque(maxlen=REMEMBERED)
        self.repeats = 0

    def push(self, position: int, record: bytes) -> None:
        try:
            time, values, flags = measurements.decode(record)
        except Unreadable as error:
            return self.on_reject(position, None, error.reason, str(error))
        if flags.journal is not None and not values:
            return self.listener.on_entry(position, time, flags.journal)
        if time in SECONDS and type(flags.time) is float and not self.clock.is_near(time):
            detail = f"the time {time} would be in 1970. It looks like epoch seconds; send milliseconds"
            return self.on_reject(position, time * 1000, "malformed", detail)
        if time <= self.closed and not flags.end:
            return None if flags.restated else self._late(position, time, values, record)
        self.recent.append(crc32(record))
        if values and not (values := self._checked(position, time, values)):
            return None
        if flags.restated:
            values = {tag: value for tag, value in values.items() if tag not in self.outputs}
        if flags.carried:
            self.held.update((tag, (time, value)) for tag, value in values.items())
        elif flags.end:
            self._end((time, position, values))
        else:
            self._admit(self.clock.newest, self.clock.usual, self.clock.admit((time, position, values)))
        return None

    def _checked(self, position: int, time: int, values: dict[str, Value]) -> dict[str, Value]:
        """The unit's own tags, with None for each value that can't be used."""
        try:
            for tag, value in values.items():
                low, high = self.valid[tag]
                if not low <= value <= high:  # type: ignore[operator]
                    break
            else:
                return values
        except (KeyError, TypeError):
            pass
        known, checked = match_tags(self.valid, values), {}
        if unknown := [tag[:80] for tag in values if tag not in known]:
            more = f" (and {len(unknown) - 1} more)" if unknown[1:] else ""
            detail = f"the unit has no tag {unknown[0]!r}{more}; {suggest(unknown[0], self.valid)}"
            self.on_reject(position, time, "unknown_tag", detail)
        for written, value in values.items():
            if (tag := known.get(written, "")) and value is not None:
                low, high = self.valid[tag]
                if isinstance(value, str):
                    self.on_reject(position, time, "malformed", f"{tag} is {value[:40]!r}, not a number")
                    value = None
                elif not low <= value <= high:
                    self.on_reject(
                        position, time, "out_of_range", f"{tag} is {value:g}, not {low:g} to {high:g}"
                    )
                    value = None
            if tag:
                checked[tag] = value
        return checked

    def _late(self, position: int, time: int, values: dict[str, Value], record: bytes) -> None:
        held = self.held
        if crc32(record) in self.recent or all(
            tuple(held.get(t, ())) == (time, v) for t, v in values.items()
        ):
            self.repeats += 1
            return
        tags = sorted(match_tags(self.valid, values).values())
        leapt = any(
            held.get(tag, NEVER)[0] > time or any(tag in some for _, some in self.pending) for tag in tags
        )
        late = Late(time, position, leapt, measured=not self.outputs.isdisjoint(tags))
        if not (tags and self.listener.on_late(late, record)):
            self.on_reject(position, time, "late", f"the ticks up to {rfc3339(self.closed)} had closed", tags)

    def _admit(self, left: int | None, usual: int, ruling: Ruling) -> None:
        """Carry out the clock's ruling. `left` and `usual` are its newest time and usual step until then."""
        admitted, refused = ruling
        for time, position, values in refused:
            self.on_reject(
                position, time, "future", "dated far ahead, and the records around it disagree", values
            )
        if admitted and (left is None or self.clock.leap < admitted[-1][0] - left > UNUSUAL * usual):
            self.listener.on_leap(left, admitted)
        pending = self.pending
        for time, position, values in admitted:
            if pending and time < pending[-1][0]:
                insort(pending, (time, values), key=itemgetter(0))
            elif pending and time == pending[-1][0]:
                pending[-1][1].update(values)  # so that a stuck clock upstream can't fill the memory
            else:
                pending.append((time, values))
            self._close(time - self.lateness, position)

    def _end(self, record: Arrival) -> None:
        if record[2]:
            self._admit(self.clock.newest, self.clock.usual, self.clock.admit(record))
        self._admit(self.clock.newest, self.clock.usual, self.clock.finish())
        if self.clock.newest is not None:
            self._close(self.clock.newest, record[1])

    def resume(self) -> None:
        """Go on with the closings that had to wait, as far as the allowance goes."""
        while self.unclosed and self._run(*self.unclosed[0]):
            self.unclosed.popleft()

    def _close(self, until: int, position: int) -> None:
        if self.unclosed or not self._run(until, position):
            self.unclosed.append((until, position))

    def _run(self, until: int, position: int) -> bool:
        """Run every tick up to and including `until`. False if the allowance ran out first."""
        pending, held, period, tick = self.pending, self.held, self.period, self.next
        while tick is not None or pending:
            due = -(-pending[0][0] // period) * period if tick is None else tick
            if due > until:
                break
            if not self.allowance:
                self.next = tick
                return False
            self.allowance -= 1
            while pending and pending[0][0] <= due:
                time, values = pending.popleft()
                for tag, value in values.items():
                    held[tag] = time, value
            tick = due + period if self._tick(due, position) else None
        self.next, self.closed = tick, max(self.closed, until - until % period)
        return True

    def _tick(self, tick: int, position: int) -> bool:
        """Returns whether any tag is still current."""
        readings: list[float] = []
        expired: list[int] = []
        current = False
        for tag, scale, offset, usable_for, max_age in self.channels:
            time, value = self.held.get(tag, NEVER)
            age = tick - time
            if age <= usable_for and value is not None:
                readings.append(scale * value + offset)  # type: ignore[operator]
                current = True
                continue
            if age > max_age or value is None:
                expired.append(len(readings))
            readings.append(NAN)
            current = current or age <= max_age
        self.on_tick(tick, position, readings, expired)
        return current

    def hold(self, time: int, values: dict[str, Value]) -> None:
        """Take these as samples, without moving the clock. An old one counts if it is its tag's newest."""
        if time > self.closed:
            insort(self.pending, (time, values), key=itemgetter(0))
        else:
            self.held.update(
                (tag, (time, x)) for tag, x in values.items() if time >= self.held.get(tag, NEVER)[0]
            )

    def release(self, time: int, tags: Iterable[str]) -> None:
        """Drop what `hold` was given for this time."""
        for tag in tags:
            if self.held.get(tag, NEVER)[0] == time:
                del self.held[tag]
            for when, values in self.pending:
                if when == time:
                    values.pop(tag, None)

    def forget(self, tags: Iterable[str]) -> None:
        """Drop these tags' samples, which were in another unit of measure."""
        for tag in tags:
            self.held.pop(tag, None)
            for _, values in self.pending:
                values.pop(tag, None)

    def regrid(self) -> None:
        """Put the next tick on this period's grid, after state was taken over from another period."""
        if self.next is not None:
            self.next = (self.closed // self.period + 1) * self.period
