"""The tag and the unit of each value column, from the header and the rows around it."""

import re
from collections import Counter
from itertools import takewhile

from replay.historian.files.grid import Cells
from replay.historian.options import ReadOptions
from replay.historian.tables.cells import Form, form, is_sure_unit, is_unit
from replay.historian.tables.header import are_units, heads_tags, is_name_too
from replay.historian.tables.layout import Group, Layout
from replay.historian.tables.table import Table, cell
from replay.historian.tables.vocabulary import Role, is_timely, role, split_role, split_unit, squash

_NO_UNIT = ("", "-", "none", "(none)", "n/a")


def column_tags(table: Table, layout: Layout, options: ReadOptions) -> dict[int, str]:
    """A lone series that has no other name gets the one that the user gave, or the table's title."""
    title, told = table.title, options.tag
    filled = {at for at in layout.values if table.columns[at] or table.names[at]}
    lone = min(filled) if len(filled) == 1 else None
    if told and lone is not None:
        return {at: told if at == lone else f"column{at + 1}" for at in layout.values}
    tags = {}
    for group in layout.groups:
        used = Group(group.clock, [at for at in group.values if at in filled])
        for at in group.values:
            name = _own_name(table, at, options) or (at in filled and _name_above(table, layout, used, at))
            bare = not table.names[at] or role(table.names[at]) is Role.VALUE
            tags[at] = name or (title if at == lone and bare else table.names[at] or f"column{at + 1}")
            if not name and at == lone and table.start > len(table.above):
                table.notes.append(f"has several tables that name no tag; all are taken to be {title}")
            elif not name and at != lone and at in filled and not table.names[at] and any(table.names):
                table.notes.append(f"column {at + 1} has no name, and is called {tags[at]}")
    return _distinct(table, tags)


def _own_name(table: Table, column: int, options: ReadOptions) -> str | None:
    name = table.names[column]
    if not name or role(name) is Role.VALUE or _is_only_a_unit(table, column, options):
        return None
    stem, ending = split_role(name)
    siblings = (split_role(other) for other in table.names if other.startswith(stem) and other != name)
    if ending is Role.VALUE and any(
        x == stem and found in (Role.TIME, Role.QUALITY) for x, found in siblings
    ):
        return stem  # Flow Time, Flow Value
    return name


def _is_only_a_unit(table: Table, column: int, options: ReadOptions) -> bool:
    """Is its name on the row above? A column called NTU keeps that, unless its neighbours are mere units."""
    name = table.names[column]
    if not table.header or not are_units([name]):
        return False
    names = [x for at, x in enumerate(table.names) if x and at not in table.timed]
    in_pairs = sum(table.forms[at] is Form.DATE for at in table.timed) > 1
    all_units = all(is_unit(x) or is_sure_unit(x) for x in names) and not all(map(is_name_too, names))
    if not name.isalpha() or in_pairs or names.count(name) > 1:
        return True
    over = table.above[table.header - 1]
    corner = cell(over, min(table.timed, default=0))
    if not all_units or heads_tags(corner) or is_timely(corner) or not cell(over, column):
        return all_units
    if options.header_row or corner.endswith(":") or role(corner) is Role.PLACE:  # a detail, like Site, North
        return False
    line = table.line_above(table.header)
    table.notes.append(
        f"line {line} is taken for units, under the tags' names (--header-row {line} says otherwise)"
    )
    return True


