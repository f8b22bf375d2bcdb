"""The events that a twin derives, as JSON. Nothing in them depends on the wall clock, the run or the batch.

Estimates and setpoints come on every tick, so they are gathered as rows and encoded a column at a time.
Numbers are rounded to seven significant digits, and whatever is not finite becomes null.
"""

import math
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import chain, repeat
from operator import itemgetter
from typing import Any

import msgspec
import numpy as np

from streams.events.measurements import rfc3339
from twin.alerts.registry import Alert, Alerts
from twin.alerts.watches import NOT_WATCHING, WATCHING
from twin.core.contract import Outcome, Values
from twin.spec.config import UnitConfig

VERSION = 1
_DECADES = np.array([10.0**power for power in range(-8, 7)])
_SCALES = np.array([10.0**power for power in range(15, -1, -1)])
_encoder = msgspec.json.Encoder()


class Estimates(msgspec.Struct, gc=False):
    v: int
    unit: str
    time: str
    position: int
    values: Any


class Setpoints(msgspec.Struct, gc=False):
    v: int
    unit: str
    time: str
    position: int
    status: str
    values: Any
    actual: Any
    solver: str | None
    reason: str | None


def advice_names(setpoints: Iterable[str]) -> tuple[str, ...]:
    """The keys of a setpoints event's `values`."""
    return tuple(name + suffix for name in setpoints for suffix in ("", "_target", "_change"))


def rounded(names: Sequence[str], rows: Iterable[Values]) -> list[list[float]]:
    """Rows in, a column for each name out."""
    picked = map(itemgetter(*names), rows)
    table = np.fromiter(chain.from_iterable(picked) if names[1:] else picked, float).reshape(-1, len(names))
    scale = _SCALES[np.searchsorted(_DECADES, np.abs(table), side="right")]
    return (np.rint(table * scale) / scale + 0.0).T.tolist()


class Pending:
    """One unit's events that have been derived and not yet handed on."""

    def __init__(self, unit: str) -> None:
        self.unit = unit
        self.rows: list[tuple[int, int, Outcome]] = []  # ticks, as (time, position, outcome)
        self.events: dict[str, list[bytes]] = {}  # by stream

    def add(self, stream: str, time: int | None, position: int, /, **fields: object) -> None:
        self.events.setdefault(stream, []).append(event(self.unit, time, position, **fields))

    def add_changes(self, alerts: Alerts, time: int | None, position: int) -> None:
        """Take over what has changed among a unit's alerts and watches."""
        for change in alerts.changes:
            self.add("alerts", time, position, **alert(change))
        for name, reason in alerts.watches.changes:
            state, (code, text) = NOT_WATCHING if reason else WATCHING, reason or (None, None)
            self.add("watches", time, position, watch=name, state=state, reason=text, code=code)
        alerts.changes.clear()
        alerts.watches.changes.clear()

    def encode_rows(self, config: UnitConfig) -> None:
        """Make events of the ticks, which were all run under this configuration."""
        if self.rows:
            for stream, events in ticks(self.unit, config, self.rows).items():
                self.events.setdefault(stream, []).extend(events)
            self.rows = []


def ticks(unit: str, config: UnitConfig, rows: list[tuple[int, int, Outcome]]) -> dict[str, list[bytes]]:
    """The estimates and setpoints of rows of (time, position, outcome)."""
    times, positions, outcomes = zip(*rows, strict=True)
    estimates, status, advice, solver, actual, reason = zip(*outcomes, strict=True)
    if config.period.ms % 1000:
        stamps = [rfc3339(time) for time in times]
    else:
        stamps = np.datetime_as_string(np.array(times).view("M8[ms]"), "s", "UTC").tolist()
    head = repeat(VERSION), repeat(unit), stamps, positions
    events = {"estimates": _lines(map(Estimates, *head, _objects(tuple(config.ESTIMATES), estimates)))}
    if names := advice_names(config.SETPOINTS):
        nothing = dict.fromkeys(names, np.nan)
        values = _objects(names, (row or nothing for row in advice))
        events["setpoints"] = _lines(
            map(Setpoints, *head, status, values, _objects(config.SETPOINTS, actual), solver, reason)
        )
    return events


def event(unit: str, time: int | None, position: int, **fields: object) -> bytes:
    stamp = None if time is None else rfc3339(time)
    return _encoder.encode({"v": VERSION, "unit": unit, "time": stamp, "position": position, **fields})


def alert(change: Alert) -> dict[str, object]:
    """The fields of an alert's event."""
    size = change.size
    return {
        "alert": change.name,
        "state": change.state,
        "severity": change.severity,
        "message": change.message,
        "onset": rfc3339(change.onset),
        "size": size and float(f"{size:.3g}"),
        "direction": None if size is None else "up" if size > 0 else "down",
        "again": change.again,
        "shelved_until": None if change.shelved_until is None else rfc3339(change.shelved_until),
        "title": change.title,
        "tags": change.tags,
        **{name: significant(getattr(change, name)) for name in ("value", "low", "high")},
        "value_unit": change.value_unit,
        "ended_by": change.ended_by,
    }


def significant(value: float | None) -> float | None:
    """One number as an event has it."""
    return float(f"{value:.7g}") if value is not None and math.isfinite(value) else None


def _objects(names: tuple[str, ...], rows: Iterable[Values]) -> Iterable[Any]:
    return map(_struct(names), *rounded(names, rows))


@cache
def _struct(names: tuple[str, ...]) -> type:
    return msgspec.defstruct("Values", names, gc=False)


def _lines(events: Iterable[object]) -> list[bytes]:
    return list(map(_encoder.encode, events))
