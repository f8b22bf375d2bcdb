"""A run's name and its manifest, which holds the plant that it was last given and the units it has retired.

A retired unit is no longer fed, run or monitored. Its configuration is kept, so that its past stays readable.
"""

import re
from collections.abc import Collection
from typing import NamedTuple

import msgspec

from streams.log.protocol import Log
from twin.errors import InputError, suggest
from twin.plant import Plant, plant_from_data

MANIFEST_VERSION = 1


class Manifest(NamedTuple):
    whole: Plant  # every unit that the run has had
    retired: Collection[str] = ()
    in_bridge_files: Collection[str] = ()  # units that a bridge has in its own plant file

    @property
    def plant(self) -> Plant:
        """The units in service."""
        return self.whole.only(name for name in self.whole.units if name not in self.retired)


def check_name(run: str) -> str:
    """A run's name goes into topic names, so it keeps to what Kafka allows."""
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,79}", run) or ".measurements" in run:
        raise InputError(f"--run: {run!r} can't be a name; use up to 80 letters, digits, '.', '_' and '-'")
    return run


def find_manifest(log: Log, run: str) -> Manifest | None:
    if (stored := log.manifest(check_name(run))) is None:
        return None
    try:
        data = msgspec.json.decode(stored, type=dict)
    except msgspec.DecodeError as error:
        raise InputError(f"run {run!r} has a damaged manifest: {error}") from None
    if data.get("v") != MANIFEST_VERSION:
        raise InputError(f"run {run!r} has version {data.get('v')}, from a later release; upgrade")
    retired = data.get("retired", {})
    whole = plant_from_data(data["plant"] | {"units": data["plant"]["units"] | retired})
    return Manifest(whole, [*retired], data.get("in_bridge_files", ()))


def manifest_of(log: Log, run: str) -> Manifest:
    if (manifest := find_manifest(log, run)) is None:
        raise InputError(f"the log has no run {run!r}; {suggest(run, log.runs())}")
    return manifest


def find_plant(log: Log, run: str) -> Plant | None:
    """The units in service, if there is such a run."""
    return manifest.plant if (manifest := find_manifest(log, run)) else None


def plant_of(log: Log, run: str) -> Plant:
    """The units in service. To read a run's past, take `manifest_of(log, run).whole`."""
    return manifest_of(log, run).plant


def register(log: Log, run: str, plant: Plant, replace: bool = True, by_bridge: bool = False) -> Manifest:
    """Make the run ready for these units. Its other units stay as they are.

    With `replace`, these units take their new configurations, and any that was retired returns to service.
    Without it, only units that the run has never had are added. `by_bridge` marks the units as those of a
    bridge's own plant file, so that no other bridge with a file takes them up.
    """
    known, retired, marked = find_manifest(log, run) or Manifest(plant)
    if replace:
        whole = Plant(plant.site, known.units | plant.units)
        retired = [name for name in retired if name not in plant.units]
    else:
        whole = Plant(known.site, plant.units | known.units)
    return _store(log, run, Manifest(whole, retired, {*marked, *plant.units} if by_bridge else marked))


def retire(log: Log, run: str, unit: str) -> bool:
    """Take a unit out of service. False if it was retired already."""
    manifest = manifest_of(log, run)
    manifest.whole.unit(unit)  # refuses a name that the run doesn't have
    if unit in manifest.retired:
        return False
    if len(manifest.plant.units) == 1:
        raise InputError(
            f"{unit} is the only unit of run {run!r}, and a run needs one. If it was renamed, start the new "
            "unit first, with `twinctl run --plant FILE`"
        )
    _store(log, run, manifest._replace(retired=[*manifest.retired, unit]))
    return True


def _store(log: Log, run: str, manifest: Manifest) -> Manifest:
    plant = manifest.whole.to_data()
    retired = {name: plant["units"].pop(name) for name in manifest.retired}
    optional = {"retired": retired, "in_bridge_files": sorted(manifest.in_bridge_files)}
    data = {"v": MANIFEST_VERSION, "plant": plant} | {key: value for key, value in optional.items() if value}
    log.create(run, plant["units"], msgspec.json.encode(data))
    return manifest
