"""Gives every sample its tag: from its row's keys, its column's name, or both."""

import unicodedata

import numpy as np
import numpy.typing as npt
import polars as pl

from replay.historian.options import ReadOptions
from replay.historian.samples import Numbering
from replay.historian.sorting import Sorter
from replay.historian.spreadsheet import unguard
from replay.historian.tables.cells import is_fault
from replay.historian.tables.layout import Layout
from replay.historian.tables.table import Table
from replay.historian.tags import from_header
from twin.errors import InputError
from twin.spec.quantities import fold_unit


class Tagger:
    """Rows with the same keys are a series, with a tag for each value column. A wide table is one series."""

    def __init__(
        self, table: Table, layout: Layout, sorter: Sorter, heading: str, options: ReadOptions
    ) -> None:
        self.heading = heading  # the table's own part of every tag, if it needs one
        self.table, self.keys, self.sorter = table, layout.keys, sorter
        self.names = {} if layout.long else from_header.column_tags(table, layout, options)
        self.units = from_header.column_units(table, layout.values)
        self.index = from_header.tag_index(table, layout.keys[-1]) if layout.keys else {}
        self.row_units: dict[int, str] = {}  # each tag's first
        self.numbering = Numbering()
        self.codes: dict[int, list[int]] = {at: [] for at in layout.values}  # the sorter's, series by series

    def series(self, block: pl.DataFrame) -> pl.Series:
        """Each row's series. New ones get their tags in the sorter."""
        known = len(self.numbering.names)
        series = self._numbered(block).alias("series")
        for number, key in enumerate(self.numbering.names[known:], known):
            name = unguard(self.index.get(key.strip(), key).strip())
            if self.keys and not name:
                name, line = "(no tag)", block["line"].filter(series == number)[0]
                self.table.notes.append(f"rows without a tag, from line {line} on, are listed as {name}")
            for at, codes in self.codes.items():
                tag = ".".join(filter(None, (self.heading, name, self.names.get(at))))
                tag = unicodedata.normalize("NFC", tag)  # macOS splits ü in two
                codes.append(self.sorter.tags.code(tag))
                self.sorter.set_unit(codes[-1], self.units.get(at))
        return series

    def tags(self, series: pl.Series, columns: list[int]) -> npt.NDArray[np.uint32]:
        """The tags of these columns' cells, row after row."""
        codes = np.array([self.codes[at] for at in columns], np.uint32).T
        return codes.take(series.to_numpy(), axis=0).ravel()

    def set_units(self, series: pl.Series, column: int, units: pl.Series) -> None:
        """From units that are given row by row."""
        pairs = pl.DataFrame([series, units.cast(pl.String)]).drop_nulls().unique(maintain_order=True)
        for number, unit in pairs.iter_rows():
            tag, unit = self.codes[column][number], unit.strip()
            if unit and not is_fault(unit):
                self.sorter.set_unit(tag, unit)
                self._check_unit(tag, unit)

    def _check_unit(self, tag: int, unit: str) -> None:
        """The sorter refuses a change between known units. Two others may be one unit in two spellings."""
        first = self.row_units.setdefault(tag, unit)
        short, long = sorted(map(fold_unit, (first, unit)), key=len)
        change = f"{self.sorter.tags.names[tag]!r} comes both in {first} and in {unit}"
        if short != long and long[1:] in (short, short[1:]):  # they differ by a prefix
            raise InputError(f"{change}; a tag has one unit")
        if short != long:
            self.table.notes.append(
                f"{change}; the values are not converted, so check that both are one unit"
            )

    def _numbered(self, block: pl.DataFrame) -> pl.Series:
        if not self.keys:
            return pl.Series(np.full(block.height, self.numbering.code(""), np.uint32))
        key = pl.col(*map(str, self.keys)).cast(pl.String).fill_null("")
        if len(self.keys) > 1:
            key = pl.concat_str(key.str.strip_chars(), separator=".")
        return self.numbering.number(block.select(key).to_series())
