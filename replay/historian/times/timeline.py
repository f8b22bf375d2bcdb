"""Reads one clock of a table: settles how its times are written, then converts them block by block."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial

import numpy as np
import polars as pl

from replay.historian.options import ReadOptions, find_zone
from replay.historian.tables.cells import Form
from replay.historian.tables.table import Table
from replay.historian.tables.vocabulary import words
from replay.historian.times import counts, hints, zones
from replay.historian.times.counts import as_numbers, count_by_size, elapsed_count, read_counts
from replay.historian.times.day_month import OpenOrder, find_order, stated_order
from replay.historian.times.parts import TimeColumns
from replay.historian.times.stamps import DAY, SECOND, SPAN, Date, take_apart
from replay.historian.times.written import WrittenTimes, by_pattern, from_datetimes, from_micros
from twin.errors import InputError

Parser = Callable[[pl.Series], pl.DataFrame]  # cells to `time` and `offset`
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


class Timeline:
    def __init__(self, table: Table, columns: TimeColumns | None, options: ReadOptions) -> None:
        """Without columns, the rows are `options.interval` apart."""
        self.table, self.columns, self.options = table, columns, options
        self.name = " ".join(table.names[at] for at in columns.all) if columns else ""
        self.stated_zone = zones.stated_zone(self.name) or hints.zone(table)
        self.zone = self.stated_zone or find_zone(options.timezone)
        self.offset_of = partial(zones.offset_of, site=find_zone(options.timezone), notes=table.notes)
        self.order: str | None = None  # of day and month, if the column's own dates settled it
        self.count = self.last = 0  # rows or days so far, and the last time of day
        self.last_date = pl.Series([None])
        self.spans = [at for at in columns.telling if _holds_spans(table, at)] if columns else []
        if self.spans:
            table.notes.append(f"{table.called(*self.spans)} holds spans of time, each read as its start")
        self.about, self.parse = self._parser(columns) if columns else self._regular()

    def read(self, block: pl.DataFrame) -> pl.DataFrame:
        """`time` and `offset` for each row; null where the time can't be read."""
        if not self.columns:
            return self.parse(block["line"])
        columns, time = self.columns, pl.col("time")
        for column in self.spans:
            block = block.with_columns(pl.col(str(column)).str.strip_chars().str.replace(SPAN, "${1}"))
        times = self.parse(self._cells(block, columns))
        if columns.time_of_day is not None:
            clock = self._time_of_day(block[str(columns.time_of_day)])
            times = times.select(time // DAY * DAY + clock["time"], pl.coalesce(clock["offset"], "offset"))
        for column, size in columns.counts:
            times = times.with_columns(time + _scaled(block[str(column)], size))
        if columns.half is not None:
            late = block[str(columns.half)].str.strip_chars().str.to_uppercase() == "PM"
            times = times.with_columns(
                time // DAY * DAY + time % (DAY // 2) + late.cast(pl.Int64) * (DAY // 2)
            )
        if columns.zone is not None:
            names = block[str(columns.zone)].cast(pl.String)
            offsets = {name: self._row_offset(name.strip()) for name in names.drop_nulls().unique()}
            written = names.replace_strict(offsets, default=None, return_dtype=pl.Int64)
            times = times.with_columns(pl.coalesce("offset", written))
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
        cells = block[str(columns.base[0])]
        if columns.time_of_day is not None:  # a log sheet gives the date once a day
            cells = pl.concat([self.last_date.cast(cells.dtype), cells]).forward_fill()[1:]
            self.last_date = cells[-1:]
        return cells

    def _parser(self, columns: TimeColumns) -> tuple[str, Parser]:
        column, told = columns.base[0], self.options.time_format
        if told and "%" in told:
            pattern = told.replace(".%f", "%.f")
            return told, lambda x: by_pattern(x.cast(pl.String).str.strip_chars(), pattern)
        if len(columns.base) == 3:
            return "year, month and day", WrittenTimes(Date((1970, 1, 1), ("ymd",)), "ymd", self.offset_of)
        if told or self.table.forms[column] in (Form.NUMBER, Form.EMPTY):
            name = told or self._count_name(column, dated=len(columns.telling) > 1)
            return name, partial(read_counts, kind=name, start=self._start() if "elapsed" in name else 0)
        if self.table.forms[column] is Form.CLOCK:
            return "a time of day", partial(self._days_on, start=self._start())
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
        order = find_order(dates[0], whole, stated_order(self.name) or witnessed, self.options, table.notes)
        if any(len(date.orders) > 1 and date.days("dmy") != date.days("mdy") for date in dates):
            self.order = order
        written = WrittenTimes(dates[0], order, self.offset_of)

        def parse(cells: pl.Series) -> pl.DataFrame:
            return from_datetimes(cells) if cells.dtype == pl.Datetime else written(cells)

        return f"{_ORDER_WORDS[order]}, like {cells[0]}", parse

    def _count_name(self, column: int, dated: bool) -> str:
        cells = self.table.columns[column]
        named, sized = elapsed_count(words(self.name)), count_by_size(cells) if cells else None
        if sized and all(re.fullmatch(r"\d(?:[.,]\d{1,5})?E\+\d\d", text) for text in cells):
            raise InputError(
                f"a spreadsheet has rounded the times, as in {cells[0]}; use the original export"
            )
        if sized == "excel" and not dated and "dat" not in self.name.casefold():
            steps = as_numbers(pl.Series(cells)).unique().sort().diff().drop_nulls()
            if named or self.options.start:
                sized = None
            elif len(steps) and (steps >= 1).all():
                raise InputError(
                    f"{cells[0]} could be a spreadsheet's date or a count of seconds; "
                    "give --time-format excel or --time-format elapsed-s"
                )
        if found := sized or named or hints.elapsed(self.table, column):
            return found
        if cells and (as_numbers(pl.Series(cells)).abs() > 1e10).any():
            raise InputError(f"{cells[0]} is no known count of time; give --time-format, or --time-column")
        self.table.notes.append("the times are taken to be seconds elapsed (--time-format says otherwise)")
        return "elapsed-s"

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

    def _days_on(self, cells: pl.Series, start: int) -> pl.DataFrame:
        """Times of day without dates: a step back by over half a day is midnight."""
        clock = self._time_of_day(cells)["time"]
        known = clock.forward_fill().fill_null(self.last).to_numpy()
        days = self.count + np.cumsum(np.diff(known, prepend=self.last) < -DAY // 2)
        self.count, self.last = int(days[-1]), int(known[-1])
        return from_micros(clock + pl.Series(days * DAY) + start, in_utc=True)

    def _time_of_day(self, cells: pl.Series) -> pl.DataFrame:
        """Written out, or as the fraction of a day that a spreadsheet keeps."""
        if (fractions := as_numbers(cells)).null_count() > cells.null_count():
            written = cells.str.replace(r"^\s*(\d\d?)\.(\d\d)\.", "${1}:${2}:")
            return WrittenTimes(None, "", self.offset_of)(written)
        if (fractions > 1).any():
            raise InputError(
                f"{cells.filter(fractions > 1)[0]} is no time of day; try --time-format '%Y-%m-%d %H%M'"
            )
        return from_micros(counts.tidy_serials(_scaled(fractions, DAY), fractions, DAY), False)

    def _row_offset(self, name: str) -> int | None:
        if "/" in name:  # a region, whose offset depends on the date
            if str(self.zone) != name:
                raise InputError(f"the rows are in the zone {name}; give --timezone {name}")
            return None
        if re.fullmatch(r"-?\d\d?(\.\d+)?", name):
            return round(float(name) * 3600) * SECOND
        return self.offset_of(name) if name else None


def make_timelines(table: Table, columns: list[TimeColumns | None], options: ReadOptions) -> list[Timeline]:
    """A tag whose few dates leave day and month open follows the table's other tags."""
    made = {}
    for at, one in enumerate(columns):
        with suppress(OpenOrder):
            made[at] = Timeline(table, one, options)
    if (orders := {clock.order for clock in made.values()} - {None}) in ({"dmy"}, {"mdy"}):
        options = replace(options, day_first=orders == {"dmy"})
    return [made.get(at) or Timeline(table, one, options) for at, one in enumerate(columns)]


def _holds_spans(table: Table, column: int) -> bool:
    """06:00-06:15 could be a time and its offset, but not if the rows end at many different times."""
    found = [re.search(SPAN, text) for text in table.columns[column]]
    spans = [span for span in found if span]
    if not spans or len(spans) < len(found):
        return False
    return " " in spans[0][0] or len({span[2] for span in spans}) > 2


def _scaled(cells: pl.Series, micros: int) -> pl.Series:
    return (as_numbers(cells) * micros).round().cast(pl.Int64, strict=False)
