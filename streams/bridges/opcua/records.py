"""One unit's values as records: which are samples, which are restated, and what time each carries.

A change that the subscription reports is a sample. So is a node's first value on a connection, if the bridge
hasn't sent it before and it isn't older than what the unit has already been sent.

A server reports only changes, so inputs are also *restated*, on connecting and from then on. A restatement
moves the unit's clock, and must not get ahead of a true sample that is still on its way. It is therefore
dated by the device's own clock: at the last sample's time, plus however long the unit has been quiet, less
the time that a change takes to arrive. A unit whose measured outputs all come by another feeder shows no such
clock here. Its restatements go by the server's clock or the bridge's, whichever is behind.
"""

import math
from collections.abc import Collection, Iterable, Mapping
from datetime import datetime
from time import monotonic
from typing import Any, NamedTuple

import msgspec
from asyncua import ua

from streams.bridges.opcua.nodes import Node
from streams.bridges.source import Tally
from streams.events import measurements
from streams.events.measurements import EARLIEST
from twin.spec.config import UnitConfig

RESTATE_EVERY = 60.0  # seconds, or a third of the shortest `max_age` of an input


class Change(NamedTuple):
    """A node's value."""

    node: Node
    time: int  # on the clock that the user chose
    data: Any  # asyncua's DataValue
    dated: bool = True  # the time says when the value arose, and not just when it was passed on


class Sighting(NamedTuple):
    """The device's clock had reached `time` when the bridge's read `at`."""

    time: int
    at: int

    def least(self, now: int) -> int:
        """What the device's clock reads by now, at the least."""
        return self.time + max(now - self.at, 0)


class UnitFeed:
    """Gathers a unit's `records`, and the `notes` that go to the outbox with them. Times are in ms."""

    def __init__(self, name: str, config: UnitConfig, stored: Mapping[str, Any], tally: Tally) -> None:
        self.config, self.tally = config, tally
        self.records: list[bytes] = []
        self.notes: dict[str, Any] = {}
        self.held: dict[Node, Change] = {}
        self._stored = stored
        self._sent: dict[Node, int] = {}  # the time of each node's last sample on this connection
        self._key = f"clock {name}"
        self._before = Sighting(*stored[self._key]) if self._key in stored else None  # this connection
        self._clock = self._before or Sighting(EARLIEST, 0)
        self._may_go_back = False  # after each restatement, so that one wild date spoils only one
        self._restated = EARLIEST  # the time that the last restatement carried
        self._due = 0.0
        ages = [channel.max_age for channel in config.channels() if not channel.measured]
        self._every = min([RESTATE_EVERY, *(age / 3 for age in ages)])

    def missed_since(self, node: Node) -> int | None:
        """The time after which the node's values are news, and may be in time. None for a unit never fed."""
        if self._before is None:
            return None
        open_since = self._before.time - self.config.lateness.ms - self.config.period.ms
        return max(self._sent.get(node) or self._stored.get(f"sent {node.key}", EARLIEST), open_since)

    def recover(self, changes: Iterable[Change], now: int) -> None:
        """Record what was missed, given in order."""
        for change in changes:
            self._sample(change, now)

    def take(self, firsts: Collection[Change], later: Collection[Change], now: int) -> None:
        """Take up some nodes' first values on this connection, and record the changes that followed."""
        news = self._take_up(firsts, now) if firsts else []
        for change in sorted([*news, *later], key=lambda change: change.time):
            self._sample(change, now)
        self.held |= {change.node: change for change in [*firsts, *later]}

    def _take_up(self, firsts: Collection[Change], now: int) -> list[Change]:
        """Set the clock by them, and return those that are samples."""
        dated = [change for change in firsts if change.dated]
        newest = max(self._clock.time, *(change.time for change in dated or firsts))
        if not self.held:
            # Unless a measured output has shown the device's clock afresh, it has run on since it was seen.
            before = self._before
            if before and not any(c.time > before.time for c in dated if not c.node.is_input):
                self._clock = Sighting(max(newest, before.least(now)), now)
            else:
                self._clock = Sighting(newest, now)
        self._due = 0.0
        for change in firsts:
            self._number(change)
        recent = newest - self.config.period.ms
        return [change for change in dated if change.time > (self.missed_since(change.node) or recent)]

    def _sample(self, change: Change, now: int) -> None:
        node = change.node
        self.tally.counts["samples routed"] += 1
        self._record(change)
        if change.time > self._clock.time or (self._may_go_back and not node.is_input):
            self._clock, self._may_go_back = Sighting(change.time, now), False
        may_be_late = change.time <= self._clock.time - self.config.lateness.ms
        if node.is_input and (may_be_late or change.time < self._restated):
            self._due = 0.0
        self._sent[node] = self.notes[f"sent {node.key}"] = change.time
        self.notes[self._key] = self._clock

    def restate(self, now: int, server_time: int, transit: int) -> None:
        """If it is due, say again what the inputs read. A change takes up to `transit` to arrive."""
        if monotonic() < self._due or not self.held:
            return
        self._due = monotonic() + self._every
        self._may_go_back = True
        inputs = [change for node, change in self.held.items() if node.is_input]
        if len(inputs) == len(self.held):
            self._restated = min(now, server_time) - transit
        else:
            self._restated = self._clock.least(now - transit)
        self.notes[self._key] = self._clock
        for change in inputs:
            just_changed = 0 < change.time - self._restated <= transit
            self._record(change if just_changed else change._replace(time=self._restated), restated=True)

    def _record(self, change: Change, **flags: bool) -> None:
        number, status = self._number(change), change.data.StatusCode or ua.StatusCode()
        good = status.is_good() and number is not None and math.isfinite(number)
        record = {
            "v": measurements.VERSION,
            "time": measurements.as_datetime(change.time),
            "tag": change.node.tag,
            "value": number,
            "quality": "good" if good else "bad",
            "status": status.name,
        }
        if number is None and status.is_good():
            record["detail"] = f"the value is {_kind(change.data)}, not a number"
        self.records.append(msgspec.json.encode(record | flags))

    def _number(self, change: Change) -> float | None:
        value = getattr(change.data.Value, "Value", None)
        if isinstance(value, int | float):
            return value
        if value is not None:
            example = f"{change.node}, which is {_kind(change.data)}"
            self.tally.trouble(f"values of {change.node.tag} that are no number", example)
        return None


def time_of(stamp: datetime | None) -> int | None:
    """Epoch milliseconds, or None for a missing time, which some servers write as the year 1601."""
    try:
        return measurements.epoch_ms(stamp) if stamp else None
    except measurements.Unreadable:
        return None


def _kind(data: Any) -> str:
    match value := getattr(data.Value, "Value", None):
        case None:
            return "empty"
        case str():
            return f"the text {value[:40]!r}"
        case list():
            return f"an array of {len(value)}"
    return f"a {type(value).__name__}"
