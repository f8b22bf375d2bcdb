"""Which columns say what a row is about, and so make up the tags of a long table.

A header like Tagname settles it. Otherwise a column of text is the tag if it tells apart rows of one time, or
reads like codes, or changes beside a bare Value. Further columns (a host, a site) join the tag only if two
series would be confused without.
"""

import re
from collections.abc import Iterable

import polars as pl

from replay.historian.files.grid import Cells
from replay.historian.tables.cells import Form, is_reading
from replay.historian.tables.table import SAMPLE_ROWS, Table, cell
from replay.historian.tables.vocabulary import Role, names_places, rank, role, split_role, squash, words

_NAMING = (Role.TAG, Role.PLACE, Role.UNIT)
_DESCRIBING = ("description", "descriptor", "desc", "beschreibung", "type")
_CONDITIONS = ("mode", "state", "phase", "step", "shift", "alarm")  # of one series, which they don't name


def is_label(table: Table, column: int, has_value: bool) -> bool:
    """Does the column name things, and not measure them? `has_value`: some column is called Value."""
    cells, name = table.columns[column], table.names[column]
    if role(name) in (Role.REMARK, Role.TIME) or not cells:
        return False
    if has_value and role(name) is Role.TAG and re.search("^tag|name$", squash(name)):
        return True
    if table.forms[column] is Form.TEXT:
        return not any(map(is_reading, set(cells))) or (role(name) is Role.TAG and has_value)
    if not all(text.isdecimal() for text in cells):
        return False
    *stem, last = words(name) or [""]
    if last == "id" and role(name) not in _NAMING and role("".join(stem)) is not Role.REMARK:
        return has_value and len(set(cells)) < len(cells)
    return role(name) in _NAMING and (has_value or squash(name).endswith(("id", "no", "index")))


def find_keys(
    table: Table, labels: list[int], has_value: bool, one_value: bool, surely_long: bool, numbered: list[int]
) -> list[int]:
    """The column with the tags comes last, after any that qualify it. `numbered` labels name places."""
    roles = {at: _role(table.names[at], has_value) for at in labels} | dict.fromkeys(numbered, Role.PLACE)
    if "_field" in table.names:  # in InfluxDB, every label is part of a series' name
        roles = {at: found or Role.PLACE for at, found in roles.items()}
    tags = sorted((at for at in labels if roles[at] is Role.TAG), key=lambda at: rank(table.names[at]))
    if len(tags) > 1 and set(map(role, table.columns[tags[0]])) == {Role.VALUE}:
        tags = tags[1:]  # InfluxDB's field is often just "value"
    changing: dict[int, set[str]] = {}
    if not tags and one_value:
        unplaced = [at for at in labels if roles[at] is not Role.PLACE]
        tags = [at for at in unplaced if surely_long or _look_like_tags(table, at, has_value)]
        if not tags:  # series that are split by mistake show at once, but mixed ones don't
            changing = _changing_text(table, [at for at in labels if not roles[at]], has_value)
            tags = [at for at, texts in changing.items() if has_value or _are_codes(texts)]
    main = [at for at in tags[:1] if one_value or squash(table.names[at]).startswith("tag")]
    others = _qualifiers(table, main, {at: found for at, found in roles.items() if at not in main})
    keys = sorted(_needed(table, main, others), key=lambda at: at in tags[:1]) if others else main
    if changing and main:
        table.notes.append(
            f"{table.called(*main)} is taken to hold the tags (--layout wide reads one series)"
        )
    elif changing and not keys:
        table.note_left_out(list(changing))
    return keys


def _qualifiers(table: Table, main: list[int], roles: dict[int, Role | None]) -> list[int]:
    """The labels that might tell apart series of one tag. The sample may show only the first of those."""
    unknown = [at for at, found in roles.items() if found not in _NAMING]
    constant = any(len(set(table.columns[at])) == 1 for at in unknown)
    rows = _at_sampled_times(table) if constant and table.timed else table.sample
    return [
        at
        for at in roles
        if at not in unknown or names_places(table.names[at]) or _separates(table, rows, main, at)
    ]


def _role(name: str, has_value: bool) -> Role | None:
    """Device Name or Product Name is the tag only beside a bare Value."""
    if not role(name) and split_role(name)[1] is Role.TAG:
        return Role.TAG if has_value else Role.PLACE
    return role(name)


def _changing_text(table: Table, unknown: list[int], has_value: bool) -> dict[int, set[str]]:
    """The columns with text on every row, and not the same throughout the table; and what each holds."""
    described = [at for at, name in enumerate(table.names) if has_value and squash(name) in _DESCRIBING]
    columns = [
        at
        for at in unknown + described
        if table.forms[at] is Form.TEXT
        and len(table.columns[at]) == len(table.sample)
        and squash(table.names[at]) not in _CONDITIONS
    ]
    return {at: texts for at, cells in table.distinct(*columns).items() if len(texts := cells - {""}) > 1}


def _are_codes(texts: Iterable[str]) -> bool:
    return all(re.search(r"\d|\w[._/\\:-]\w", text) for text in texts)


def _needed(table: Table, keys: list[int], others: list[int]) -> list[int]:
    """The keys, and those of the others that split a series anywhere in the table."""
    seen = pl.concat(block.unique() for block in table.texts(*keys, *others)).unique()

    def count(columns: list[int]) -> int:
        return seen.n_unique(list(map(str, columns))) if columns else 1

    for at in others:
        if count([*keys, at]) > count(keys):
            keys = [*keys, at]
    return keys


def _look_like_tags(table: Table, column: int, has_value: bool) -> bool:
    cells = table.columns[column]
    return _separates(table, table.sample, [], column) or (
        _are_codes(cells) and (has_value or len(set(cells)) > 1)
    )


def _at_sampled_times(table: Table) -> list[Cells]:
    """The sample, and rows from all over the table that have one of its times."""
    rows = list(table.sample)
    sampled = [pl.col(str(at)).str.strip_chars().is_in(table.columns[at]) for at in table.timed]
    for block in table.texts(*range(len(table.names))):
        found = block.filter(sampled).head(10 * SAMPLE_ROWS)
        rows += [[(text or "").strip() for text in row] for row in found.iter_rows()]
        if len(rows) > 10 * SAMPLE_ROWS:
            break
    return rows


def _separates(table: Table, sample: list[Cells], keys: list[int], column: int) -> bool:
    """Do many rows with the same time and keys differ in this column?"""
    rows = {tuple(cell(row, at) for at in (*keys, *table.timed, column)) for row in sample}
    return bool(table.timed) and len({row[:-1] for row in rows}) < 0.9 * len(rows)
