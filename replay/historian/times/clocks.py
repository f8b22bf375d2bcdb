"""Which columns tell the time.

Content decides where it can: a column of dates, with whatever stands beside it to complete them (a time of
day, milliseconds, a zone). Only a time that is a number needs its header's word. A table can have several
clocks, as when every tag brings its own times. But times with no values between them are rivals for the same
rows (taken and analysed, local and UTC), and only one of them is used.
"""

import re
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import polars as pl

from replay.historian.files.grid import NoTable
from replay.historian.options import ReadOptions
from replay.historian.tables.cells import TIMES, Form, form
from replay.historian.tables.table import Table
from replay.historian.tables.vocabulary import (
    Role,
    is_aside,
    is_sampling,
    is_timely,
    rank,
    role,
    says_utc,
    topic,
    words,
)
from replay.historian.times.counts import COUNTS, as_numbers, count_by_size, elapsed_count
from replay.historian.times.parts import (
    TimeColumns,
    completed,
    holds_zones,
    is_dotted_clock,
    only_dates,
    split_date,
)
from replay.historian.times.stamps import take_apart

_SHORT_NAMES = ("t", "ts", "Temps")  # as written: T is a temperature, and TS total solids


def find_clocks(table: Table, options: ReadOptions) -> list[TimeColumns]:
    """The likeliest first. There are none if the rows are `options.interval` apart."""
    if options.time_columns:
        return _told(table, [table.find(name, "--time-column") for name in options.time_columns], options)
    dates, pattern = _dates(table), options.time_format or ""
    if not dates and (split := split_date(table)):
        return [completed(table, split)]
    if not dates and "%" in pattern:
        return _told(table, [at for at, x in enumerate(table.names) if role(x) is Role.TIME] or [0], options)
    bases = dates or _counts(table, options) or _columns_of(table, Form.CLOCK)
    if any(_runs_across(table, row, bases) for row in ([table.names] if bases else table.above[-1:])):
        raise NoTable("has its times along a row, and they must run down a column; transpose it")
    if not bases and not options.interval:
        raise NoTable(_why_no_time(table))
    found = _best_of_each_run(table, [completed(table, (at,)) for at in bases])
    clocks = [clock for clock in found if clock is found[0] or _is_peer(table, clock, found[0])]
    return [clock.joined() for clock in clocks] if re.search("%[HIT]", pattern) else clocks


def _runs_across(table: Table, row: list[str], bases: list[int]) -> bool:
    """Do times head two neighbouring columns of numbers?"""
    columns = set(_columns_of(table, Form.NUMBER)) - set(bases)
    timed = {at for at, text in enumerate(row) if at in columns and ":" in text and form(text) in TIMES}
    return any(at + 1 in timed for at in timed)


def _dates(table: Table) -> list[int]:
    """The columns of dates, unless they are bare days and a count called Time tells more."""
    dates = [at for at in _columns_of(table, Form.DATE) if not is_dotted_clock(table, at)]
    named = [at for at in _columns_of(table, Form.NUMBER) if role(table.names[at]) is Role.TIME]
    bare = not _columns_of(table, Form.CLOCK) and all(only_dates(table, at) for at in dates)
    if bare and any(count_by_size(table.columns[at]) not in (None, "wincc") for at in named):
        return []
    return [at for at in dates if role(table.names[at]) is not Role.TAG] or dates  # Tag is German for day


def _told(table: Table, columns: list[int], options: ReadOptions) -> list[TimeColumns]:
    if "%" in (options.time_format or "") and all(abs(b - a) == 1 for a, b in pairwise(columns)):
        return [TimeColumns(tuple(columns))]
    clocks: list[TimeColumns] = []
    for at in sorted(columns, key=lambda at: table.forms[at] is not Form.DATE):
        if any(at in clock.all for clock in clocks):
            continue
        if clocks and table.forms[at] is Form.CLOCK:
            clocks[-1] = replace(clocks[-1], time_of_day=at)
        else:
            clocks.append(completed(table, (at,)))
    return sorted(clocks, key=lambda clock: clock.base)


def _columns_of(table: Table, wanted: Form) -> list[int]:
    return [at for at, found in enumerate(table.forms) if found is wanted]


def _counts(table: Table, options: ReadOptions) -> list[int]:
    """The columns of numbers that are times."""
    numeric, names = _columns_of(table, Form.NUMBER), table.names
    if 0 in numeric and role(names[0]) is Role.TAG and table.header != len(table.above) - 1:
        return [at for at, name in enumerate(names) if name == names[0]]  # the header's rows have labels
    named = [at for at in numeric if role(names[at]) is Role.TIME]
    sized = [at for at in numeric if _advances(table, at) and count_by_size(table.columns[at])]
    if named or _columns_of(table, Form.CLOCK):
        dated = [at for at in named if count_by_size(table.columns[at])]
        return dated or named or [at for at in sized if not names[at]][:1]
    epochs = [at for at in numeric if _are_epochs(table.columns[at])]  # which start over with each tag
    hinted = [at for at in numeric if _hints_at_time(names[at]) and (at in epochs or _advances(table, at))]
    if hinted or options.interval:
        return hinted
    if unnamed := [at for at in sized if not names[at] or form(names[at]) is not Form.TEXT or at == 0]:
        size = count_by_size(table.columns[unnamed[0]])
        return [at for at in sized if count_by_size(table.columns[at]) == size and at - 1 not in sized]
    leads = not any(names) and len(names) > 1 and 0 in numeric and _advances(table, 0)
    guessed = [0] if leads or (0 in numeric and options.time_format in COUNTS) else epochs[:1]
    if guessed:
        table.notes.append(
            f"{table.called(*guessed)} is taken for the time (--time-column or --interval says otherwise)"
        )
    return guessed


