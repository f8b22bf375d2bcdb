"""What a table says of its times elsewhere: in its preamble, in its units, or in a second column."""

import re
from collections.abc import Callable
from datetime import datetime, timedelta, tzinfo

import polars as pl

from replay.historian.tables.cells import Form, form
from replay.historian.tables.table import Table, cell
from replay.historian.tables.vocabulary import Role, is_timely, role, split_unit, words
from replay.historian.times.counts import count_by_size, elapsed_count, read_counts
from replay.historian.times.stamps import DAY, MINUTE, SECOND, take_apart
from replay.historian.times.zones import stated_zone


def zone(table: Table) -> tzinfo | None:
    """From a line like 'Time zone: Europe/Oslo'."""
    rows = (row for at, row in enumerate(table.above) if row and at != table.header)
    lines = (" ".join(row) for row in rows if role(row[0].partition(":")[0]) is Role.ZONE)
    return next(filter(None, map(stated_zone, lines)), None)


def start(table: Table, site: tzinfo, offset_of: Callable[[str], int]) -> int | None:
    """From a line like 'Start time, 2026-05-08, 06:00', if it can be read in one way only."""
    for row in (row for row in table.above if re.match(r"\W*start", cell(row, 0), re.IGNORECASE)):
        text = cell(row, 1)
        if form(text) is Form.NUMBER and (count := count_by_size([text])) in (
            "filetime",
            "epoch-s",
            "epoch-ms",
        ):
            return read_counts(pl.Series([text]), count)["time"][0]
        stamp = take_apart(f"{text} {cell(row, 2)}") or take_apart(text)
        if (
            stamp
            and stamp.date
            and len(stamp.date.orders) == 1
            and (days := stamp.date.days(*stamp.date.orders))
        ):
            local = days * DAY + (stamp.clock or 0)
            offset = site.utcoffset(datetime(1970, 1, 1) + timedelta(microseconds=local)) or timedelta()
            return local - (offset_of(stamp.zone) if stamp.zone else round(offset.total_seconds()) * SECOND)
    return None


def elapsed(table: Table, column: int) -> str | None:
    """The unit of an elapsed time, from a row of units, or a label like 'SampleTime[ms]'."""
    labels = (split_unit(row[0])[1] or "" for row in table.above if row and is_timely(row[0]))
    texts = (*labels, *(cell(row, column) for row in table.above))
    return next(
        filter(None, (elapsed_count(found) for text in texts if len(found := words(text)) == 1)), None
    )


def witness(table: Table, column: int) -> tuple[int, str, bool] | None:
    """A column that counts the same times, like WinCC's Time_ms, and so shows the order of day and month.

    Returns that column, the order, and whether it has the seconds that the written times lack.
    """
    for at, name in enumerate(table.names):
        if table.forms[at] is Form.NUMBER and is_timely(name) and (count := count_by_size(table.columns[at])):
            times = read_counts(pl.Series([cell(row, at) for row in table.sample]), count)["time"]
            errors: dict[str, list[int]] = {}  # under each order
            for row, time in zip(table.sample, times, strict=True):
                if time and (stamp := take_apart(cell(row, column))) and stamp.date:
                    for order in stamp.date.orders:
                        written = (stamp.date.days(order) or 0) * DAY + (stamp.clock or 0)
                        errors.setdefault(order, []).append(abs(time - written))
            if len(near := [order for order, found in errors.items() if max(found) < DAY]) == 1:
                coarse = all(text.count(":") == 1 for text in table.columns[column])
                return at, near[0], coarse and SECOND <= max(errors[near[0]]) < MINUTE
    return None
