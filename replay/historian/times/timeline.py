"""Reads one clock of a table: settles how its times are written, then converts them block by block."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial

import polars as pl

from replay.historian.options import ReadOptions, find_zone
from replay.historian.tables.cells import Form
from replay.historian.tables.table import Table
from replay.historian.times import hints, zones
from replay.historian.times.counts import read_counts
from replay.historian.times.day_month import OpenOrder, find_order, stated_order
from replay.historian.times.notation import count_name, holds_spans, scaled, time_of_day
from replay.historian.times.parts import TimeColumns
from replay.historian.times.sequence import Midnights, OrderCheck
from replay.historian.times.spellings import half_of_day, plain_clock
from replay.historian.times.stamps import DAY, SECOND, SPAN, Date, take_apart
from replay.historian.times.written import WrittenTimes, by_told_pattern, from_datetimes, from_micros
from twin.errors import InputError

Parser = Callable[[pl.Series], pl.DataFrame]  # cells to `time` and `offset`
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


class Timeline:
    """Making one settles the format, and may refuse it. `read` then takes the table's blocks in order."""

    def __init__(self, table: Table, columns: TimeColumns | None, options: ReadOptions) -> None:
        """Without columns, the rows are `options.interval` apart."""
        self.table, self.columns, self.options = table, columns, options
        self.name = " ".join(table.names[at] for at in columns.telling) if columns else ""
        self.stated_zone = zones.stated_zone(self.name) or hints.zone(
            table, columns.telling if columns else []
        )
        self.zone = self.stated_zone or find_zone(options.timezone)
        self.offset_of = partial(zones.offset_of, site=find_zone(options.timezone), notes=table.notes)
        self.time_of_day = partial(time_of_day, offset_of=self.offset_of)
        self.order: str | None = None  # of day and month, if the column's own dates settled it
        self.count = 0  # of the rows so far
        self.first_day: int | None = None  # what times of day without dates count from
        self.midnights = Midnights(table.notes)
        self.spans = [at for at in columns.telling if holds_spans(table, at)] if columns else []
        if self.spans:
            table.notes.append(f"{table.called(*self.spans)} holds spans of time, each read as its start")
        self.about, self.parse = self._parser(columns) if columns else self._regular()
        self.order_check = OrderCheck(
            table.notes, self._may_lack_halves(), bool(columns and columns.time_of_day is not None)
        )

    def read(self, block: pl.DataFrame) -> pl.DataFrame:
        """`time` and `offset` for each row; null where the time can't be read. The block has a `series`."""
        if not self.columns:
            return self.parse(block["line"])
        columns, time = self.columns, pl.col("time")
        for column in self.spans:
            block = block.with_columns(pl.col(str(column)).str.strip_chars().str.replace(SPAN, "${1}"))
        cells = self._cells(block, columns)
        times = self.parse(cells)
        if columns.time_of_day is not None:
            clock = self.time_of_day(block[str(columns.time_of_day)])
            days = self._days(cells, times["time"] // DAY * DAY, clock["time"], block)
            times = times.select(time=days + clock["time"], offset=pl.coalesce(clock["offset"], "offset"))
        elif self.first_day is not None:
            undated = pl.repeat(None, block.height, dtype=pl.Int64, eager=True)
            times = times.with_columns(
                time + self.first_day + self.midnights.days(undated, times["time"], block)
            )
        for column, size in columns.counts:
            times = times.with_columns(time + scaled(block[str(column)], size))
        if columns.half is not None:
            halves = block[str(columns.half)]
            late = halves.is_in([text for text in halves.drop_nulls().unique() if half_of_day(text) == "PM"])
            times = times.with_columns(
                time // DAY * DAY + time % (DAY // 2) + late.cast(pl.Int64) * (DAY // 2)
            )
        if columns.zone is not None:
            names, site = block[str(columns.zone)].cast(pl.String), find_zone(self.options.timezone)
            offsets = {
                name: zones.row_offset(name.strip(), self.zone, site, self.table.notes)
                for name in names.drop_nulls().unique()
            }
            written = names.replace_strict(offsets, default=None, return_dtype=pl.Int64)
            times = times.with_columns(pl.coalesce("offset", written))
        self.order_check.watch(times["time"], block)
        return times

    def report_zone(self) -> None:
        """Say which zone was used for times that had no offset."""
        given, notes = self.options.timezone, self.table.notes
        self.about += f", in {self.zone}"
        if not self.stated_zone and (name := zones.foreign_abbreviation(self.name, self.zone)):
            notes.append(f"the header says {name}, but the times are read in {self.zone} (see --timezone)")
        elif not self.stated_zone and given is None:
            notes.append("the times have no offset, and are taken to be UTC (--timezone names the zone)")
        elif self.stated_zone and given not in (None, str(self.zone)):
            notes.append(f"says that its times are in {self.zone}, so {given} is not used")

    def _cells(self, block: pl.DataFrame, columns: TimeColumns) -> pl.Series:
        if columns.base[1:]:
            parts = pl.col(*map(str, columns.base)).cast(pl.String).str.strip_chars()
            return block.select(pl.concat_str(parts, separator=" " if self.options.time_format else "-"))[
                :, 0
            ]
        return block[str(columns.base[0])]

    def _days(self, cells: pl.Series, dates: pl.Series, clock: pl.Series, block: pl.DataFrame) -> pl.Series:
        """A log sheet gives its date once. One that is given and can't be read stays null."""
        undated_so_far = self.midnights.dated is None
        days = self.midnights.days(dates, clock, block)
        if not dates.has_nulls():
            return days
        unread = dates.is_null() & (cells.cast(pl.String).str.strip_chars() != "").fill_null(False)
        return days.set(unread | (dates.forward_fill().is_null() & undated_so_far), None)

    def _may_lack_halves(self) -> bool:
        if not self.columns or self.columns.half is not None or self.about.startswith(("epoch", "elapsed")):
            return False
        cells = [text for at in self.columns.telling for text in self.table.columns[at][:5]]
        return not any(re.search(r"\d [AP]M", plain_clock(text)) for text in cells)

    def _parser(self, columns: TimeColumns) -> tuple[str, Parser]:
        column, told = columns.base[0], self.options.time_format
        if told and "%" in told:
            return told, partial(by_told_pattern, pattern=told)
        if len(columns.base) == 3:
            return "year, month and day", WrittenTimes(Date((1970, 1, 1), ("ymd",)), "ymd", self.offset_of)
        if told or self.table.forms[column] in (Form.NUMBER, Form.EMPTY):
            name = told or count_name(self.table, columns, self.options)
            return name, partial(read_counts, kind=name, start=self._start() if "elapsed" in name else 0)
        if self.table.forms[column] is Form.CLOCK:
            return self._times_of_day(column)
        return self._dates(column)

    def _dates(self, column: int) -> tuple[str, Parser]:
        table, cells = self.table, self.table.columns[column]
        dates = [stamp.date for text in cells if (stamp := take_apart(text)) and stamp.date]
        if not dates:
            raise InputError(f"{cells[0]!r} in {table.called(column)} is not a time; give --time-format")
        other, witnessed, finer = hints.witness(table, column) or (column, None, False)
        if finer:
            self.columns = TimeColumns((other,))
            return self._parser(self.columns)
        whole = (block.to_series() for block in table.texts(column))
        order = self._order(dates, whole, stated_order(self.name) or witnessed)
        written = WrittenTimes(dates[0], order, self.offset_of)

        def parse(cells: pl.Series) -> pl.DataFrame:
            return from_datetimes(cells) if cells.dtype == pl.Datetime else written(cells)

        return f"{_ORDER_WORDS[order]}, like {cells[0]}", parse

    def _order(self, dates: list[Date], column: Iterable[pl.Series], told: str | None) -> str:
        order = find_order(dates[0], column, told, self.options, self.table.notes)
        if any(len(date.orders) > 1 and date.days("dmy") != date.days("mdy") for date in dates):
            self.order = order
        return order

    def _start(self) -> int:
        if self.options.start:
            return (self.options.start - EPOCH) // timedelta(microseconds=1)
        if (stated := hints.start(self.table, self.zone, self.offset_of)) is not None:
            return stated
        self.table.notes.append(
            "has no dates, so its times count from 1970-01-01 00:00 UTC (--start says when)"
        )
        return 0

    def _regular(self) -> tuple[str, Parser]:
        start, step = self._start(), round((self.options.interval or 0) * SECOND)

        def parse(lines: pl.Series) -> pl.DataFrame:
            rows = pl.int_range(self.count, self.count + len(lines), eager=True)
            self.count += len(lines)
            if lines[-1] - self.table.start > self.count:
                self.table.notes.append("has empty lines among its rows, which are taken to last no time")
            return from_micros(start + rows * step, in_utc=True)

        return f"a row every {self.options.interval:g} s", parse

    def _times_of_day(self, column: int) -> tuple[str, Parser]:
        """They are on the day that the sheet names, or else count from a start."""
        table, first = self.table, take_apart(self.table.columns[column][0])
        stated = None if self.options.start else hints.day(table, (first and first.clock) or 0)
        if stated and (stamp := take_apart(stated)) and (date := stamp.date):
            order = self._order([date], [pl.Series([stated])], None)
            if (days := date.days(order)) is not None:
                self.first_day = days * DAY
                table.notes.append(f"the rows have no dates, and are taken to be of {stated} (see --start)")
                return "a time of day", self.time_of_day
        self.first_day = self._start()
        return "a time of day", lambda cells: from_micros(self.time_of_day(cells)["time"], in_utc=True)


def make_timelines(table: Table, columns: list[TimeColumns | None], options: ReadOptions) -> list[Timeline]:
    """A tag whose few dates leave day and month open follows the table's other tags."""
    made = {}
    for at, one in enumerate(columns):
        with suppress(OpenOrder):
            made[at] = Timeline(table, one, options)
    if (orders := {clock.order for clock in made.values()} - {None}) in ({"dmy"}, {"mdy"}):
        options = replace(options, day_first=orders == {"dmy"})
    return [made.get(at) or Timeline(table, one, options) for at, one in enumerate(columns)]
