"""One unit's values as records: which are samples, which are restated, and what time each carries.

A change that the subscription reports is a sample. So is a node's first value on a connection, if the bridge
hasn't sent it before and it isn't older than what the unit has already been sent.

Inputs are also restated (see `restating`), on connecting and from then on. A restatement must not get ahead
of a true sample that is still on its way. It is dated at the last sample's time, plus however long the unit
has been quiet, less the time that a change takes to arrive. A unit whose measured outputs all come by another
feeder shows no clock here. Its restatements go by the server's clock or the bridge's, whichever is behind.
"""

import math
from collections.abc import Collection, Iterable, Mapping
from datetime import datetime
from typing import Any, NamedTuple

from asyncua import ua

from streams.bridges.opcua.nodes import Node
from streams.bridges.restating import Restater, Sighting
from streams.bridges.source import Tally
from streams.events import measurements
from streams.events.measurements import EARLIEST
from twin.spec.config import UnitConfig

# A status code's upper half is the code itself, and its lower half has flags (OPC UA Part 4, StatusCode).
CODE = 0xFFFF_0000
OVERFLOW = 0x0480  # the server's queue was full, and it dropped changes next to this one
FROZEN_AFTER = 2000  # ms. A device's clock may count whole seconds.


class Change(NamedTuple):
    """A node's value."""

    node: Node
    time: int  # on the clock that the user chose
    data: Any  # asyncua's DataValue
    dated: bool = True  # the time says when the value arose, and not just when it was passed on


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
        self._restater = Restater(config)
        self._inputs: dict[str, Change] = {}  # of `held`, by tag
        self._stamps: dict[Node, Sighting] = {}  # each node's last source time, and when that first came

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
        for change in [*firsts, *later]:
            self._check(change, now)
            self.held[change.node] = change
            if change.node.is_input:
                self._inputs[change.node.tag] = change

    def _check(self, change: Change, now: int) -> None:
        """Report changes that the server has lost, and a device whose clock stands still."""
        node = change.node
        if _code(change.data) & OVERFLOW == OVERFLOW:
            example = f"that of {node}; the server dropped samples, so shorten --interval"
            self.tally.trouble("overflows of the server's queues", example)
        stamp = self._stamps.get(node)
        if stamp is None or stamp.time != change.time or not change.dated:
            self._stamps[node] = Sighting(change.time, now)
        elif now - stamp.at > FROZEN_AFTER and _has_changed(self.held[node].data, change.data):
            self.tally.trouble(
                "values whose source time is frozen",
                f"those of {node}, which change but are all dated {measurements.rfc3339(change.time)};"
                " the twin can't use them, so start the bridge with --time server",
            )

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
        self._restater.hasten()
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
        may_be_late = node.is_input and change.time <= self._clock.time - self.config.lateness.ms
        if may_be_late or self._restater.overtaken(node.tag, change.time):
            self._restater.hasten()
        self._sent[node] = self.notes[f"sent {node.key}"] = change.time
        self.notes[self._key] = self._clock

    def restate(self, now: int, server_time: int, transit: int) -> None:
        """If it is due, say again what the inputs read. A change takes up to `transit` to arrive."""
        if not self.held:
            return
        if all(node.is_input for node in self.held):
            time = min(now, server_time) - transit
        else:
            time = self._clock.least(now - transit)
        if (inputs := self._restater.due(time, self._inputs.get)) is None:
            return
        self._may_go_back = True
        self.notes[self._key] = self._clock
        for change in inputs:
            just_changed = 0 < change.time - time <= transit
            self._record(change if just_changed else change._replace(time=time), restated=True)

    def _record(self, change: Change, restated: bool = False) -> None:
        number, status = self._number(change), status_of(change.data)
        no_number = number is None and status.is_good()
        record = measurements.encode_sample(
            change.time,
            change.node.tag,
            number,
            good=status.is_good() and number is not None and math.isfinite(number),
            status=status.name,
            detail=f"the value is {_kind(change.data)}, not a number" if no_number else None,
            restated=restated,
        )
        self.records.append(record)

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


def status_of(data: Any) -> Any:
    """A value's status code, without the flags, with which asyncua can't name it."""
    return ua.StatusCode(_code(data) & CODE)


def _code(data: Any) -> int:
    return data.StatusCode.value if data.StatusCode else 0


def _has_changed(before: Any, after: Any) -> bool:
    """A value that goes bad or recovers may rightly keep its time."""
    return status_of(before).is_good() and status_of(after).is_good() and before.Value != after.Value


def _kind(data: Any) -> str:
    match value := getattr(data.Value, "Value", None):
        case None:
            return "empty"
        case str():
            return f"the text {value[:40]!r}"
        case list():
            return f"an array of {len(value)}"
    return f"a {type(value).__name__}"
