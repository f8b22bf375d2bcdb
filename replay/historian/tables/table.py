"""A table within a grid: its header, a sample of its rows, and a way through all of them."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import polars as pl

from replay.historian.files.grid import Cells, Grid, NoTable
from replay.historian.tables.cells import Form, form, is_reading
from replay.historian.tables.vocabulary import Role, role, squash
from twin.errors import InputError, suggest

SAMPLE_ROWS = 200
_MANY = 10_000
_MARKER = r"```.*|//END|EOF|\$RT_\w+\$"  # WinCC logs its runtime's stops and its row count as $RT_...$
_COMMENT = r"#|#+(?:[^#A-Z]|NAMES|TYPES|ROWS|[A-Z][a-z]).*"  # but not #N/A, #VALUE! or ########
_SUMMARY = (
    r"(?i:(?:grand |sub)?(?:totals?|summ?e?|average|avg|mean|median|min(?:imum)?|max(?:imum)?|count|std ?dev"
    r"|gesamt|mittelwert):?)"
)
_TIME_LIKE = r"^[\s']*[-+.,]?\d|\d:\d\d|\d\d?,? \d{4}"


def cell(row: Cells, column: int) -> str:
    return row[column] if column < len(row) else ""


def is_remark(row: Cells) -> bool:
    """A marker, a comment or a row of totals. With a date beside it, '#2 pump' or 'Total' is a tag."""
    first, *rest = [text for text in row if text] or [""]
    if re.fullmatch(_COMMENT, first):
        return Form.DATE not in map(form, rest)
    if re.fullmatch(_SUMMARY, first):
        return not {Form.DATE, Form.TEXT} & set(map(form, rest))
    return bool(re.fullmatch(_MARKER, first))


@dataclass
class Table:
    grid: Grid
    start: int  # the first row of data
    names: Cells  # one for each column; empty where there is none
    above: list[Cells]  # the rows before the data, the header among them
    header: int | None  # its place in `above`
    sample: list[Cells]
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
        return [count.most_common(1)[0][0] for count in counts]

    def find(self, wanted: str, flag: str) -> int:
        """The column that the user means by a name or a number."""
        for names, key in ((self.names, wanted), ([squash(x) for x in self.names], squash(wanted) or None)):
            if key in names:
                return names.index(key)
        if wanted.isdecimal() and 1 <= int(wanted) <= len(self.names):
            return int(wanted) - 1
        hint = suggest(wanted, filter(None, self.names))
        raise InputError(f"{flag}: there is no column {wanted!r}; {hint}")

    def called(self, *columns: int) -> str:
        """Columns, for a message."""
        shown = [repr(self.names[at]) if self.names[at] else f"column {at + 1}" for at in columns]
        return ", ".join(shown[:5]) + (f" and {len(shown) - 5} more" if shown[5:] else "")

    def note_left_out(self, columns: list[int]) -> None:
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
        strays, width = _Strays(self), len(self.names)
        for block in self.grid.blocks(self.start, width, numeric):
            if not (is_data := self._is_data(block)).all():
                block = strays.sift(block, is_data)
            if block.height:
                strays.saw_data(block["line"][-1])
                _check_width(block, width)
                yield block
            if strays.ended:
                break
        if strays.last_data == self.start:
            raise NoTable(f"no row has a time in {self.called(*self.timed) or 'it'}; see --time-column")
        strays.report()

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
        if (first := block["0"]).dtype != pl.String or 0 in self.timed:
            return found
        if self.timed:
            return found & ~first.str.starts_with("$RT_").fill_null(False)
        return found & ~first.str.contains(f"^(?:{_MARKER}|{_COMMENT}|{_SUMMARY})$").fill_null(False)


class _Strays:
    """Judges the rows that have no time. None that holds a value is dropped in silence."""

    def __init__(self, table: Table) -> None:
        self.table, self.ended = table, False
        self.known = {_trimmed(row) for row in table.above}
        self.last_data = table.start  # as a line number
        self.since_data: list[tuple[int, Cells]] = []
        self.skipped: list[tuple[int, str]] = []

    def sift(self, block: pl.DataFrame, is_data: pl.Series) -> pl.DataFrame:
        """The block's rows of data, up to the end of the table."""
        data = block.filter(is_data)
        cells = pl.exclude("line").cast(pl.String).str.strip_chars().fill_null("")
        strays = block.filter(~is_data, pl.any_horizontal(pl.exclude("line").is_not_null()))
        strays = strays.select("line", cells).filter(pl.any_horizontal(pl.exclude("line") != ""))
        lines = data["line"].to_numpy()
        for line, *row in strays.iter_rows():
            if (before := lines.searchsorted(line)) and lines[before - 1] > self.last_data:
                self.saw_data(int(lines[before - 1]))
            if self._begins_table(row):
                self.table.following, self.ended, self.since_data = self.last_data, True, []
                return data[: int(before)]
            if _trimmed(row) not in self.known and not is_remark(row):
                self.since_data.append((line, row))
        return data

    def saw_data(self, line: int) -> None:
        for stray, row in self.since_data:
            times = [text for at in self.table.timed if (text := row[at])]
            if stray < line and times and not is_reading(times[0]) and Form.NUMBER in map(form, row):
                raise InputError(f"line {stray}: {times[0]!r} is not a time")
        self.skipped += [(stray, next(filter(None, row))) for stray, row in self.since_data if stray < line]
        self.since_data = [(stray, row) for stray, row in self.since_data if stray > line]
        self.last_data = max(line, self.last_data)

    def report(self) -> None:
        if skipped := self.skipped + [(line, next(filter(None, row))) for line, row in self.since_data]:
            (line, text), more = skipped[0], f", and so were {len(skipped) - 1} more" * (len(skipped) > 1)
            self.table.notes.append(f"line {line} ({text[:40]!r}) has no time and was skipped{more}")

    def _begins_table(self, row: Cells) -> bool:
        """Is this a header, and not just the same one over again?"""
        table = self.table
        if table.grid.names is not None or is_remark(row) or self.last_data == table.start:
            return False
        if _trimmed(row) in self.known:
            is_header = table.header is not None and _trimmed(row) == _trimmed(table.above[table.header])
            return is_header and bool(self.since_data)
        alike = all(row[at] == table.names[at] for at in table.timed)
        texts = [text for text in row if text]
        named = all(form(text) is Form.TEXT and not is_reading(text) for text in texts)
        return named and len(texts) > 1 and (alike or Role.TIME in map(role, texts))


def _trimmed(row: Cells) -> tuple[str, ...]:
    return tuple("\0".join(row).rstrip("\0").split("\0"))


def _check_width(block: pl.DataFrame, width: int) -> None:
    spare = block.get_column(str(width), default=None)
    if spare is None or spare.null_count() == len(spare):
        return
    if (filled := spare.str.strip_chars() != "").any():
        raise InputError(
            f"line {block['line'].filter(filled)[0]}: has more cells than the table's {width} columns; "
            "among commas, a decimal comma needs quotes (or see --separator and --header-row)"
        )
