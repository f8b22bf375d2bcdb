"""The pipeline from paths to a history.

    files/     paths to grids of cells: archives, encodings, separators, formats
    header     a grid to tables: where the data begins (`preamble`), and what the columns are called
    times/     which columns tell the time, how it is written, and in which zone
    layout     which columns hold tags (`keys`), values and statuses
    samples    a table to samples, a block at a time, with `tagging`, `values` and `quality`
    sorter      sorts them in a temporary file, from which `history` serves them

Everything is read and checked before `read` returns, so a bad file stops a command before it writes anything.
A guess that the file doesn't prove is refused or put in the history's notes, with the flag that settles it.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from replay.historian.extraction import Extraction
from replay.historian.files.formats import Sheet, open_sheets
from replay.historian.files.grid import NoTable
from replay.historian.files.sources import Source, find_sources, naming
from replay.historian.history import History
from replay.historian.options import ReadOptions
from replay.historian.sorting import Sorter
from replay.historian.tables.header import find_table
from replay.historian.times.day_month import OpenOrder
from twin.errors import InputError


def read(paths: Sequence[str | Path], options: ReadOptions = ReadOptions()) -> History:  # noqa: B008
    """Read files, folders and globs into one history."""
    sorter, reading = Sorter(), _Walk(find_sources(paths), options)
    try:
        for source in reading.sources:
            reading.read(source, sorter)
        if not sorter.runs:
            raise InputError(". ".join(map(str, reading.skipped[:3])) or f"{paths[0]}: has no samples")
        history = History(sorter)
    except BaseException:
        sorter.close()
        raise
    history.tables = reading.tables
    history.notes = [
        *(f"skipped {error}" for error in reading.skipped),
        *reading.merged_notes(),
        *_conflicts(history),
    ]
    return history


class _Walk:
    def __init__(self, sources: list[Source], options: ReadOptions) -> None:
        self.sources, self.options = sources, options
        self.tables: list[tuple[str, list[str]]] = []
        self.notes: dict[str, dict[str, None]] = {}  # each note's files
        self.skipped: list[NoTable] = []
        self.orders: set[str] = set()  # of day and month, in the tables so far

    def read(self, source: Source, sorter: Sorter) -> None:
        sheets: list[Sheet] = []
        with self._optional(not source.chosen), naming(source.name):
            sheets = open_sheets(source, self.options)
        for sheet in sheets:
            with self._optional(not source.chosen or len(sheets) > 1), naming(sheet.name):
                self._read_tables(sheet, sorter)
                for note in sheet.grid.notes:
                    self.notes.setdefault(note, {})[sheet.name] = None

    def merged_notes(self) -> list[str]:
        more = {note: f" and {len(files) - 1} more" * (len(files) > 1) for note, files in self.notes.items()}
        return [f"{next(iter(files))}{more[note]}: {note}" for note, files in self.notes.items()]

    @contextmanager
    def _optional(self, optional: bool) -> Iterator[None]:
        """A folder, an archive or a workbook may hold other things than series."""
        try:
            yield
        except NoTable as error:
            if not optional:
                raise
            self.skipped.append(error)

    def _read_tables(self, sheet: Sheet, sorter: Sorter) -> None:
        start: int | None = 0
        while start is not None:
            try:
                reader = self._reader(sheet, start)
            except NoTable as error:
                if not start:
                    raise
                sheet.grid.notes.append(f"what follows line {start} was skipped, as it {error}")
                return
            reader.read_into(sorter, sheet.title)
            self.tables.append((sheet.name, reader.describe()))
            self.orders |= _orders(reader)
            start = reader.table.following

    def _reader(self, sheet: Sheet, start: int) -> Extraction:
        try:
            return Extraction(find_table(sheet.grid, start, self.options), self.options)
        except OpenOrder:
            if (orders := self.orders | self._orders_elsewhere) not in ({"dmy"}, {"mdy"}):
                raise
        options = replace(self.options, day_first=orders == {"dmy"})
        first = "day" if options.day_first else "month"
        sheet.grid.notes.append(f"the dates are read {first} first, as the other files and tables have them")
        return Extraction(find_table(sheet.grid, start, options), options)

    @cached_property
    def _orders_elsewhere(self) -> set[str]:
        """With a file for each day, only those from the 13th on show which number is the day."""
        orders = set()
        for source in self.sources:
            with suppress(InputError), naming(source.name):
                for sheet in open_sheets(source, self.options):
                    with suppress(InputError):
                        orders |= _orders(Extraction(find_table(sheet.grid, 0, self.options), self.options))
        return orders


def _orders(reader: Extraction) -> set[str]:
    return {clock.order for clock in reader.timelines if clock.order}


def _conflicts(history: History) -> list[str]:
    counts = {tag: summary.conflicts for tag, summary in history.tags.items() if summary.conflicts}
    if not counts:
        return []
    worst = max(counts, key=counts.__getitem__)
    return [
        f"{sum(counts.values())} in conflict, most in {worst!r}: of several values for one tag and time, "
        "the last in the files stands (if the clocks were put back then, give --timezone; "
        "if the times have lost their seconds, or AM and PM, use the original export)"
    ]
