"""Reads one table into a sorter: block by block, its times, values and statuses, and then its samples."""

import re
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import polars as pl

from replay.historian.options import ReadOptions
from replay.historian.samples import Samples
from replay.historian.sorting import Sorter
from replay.historian.tables.cells import is_fault
from replay.historian.tables.forward_fill import fill_from_above
from replay.historian.tables.layout import Group, find_layout
from replay.historian.tables.table import Table
from replay.historian.tags.tagger import Tagger
from replay.historian.times.clocks import find_clocks
from replay.historian.times.counts import as_numbers
from replay.historian.times.timeline import Timeline, make_timelines
from replay.historian.times.zones import Localizer
from replay.historian.values.numbers import BAD, Numbers
from replay.historian.values.quality import Quality
from twin.errors import InputError


class Extraction:
    """Making one settles the layout and the times' format; `read_into` then does the work."""

    def __init__(self, table: Table, options: ReadOptions) -> None:
        self.table, self.options = table, options
        clocks = find_clocks(table, options)
        table.timed = [at for clock in clocks for at in clock.telling]
        if len(clocks) == 1:
            fill_from_above(table, clocks[0])
        self.layout = layout = find_layout(table, clocks, options)
        self.timelines = make_timelines(table, [group.clock for group in layout.groups], options)
        self.values = Numbers(table, layout.values, layout.keys, options)
        self.covered = Counter(at for columns in layout.statuses.values() for at in columns)
        self.statuses = Quality(table, sorted(self.covered), options)

    def read_into(self, sorter: Sorter, heading: str) -> set[int]:
        """Returns the sorter's codes of the table's tags, which begin with `heading` if there is one."""
        tagger = Tagger(self.table, self.layout, sorter, heading, self.options)
        zones = [Localizer(clock.zone, self.table.notes) for clock in self.timelines]
        lanes = list(zip(self.layout.groups, self.timelines, zones, strict=True))
        for block in _ahead(self.table.blocks(self.values.plain_columns())):
            series = tagger.series(block)
            block = block.with_columns(series)
            for group, clock, zone in lanes:
                values = self._values(block, group, series, tagger)
                rows = clock.read(block).with_columns(block["line"], series, *values)
                if rows["time"].has_nulls():
                    rows = self._timed(rows, block, group, clock)
                self._add(zone.place(rows), group, tagger)
        for group, clock, zone in lanes:
            for rows in zone.rest():
                self._add(rows, group, tagger)
            if zone.used:
                clock.report_zone()
            clock.order_check.report()
        self.values.report()
        return {code for codes in tagger.codes.values() for code in codes}

    def _values(
        self, block: pl.DataFrame, group: Group, series: pl.Series, tagger: Tagger
    ) -> list[pl.Series]:
        layout, found = self.layout, []
        statuses = {at for column in group.values for at in layout.statuses[column]}
        bad = {at: self.statuses.bad(at, block[str(at)]) for at in sorted(statuses)}
        for column in group.values:
            numbers, units = self.values.read(column, block[str(column)])
            if layout.spare is not None:
                whole = as_numbers(block[str(layout.spare)]).fill_null(numbers)
                numbers = numbers.zip_with(numbers.is_finite().fill_null(False), whole)
            for at in layout.statuses[column]:  # a whole row's status says nothing of its empty cells
                numbers = numbers.set(bad[at] & (numbers.is_not_null() | (self.covered[at] == 1)), BAD)
            if units is not None:
                tagger.set_units(series, column, units)
            if column in layout.units:
                tagger.set_units(series, column, block[str(layout.units[column])])
            found.append(numbers.alias(str(column)))
        return found

    def _timed(self, rows: pl.DataFrame, block: pl.DataFrame, group: Group, clock: Timeline) -> pl.DataFrame:
        """Drop the rows whose time can't be read. That is an error where a time was clearly meant."""
        has_value = pl.any_horizontal(pl.col(*map(str, group.values)).is_finite().fill_null(False))
        cells = pl.col(*map(str, clock.columns.all if clock.columns else ["line"])).cast(pl.String)
        texts = block.select(pl.concat_str(cells.str.strip_chars(), separator=" ", ignore_nulls=True))
        untimed = rows.with_columns(has_value=has_value, text=texts[:, 0]).filter(pl.col("time").is_null())
        lost = untimed.filter(pl.col("has_value") | pl.col("text").str.contains(r"\d"))
        for line, text, valued in lost.select("line", "text", "has_value").iter_rows():
            is_gap = not text or is_fault(text)
            if re.search(r"\d\D\d+\D\d", text) or (valued and not is_gap):
                problem = f"{text!r} is not a time like the others ({clock.about})"
                raise InputError(f"line {line}: {problem}; see --time-format")
        if lost.height:
            self.table.notes.append(f"line {lost['line'][0]} has no time and was skipped, as is any like it")
        return rows.drop_nulls("time")

    def _add(self, rows: pl.DataFrame, group: Group, tagger: Tagger) -> None:
        columns = sorted(group.values, key=lambda at: tagger.names.get(at, ""))  # saves the sorter a sort
        values = rows.select(*map(str, columns)).to_numpy(order="c")
        times = rows["time"].to_numpy()
        if self.layout.keys:
            samples = Samples(
                times.repeat(len(columns)), tagger.tags(rows["series"], columns), values.ravel()
            )
            tagger.sorter.add(samples if self.layout.long else samples.filled())
        else:
            tagger.sorter.add_rows(times, tagger.tags(pl.Series([0]), columns), values)


def _ahead(blocks: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Parse the next block in a thread while this one is worked on."""
    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(next, blocks, None)
        while (block := coming.result()) is not None:
            coming = thread.submit(next, blocks, None)
            yield block
