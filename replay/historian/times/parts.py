"""A time that is spread over columns: a date here, the time of day there, milliseconds and a zone beyond."""

import re
from dataclasses import dataclass, replace

from replay.historian.tables.cells import Form
from replay.historian.tables.table import Table
from replay.historian.tables.vocabulary import Role, is_aside, is_timely, role, says_utc, squash, topic, words
from replay.historian.times.counts import count_by_size
from replay.historian.times.spellings import half_of_day
from replay.historian.times.stamps import HOUR, MINUTE, SECOND, take_apart
from replay.historian.times.zones import stated_zone

_DATE = ("year yyyy yr jahr", "month mo mon monat", "day dd dy tag")
_CLOCK = (  # microseconds, the highest count, and names
    (HOUR, 24, "hour hh hr stunde"),
    (MINUTE, 59, "minute min mn mm"),
    (SECOND, 60, "second sec ss sekunde"),
    (1000, 999, "millitm millisecond milliseconds millisec millis msec msecs ms"),
)


@dataclass(frozen=True)
class TimeColumns:
    """One clock. Its time is the `base`, whose columns are read as one, plus the others."""

    base: tuple[int, ...]
    time_of_day: int | None = None
    counts: tuple[tuple[int, int], ...] = ()  # a column, and the microseconds that it counts in
    half: int | None = None  # AM or PM
    zone: int | None = None

    @property
    def telling(self) -> list[int]:
        """The columns that hold digits."""
        return [at for at in (*self.base, self.time_of_day, *dict(self.counts)) if at is not None]

    @property
    def all(self) -> list[int]:
        return self.telling + [at for at in (self.half, self.zone) if at is not None]

    def joined(self) -> "TimeColumns":
        """For a pattern that spells both the date and the time of day."""
        if self.time_of_day is None:
            return self
        return replace(self, base=(*self.base, self.time_of_day), time_of_day=None)


def split_date(table: Table) -> tuple[int, ...]:
    """The columns of year, month and day, if there are all three."""
    names = [squash(name) for name in table.names]
    found = [next((at for at, x in enumerate(names) if x in part.split()), -1) for part in _DATE]
    return tuple(found) if min(found) >= 0 else ()


def completed(table: Table, base: tuple[int, ...]) -> TimeColumns:
    """Add the columns that tell what the base leaves out."""
    bare = len(base) == 3 or only_dates(table, base[0])
    clock = TimeColumns(base, _time_of_day(table, base) if bare else None)
    has_fraction = any(re.search(r":\d\d[.,]\d*[1-9]", x) for at in clock.telling for x in table.columns[at])
    for size, most, names in _CLOCK if bare and clock.time_of_day is None else _CLOCK[-1:]:
        at = max(clock.telling) + 1
        if has_fraction or at == len(table.names) or squash(table.names[at]) not in names.split():
            break
        if all(text.isdecimal() and int(text) <= most for text in table.columns[at]):
            clock = replace(clock, counts=(*clock.counts, (at, size)))
    filled = [(at, cells) for at, cells in enumerate(table.columns) if cells]
    halves = (at for at, _ in filled if _are_halves(table, at, clock))
    zones = (at for at, _ in filled if at not in clock.telling and holds_zones(table, at))
    in_utc = stated_zone(" ".join(table.names[at] for at in clock.telling))  # the offset is for information
    return replace(clock, half=next(halves, None), zone=None if in_utc else next(zones, None))


def holds_zones(table: Table, column: int) -> bool:
    """By its name, or by cells like +02:00. A mere Offset counts beside times that say they are in UTC."""
    name, cells = table.names[column], table.columns[column]
    if role(name) is Role.ZONE or (cells and all(re.fullmatch(r"[+-]\d\d?:\d\d", text) for text in cells)):
        return True
    is_offset = words(name)[-1:] == ["offset"] and (is_timely(name) or len(words(name)) == 1)
    return is_offset and len(set(cells)) <= 2 and any(map(says_utc, table.names))


def _are_halves(table: Table, column: int, clock: TimeColumns) -> bool:
    """In other languages than English only beside the time, since SA or EM can mean many things."""
    cells = set(table.columns[column])
    if {text.upper() for text in cells} <= {"AM", "PM"}:
        return True
    beside = column - 1 in clock.telling or column + 1 in clock.telling
    unnamed = (
        not table.names[column] or is_timely(table.names[column]) or len(set(map(half_of_day, cells))) > 1
    )
    return beside and unnamed and all(len(text) > 1 and half_of_day(text) for text in cells)


def only_dates(table: Table, column: int) -> bool:
    cells = table.columns[column]
    if table.forms[column] is Form.NUMBER:
        return all(re.fullmatch(r"\d{5}|\d{8}", x) for x in cells) and bool(count_by_size(cells))
    return table.forms[column] is Form.DATE and not any(x.clock for text in cells if (x := take_apart(text)))


def is_dotted_clock(table: Table, column: int) -> bool:
    """18.10.00 could be a date, but not next to one."""
    after_date = column > 0 and role(table.names[column]) is Role.TIME and only_dates(table, column - 1)
    return after_date and all(re.fullmatch(r"\d\d?\.\d\d\.\d\d", text) for text in table.columns[column])


def _time_of_day(table: Table, base: tuple[int, ...]) -> int | None:
    """A column of clock times, or else a neighbour that is called Time, whatever it holds.

    Sample Time goes with Sample Date. Failing that, the nearest does.
    """
    ours = table.names[base[-1]]
    filled = [at for at, cells in enumerate(table.columns) if cells and at not in base]
    filled = [at for at in filled if is_aside(ours) or not is_aside(table.names[at])]
    filled = [at for at in filled if not holds_zones(table, at)]
    near = sorted(filled, key=lambda at: (abs(at - base[-1]), -at))
    clocks = [at for at in near if table.forms[at] is Form.CLOCK or is_dotted_clock(table, at)]
    clocks.sort(key=lambda at: not topic(ours) & topic(table.names[at]))
    named = [at for at in near[:2] if table.forms[at] is not Form.DATE and role(table.names[at]) is Role.TIME]
    return next(iter(clocks + named), None)
