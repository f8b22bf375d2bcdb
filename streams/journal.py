"""Writing to a run's journal, for the command line and the live page.

An entry is checked first, so that its writer hears of a mistake at once. It is then appended by a writer with
no name, which fences nobody, so a feeder or a worker of the same run goes on undisturbed.
"""

import time as wall
from collections.abc import Mapping
from contextlib import closing, suppress
from typing import Any

from streams.events import journal, measurements, snapshots, views
from streams.events.measurements import rfc3339
from streams.log.protocol import Log, Snapshot, records
from twin.core import state
from twin.core.journal import Entry, Journal
from twin.errors import InputError
from twin.plant import Plant, fold_tag
from twin.spec.config import Uninstalled, UnitConfig

ELSEWHEN = 86_400_000  # ms between a unit's clock and ours, beyond which its run is a replay
AHEAD = 3_600_000  # ms by which a writer's clock may be ahead


def now_for(latest: Snapshot | None) -> int:
    """The time of an entry that names none: now, or the last tick of a run that replays another day."""
    now = wall.time_ns() // 1_000_000_000 * 1000
    return now if latest is None or latest.time is None or abs(now - latest.time) < ELSEWHEN else latest.time


def write(
    log: Log, run: str, unit: str, config: UnitConfig, fields: Mapping[str, Any], time: int | None = None
) -> Entry:
    """Check an entry, and append it. Times are epoch milliseconds."""
    if isinstance(config, Uninstalled):
        raise InputError(f"unit {unit!r}: its kind {config.kind!r} isn't installed")
    latest = log.snapshots(run, [unit]).get(unit)
    now = now_for(latest)
    firing = dict.fromkeys(views.present(latest)["alerts"]) if latest else {}
    entry = journal.parse(now if time is None else time, tidied(fields, config), config, firing)
    if entry["action"] in ("lab", "calibrated") and entry["time"] > max(now, now_for(None)) + AHEAD:
        raise InputError(f"{rfc3339(entry['time'])} is in the future; give the time when it was done")
    if entry["action"] == "withdraw":
        _journal_so_far(log, run, unit, config, latest).withdraw(entry)
    with closing(log.writer(run)) as writer:
        writer.append({unit: [journal.encode(entry)]})
    return entry


def _journal_so_far(log: Log, run: str, unit: str, config: UnitConfig, latest: Snapshot | None) -> Journal:
    """The lab values that the twin will have, once a worker has read the records that wait for it."""
    known = Journal()
    if latest:
        state.load(known, snapshots.decode(unit, latest.data).state["unit"]["journal"])
    for record in records(log.read(run, "measurements", [unit], latest.cursor if latest else 0)):
        if b'"journal"' in record:
            with suppress(InputError, measurements.Unreadable):  # the twin will reject it too
                time, _, flags = measurements.decode(record)
                entry = journal.parse(time, flags.journal, config)
                if entry["action"] == "lab":
                    known.labs.append(entry)
                elif entry["action"] == "withdraw":
                    known.withdraw(entry)
    return known


def tidied(fields: Mapping[str, Any], config: UnitConfig) -> dict[str, Any]:
    """As people write them: names in any letter case, and a tag in place of its signal."""
    names = {
        "action": {},
        "alert": {fold_tag(name): name for name in config.alerts()},
        "signal": {fold_tag(tag): name for name, source in config.tags.items() for tag in source.tags}
        | {fold_tag(name): name for name in config.tags},
    }
    tidy = dict(fields)
    for field, known in names.items():
        if isinstance(written := fields.get(field), str):
            usual = written.strip() if field == "signal" else written.strip().lower()
            tidy[field] = known.get(fold_tag(written), usual)
    return tidy


def units_meant(plant: Plant, fields: Mapping[str, Any]) -> list[str]:
    """Whom an entry that names no unit is for: all that read its tag, or the one that it can be about."""

    def fits(config: UnitConfig) -> bool:
        tidy = tidied(fields, config)
        return tidy.get("signal") in config.tags or tidy.get("alert") in config.alerts()

    if len(plant.units) == 1 or str(fields.get("action")).strip().lower() == "note":
        return list(plant.units)
    routes = {fold_tag(tag): units for tag, units in plant.routes().items()}
    if readers := routes.get(fold_tag(str(fields.get("signal") or ""))):
        return [name for name in readers if fits(plant.units[name])] or readers
    fitting = [name for name, config in plant.units.items() if fits(config)]
    if len(fitting) != 1:
        raise InputError(f"name the entry's unit; choose from {', '.join((fitting or [*plant.units])[:30])}")
    return fitting
