"""One unit's twin as a pure function of its measurement log.

Records go in and derived events come out. Live running, replay, recovery and verification all use this
class, and none of them can tell it the time of day or where a batch ends.

Two things besides the measurements decide the events: the unit's description, and the revision of the
mathematics. Whenever either changes, a `plants` event records both, with the release and the position.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import msgspec

from streams.align import Aligner
from streams.events import derived, journal, snapshots
from streams.events.measurements import rfc3339
from streams.release import RELEASE
from twin import kinds
from twin.core import state
from twin.core.contract import Outcome
from twin.core.handover import hand_over, same_measure
from twin.core.unit import Unit
from twin.core.watches import NOT_WATCHING, WATCHING
from twin.errors import InputError
from twin.plant import unit_from_data
from twin.spec import schema
from twin.spec.config import UnitConfig


class Taken(NamedTuple):
    records: int
    ticks: int


class Processor:
    """One twin, from its first record or from a snapshot."""

    STATE = ("position", "time", "revision", "rejects", "aligner", "unit")

    def __init__(self, name: str, config: UnitConfig) -> None:
        self.name = name
        self.position = 0  # records taken so far
        self.time: int | None = None  # of the last tick
        self.revision = 0  # `plants` events so far
        self.rejects: dict[str, int] = {}
        self.latest: Outcome | None = None
        self._rows: list[tuple[int, int, Outcome]] = []
        self._events: dict[str, list[bytes]] = {}
        self._wanted: UnitConfig | None = None  # a description that waits for the record in hand
        self._build(Unit(config))
        self._record_plant()

    def process(self, records: Iterable[bytes]) -> dict[str, list[bytes]]:
        """Take in the next records, and return the events not yet returned, by stream."""
        self.take(records, 2**62)
        return self.events()

    def take(self, records: Iterable[bytes], most_ticks: int) -> Taken:
        """Take in records until they or the ticks run out. That may leave the last one `unfinished`."""
        self.aligner.allowance = most_ticks
        self.aligner.resume()
        if self._wanted:
            self.configure(self._wanted)
        aligner, before = self.aligner, self.position
        if not aligner.unclosed:
            for self.position, record in enumerate(records, before + 1):
                aligner.push(self.position, record)
                if aligner.unclosed:
                    break
        return Taken(self.position - before, most_ticks - aligner.allowance)

    def events(self) -> dict[str, list[bytes]]:
        """The events not yet returned, by stream."""
        self._encode_rows()
        events, self._events = self._events, {}
        return events

    @property
    def unfinished(self) -> bool:
        """Is there something to do or to return, even with no further record?"""
        return bool(self.aligner.unclosed or self._wanted or self._events)

    def configure(self, config: UnitConfig) -> None:
        """Let a changed description take effect from the next record."""
        old, aligner = self.config, self.aligner
        self._wanted = config if aligner.unclosed and config != old else None
        if self._wanted or config == old:
            return
        self._encode_rows()
        self._build(hand_over(self.unit, config))
        state.load(self.aligner, state.dump(aligner))
        self.aligner.allowance = aligner.allowance
        self.aligner.regrid()
        if config.kind == old.kind:
            for name in old.tags.keys() & config.tags.keys():
                if not same_measure(old, config, name):
                    self.aligner.forget(config.tags[name].tags)
        else:
            self.latest = None
        self._record_plant()
        self._publish_changes(self.unit.alerts.now, self.position)

    def snapshot(self) -> bytes:
        """Everything needed to carry on, as JSON."""
        saved = state.dump(self) | {"latest": self.latest and state.dump(self.latest._asdict())}
        return snapshots.encode(self._plant, kinds.mathematics(self.config.kind), saved)

    @classmethod
    def restore(cls, name: str, snapshot: bytes) -> Self:
        """Carry on from a snapshot of this release or an earlier one."""
        saved = snapshots.decode(name, snapshot)
        processor = cls(name, unit_from_data(name, saved.plant))
        processor._events = {}
        afresh = [
            path.removeprefix("unit.twin").lstrip(".") or "twin"
            for path in state.load(processor, saved.state)
            if path.startswith("unit.twin")
        ]
        processor.latest = _outcome(saved.state["latest"])
        if afresh:
            processor.unit.stepped = None  # so that the twin settles what is new, and warms up
        if afresh or saved.mathematics != kinds.mathematics(processor.config.kind):
            processor._record_plant(afresh, takeover=True)
        return processor

    def _build(self, unit: Unit) -> None:
        self.unit, self.config = unit, unit.config
        self._emit_ms = unit.config.emit_ms
        self._plant = msgspec.Raw(msgspec.json.encode(schema.to_data(unit.config)))
        self.aligner = Aligner(unit.config, self._tick, self._reject, self._entry)

    def _tick(self, time: int, position: int, readings: list[float], expired: list[int]) -> None:
        unit = self.unit
        previous = unit.modes.mode
        self.time = time
        self.latest = outcome = unit.tick(time, readings, expired)
        if not time % self._emit_ms:
            self._rows.append((time, position, outcome))
        if unit.modes.mode != previous:
            self._emit("modes", time, position, mode=unit.modes.mode, previous=previous)
        if unit.alerts.changes or unit.alerts.watches.changes:
            self._publish_changes(time, position)

    def _entry(self, position: int, time: int, fields: object) -> None:
        """A journal entry is told of at once. One about a moment that the ticks are nearing waits for it."""
        unit, clock = self.unit, self.aligner.clock
        try:
            entry = journal.parse(time, fields, self.config, unit.alerts.firing)
            action, is_near = entry["action"], clock.newest is None or time <= clock.newest + clock.max_jump
            is_ahead = self.time is None or time > self.time
            if is_ahead and (action == "maintenance" or (action in ("calibrated", "lab") and is_near)):
                unit.journal.defer(entry)
            else:
                unit.heed(entry if is_near or self.time is None else entry | {"time": self.time})
        except InputError as error:
            return self._reject(position, time, "malformed", f"a journal entry: {error}")
        if action == "lab" and not self.config.SIGNALS[entry["signal"]].measured:
            values = dict.fromkeys(self.config.tags[entry["signal"]].tags, entry["value"])
            self.aligner.hold(time if is_near else clock.newest or time, {**values})
        taken = None if self.time is None else rfc3339(self.time)
        self._emit("journal", time, position, **journal.as_fields(entry), taken=taken)
        return self._publish_changes(unit.alerts.now, position)

    def _reject(self, position: int, time: int | None, reason: str, detail: str) -> None:
        self.rejects[reason] = self.rejects.get(reason, 0) + 1
        self._emit("rejected", time, position, reason=reason, detail=detail)

    def _publish_changes(self, time: int, position: int) -> None:
        for change in self.unit.alerts.changes:
            self._emit("alerts", time, position, **derived.alert(change))
        for name, reason in self.unit.alerts.watches.changes:
            self._emit(
                "watches",
                time,
                position,
                watch=name,
                state=NOT_WATCHING if reason else WATCHING,
                reason=reason,
            )
        self.unit.alerts.changes.clear()
        self.unit.alerts.watches.changes.clear()

    def _record_plant(self, afresh: Sequence[str] = (), takeover: bool = False) -> None:
        self.revision += 1
        self._emit(
            "plants",
            self.time,
            self.position,
            revision=self.revision,
            plant=self._plant,
            release=RELEASE,
            mathematics=kinds.mathematics(self.config.kind),
            takeover=takeover,
            afresh=afresh,
            estimates=dict(self.config.ESTIMATES),
            setpoints=self.config.SETPOINTS,
        )

    def _emit(self, stream: str, time: int | None, position: int, /, **fields: object) -> None:
        self._events.setdefault(stream, []).append(derived.event(self.name, time, position, **fields))

    def _encode_rows(self) -> None:
        if self._rows:
            for stream, events in derived.ticks(self.name, self.config, self._rows).items():
                self._events.setdefault(stream, []).extend(events)
            self._rows = []


def _outcome(saved: Mapping[str, Any] | None) -> Outcome | None:
    """A snapshot holds an unknown number as null."""

    def restored(part: Any) -> Any:
        return (
            {name: math.nan if x is None else x for name, x in part.items()}
            if isinstance(part, dict)
            else part
        )

    return None if saved is None else Outcome(**{name: restored(part) for name, part in saved.items()})
