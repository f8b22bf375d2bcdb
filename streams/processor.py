"""One unit's twin as a pure function of its measurement log.

Records go in and derived events come out. Live running, replay, recovery and verification all use this
class, and none of them can tell it the time of day or where a batch ends.

Two things besides the measurements decide the events: the unit's configuration, and the revision of the
mathematics. Whenever either changes, a `plants` event records both, with the release and the position.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any, ClassVar, NamedTuple, Self

import msgspec

from streams import blocks, rollback
from streams.align import Aligner
from streams.clock import Arrival
from streams.events import derived, journal, snapshots
from streams.events.measurements import rfc3339
from streams.lab_inputs import LabInputs
from streams.rejects import RejectMonitor
from streams.release import RELEASE
from streams.rollback import Late, Leap, Rollback
from twin import kinds
from twin.core import state
from twin.core.contract import Outcome
from twin.core.journal import Entry, withdrawn_by
from twin.core.reconfigure import reconfigured, same_measure
from twin.core.unit import Unit
from twin.errors import InputError
from twin.plant import unit_from_data
from twin.spec import schema
from twin.spec.config import UnitConfig


class Taken(NamedTuple):
    records: int
    ticks: int


class Processor:
    """One twin, from its first record or from a snapshot."""

    STATE = (
        "position",
        "time",
        "revision",
        "rejects",
        "aligner",
        "unit",
        "reject_monitor",
        "excursions",
        "lab_inputs",
    )
    RENAMED: ClassVar = {"reject_monitor": "refusals", "lab_inputs": None}

    def __init__(self, name: str, config: UnitConfig) -> None:
        self.name = name
        self.position = 0  # records taken so far
        self.time: int | None = None  # of the last tick
        self.revision = 0  # `plants` events so far
        self.rejects: dict[str, int] = {}
        self.latest: Outcome | None = None
        self._pending = derived.Pending(name)
        self._wanted: UnitConfig | None = None  # a configuration that waits for the record in hand
        self._build(Unit(config))
        self.excursions = Rollback(self.aligner.clock.max_jump)
        self.lab_inputs = LabInputs()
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
        before = self.position
        remaining = iter(records)
        while not self.aligner.unclosed and (block := list(islice(remaining, blocks.SIZE))):
            self._take_block(block)
        return Taken(self.position - before, most_ticks - self.aligner.allowance)

    def _take_block(self, records: list[bytes]) -> None:
        """All at once if they are orderly, and if no rejects are being counted against them."""
        if not self.reject_monitor.spell.first and blocks.align(self.aligner, self.position, records):
            self.position += len(records)
            return
        for record in records:
            self.position += 1
            self.aligner.push(self.position, record)
            if self.aligner.unclosed:
                break

    def events(self) -> dict[str, list[bytes]]:
        """The events not yet returned, by stream."""
        self._pending.encode_rows(self.config)
        events, self._pending.events = self._pending.events, {}
        return events

    @property
    def unfinished(self) -> bool:
        """Is there something to do or to return, even with no further record?"""
        return bool(self.aligner.unclosed or self._wanted or self._pending.events)

    def configure(self, config: UnitConfig) -> None:
        """Let a changed configuration take effect from the next record."""
        old, aligner = self.config, self.aligner
        self._wanted = config if aligner.unclosed and config != old else None
        if self._wanted or config == old:
            return
        self._pending.encode_rows(self.config)
        self._go_on_with(reconfigured(self.unit, config), aligner)
        self.excursions.max_jump = self.aligner.clock.max_jump
        self.aligner.regrid()
        if config.kind == old.kind:
            for name in old.tags.keys() & config.tags.keys():
                if not same_measure(old, config, name):
                    self.aligner.forget(config.tags[name].tags)
                    self.lab_inputs.forget(config.tags[name].tags)
        else:
            self.latest = None
        self._record_plant()
        self._pending.add_changes(self.unit.alerts, self.time, self.position)

    def snapshot(self) -> bytes:
        """Everything needed to carry on, as JSON."""
        saved = state.dump(self) | {"latest": self.latest and state.dump(self.latest._asdict())}
        return snapshots.encode(self._plant, kinds.mathematics(self.config.kind), saved)

    @classmethod
    def restore(cls, name: str, snapshot: bytes) -> Self:
        """Carry on from a snapshot of this release or an earlier one."""
        saved = snapshots.decode(name, snapshot)
        processor = cls(name, unit_from_data(name, saved.plant))
        processor._pending.events.clear()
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
        self.aligner = Aligner(unit.config, self)
        self.reject_monitor = RejectMonitor(unit.config, unit.alerts)

    def _go_on_with(self, unit: Unit, aligner: Aligner) -> None:
        allowance, spell = self.aligner.allowance, state.dump(self.reject_monitor)
        self._build(unit)
        state.load(self.aligner, state.dump(aligner))
        state.load(self.reject_monitor, spell)
        self.aligner.allowance = allowance

    def on_tick(self, time: int, position: int, readings: list[float], expired: list[int]) -> None:
        unit = self.unit
        previous = unit.modes.mode
        self.time = time
        self.latest = outcome = unit.tick(time, readings, expired)
        if not time % self._emit_ms:
            self._pending.rows.append((time, position, outcome))
        if unit.modes.mode != previous:
            self._pending.add("modes", time, position, mode=unit.modes.mode, previous=previous)
        if self.excursions.leaps:
            self.excursions.expire(time, position)
        if self.reject_monitor.spell.first:
            self.reject_monitor.evaluate(self.position, time, self.aligner.held)
        if "clock_excursion" in unit.alerts.firing:
            rollback.settle(unit.alerts, self.config.period.ms)
        if unit.alerts.changes or unit.alerts.watches.changes:
            self._pending.add_changes(self.unit.alerts, time, position)

    def on_entry(self, position: int, time: int, fields: object) -> None:
        try:
            entry = journal.parse(time, fields, self.config, self.unit.alerts.firing)
            self._take_entry(entry)
        except InputError as error:
            return self.on_reject(position, time, "malformed", f"a journal entry: {error}")
        self.excursions.remember(entry)
        taken = None if self.time is None else rfc3339(self.time)
        self._pending.add("journal", time, position, **journal.as_fields(entry), taken=taken)
        return self._pending.add_changes(self.unit.alerts, self.time, position)

    def _take_entry(self, entry: Entry) -> None:
        """An entry takes effect at once, unless it is about a moment that the ticks haven't reached."""
        action, labs = entry["action"], self.unit.journal
        is_input = action in ("lab", "withdraw") and not self.config.SIGNALS[entry["signal"]].measured
        mistake = withdrawn_by(entry, labs.lab_values()) if action == "withdraw" else None
        if action in ("calibrated", "lab") and (self.time is None or entry["time"] > self.time):
            self.unit.journal.defer(entry)
        else:
            self.unit.heed(entry)
        if is_input:
            tags = self.config.tags[entry["signal"]].tags
            values = [lab for lab in labs.lab_values() if lab["signal"] == entry["signal"]]
            if mistake:
                self.lab_inputs.withdraw(self.aligner, tags, mistake, values)
            else:
                self.lab_inputs.hold(self.aligner, tags, entry, values)

    def on_reject(
        self, position: int, time: int | None, reason: str, detail: str, tags: Collection[str] = ()
    ) -> None:
        self.rejects[reason] = self.rejects.get(reason, 0) + 1
        self._pending.add("rejected", time, position, reason=reason, detail=detail)
        if reason == "out_of_range" and self.unit.modes.mode == "stopped":  # a drained probe reads anything
            return
        self.reject_monitor.add(position, time, self.time, reason, detail)
        if time is not None and (newest := self.aligner.clock.newest) is not None:
            self.reject_monitor.skewed(tags, newest - time)
        if self.time is None:
            self.unit.alerts.now = time or 0
        self.reject_monitor.evaluate(self.position, self.time, self.aligner.held)
        self._pending.add_changes(
            self.unit.alerts, self.time if self.time is not None else time, self.position
        )

    def on_leap(self, left: int | None, admitted: list[Arrival]) -> None:
        self.excursions.leapt(left, admitted, self.snapshot)

    def on_late(self, late: Late, record: bytes) -> bool:
        leap = self.excursions.disproved(late, self.aligner.clock.newest or 0)
        if leap:
            self._go_back(leap, late.time)
            self.aligner.push(self.position, record)
        return leap is not None

    def _go_back(self, leap: Leap, now: int) -> None:
        """Become the twin from before a leap. Followers of the streams are brought along by void events."""
        wrong, before = self.unit, leap["before"]
        kept = (
            Processor.restore(self.name, msgspec.json.encode(before))
            if before
            else Processor(self.name, self.config)
        )
        kept.configure(self.config)
        self._go_on_with(kept.unit, kept.aligner)
        self.time, self.latest, self.lab_inputs = kept.time, kept.latest, kept.lab_inputs
        rollback.undo(self._pending, wrong, self.unit, now, self.position - 1)
        for entry in leap["entries"]:
            with suppress(InputError):
                self._take_entry(entry)
        self._pending.add_changes(self.unit.alerts, now, self.position)
        rollback.announce(self._pending, self.unit.alerts, leap, now, self.position, self.time)

    def _record_plant(self, afresh: Sequence[str] = (), takeover: bool = False) -> None:
        self.revision += 1
        self._pending.add(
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


def _outcome(saved: Mapping[str, Any] | None) -> Outcome | None:
    """A snapshot holds an unknown number as null."""

    def restored(part: Any) -> Any:
        return (
            {name: math.nan if x is None else x for name, x in part.items()}
            if isinstance(part, dict)
            else part
        )

    return None if saved is None else Outcome(**{name: restored(part) for name, part in saved.items()})
