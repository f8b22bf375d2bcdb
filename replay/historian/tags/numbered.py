"""Numbers that name things: a machine's, which parts series, and a sample's, which must not.

Both look like measurements or like tags, and what tells them is how they go with the time. A machine's number
comes round again and again. A sample's number belongs to one time, and is never seen again.
"""

import re
from itertools import pairwise

import polars as pl

from replay.historian.tables.cells import Form
from replay.historian.tables.table import Table, cell
from replay.historian.tables.vocabulary import (
    Role,
    is_equipment,
    is_numbering,
    is_sampling,
    names_places,
    role,
)


def find_numbered_keys(table: Table, columns: list[int], labels: list[int], has_value: bool) -> list[int]:
    """Of these columns, which would else be values, those that say where a row was measured."""
    numeric = [at for at in columns if table.forms[at] is Form.NUMBER]
    keys: list[int] = []
    for at in numeric if has_value or numeric[1:] else ():
        name, cells = table.names[at], table.columns[at]
        if len(cells) < len(table.sample) or not all(map(str.isdecimal, cells)):
            continue
        few = len(set(cells)) <= len(cells) / 2 and "0" not in cells
        if (
            names_places(name)
            or (few and role(name) in (Role.PLACE, Role.UNIT) and len(set(cells)) > 1)
            or _takes_turns(table, at, labels + keys, numeric)
        ):
            keys.append(at)
    return keys


def _takes_turns(table: Table, column: int, keys: list[int], numeric: list[int]) -> bool:
    """Do rows come in rounds, one for each number? Then they share their time, or their levels differ."""
    cells, name = table.columns[column], table.names[column]
    count = len(set(cells))
    if not 1 < count <= len(cells) / 2 or not table.timed:
        return False
    rows = {tuple(cell(row, at) for at in (*keys, *table.timed, column)) for row in table.sample}
    moments = len({row[:-1] for row in rows})
    if len(rows) == len(cells) and moments <= 0.7 * len(rows) and moments * count <= 1.5 * len(rows):
        sure = True
    elif column != numeric[0] and not is_equipment(name) and not is_numbering(name):
        return False
    elif not keys and sum(a != b for a, b in pairwise(cells)) > 0.6 * len(cells) and count <= 12:
        in_rounds = cells[count:] == cells[:-count]
        apart = any(_levels_differ(table, column, at) for at in numeric if at != column)
        sure = (
            "0" not in cells
            and (in_rounds or apart)
            and (is_equipment(name) or is_numbering(name) or (in_rounds and apart))
        )
        if not sure and in_rounds and len(cells) > 2 * count:
            table.notes.append(
                f"{table.called(column)} is read as a signal; if it names machines, give --tag-column"
            )
    else:
        return False
    if sure:
        table.notes.append(
            f"{table.called(column)} is taken to name machines or places (--layout wide reads a signal)"
        )
    return sure


def _levels_differ(table: Table, key: int, column: int) -> bool:
    """Does each number's range of values stand well clear of the next one's?"""
    levels: dict[str, list[float]] = {}
    for row in table.sample:
        if re.fullmatch(r"-?\d+([.,]\d+)?", text := cell(row, column)):
            levels.setdefault(row[key], []).append(float(text.replace(",", ".")))
    ranges = sorted((min(found), max(found)) for found in levels.values())
    return len(ranges) > 1 and all(b[0] - a[1] > max(a[1] - a[0], b[1] - b[0]) for a, b in pairwise(ranges))


def serial_numbers(table: Table, columns: list[int], labels: list[int]) -> list[int]:
    """Those of the columns that number samples, bottles or entries. As tags they would leave no series."""
    found = [
        at
        for at in columns
        if _looks_serial(table, at, labels) and (at not in labels or _stays_serial(table, at))
    ]
    if all(at in found for at in columns if table.forms[at] is Form.NUMBER) and Role.VALUE not in map(
        role, table.names
    ):
        found = [at for at in found if table.forms[at] is not Form.NUMBER]  # they are all that was measured
    if found:
        table.notes.append(
            f"{table.called(*found)} is new at every time, so it is no tag and is ignored (see --tag-column)"
        )
    return found


def _looks_serial(table: Table, column: int, labels: list[int]) -> bool:
    name, cells = table.names[column], table.columns[column]
    if (
        role(name)
        or not table.timed
        or len(cells) < len(table.sample)
        or (names_places(name) and not is_sampling(name))
    ):
        return False
    if column not in labels and not all(map(str.isdecimal, cells)):
        return False
    pairs = {(cell(row, column), *(cell(row, at) for at in table.timed)) for row in table.sample}
    count, moments = len(set(cells)), len({pair[1:] for pair in pairs})
    if moments < 2 or len(pairs) > 1.1 * count:
        return False
    if is_numbering(name) and is_sampling(name):
        return True
    others = [at for at in labels if at != column and 1 < len(set(table.columns[at])) <= len(cells) / 2]
    if column not in labels:
        consecutive = count > 3 and all(0 <= b - a <= 1 for a, b in pairwise(map(int, cells)))
        return bool(others) and (is_numbering(name) or count <= len(cells) / 2 or consecutive)
    enough = 20 if Role.VALUE in map(role, table.names) else 2  # a few tags may have one sample each
    return bool(others) or enough < count <= 1.5 * moments


def _stays_serial(table: Table, column: int) -> bool:
    """In the sample, each of a thousand true tags is seen once too."""
    seen: list[pl.DataFrame] = []
    for block in table.texts(column, *table.timed):
        seen = [
            pl.concat([*seen, block.select(code=pl.first().hash(), row=pl.struct(pl.all()).hash())]).unique()
        ]
        if seen[0].height > 1.1 * seen[0]["code"].n_unique():
            return False
    return True
