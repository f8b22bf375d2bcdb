"""One unit's past in a run, as it was stored.

Nothing here runs a twin, so it works on what any release wrote, and for a kind that isn't installed. A window
costs what it holds: its start is found by bisection. Events that were derived while the clock was wrong are
left out.
"""

from bisect import bisect_left
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any, cast

import msgspec

from streams.events import measurements
from streams.events.measurements import epoch_ms
from streams.events.snapshots import FIRST_MATHEMATICS, FIRST_RELEASE
from streams.log.protocol import Batch, Log, Snapshot, records
from twin.errors import InputError
from twin.plant import unit_from_data
from twin.spec.config import UnitConfig

FAR = 2**62  # later than any time
_BY_TICK = ("estimates", "setpoints", "modes", "alerts", "watches")  # a wrong clock voids these
_SHORT = ("alerts", "watches", "journal")


class Head(msgspec.Struct, gc=False):
    """What every derived event begins with."""

    time: datetime | None
    position: int

    @property
    def ms(self) -> int:
        return -FAR if self.time is None else epoch_ms(self.time)


head = msgspec.json.Decoder(Head).decode


@dataclass(frozen=True)
class Description:
    """What a unit's twin went by, from one `plants` event until the next."""

    unit: str
    revision: int
    position: int  # it holds for the records after this one,
    since: int  # and for the ticks from this time
    until: int  # up to, but not including, this one
    plant: dict[str, Any]
    release: str
    mathematics: str
    takeover: bool  # another revision of the mathematics had the unit before
    recorded: dict[str, Any]  # the event itself

    @cached_property
    def config(self) -> UnitConfig:
        return unit_from_data(self.unit, self.plant)

    @property
    def estimates(self) -> list[str]:
        return [*(self.recorded.get("estimates", {}) | dict(self.config.ESTIMATES))]

    @property
    def setpoints(self) -> list[str]:
        return [*dict.fromkeys([*self.recorded.get("setpoints", ()), *self.config.SETPOINTS])]


@dataclass(frozen=True)
class Void:
    """The events at these positions came of a wrong clock, and the twin went back on them."""

    positions: range
    time: int  # of the last tick before them