def _are_epochs(cells: list[str]) -> bool:
    """Of the years 2001 to 2040, in seconds or a thousandth part of them."""
    return all(re.fullmatch(r"(1\d|2[01])\d{8}((\d{3}){0,3}|[.,]\d+)", text) for text in cells[:50])


def _hints_at_time(name: str) -> bool:
    """As in 'Run time', 't', 'Seconds' or 't [min]'."""
    first, *rest = words(name) or [""]
    unit = rest if first == "t" else [] if rest else [first]
    return is_timely(name) or name in _SHORT_NAMES or elapsed_count(unit) is not None


def _advances(table: Table, column: int) -> bool:
    """Does the column run one way, as a clock does? Large counts may run backwards, newest first."""
    steps = as_numbers(pl.Series(table.columns[column])).diff().drop_nulls()
    forward, back = (steps > 0).sum(), (steps < 0).sum()
    return bool(forward and not back) or bool(back and not forward and count_by_size(table.columns[column]))


def _why_no_time(table: Table) -> str:
    for at, name in enumerate(table.names):
        if role(name) is Role.TIME and table.columns[at]:
            return f"{table.columns[at][0]!r} in {table.called(at)} is not a time; give --time-format"
    return "has no time column; name one with --time-column, or give the rows' spacing, like --interval 10s"


def _best_of_each_run(table: Table, clocks: list[TimeColumns]) -> list[TimeColumns]:
    """Of times that stand side by side, the one that dates the row. The best of all comes first."""
    parts = {at for clock in clocks for at in clock.all} | set(_columns_of(table, Form.CLOCK))
    runs: list[list[TimeColumns]] = []
    for clock in clocks:
        between = range(runs[-1][-1].base[0] + 1, clock.base[0]) if runs else ()
        if runs and all(at in parts or holds_zones(table, at) for at in between):
            runs[-1].append(clock)
        else:
            runs.append([clock])
    demerits = {clock: _demerit(table, clock) for clock in clocks}
    best = [min(run, key=demerits.__getitem__) for run in runs]
    for chosen, run in zip(best, runs, strict=True):
        if not demerits[chosen].unzoned:  # the others are the same moment in local time
            continue
        for rival in (x for x in run if x != chosen and not demerits[x].constant and not demerits[x].bare):
            table.notes.append(
                f"the rows are dated by {table.called(*chosen.telling)}, and not by "
                f"{table.called(*rival.telling)} (--time-column says otherwise)"
            )
    first = min(best, key=demerits.__getitem__, default=None)
    return sorted(best, key=lambda clock: clock != first)


class _Demerit(NamedTuple):
    """What speaks against a clock, weightiest first."""

    constant: bool
    aside: bool  # the time of an analysis, an entry or an export
    bare: bool  # no time of day
    unzoned: bool
    unsampled: bool  # its name doesn't speak of taking a sample
    rank: int


def _demerit(table: Table, clock: TimeColumns) -> _Demerit:
    name, cells = " ".join(table.names[at] for at in clock.telling), table.columns[clock.base[0]]
    stamp = take_apart(cells[0]) if cells else None
    return _Demerit(
        constant=not is_sampling(name) and all(len(set(table.columns[at])) == 1 for at in clock.telling),
        aside=is_aside(name),
        bare=bool(stamp and stamp.clock is None) and len(clock.telling) == 1,
        unzoned=not (stamp and stamp.zone) and not says_utc(name),
        unsampled=not is_sampling(name),
        rank=rank(table.names[clock.base[0]]),
    )


def _is_peer(table: Table, clock: TimeColumns, first: TimeColumns) -> bool:
    """Is this another tag's clock, and not some further date, such as that of the last calibration?"""
    ours, theirs = (table.names[x.base[0]] for x in (clock, first))
    after = max(clock.telling) + 1
    following = table.names[after] if after < len(table.names) else None
    if ours == theirs or form(ours) is not Form.TEXT or topic(ours) & topic(following or ""):
        return True
    if says_utc(theirs) and not says_utc(ours):  # the same moment in local time
        return False
    bare_value = following is not None and (not following or role(following) is Role.VALUE)
    if bare_value or not is_aside(ours):
        if set(words(re.sub(r"\d", "", ours))) & set(words(re.sub(r"\d", "", theirs))):
            if following and not bare_value and topic(ours) != topic(theirs):
                table.notes.append(f"{following!r} is dated by {ours!r} (--time-column says otherwise)")
            return True
        under_tags = following is not None and not is_timely(theirs) and not only_dates(table, clock.base[0])
        if bare_value or under_tags:
            return True
    if following is not None:
        table.notes.append(
            f"the dates in {ours!r} are not taken for the next column's times (see --time-column)"
        )
    return False
