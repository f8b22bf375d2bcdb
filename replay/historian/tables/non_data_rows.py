"""The rows among the data that are no data: comments, totals, repeated headers, another table's start."""

import re

import polars as pl

from replay.historian.files.grid import Cells, Grid
from replay.historian.tables.cells import Form, form, is_reading
from replay.historian.tables.vocabulary import Role, role
from twin.errors import InputError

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


class NonDataRows:
    """Sorts out the rows that have no time. None that holds a value is dropped in silence.

    The arguments are the table's fields of the same names.
    """

    def __init__(
        self, grid: Grid, start: int, names: Cells, above: list[Cells], header: int | None, timed: list[int]
    ) -> None:
        self.grid, self.start, self.names, self.timed = grid, start, names, timed
        self.header = None if header is None else _trimmed(above[header])
        self.known = {_trimmed(row) for row in above}
        self.ended = False  # by another table's header
        self.last_data = start  # as a line number
        self.since_data: list[tuple[int, Cells]] = []
        self.comment = 0  # the line of the last one, which may be another table's title
        self.skipped: list[tuple[int, str]] = []

    def sift(self, block: pl.DataFrame, is_data: pl.Series) -> pl.DataFrame:
        """The block's rows of data, up to the end of the table."""
        data = block.filter(is_data)
        cells = pl.exclude("line").cast(pl.String).str.strip_chars().fill_null("")
        others = block.filter(~is_data, pl.any_horizontal(pl.exclude("line").is_not_null()))
        others = others.select("line", cells).filter(pl.any_horizontal(pl.exclude("line") != ""))
        lines = data["line"].to_numpy()
        for line, *row in others.iter_rows():
            if (before := lines.searchsorted(line)) and lines[before - 1] > self.last_data:
                self.saw_data(int(lines[before - 1]))
            if self._begins_table(row):
                self.ended, self.since_data = True, []
                return data[: int(before)]
            if _trimmed(row) not in self.known and not is_remark(row):
                self.since_data.append((line, row))
            elif _trimmed(row) not in self.known and next(filter(None, row)).startswith("#"):
                self.comment = line
        return data

    def saw_data(self, line: int) -> None:
        """The non-data rows before this line turn out to lie amid the data."""
        for other, row in self.since_data:
            times = [text for at in self.timed if (text := row[at])]
            if other < line and times and not is_reading(times[0]) and Form.NUMBER in map(form, row):
                raise InputError(f"line {other}: {times[0]!r} is not a time")
        self.skipped += [(other, next(filter(None, row))) for other, row in self.since_data if other < line]
        self.since_data = [(other, row) for other, row in self.since_data if other > line]
        self.last_data = max(line, self.last_data)

    def report(self) -> None:
        """Warn of those that were skipped."""
        if skipped := self.skipped + [(line, next(filter(None, row))) for line, row in self.since_data]:
            (line, text), more = skipped[0], f", and so were {len(skipped) - 1} more" * (len(skipped) > 1)
            hint = "; if it heads another machine's rows, repeat the header under it" * bool(self.skipped)
            self.grid.notes.append(f"line {line} ({text[:40]!r}) has no time and was skipped{more}{hint}")

    def _begins_table(self, row: Cells) -> bool:
        """Is this a header, and not just the same one over again?"""
        if self.grid.names is not None or is_remark(row) or self.last_data == self.start:
            return False
        if _trimmed(row) in self.known:
            is_header = _trimmed(row) == self.header
            return is_header and (bool(self.since_data) or self.comment > self.last_data)
        alike = all(row[at] == self.names[at] for at in self.timed)
        texts = [text for text in row if text]
        wider = len(texts) > len(self.names)
        named = all(form(text) is Form.TEXT and not is_reading(text) for text in texts)
        return named and len(texts) > 1 and (alike or wider or Role.TIME in map(role, texts))


def _trimmed(row: Cells) -> tuple[str, ...]:
    return tuple("\0".join(row).rstrip("\0").split("\0"))
