"""From paths to a history: every table of every sheet of every file, through an `Extraction`, into a sorter.

Everything is read and checked before `read` returns, so a bad file stops a command before it writes anything.
What only several tables together can show is settled here: the order of day and month where one file leaves
it open, and whether tables with the same columns are one series.
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import polars as pl

from replay.historian.description import describe, titles
from replay.historian.extraction import Extraction
from replay.historian.files.decoding import ASSUMED
from replay.historian.files.formats import Sheet, open_sheets
from replay.historian.files.grid import NoTable
from replay.historian.files.parquet import as_source
from replay.historian.files.sources import Source, find_sources, naming
from replay.historian.history import History
from replay.historian.options import ReadOptions
from replay.historian.sorting import Sorter
from replay.historian.tables.header import find_table
from replay.historian.tables.table import Table
from replay.historian.tags.overlaps import Extent, Place, find_headings
from replay.historian.times.day_month import OpenOrder
from twin.errors import InputError


def read(paths: Sequence[str | Path] | pl.DataFrame, options: ReadOptions = ReadOptions()) -> History:  # noqa: B008
    """Read files, folders and globs into one history; or a frame, as if it were a Parquet file."""
    sources = [as_source(paths)] if isinstance(paths, pl.DataFrame) else find_sources(paths)
    with ExitStack() as failure:
        walk = _Walk(sources, options, {})
        history = walk.run(failure)
        headings, warnings = find_headings(walk.extents, walk.sorter, history, options.tables)
        if headings:
            failure.close()
            history = _Walk(sources, options, headings).run(failure)
        history.notes += warnings
        failure.pop_all()
    return history


class _Walk:
    """One reading of all files."""

    def __init__(self, sources: list[Source], options: ReadOptions, headings: dict[Place, str]) -> None:
        self.sources, self.options, self.headings = sources, options, headings
        self.sorter = Sorter()
        self.extents: list[Extent] = []
        self.tables: list[tuple[str, list[str]]] = []
        self.notes: dict[str, dict[str, None]] = {}  # each note's files
        self.skipped: list[NoTable] = []
        self.orders: set[str] = set()  # of day and month, in the tables so far

    def run(self, cleanup: ExitStack) -> History:
        cleanup.callback(self.sorter.close)
        for source in self.sources:
            self._read_file(source)
        if not self.sorter.runs:
            raise InputError(
                ". ".join(map(str, self.skipped[:3])) or f"{self.sources[0].name}: has no samples"
            )
        history = History(self.sorter)
        history.tables = self.tables
        history.notes = [
            *(f"skipped {error}" for error in self.skipped),
            *self._merged_notes(),
            *_conflicts(history),
        ]
        return history

    def _read_file(self, source: Source) -> None:
        sheets: list[Sheet] = []
        with self._optional(not source.chosen), naming(source.name):
            sheets = open_sheets(source, self.options)
        for sheet in sheets:
            with (
                self._optional(not source.chosen or len(sheets) > 1),
                naming(sheet.name),
                _naming_code_page(sheet),
            ):
                self._read_tables(sheet, source)
                for note in sheet.grid.notes:
                    self.notes.setdefault(note, {})[sheet.name] = None

    def _merged_notes(self) -> list[str]:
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

    def _read_tables(self, sheet: Sheet, source: Source) -> None:
        """A table without series, such as a list of notes, is passed over if the sheet has another."""
        start: int | None = 0
        empty: dict[int, NoTable] = {}
        before = len(self.tables)
        while start is not None:
            table = None
            try:
                table = self._table(sheet, start)
                extraction = self._extraction(sheet, start, table)
            except NoTable as error:
                empty[start] = error
                start = _end_of(table) if table else None
                continue
            place, runs = (sheet.name, start), len(self.sorter.runs)
            tags = extraction.read_into(self.sorter, self.headings.get(place, ""))
            added = range(runs, len(self.sorter.runs))
            self.extents.append(Extent(place, source.name, sheet.title, titles(table), tags, added))
            self.tables.append((sheet.name, describe(extraction)))
            self.orders |= _orders(extraction)
            start = extraction.table.following
        if len(self.tables) == before:
            raise empty[0]
        sheet.grid.notes.extend(
            f"the table from line {at + 1} on was skipped, as it {x}" for at, x in empty.items()
        )

    def _table(self, sheet: Sheet, start: int) -> Table:
        return replace(find_table(sheet.grid, start, self.options), title=sheet.title)

    def _extraction(self, sheet: Sheet, start: int, table: Table) -> Extraction:
        try:
            return Extraction(table, self.options)
        except OpenOrder:
            if (orders := self.orders | self._orders_elsewhere) not in ({"dmy"}, {"mdy"}):
                raise
        options = replace(self.options, day_first=orders == {"dmy"})
        first = "day" if options.day_first else "month"
        sheet.grid.notes.append(f"the dates are read {first} first, as the other files and tables have them")
        return Extraction(self._table(sheet, start), options)

    @cached_property
    def _orders_elsewhere(self) -> set[str]:
        """With a file for each day, only those from the 13th on show which number is the day."""
        orders = set()
        for source in self.sources:
            with suppress(InputError), naming(source.name):
                for sheet in open_sheets(source, self.options):
                    with suppress(InputError):
                        orders |= _orders(Extraction(self._table(sheet, 0), self.options))
        return orders


def _orders(extraction: Extraction) -> set[str]:
    return {timeline.order for timeline in extraction.timelines if timeline.order}


def _end_of(table: Table) -> int | None:
    """Where the next table begins, if one does."""
    with suppress(InputError):
        for _ in table.blocks() if table.timed else ():
            pass
    return table.following


@contextmanager
def _naming_code_page(sheet: Sheet) -> Iterator[None]:
    """A wrong guess of the encoding shows as some other fault, so any fault mentions the guess."""
    try:
        yield
    except InputError as error:
        guess = next((note for note in sheet.grid.notes if ASSUMED in note), None)
        raise type(error)(f"{error}; the file {guess}" if guess else str(error)) from None


def _conflicts(history: History) -> list[str]:
    counts = {tag: summary.conflicts for tag, summary in history.tags.items() if summary.conflicts}
    if not counts:
        return []
    worst = max(counts, key=counts.__getitem__)
    return [
        f"{sum(counts.values())} in conflict, most in {worst!r}: of several values for one tag and time, "
        "the last in the files stands (if the clocks were put back then, give --timezone; "
        "if the times have lost their seconds, or AM and PM, use the original export; "
        "if a column tells the rows apart, give --tag-column)"
    ]
