"""From a sheet of the journal to each unit's entries. One bad row refuses the sheet, by its line."""

from pathlib import Path

from replay.historian.journal import Row, read_journal
from replay.historian.options import ReadOptions
from streams.events import journal
from streams.events.measurements import Unreadable, epoch_ms
from streams.journal import tidied, units_meant
from twin.core.journal import Entry
from twin.errors import InputError, suggest
from twin.plant import Plant, match_tags


def read_entries(path: str | Path, plant: Plant, options: ReadOptions) -> dict[str, list[Entry]]:
    """Each unit's, in order of time. `plant` is the whole plant, even where only some units are to run."""
    entries: dict[str, list[Entry]] = {name: [] for name in plant.units}
    for row in read_journal(path, options):
        try:
            for name in _units(row, plant):
                config = plant.units[name]
                entry = journal.parse(epoch_ms(row.time), tidied(row.fields, config), config)
                journal.encode(entry)  # it must fit in a record
                entries[name].append(entry)
        except (InputError, Unreadable) as error:
            raise InputError(f"{row.place}: {error}") from None
    return {name: sorted(some, key=lambda entry: entry["time"]) for name, some in entries.items()}


def _units(row: Row, plant: Plant) -> list[str]:
    if not row.unit:
        return units_meant(plant, row.fields)
    if not (found := match_tags(plant.units, [row.unit])):
        raise InputError(f"the plant has no unit {row.unit!r}; {suggest(row.unit, plant.units)}")
    return [found[row.unit]]
