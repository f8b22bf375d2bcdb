"""Which columns hold tags, values and statuses.

Wide and long tables are one case here. A table has any number of key columns, and one or more groups, each a
clock with its value columns. A sample's tag is its row's key, or its column's name, or both joined by a dot.
"""

from dataclasses import dataclass
from itertools import pairwise

from replay.historian.files.grid import NoTable
from replay.historian.options import ReadOptions
from replay.historian.tables import quality_columns
from replay.historian.tables.cells import TIMES, Form, form, is_reading
from replay.historian.tables.table import Table
from replay.historian.tables.vocabulary import Role, is_timely, rank, role, squash
from replay.historian.tags.from_rows import find_keys, is_label
from replay.historian.tags.numbered import find_numbered_keys, serial_numbers
from replay.historian.times.parts import TimeColumns, holds_zones
from twin.errors import InputError


@dataclass(frozen=True)
class Group:
    """The value columns that share a clock."""

    clock: TimeColumns | None
    values: list[int]


@dataclass(frozen=True)
class Layout:
    """The part of each column that has one. The others are ignored."""

    groups: list[Group]
    keys: list[int]
    statuses: dict[int, list[int]]  # for each value column
    units: dict[int, int]  # for a value column, the one that gives its unit row by row
    spare: int | None  # where a long table keeps whole numbers, if apart from its other values
    long: bool  # the key alone is the tag, and every row is a sample

    @property
    def values(self) -> list[int]:
        return [column for group in self.groups for column in group.values]


def find_layout(table: Table, clocks: list[TimeColumns], options: ReadOptions) -> Layout:
    """Columns are claimed in turn: times, statuses, units, labels; what is left holds values."""
    keys = [table.find(name, "--tag-column") for name in options.tag_columns]
    told = [table.find(options.value_column, "--value-column")] if options.value_column else []
    timed = {at for clock in clocks for at in clock.all}
    if both := timed & {*keys, *told}:
        raise InputError(f"{table.called(*both)} tells the time, and can't hold tags or values too")
    timed |= {
        at for at, held in enumerate(table.forms) if held in TIMES and role(table.names[at]) is not Role.TAG
    }
    free = [at for at in range(len(table.names)) if at not in timed and at not in keys + told]
    statuses = quality_columns.find_statuses(table, free, bool(keys or told), options)
    units = quality_columns.find_units(table, [at for at in free + told if at not in statuses])
    free = [at for at in free if at not in statuses + units and not holds_zones(table, at)]
    named = told or [at for at in free if role(table.names[at]) is Role.VALUE]
    labels = [at for at in free if at not in named and is_label(table, at, bool(named))]
    unnamed = [at for at in free if at not in named]
    serials = [] if options.layout == "wide" else serial_numbers(table, unnamed, labels)
    labels = [at for at in labels if at not in serials]
    values = told or [at for at in free if at not in labels + serials and _is_signal(table, at)]
    numbered = []
    if options.layout != "wide" and not keys and len(clocks) == 1:
        numbered = find_numbered_keys(
            table, [at for at in (free if told else values) if at not in named], labels, bool(named)
        )
        labels, values = sorted({*labels, *numbered}), [at for at in values if at not in numbered]

    if not keys and options.layout != "wide":
        one_value = bool(named) or sum(bool(table.columns[at]) for at in values) <= 1
        keys = find_keys(
            table, labels, bool(named), one_value, options.layout == "long" or not any(table.names), numbered
        )
    if not keys and options.layout == "long":
        raise InputError("no column looks like a tag's name; give --tag-column")
    if keys and len(clocks) > 1 and len(named) > 1:
        raise InputError(
            "has long tables side by side; pick one with --time-column, --tag-column and --value-column"
        )
    if not keys and not told:
        values = sorted(values + _with_readings(table, labels, options))
    if not values:
        hint = f"; --state gives numbers to text like {table.columns[labels[0]][0]!r}" if labels else ""
        raise NoTable(f"has times but no column of values{hint}")

    by_tag = bool(keys) and role(table.names[keys[-1]]) is not Role.PLACE and keys[-1] not in numbered
    long = bool(keys and named) or (by_tag and len(values) == 1)
    chosen, spare = _value_of_long(table, named, values) if long else (values, None)
    _note_left_out(table, {*values, *labels} - {*chosen, *keys, spare})
    if not keys:
        _note_late_clocks(table, timed)
    groups = _groups(clocks[:1] if keys else clocks, chosen)
    if unused := [
        x for x in clocks if x not in (group.clock for group in groups) and any(table.columns[x.base[0]])
    ]:
        names = table.called(*(clock.base[0] for clock in unused))
        table.notes.append(f"the times in {names} date no values, and are ignored (see --time-column)")
    heeded = [] if options.quality_column == "none" else statuses
    return Layout(
        groups=groups,
        keys=keys,
        statuses=quality_columns.assign_statuses(table, heeded, [group.values for group in groups]),
        units=quality_columns.assign_units(table, units, chosen),
        spare=spare,
        long=long,
    )


