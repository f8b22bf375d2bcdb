"""One unit's twin as a pure function of its measurement log.

Records go in and derived events come out. Live running, replay, recovery and verification all use this
class, and none of them can tell it the time of day or where a batch ends.
"""

from collections.abc import Iterable
from typing import Any, Self

import msgspec

from streams.align import Aligner
from streams.events import derived
from streams.events.measurements import rfc3339
from twin.core import state
from twin.core.unit import Outcome, Unit
from twin.errors import InputError
from twin.plant import unit_from_data
from twin.spec import schema
from twin.spec.config import UnitConfig

SNAPSHOT_VERSION = 1


class Processor:
    STATE = ("position", "time", "revision", "rejects", "latest", "aligner", "unit")

    def __init__(self, name: str, config: UnitConfig) -> None:
        self.name = name
        self.position = 0  # records taken so far
        self.time: int | None = None  # of the last tick
        self.revision = 0  # plant descriptions recorded so far
        self.rejects: dict[str, int] = {}
        self.latest: Outcome | None = None
        self._rows: list[tuple[int, int, Outcome]] = []
        self._events: dict[str, list[bytes]] = {}
        self._build(config)
        self._record_plant()

    def process(self, records: Iterable[bytes]) -> dict[str, list[bytes]]:
        """Take in the next records, and return the events not yet returned, by stream."""
        push = self.aligner.push
        for self.position, record in enumerate(records, self.position + 1):  # noqa: B020
            push(self.position, record)
        self._encode_rows()
        events, self._events = self._events, {}
        return events

    def configure(self, config: UnitConfig) -> None:
        """Let a changed description take effect from the next record."""
        if config == self.config:
            return
        aligner, unit = self.aligner, self.unit
        self._build(config)
        state.load(self.aligner, state.dump(aligner))
        self.aligner.regrid()
        self.unit.adopt(unit)
        self.latest = self.latest if config.kind == unit.config.kind else None
        self._record_plant()
        self._publish_alerts(self.unit.alerts.now, self.position)

    def snapshot(self) -> bytes:
        """Everything needed to carry on, as JSON."""
        return msgspec.json.encode({"v": SNAPSHOT_VERSION, "plant": self._plant, "state": state.dump(self)})

    @classmethod
    def restore(cls, name: str, snapshot: bytes) -> Self:
        data = msgspec.json.decode(snapshot)
        if data["v"] != SNAPSHOT_VERSION:
            raise InputError(f"{name}: its snapshot has version {data['v']}, from a later release; upgrade")
        processor: Self = state.load(cls(name, unit_from_data(name, data["plant"])), data["state"])
        processor._events = {}
        return processor

    def view(self) -> dict[str, Any]:
        """The unit as of its last tick, in the events' terms."""
        view: dict[str, Any] = {"unit": self.name, "kind": self.config.kind, "position": self.position}
        view |= {"time": None if self.time is None else rfc3339(self.time), "mode": self.unit.modes.mode}
        view |= {"alerts": sorted(self.unit.alerts.firing), "estimates": {}, "status": None}
        view |= {"setpoints": {}, "actual": {}}
        if self.latest and self.time is not None:
            events = derived.ticks(self.name, self.config, [(self.time, self.position, self.latest)])
            view["estimates"] = msgspec.json.decode(events["estimates"][0])["values"]
            for advice in map(msgspec.json.decode, events.get("setpoints", ())):
                view |= {
                    "status": advice["status"],
                    "setpoints": advice["values"],
                    "actual": advice["actual"],
                }
        return view

    def _build(self, config: UnitConfig) -> None:
        self.config, self._emit_ms = config, config.emit_ms
        self._plant = msgspec.Raw(msgspec.json.encode(schema.to_data(config)))
        self.aligner, self.unit = Aligner(config, self._tick, self._reject), Unit(config)

    def _tick(self, time: int, position: int, readings: list[float], expired: list[int]) -> None:
        unit = self.unit
        previous = unit.modes.mode
        self.time = time
        self.latest = outcome = unit.tick(time, readings, expired)
        if not time % self._emit_ms:
            self._rows.append((time, position, outcome))
        if unit.modes.mode != previous:
            self._emit(
                "modes", derived.event(self.name, time, position, mode=unit.modes.mode, previous=previous)
            )
        if unit.alerts.changes:
            self._publish_alerts(time, position)

    def _reject(self, position: int, time: int | None, reason: str, detail: str) -> None:
        self.rejects[reason] = self.rejects.get(reason, 0) + 1
        self._emit("rejected", derived.event(self.name, time, position, reason=reason, detail=detail))

    def _publish_alerts(self, time: int, position: int) -> None:
        for change in self.unit.alerts.changes:
            self._emit("alerts", derived.alert(self.name, time, position, change))
        self.unit.alerts.changes.clear()

    def _record_plant(self) -> None:
        self.revision += 1
        event = derived.event(self.name, self.time, self.position, revision=self.revision, plant=self._plant)
        self._emit("plants", event)

    def _emit(self, stream: str, event: bytes) -> None:
        self._events.setdefault(stream, []).append(event)

    def _encode_rows(self) -> None:
        if self._rows:
            self._events |= derived.ticks(self.name, self.config, self._rows)
            self._rows = []