def _name_above(table: Table, layout: Layout, group: Group, column: int) -> str | None:
    """A tag that stands over a bare Value, or over the times beside it, or after a label like 'Tag:'."""
    times = group.clock.base[0] if group.clock else column
    alone = len(layout.groups) == len(group.values) == 1
    for at, row in enumerate(table.above if alone else ()):
        label, _, rest = cell(row, 0).partition(":")
        if row != table.names and role(label) is Role.TAG and (name := rest.strip() or cell(row, 1)):
            table.heeded.add(at)
            return name
    reaching = takewhile(lambda row: any(row[min(times, column) :]), reversed(_block(table)))
    for row in reversed(list(reaching)):
        over_value, over_times = cell(row, column), cell(row, times)
        if _is_name(over_value) and (heads_tags(over_times) or over_times == over_value or not alone):
            return _heeding(table, row, over_value)
        is_title = len(layout.groups) == 1 and (table.header is not None or " " in over_times)
        if _is_name(over_times) and len(group.values) == 1 and not is_title:
            return _heeding(table, row, over_times)
    return None


def _heeding(table: Table, row: Cells, name: str) -> str:
    table.heeded.add(table.above.index(row))
    return name


def _block(table: Table) -> list[Cells]:
    """The rows just above the data, without titles that a blank row sets apart."""
    rows = table.above[: len(table.above) if table.header is None else table.header + 1]
    while rows and not any(rows[-1]):
        rows = rows[:-1]
    start = max((at + 1 for at, row in enumerate(rows) if not any(row)), default=0)
    return [row for row in rows[start:] if not cell(row, 0).startswith("#")]


def _is_name(text: str) -> bool:
    is_label = text.startswith("*") or text.endswith(":") or role(text) is not None
    return form(text) is Form.TEXT and not is_label and not are_units([text])


def _distinct(table: Table, tags: dict[int, str]) -> dict[int, str]:
    """Columns of one name get the heading that spans them, or else their number."""
    if (uses := Counter(tags.values())).total() == len(uses):
        return tags
    for row in _block(table)[-2:-1]:
        headings = {at: next(filter(None, reversed(row[: at + 1])), "") for at in tags}
        longer = {at: f"{headings[at]}.{tag}" if uses[tag] > 1 else tag for at, tag in tags.items()}
        if len(set(longer.values())) == len(longer):
            table.heeded.add(table.above.index(row))
            return longer
    repeated = [tag for tag, count in uses.items() if count > 1]
    table.notes.append(f"several columns are named {repeated[0]!r}, so each has #, and its number, added")
    return {at: f"{tag}#{at + 1}" if uses[tag] > 1 else tag for at, tag in tags.items()}


def column_units(table: Table, columns: list[int]) -> dict[int, str]:
    """From brackets in the header, or else from a row of units."""
    units: dict[int, str | None] = {}
    for at, row in enumerate(table.above):
        texts = [text for column in columns if (text := cell(row, column))]
        labelled = role(cell(row, 0)) is Role.UNIT or cell(row, 0) == "TS"  # TOA5's unit of time
        below = table.header is not None and at >= table.header
        is_header = at == table.header and not are_units(texts)
        unlabelled = below and not is_header and texts and (are_units(texts) or all(map(is_unit, texts)))
        if (labelled or unlabelled) and not is_header and len(row) <= len(table.names):
            units = {column: _bare(cell(row, column)) for column in columns}
            table.heeded.add(at)
            break
    units |= {at: unit for at in columns if (unit := split_unit(table.names[at])[1])}
    return {at: unit for at, unit in units.items() if unit}


def _bare(unit: str) -> str | None:
    return None if unit.casefold() in _NO_UNIT else re.sub(r"^[\[(](.*)[\])]$", r"\1", split_unit(unit)[0])


def tag_index(table: Table, key: int) -> dict[str, str]:
    """Names for numbered tags, from a table of both above the data."""
    wanted = squash(table.names[key])
    for at, row in enumerate(table.above[: table.header] if wanted else ()):
        numbers = [column for column, text in enumerate(row) if squash(text).endswith(wanted)]
        names = [
            column for column, text in enumerate(row) if role(text) is Role.TAG and column not in numbers
        ]
        if numbers and names:
            table.heeded.update(range(at, table.header or 0))
            return {cell(x, numbers[0]): cell(x, names[0]) for x in table.above[at + 1 : table.header]}
    return {}