@dataclass(frozen=True)
class Archive:
    """Times are epoch milliseconds, and a window lacks its end.

    It reads the short streams only once, so make a new one to see what has come since.
    """

    log: Log
    run: str
    unit: str

    @cached_property
    def descriptions(self) -> list[Description]:
        """In order. There are none before the twin has run."""
        events = self._whole("plants")
        starts = [-FAR if event["time"] is None else time_of(event) + 1 for event in events]
        return [
            Description(
                unit=self.unit,
                revision=event["revision"],
                position=event["position"],
                since=since,
                until=until,
                plant=event["plant"],
                release=event.get("release", FIRST_RELEASE),
                mathematics=event.get("mathematics", FIRST_MATHEMATICS),
                takeover=event.get("takeover", False),
                recorded=event,
            )
            for event, since, until in zip(events, starts, [*starts[1:], FAR], strict=False)
        ]

    def description_at(self, time: int) -> Description:
        """The one in force on the tick at this time."""
        if not self.descriptions:
            raise InputError(f"unit {self.unit!r}: its twin hasn't run, or the record of its plant is lost")
        return next((one for one in reversed(self.descriptions) if one.since <= time), self.descriptions[0])

    @cached_property
    def voids(self) -> list[Void]:
        return [
            Void(range(event["void_from"], event["void_to"] + 1), time_of(event, "void_after"))
            for event in self._whole("alerts")
            if event.get("void_from") is not None
        ]

    def batches(self, stream: str, since: int = -FAR, until: int = FAR) -> Iterator[Batch]:
        """A stream's records within a window."""
        if stream == "measurements":
            yield from self._measurements(since, until)
            return
        voids = self.voids if stream in _BY_TICK else []
        ordered = stream in ("estimates", "setpoints", "modes")  # the others are short, or out of order
        with closing(self._read(stream, self._seek(stream, since) if ordered else 0)) as batches:
            for batch in batches:
                first, last = head(batch.records[0]), head(batch.records[-1])
                touched = any(
                    v.positions.start <= last.position and first.position < v.positions.stop for v in voids
                )
                if ordered and not touched:
                    if since <= first.ms and last.ms < until:
                        yield batch
                    elif kept := batch.records[_place(batch, since) : _place(batch, until)]:
                        yield Batch(batch.unit, kept, batch.cursor)
                    if last.ms >= until:
                        return
                    continue
                heads = ((head(record), record) for record in batch.records)
                valid = [
                    (h.ms, record) for h, record in heads if not any(h.position in v.positions for v in voids)
                ]
                if kept := [record for time, record in valid if since <= time < until]:
                    yield Batch(batch.unit, kept, batch.cursor)
                if ordered and valid and valid[-1][0] >= until:
                    return

    def events(self, stream: str, since: int = -FAR, until: int = FAR) -> Iterator[dict[str, Any]]:
        """The same, decoded."""
        return map(msgspec.json.decode, records(self.batches(stream, since, until)))

    def caused_by(self, stream: str, positions: range) -> Iterator[Batch]:
        """What these measurements gave. It is for `rejected`, whose times may be anything."""
        start = self.log.seek(self.run, stream, self.unit, lambda one: head(one).position < positions.start)
        with closing(self._read(stream, start)) as batches:
            for batch in batches:
                if kept := [record for record in batch.records if head(record).position in positions]:
                    yield Batch(batch.unit, kept, batch.cursor)
                if head(batch.records[-1]).position >= positions.stop:
                    return

    def first(self, stream: str, time: int = -FAR) -> dict[str, Any] | None:
        """The first of the estimates, setpoints or modes at or after a time."""
        return next(self.events(stream, time), None)

    def last(self, stream: str, time: int = FAR - 1) -> dict[str, Any] | None:
        """The last of them at or before a time."""
        before = FAR
        while True:
            early = []
            with closing(self._read(stream, self._seek(stream, time + 1, before))) as batches:
                for record in records(batches):
                    event = head(record)
                    if event.position >= before or self._true_time(event.position, event.ms) > time:
                        break
                    early = [(event.position, record)]
            if not early:
                return None
            ((position, record),) = early
            if (void := self._void_at(position)) is None:
                return cast(dict[str, Any], msgspec.json.decode(record))
            before = void.positions.start

    @cached_property
    def kept_from(self) -> int | None:
        """The time of the first tick that is kept, if pruning or retention has dropped earlier ones."""
        is_trimmed = self.log.oldest(self.run, self.unit) or self.log.has_expired(self.run, "estimates")
        return time_of(first) if is_trimmed and (first := self.first("estimates")) else None

    def checkpoints_around(self, time: int) -> tuple[Snapshot | None, Snapshot | None]:
        """The last checkpoint before a time, and the first at or after it."""
        return self.log.checkpoints_around(
            self.run, self.unit, lambda one: self._true_time(one.position, one.time) < time
        )

    def _seek(self, stream: str, since: int, before: int = FAR) -> int:
        """A cursor just ahead of `since`, and of the position `before`."""

        def is_early(record: bytes) -> bool:
            event = head(record)
            return event.position < before and self._true_time(event.position, event.ms) < since

        return 0 if since == -FAR else self.log.seek(self.run, stream, self.unit, is_early)

    def _void_at(self, position: int) -> Void | None:
        """The widest, since one may lie within another."""
        return next((void for void in reversed(self.voids) if position in void.positions), None)

    def _measurements(self, since: int, until: int) -> Iterator[Batch]:
        """Read between the checkpoints around the window. A record that came later than that is not found."""
        if (since, until) == (-FAR, FAR):
            yield from self._read("measurements", 0)
            return
        slack = max((one.config.lateness.ms + one.config.period.ms for one in self.descriptions), default=0)
        start, _ = self.checkpoints_around(since - slack)
        _, end = self.checkpoints_around(until)

        def is_inside(record: bytes) -> bool:
            with suppress(measurements.Unreadable):
                return since <= measurements.decode(record)[0] < until
            return False

        with closing(self._read("measurements", start.cursor if start else 0)) as batches:
            for batch in batches:
                if kept := list(filter(is_inside, batch.records)):
                    yield Batch(batch.unit, kept, batch.cursor)
                if end and batch.cursor >= end.cursor:
                    return

    def _true_time(self, position: int, time: int | None) -> int:
        """What is void counts at the void's start, so that time rises with position."""
        void = self._void_at(position)
        return void.time if void else -FAR if time is None else time

    def _read(self, stream: str, cursor: int) -> Generator[Batch, None, None]:
        if stream in _SHORT and stream not in self._short:
            self._short[stream] = list(self.log.read(self.run, stream, [self.unit]))
        kept = self._short.get(stream)
        batches = self.log.read(self.run, stream, [self.unit], cursor) if kept is None else kept
        return (batch for batch in batches if batch.records)

    @cached_property
    def _short(self) -> dict[str, list[Batch]]:
        return {}

    def _whole(self, stream: str) -> list[dict[str, Any]]:
        return [msgspec.json.decode(record) for record in records(self._read(stream, 0))]


def _place(batch: Batch, time: int) -> int:
    return bisect_left(batch.records, time, key=lambda record: head(record).ms)


def time_of(event: dict[str, Any], field: str = "time") -> int:
    """A decoded event's time, in epoch milliseconds. One that has none comes first."""
    return -FAR if event[field] is None else epoch_ms(datetime.fromisoformat(event[field]))
