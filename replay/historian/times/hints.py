"""What a table says of its times elsewhere: in its preamble, in its units, or in a second column."""

import re
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta, tzinfo
from typing import NamedTuple

import polars as pl

from replay.historian.tables.cells import Form, form
from replay.historian.tables.table import Table, cell
from replay.historian.tables.vocabulary import Role, is_timely, role, split_unit, words
from replay.historian.times.counts import count_by_size, elapsed_count, read_counts
from replay.historian.times.stamps import DAY, HOUR, MINUTE, SECOND, Date, take_apart
from replay.historian.times.zones import could_be_offsets, stated_zone

_STARTS = ("filetime", "epoch-s", "epoch-ms")
_PRINTED = re.compile(r"print|export|creat|generat|saved|erstell|druck|imprim|édit|impres|utskr|печат")


def zone(table: Table, columns: list[int]) -> tzinfo | None:
    """From a line like 'Time zone: Europe/Oslo' or 'All times in UTC', or a UTC in a row of units."""
    for at, row in enumerate(table.above):
        line = " ".join(row).strip()
        said = set(words(line))
        if at == table.header or not row:
            continue
        if role(row[0].partition(":")[0]) is Role.ZONE or (
            {"times", "timestamps"} & said and "local" not in said and len(said) < 9
        ):
            found = stated_zone(line)
        elif table.header is not None and at > table.header:
            found = stated_zone(" ".join(cell(row, column) for column in columns))
        else:
            continue
        if found:
            table.heeded.add(at)
            return found
    return None


def day(table: Table, first_clock: int) -> str | None:
    """The date of a table that has only times of day, from the lines above it or else the sheet's name.

    A date beside a word like Date comes first. Of the others there must be just one. A date with a time of
    day is that of the printing, or a start that the rows count from, unless the rows begin at that time.
    """
    found: dict[Date, _Mention] = {}
    for at, row in enumerate(table.above):
        for mention in () if _PRINTED.search(" ".join(row).casefold()) else _mentions(" ".join(row), at):
            if not mention.clock or 0 <= first_clock - mention.clock <= HOUR:
                found.setdefault(mention.date, mention)
    labelled = [x for x in found.values() if is_timely(x.label) or "start" in x.label.casefold()]
    mentions = labelled or list(found.values()) or list(_mentions(table.title.replace("_", " "), -1))
    if len(mentions) != 1:
        return None
    table.heeded.add(mentions[0].row)
    return mentions[0].text


class _Mention(NamedTuple):
    """A date within a line of text."""

    text: str
    date: Date
    clock: int | None
    label: str  # the words before it
    row: int


def _mentions(line: str, row: int) -> Iterator[_Mention]:
    tokens = re.sub(r"(?<=\D)[:=：]", " ", line[:300]).split()
    start = last = 0
    while start < len(tokens):
        for end in range(min(start + 6, len(tokens)), start, -1):
            if (stamp := take_apart(text := " ".join(tokens[start:end]).strip("()[]"))) and stamp.date:
                yield _Mention(text, stamp.date, stamp.clock, " ".join(tokens[last:start]), row)
                start, last = end - 1, end
                break
        start += 1


def start(table: Table, site: tzinfo, offset_of: Callable[[str], int]) -> int | None:
    """From a line like 'Start time, 2026-05-08, 06:00', if it can be read in one way only."""
    for at, row in enumerate(table.above):
        if not re.match(r"\W*start", cell(row, 0), re.IGNORECASE):
            continue
        text = cell(row, 1)
        if form(text) is Form.NUMBER and (count := count_by_size([text])) in _STARTS:
            table.heeded.add(at)
            return read_counts(pl.Series([text]), count)["time"][0]
        stamp = take_apart(f"{text} {cell(row, 2)}") or take_apart(text)
        date = stamp and stamp.date
        if stamp and date and len(date.orders) == 1 and (days := date.days(*date.orders)):
            table.heeded.add(at)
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

    Returns that column, the order, and whether it has the seconds or the zone that the written times lack.
    """
    for at, name in enumerate(table.names):
        if table.forms[at] is Form.NUMBER and is_timely(name) and (count := count_by_size(table.columns[at])):
            times = read_counts(pl.Series([cell(row, at) for row in table.sample]), count)["time"]
            errors: dict[str, list[int]] = {}  # under each order
            for row, time in zip(table.sample, times, strict=True):
                if time and (stamp := take_apart(cell(row, column))) and stamp.date:
                    for order in stamp.date.orders:
                        written = (stamp.date.days(order) or 0) * DAY + (stamp.clock or 0)
                        errors.setdefault(order, []).append(time - written)
            if len(near := [order for order, found in errors.items() if max(map(abs, found)) < DAY]) == 1:
                coarse = all(text.count(":") == 1 for text in table.columns[column])
                gaps = errors[near[0]]
                zoned = count.startswith("epoch") and any(gaps) and could_be_offsets(gaps)
                return at, near[0], zoned or (coarse and SECOND <= max(map(abs, gaps)) < MINUTE)
    return None
