"""Gives every sample its tag: from its row's keys, its column's name, or both."""

import unicodedata

import numpy as np
import numpy.typing as npt
import polars as pl

from replay.historian.sorting import Numbering, Sorter
from replay.historian.spreadsheet import unguard
from replay.historian.tables.layout import Layout
from replay.historian.tables.table import Table
from replay.historian.tags import from_header


class Tagger:
    """Rows with the same keys are a series, with a tag for each value column. A wide table is one series."""

    def __init__(self, table: Table, layout: Layout, sorter: Sorter, title: str, told: str | None) -> None:
        self.table, self.keys, self.sorter = table, layout.keys, sorter
        self.names = {} if layout.long else from_header.column_tags(table, layout, title, told)
        self.units = from_header.column_units(table, layout.values)
        self.index = from_header.tag_index(table, layout.keys[-1]) if layout.keys else {}
        self.labels = Numbering()
        self.codes: dict[int, list[int]] = {at: [] for at in layout.values}  # the sorter's, series by series

    def series(self, block: pl.DataFrame) -> pl.Series:
        """Each row's series. New ones get their tags in the sorter."""
        known = len(self.labels.names)
        series = self._numbered(block).alias("series")
        for number, key in enumerate(self.labels.names[known:], known):
            name = unguard(self.index.get(key.strip(), key).strip())
            if self.keys and not name:
                name, line = "(no tag)", block["line"].filter(series == number)[0]
                self.table.notes.append(f"rows without a tag, from line {line} on, are listed as {name}")
            for at, codes in self.codes.items():
                tag = ".".join(filter(None, (name, self.names.get(at))))
                codes.append(
                    self.sorter.tags.code(unicodedata.normalize("NFC", tag))
                )  # macOS splits ü in two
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
            self.sorter.set_unit(self.codes[column][number], unit.strip())

    def _numbered(self, block: pl.DataFrame) -> pl.Series:
        if not self.keys:
            return pl.repeat(self.labels.code(""), block.height, dtype=pl.UInt32, eager=True)
        key = pl.col(*map(str, self.keys)).cast(pl.String).fill_null("")
        if len(self.keys) > 1:
            key = pl.concat_str(key.str.strip_chars(), separator=".")
        return self.labels.number(block.select(key).to_series())
