"""The rows among the data that are no data: comments, totals, repeated headers, another table's start."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import polars as pl

from replay.historian.files.grid import Cells
from replay.historian.tables.cells import Form, form, is_reading
from replay.historian.tables.vocabulary import Role, role
from twin.errors import InputError

if TYPE_CHECKING:
    from replay.historian.tables.table import Table

_MARKER = r"```.*|//END|EOF|\$RT_\w+\$"  # WinCC logs its runtime's stops and its row count as $RT_...$
_COMMENT = r"#|#+(?:[^#A-Z]|NAMES|TYPES|ROWS|[A-Z][a-z]).*"  # but not #N/A, #VALUE! or ########
_SUMMARY = (
    r"(?i:(?:grand |sub)?(?:totals?|summ?e?|average|avg|mean|median|min(?:imum)?|max(?:imum)?|count|std ?dev"
    r"|gesamt|mittelwert):?)"
)
NO_DATA = f"^(?:{_MARKER}|{_COMMENT}|{_SUMMARY})$"  # as the first cell of a row


def is_remark(row: Cells) -> bool:
    """A marker, a comment or a row of totals. With a date beside it, '#2 pump' or 'Total' is a tag."""
    first, *rest = [text for text in row if text] or [""]
    if re.fullmatch(_COMMENT, first):
        return Form.DATE not in map(form, rest)
    if re.fullmatch(_SUMMARY, first):
        return not {Form.DATE, Form.TEXT} & set(map(form, rest))
    return bool(re.fullmatch(_MARKER, first))


class Strays:
    """Judges the rows that have no time. None that holds a value is dropped in silence."""

    def __init__(self, table: Table) -> None:
        self.table, self.ended = table, False
        self.known = {_trimmed(row) for row in table.above}
        self.last_data = table.start  # as a line number
        self.since_data: list[tuple[int, Cells]] = []
        self.comment = 0  # the line of the last one, which may be another table's title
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
            elif _trimmed(row) not in self.known and next(filter(None, row)).startswith("#"):
                self.comment = line
        return data

    def saw_data(self, line: int) -> None:
        """The strays before this line turn out to lie amid the data."""
        for stray, row in self.since_data:
            times = [text for at in self.table.timed if (text := row[at])]
            if stray < line and times and not is_reading(times[0]) and Form.NUMBER in map(form, row):
                raise InputError(f"line {stray}: {times[0]!r} is not a time")
        self.skipped += [(stray, next(filter(None, row))) for stray, row in self.since_data if stray < line]
        self.since_data = [(stray, row) for stray, row in self.since_data if stray > line]
        self.last_data = max(line, self.last_data)

    def report(self) -> None:
        """Warn of those that were skipped."""
        if skipped := self.skipped + [(line, next(filter(None, row))) for line, row in self.since_data]:
            (line, text), more = skipped[0], f", and so were {len(skipped) - 1} more" * (len(skipped) > 1)
            hint = "; if it heads another machine's rows, repeat the header under it" * bool(self.skipped)
            self.table.notes.append(f"line {line} ({text[:40]!r}) has no time and was skipped{more}{hint}")

    def _begins_table(self, row: Cells) -> bool:
        """Is this a header, and not just the same one over again?"""
        table = self.table
        if table.grid.names is not None or is_remark(row) or self.last_data == table.start:
            return False
        if _trimmed(row) in self.known:
            is_header = table.header is not None and _trimmed(row) == _trimmed(table.above[table.header])
            return is_header and (bool(self.since_data) or self.comment > self.last_data)
        alike = all(row[at] == table.names[at] for at in table.timed)
        texts = [text for text in row if text]
        wider = len(texts) > len(table.names)
        named = all(form(text) is Form.TEXT and not is_reading(text) for text in texts)
        return named and len(texts) > 1 and (alike or wider or Role.TIME in map(role, texts))


def _trimmed(row: Cells) -> tuple[str, ...]:
    return tuple("\0".join(row).rstrip("\0").split("\0"))
