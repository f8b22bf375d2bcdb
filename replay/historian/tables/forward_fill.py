"""Columns where an empty cell means "the same as above", as merged cells and pivot tables leave them.

It is the tag, written once over its rows, or the time, written once for all tags. An empty cell may also be
just a gap, so the rows must bear the guess out: there are many, what is written seldom repeats the row above,
and once they are filled no tag has a time twice.
"""

from itertools import pairwise

from replay.historian.files.grid import Cells
from replay.historian.tables.cells import Form, is_reading
from replay.historian.tables.table import Table, cell
from replay.historian.tables.vocabulary import Role, names_places, role
from replay.historian.times.parts import TimeColumns


def fill_from_above(table: Table, clock: TimeColumns) -> None:
    """Find such columns, and have the table fill them."""
    labels = [at for at in range(len(table.names)) if at not in clock.all and _could_name(table, at)]
    times = clock.telling
    if clock.time_of_day is not None and len(table.columns[times[0]]) != len(
        table.columns[clock.time_of_day]
    ):
        times = times[1:]  # the date is written once a day, and `Midnights` knows when the next one begins
    if not any(_has_gaps(table, at) for at in labels + times):
        return
    whole = [at for at in labels if len(table.columns[at]) == len(table.sample)]
    repeats = _repeats(_filled(table, clock.telling), whole + clock.telling)
    keys = [at for at in labels if _has_gaps(table, at) and (repeats or _surely_names(table, at))]
    carried = keys + [at for at in times if _has_gaps(table, at)]
    if not carried or not keys + whole:
        return
    before = _repeats([row for row in table.sample if cell(row, times[0])], whole + clock.telling)
    after = _repeats(_filled(table, carried + clock.telling), keys + whole + clock.telling)
    if after <= (0 if keys else before) + len(table.sample) // 20:
        table.carry(carried, _filled(table, carried))
        table.notes.append(f"an empty cell in {table.called(*carried)} is taken to repeat the one above it")


def _could_name(table: Table, column: int) -> bool:
    if _surely_names(table, column):
        return bool(table.columns[column])
    is_text = table.forms[column] is Form.TEXT and not any(map(is_reading, table.columns[column]))
    return is_text and role(table.names[column]) in (None, Role.UNIT)


def _surely_names(table: Table, column: int) -> bool:
    """By its header, or as the first column, if that is text and stands before the time."""
    name, cells = table.names[column], table.columns[column]
    if table.forms[column] is Form.TEXT and column == 0 and not role(name):
        return not any(map(is_reading, cells))
    is_code = table.forms[column] is Form.TEXT or all(map(str.isdecimal, cells))
    return (
        is_code
        and (role(name) in (Role.TAG, Role.PLACE) or names_places(name))
        and not any(map(_is_state, cells))
    )


def _is_state(text: str) -> bool:
    return is_reading(text) and not text.isdecimal()


def _has_gaps(table: Table, column: int) -> bool:
    cells = [cell(row, column) for row in table.sample]
    gaps, repeated = cells.count(""), sum(bool(a) and a == b for a, b in pairwise(cells))
    return bool(cells[0]) and gaps >= len(cells) / 5 and repeated <= gaps / 10


def _filled(table: Table, columns: list[int]) -> list[Cells]:
    rows: list[Cells] = []
    for row in table.sample:
        rows.append(row + [""] * (len(table.names) - len(row)))
        for at in columns if rows[1:] else ():
            rows[-1][at] = rows[-1][at] or rows[-2][at]
    return rows


def _repeats(rows: list[Cells], columns: list[int]) -> int:
    return len(rows) - len({tuple(cell(row, at) for at in columns) for row in rows})
