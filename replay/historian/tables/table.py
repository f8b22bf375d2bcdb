"""A table within a grid: its header, a sample of its rows, and a way through all of them."""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import polars as pl

from replay.historian.files.grid import Cells, Grid, NoTable
from replay.historian.tables.cells import TIMES, Form, form, is_fault, plain, with_suffix
from replay.historian.tables.non_data_rows import NO_DATA, NonDataRows
from replay.historian.tables.vocabulary import Role, role, squash
from twin.errors import InputError, suggest

SAMPLE_ROWS = 200
_MANY = 10_000
_TIME_LIKE = r"^[\s']*[-+.,]?\d|\d:\d\d|\d\d?,? \d{4}"


def cell(row: Cells, column: int) -> str:
    """Empty beyond the end of a short row."""
    return row[column] if column < len(row) else ""


@dataclass
class Table:
    """Columns count from 0. The fields after `sample` are filled in as the reading goes on."""

    grid: Grid
    start: int  # the first row of data
    names: Cells  # one for each column; empty where there is none
    above: list[Cells]  # the rows before the data, the header among them
    header: int | None  # its place in `above`
    sample: list[Cells]
    title: str = ""  # of its sheet or file
    heeded: set[int] = field(default_factory=set)  # the rows of `above` that were put to use
    carried: list[int] = field(default_factory=list)  # the columns where an empty cell means "as above"
    timed: list[int] = field(default_factory=list)  # the time columns, which mark a row as data
    following: int | None = None  # where another table begins, once `blocks` has come that far

    @property
    def notes(self) -> list[str]:
        return self.grid.notes

    @cached_property
    def columns(self) -> list[list[str]]:
        """The sample's filled cells, column by column."""
        return [[x for row in self.sample if (x := cell(row, at))] for at in range(len(self.names))]

    @cached_property
    def forms(self) -> list[Form]:
        """What each column mostly holds."""
        counts = (Counter(map(form, cells[:50] or [""])) for cells in self.columns)
        found = [count.most_common(1)[0][0] for count in counts]
        return [
            Form.NUMBER if usual is Form.TEXT and self.own_units(at) else usual
            for at, usual in enumerate(found)
        ]

    def own_units(self, column: int) -> set[str]:
        """The units, on no list, of a column whose cells are like '3,12 mWS'.

        Names can begin with a number too, like '2 North'. But those are whole numbers that count from 1,
        or tell apart the rows of one time.
        """
        cells = [text for text in self.columns[column][:50] if not is_fault(text)]
        parts = [found for text in cells if (found := with_suffix(plain(text)))]
        numbers, units = {number for number, _ in parts}, {unit for _, unit in parts}
        own = role(self.names[column])
        if own not in (None, Role.VALUE) or len(parts) <= len(cells) / 2 or (len(units) > 2 and not own):
            return set()
        measured = not all(map(str.isdecimal, numbers))
        many = all(" " in plain(text) for text in cells) and len(numbers) > min(len(parts) / 2, 8)
        counted = numbers <= set(map(str, range(1, len(numbers) + 1)))
        moments = {tuple(text for text in row if form(text) in TIMES) for row in self.sample}
        lone = len(moments) == len(self.sample) and len(numbers) > 1
        shaped = all(len(unit) > 1 and not unit.isupper() for unit in units)
        whole = len(units) == 1 and not counted and (many or (lone and shaped))
        is_key = not own and Role.VALUE in map(role, self.names)
        return units if (measured or whole or own) and not is_key else set()

    def carry(self, columns: list[int], sample: list[Cells]) -> None:
        """From now on, fill these columns' empty cells from above, as has been done in `sample`."""
        self.carried, self.sample = columns, sample
        for cached in ("columns", "forms"):
            vars(self).pop(cached, None)

    def line_above(self, row: int) -> int:
        """The line number of a row of `above`."""
        return self.start - len(self.above) + row + 1

    def find(self, wanted: str, flag: str) -> int:
        """The column that the user means by a name or a number."""
        for names, key in ((self.names, wanted), ([squash(x) for x in self.names], squash(wanted) or None)):
            if key in names:
                return names.index(key)
        if wanted.isdecimal() and 1 <= int(wanted) <= len(self.names):
            return int(wanted) - 1
        hint = suggest(wanted, filter(None, self.names))
        raise InputError(f"{flag}: there is no column {wanted!r}; {hint}")

    def called(self, *columns: int, most: int = 5) -> str:
        """Columns, for a message."""
        shown = [repr(self.names[at]) if self.names[at] else f"column {at + 1}" for at in columns]
        return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if shown[most:] else "")

    def note_left_out(self, columns: list[int]) -> None:
        """Warn of columns that might have been wanted."""
        self.notes.append(f"left out {self.called(*columns)} (see --tag-column, --value-column and --state)")

    def texts(self, *columns: int) -> Iterator[pl.DataFrame]:
        """Whole columns as text, for what the sample can't settle."""
        return (block.select(pl.col(*map(str, columns)).cast(pl.String)) for block in self.blocks())

    def distinct(self, *columns: int) -> dict[int, set[str]]:
        """What whole columns hold, an empty cell as "". One of measurements is followed only so far."""
        found: dict[int, set[str]] = {at: set() for at in columns}
        for block in self.texts(*columns) if columns else ():
            for at, cells in found.items():
                if len(cells) < _MANY:
                    cells.update(block[str(at)].fill_null("").unique().str.strip_chars().sort().head(_MANY))
        return found

    def blocks(self, numeric: Collection[int] = ()) -> Iterator[pl.DataFrame]:
        """The rows of data. Blank rows, remarks and repeats of the header are passed over."""
        non_data = NonDataRows(self.grid, self.start, self.names, self.above, self.header, self.timed)
        width = len(self.names)
        last: dict[int, pl.Series] = {}  # of each carried column
        for block in self.grid.blocks(self.start, width, numeric):
            if not (is_data := self._is_data(block)).all():
                block = non_data.sift(block, is_data)
                if non_data.ended:
                    self.following = non_data.last_data
            if block.height:
                non_data.saw_data(block["line"][-1])
                _check_width(block, width)
                yield block.with_columns(_filled(block[str(at)], at, last) for at in self.carried)
            if non_data.ended:
                break
        if non_data.last_data == self.start:
            raise NoTable(f"no row has a time in {self.called(*self.timed) or 'it'}; see --time-column")
        non_data.report()

    def _is_data(self, block: pl.DataFrame) -> pl.Series:
        """Which rows have something like a time, or anything at all in a table without times."""
        found = pl.repeat(False, block.height, eager=True)
        for column in self.timed or range(len(self.names)):
            cells = block[str(column)]
            if cells.dtype != pl.String or not self.timed:
                found |= cells.is_not_null() if self.timed else cells.cast(pl.String).str.strip_chars() != ""
            elif not (found := found | ((cells >= "0") & (cells < ":"))).fill_null(False).all():
                found |= cells.str.contains(_TIME_LIKE) & ~cells.str.starts_with("#")
            if (found := found.fill_null(False)).all():
                break
        if set(self.timed) & set(self.carried):
            found |= self._lacks_only_time(block)
        if (first := block["0"]).dtype != pl.String or 0 in self.timed:
            return found
        if self.timed:
            return found & ~first.str.starts_with("$RT_").fill_null(False)
        return found & ~first.str.contains(NO_DATA).fill_null(False)

    def _lacks_only_time(self, block: pl.DataFrame) -> pl.Series:
        texts = pl.exclude("line").cast(pl.String).str.strip_chars().replace("", None)
        cells = block.select(texts)
        untimed = pl.all_horizontal(pl.col(*map(str, self.timed)).is_null())
        enough = pl.sum_horizontal(pl.all().is_not_null()) > 1
        return (
            cells.select(untimed & enough & ~pl.coalesce(pl.all()).str.contains(NO_DATA))
            .to_series()
            .fill_null(False)
        )


def _filled(cells: pl.Series, column: int, last: dict[int, pl.Series]) -> pl.Series:
    if cells.dtype == pl.String:
        cells = cells.str.strip_chars().replace("", None)
    filled = pl.concat([last.get(column, cells.clear(1)), cells]).forward_fill()[1:]
    last[column] = filled[-1:]
    return filled


def _check_width(block: pl.DataFrame, width: int) -> None:
    spare = block.get_column(str(width), default=None)
    if spare is None or spare.null_count() == len(spare):
        return
    if (filled := spare.str.strip_chars() != "").any():
        raise InputError(
            f"line {block['line'].filter(filled)[0]}: has more cells than the table's {width} columns; "
            "among commas, a decimal comma needs quotes (or see --separator and --header-row)"
        )