def _is_signal(table: Table, column: int) -> bool:
    cells, name = table.columns[column], table.names[column]
    counts = bool(cells) and all(text.isdecimal() for text in cells)
    if column == 0 and not name and any(table.names):
        return bool(cells) and not (counts and _rises(cells))
    if role(name) is Role.COUNTER:
        return not counts or (squash(name) == "no" and not _rises(cells))  # NO is nitric oxide too
    if role(name) is Role.REMARK:
        return table.forms[column] is Form.NUMBER
    return role(name) not in (Role.TIME, Role.ZONE)


def _rises(cells: list[str]) -> bool:
    return all(a < b for a, b in pairwise(map(int, cells)))


def _value_of_long(table: Table, named: list[int], values: list[int]) -> tuple[list[int], int | None]:
    """The column of values, and Ignition's second one for whole numbers."""
    best = min(named or values, key=lambda at: (not table.columns[at], rank(table.names[at])))
    return [best], next((at for at in values if at != best and squash(table.names[at]) == "intvalue"), None)


def _note_left_out(table: Table, columns: set[int]) -> None:
    """A column that might have been a signal is worth a word; a constant label isn't."""
    varied = [at for at in sorted(columns) if len(set(table.columns[at])) > (table.forms[at] is Form.TEXT)]
    if unknown := [at for at in varied if role(table.names[at]) in (None, Role.VALUE)]:
        table.note_left_out(unknown)


def _note_late_clocks(table: Table, timed: set[int]) -> None:
    """A tag's own times may begin only after the sample."""
    empty = [at for at, name in enumerate(table.names) if not table.columns[at] and is_timely(name)]
    for at, cells in table.distinct(*(set(empty) - timed)).items():
        if any(form(text) is Form.DATE for text in cells):
            table.notes.append(
                f"the times in column {at + 1} begin far down and are not used; "
                "values beside them get an earlier column's times"
            )


def _with_readings(table: Table, columns: list[int], options: ReadOptions) -> list[int]:
    """Of columns that begin with text, those that hold a reading anywhere."""
    columns = [at for at in columns if table.forms[at] is Form.TEXT]
    states, found = {text.casefold() for text, _ in options.states}, set[int]()
    for block in table.texts(*columns) if columns else ():
        for at in set(columns) - found:
            texts = block[str(at)].drop_nulls().unique().str.strip_chars()
            if any(is_reading(text) or text.casefold() in states for text in texts.head(1000)):
                found.add(at)
    return sorted(found)


def _groups(clocks: list[TimeColumns], values: list[int]) -> list[Group]:
    """Values belong to the clock on their left; or on their right, if every clock follows its values."""
    if len(clocks) < 2:
        return [Group(clocks[0] if clocks else None, values)]
    clocks = sorted(clocks, key=lambda clock: clock.base)
    mirrored = values[0] < clocks[0].base[0] and values[-1] < clocks[-1].base[0]
    groups = [Group(clock, []) for clock in clocks]
    for at in values:
        passed = sum(clock.base[0] < at for clock in clocks)
        groups[passed if mirrored else max(passed - 1, 0)].values.append(at)
    return [group for group in groups if group.values]
