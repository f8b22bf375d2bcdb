"""A sheet of the journal: from its rows to each unit's entries, and from those to their places in a replay.

One bad row refuses the sheet, by its line. A sheet can be given again as it grows, with each later export:
the run's bookmark knows the entries that it has had.
"""

import logging
from bisect import bisect_right
from collections import deque
from collections.abc import Mapping, Sequence
from hashlib import blake2b
from pathlib import Path

from replay.bookmark import MOST_ENTRIES, Bookmark
from replay.historian.journal import Row, read_journal
from replay.historian.options import ReadOptions
from streams.events import journal
from streams.events.measurements import Unreadable, epoch_ms
from streams.journal import tidied, units_meant
from twin.core.journal import Entry, withdrawn_by, without_withdrawn
from twin.errors import InputError, suggest
from twin.plant import Plant, match_tags

logger = logging.getLogger(__name__)
BEARING = 8 * 86_400_000  # ms before a unit's first sample, within which an entry still bears on it


def read_entries(path: str | Path, plant: Plant, options: ReadOptions) -> dict[str, list[Entry]]:
    """Each unit's, in order of time. `plant` is the whole plant, even where only some units are to run."""
    entries: dict[str, list[Entry]] = {name: [] for name in plant.units}
    for row in read_journal(path, options):
        try:
            for name in _units(row, plant):
                config = plant.units[name]
                entry = journal.parse(epoch_ms(row.time), tidied(row.fields, config), config)
                journal.encode(entry)  # it must fit in a record
                entries[name].append(_pinned(entry, entries[name]))
        except (InputError, Unreadable) as error:
            raise InputError(f"{row.place}: {error}") from None
    return {name: sorted(some, key=lambda entry: entry["time"]) for name, some in entries.items()}


def _pinned(entry: Entry, above: Sequence[Entry]) -> Entry:
    """A withdrawal is about a row above it, and not about a correction below that has the sample's time."""
    if entry["action"] == "withdraw" and (
        mistake := withdrawn_by(entry, (one for one in without_withdrawn(above) if one["action"] == "lab"))
    ):
        entry["value"] = mistake["value"]
    return entry


def _units(row: Row, plant: Plant) -> list[str]:
    if not row.unit:
        return units_meant(plant, row.fields)
    if not (found := match_tags(plant.units, [row.unit])):
        raise InputError(f"the plant has no unit {row.unit!r}; {suggest(row.unit, plant.units)}")
    return [found[row.unit]]


class Sheet:
    """The entries that a run hasn't had. Each is noted in the bookmark as it is handed out."""

    def __init__(self, entries: Mapping[str, Sequence[Entry]], plant: Plant, bookmark: Bookmark) -> None:
        self.plant, self.bookmark = plant, bookmark
        known = set(bookmark.entries)
        self.waiting = {
            unit: deque(entry for entry in entries.get(unit, ()) if _digest(unit, entry) not in known)
            for unit in plant.units
        }

    def among(self, unit: str, times: Sequence[int], records: list[bytes]) -> list[bytes]:
        """A unit's next records, at `times` in microseconds, with the entries among them in place."""
        waiting, merged, done = self.waiting[unit], [], 0
        while waiting and waiting[0]["time"] * 1000 < times[-1]:
            entry = waiting.popleft()
            if unit in self.bookmark.fed or _bears_on(entry, times[0] // 1000):
                place = bisect_right(times, entry["time"] * 1000)
                merged += [*records[done:place], self._record(unit, entry)]
                done = place
            else:
                self._record(unit, entry)  # it is about days that the run doesn't have
        return merged + records[done:] if merged else records

    def rest(self, until: int) -> dict[str, list[bytes]]:
        """The entries just after each unit's last sample. Later ones wait for a later export."""
        records, held = {}, 0
        for unit in self.waiting.keys() & self.bookmark.fed.keys():
            end = self.bookmark.fed[unit] // 1000 + self.plant.units[unit].max_jump.ms
            wanted = [entry for entry in self.waiting[unit] if entry["time"] * 1000 < until]
            due = [entry for entry in wanted if entry["time"] <= end or entry["action"] == "note"]
            held += len(wanted) - len(due)
            if due:
                records[unit] = [self._record(unit, entry) for entry in due]
        if held:
            logger.warning(
                "%d of the journal's entries are later than the samples; give them again then", held
            )
        return records

    def _record(self, unit: str, entry: Entry) -> bytes:
        self.bookmark.entries.append(_digest(unit, entry))
        del self.bookmark.entries[:-MOST_ENTRIES]
        return journal.encode(entry)


def _bears_on(entry: Entry, first: int) -> bool:
    """On a run whose first sample has this time? What ends another entry's effect early always does."""
    is_ending = entry["action"] in ("end_maintenance", "unshelve")
    return is_ending or entry.get("until", entry["time"] + BEARING) > first


def _digest(unit: str, entry: Entry) -> str:
    return blake2b(unit.encode() + journal.encode(entry), digest_size=6).hexdigest()
