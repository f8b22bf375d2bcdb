"""A run's name and its manifest, which holds the plant that it was last given."""

import re

import msgspec

from streams.log.protocol import Log
from twin.errors import InputError, suggest
from twin.plant import Plant, plant_from_data

MANIFEST_VERSION = 1


def check_name(run: str) -> str:
    """A run's name goes into topic names, so it keeps to what Kafka allows."""
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,79}", run) or ".measurements" in run:
        raise InputError(f"--run: {run!r} can't be a name; use up to 80 letters, digits, '.', '_' and '-'")
    return run


def find_plant(log: Log, run: str) -> Plant | None:
    if (manifest := log.manifest(check_name(run))) is None:
        return None
    try:
        data = msgspec.json.decode(manifest, type=dict)
    except msgspec.DecodeError as error:
        raise InputError(f"run {run!r} has a damaged manifest: {error}") from None
    if data.get("v") != MANIFEST_VERSION:
        raise InputError(f"run {run!r} has version {data.get('v')}, from a later release; upgrade")
    return plant_from_data(data["plant"])


def plant_of(log: Log, run: str) -> Plant:
    if (plant := find_plant(log, run)) is None:
        raise InputError(f"the log has no run {run!r}; {suggest(run, log.runs())}")
    return plant


def register(log: Log, run: str, plant: Plant, replace: bool = True) -> None:
    """Make the run ready for these units. Those that it has stay; `replace` updates their descriptions."""
    known = known_plant.units if (known_plant := find_plant(log, run)) else {}
    merged = Plant(plant.site, known | plant.units if replace else plant.units | known)
    log.create(run, merged.units, msgspec.json.encode({"v": MANIFEST_VERSION, "plant": merged.to_data()}))
