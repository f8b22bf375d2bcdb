"""Which columns tell the time.

Content decides where it can: a column of dates, with whatever stands beside it to complete them (a time of
day, milliseconds, a zone). Only a time that is a number needs its header's word. A table can have several
clocks, as when every tag brings its own times; `column_choice` decides which date values.
"""

import re
from dataclasses import replace
from itertools import pairwise

import polars as pl

from replay.historian.files.grid import NoTable
from replay.historian.options import ReadOptions
from replay.historian.tables.cells import TIMES, Form, form
from replay.historian.tables.table import Table
from replay.historian.tables.vocabulary import Role, is_timely, role, words
from replay.historian.times.column_choice import choose_clocks
from replay.historian.times.counts import COUNTS, as_numbers, count_by_size, elapsed_count
from replay.historian.times.parts import TimeColumns, completed, is_dotted_clock, only_dates, split_date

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
    clocks = choose_clocks(table, [completed(table, (at,)) for at in bases])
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
