"""Finds a table in a grid, and the line that names its columns.

Above the data may stand titles, details, descriptions, units and types. The header is the line among them
that reads most like names; `_header` lists what counts, weightiest first.
"""

import re

from replay.historian.files.grid import Cells, Grid, NoTable
from replay.historian.options import ReadOptions
from replay.historian.spreadsheet import unguard
from replay.historian.tables.cells import (
    TIMES,
    Form,
    form,
    is_number,
    is_reading,
    is_sure_unit,
    is_unit,
    with_suffix,
)
from replay.historian.tables.non_data_rows import is_remark
from replay.historian.tables.preamble import data_start
from replay.historian.tables.table import SAMPLE_ROWS, Table, cell
from replay.historian.tables.vocabulary import Role, is_timely, role, squash
from twin.errors import InputError

_NAMES_TOO = (
    "ph",
    "ntu",
    "fnu",
    "ftu",
    "rpm",
    "ppm",
    "ppb",
    "mv",
)  # units that people also call a quantity by


def find_table(grid: Grid, start: int, options: ReadOptions) -> Table:
    """The first table at or after row `start`."""
    rows = grid.head(start)
    if grid.names is not None:
        if not any(map(any, rows)):
            raise NoTable("has no rows")
        return Table(grid, start, grid.names, [], None, [row for row in rows if any(row)][:SAMPLE_ROWS])
    told_header, told_data = (None, None) if start else (options.header_row, options.data_row)
    if (told_header or 0) > len(rows) or (told_data or 0) > len(rows):
        raise InputError(f"--header-row and --data-row must be within the first {len(rows)} lines")
    skip = told_data - 1 if told_data else told_header or 0
    anchor, first = data_start(rows[skip:])
    first = skip if told_data else skip + first
    sample = [row for row in rows[first:] if any(row) and not is_remark(row)][:SAMPLE_ROWS]
    above = [_aligned(row, sample) if grid.separator == " " else row for row in rows[:first]]
    at = _header(above, sample, anchor) if told_header is None else told_header - 1 if told_header else None
    if at is None and not skip and told_header is None and _are_names(*sample[:2]):
        at, above, first, sample = first, rows[: first + 1], first + 1, sample[1:]
    sample = _own_rows(sample, None if at is None else above[at], anchor)
    width = max(map(len, sample), default=0)
    if not told_data and (lost := _like_data(above, at, anchor)) is not None:
        grid.notes.append(
            f"line {start + lost + 1} holds numbers but was not taken for data (see --data-row)"
        )
    if at is None:
        return Table(grid, start + first, [""] * width, above, None, sample)
    if grid.separator == " ":
        at = _fitting(above, at, width, grid.notes)
    names = [unguard(" ".join(name.split())) for name in above[at]] or [""]
    names[0] = names[0].lstrip("#;% ") or names[0]
    if len(names) < width and form(cell(sample[0], len(names) - 1)) is Form.DATE:  # a tag above its times
        names += [""] * (not is_timely(names[-1]))
    return Table(grid, start + first, names, above, at, sample)


def _own_rows(sample: list[Cells], header: Cells | None, anchor: int) -> list[Cells]:
    """The sample without repeats of the header and lines of text, and up to another table's header."""
    rows: list[Cells] = []
    for row in sample:
        texts, corner = [text for text in row if text], cell(row, anchor)
        heads_times = header and corner and (corner == cell(header, anchor) or role(corner) is Role.TIME)
        if not all(form(text) is Form.TEXT and not is_reading(text) for text in texts) or _lacks_only_time(
            row, anchor
        ):
            rows.append(row)
        elif rows and heads_times and row != header and len(texts) > 1:
            break
    return rows or sample


def _lacks_only_time(row: Cells, anchor: int) -> bool:
    return not cell(row, anchor) and any(map(with_suffix, row))


def _like_data(above: list[Cells], header: int | None, anchor: int) -> int | None:
    """The first row above the data that could have been data, unless the rows there all have labels."""
    if header is not None and role(cell(above[header], anchor)) is Role.TAG:
        return None
    for at, row in enumerate(above):
        corner = cell(row, anchor)
        below = header is not None and at > header and not corner.endswith(":")
        if (below or form(corner) is Form.DATE) and any(map(is_number, row)) and not is_remark(row):
            return at
    return None


def _are_names(first: Cells | None = None, second: Cells | None = None) -> bool:
    """PI DataLink puts the tags on a row that starts with the query's start time."""
    under = [
        cell(second or [], at) for at, text in enumerate(first or []) if text and form(text) not in TIMES
    ]
    texts = [text for text in first or [] if text and form(text) not in TIMES]
    return not any(map(is_reading, texts)) and any(form(text) is Form.NUMBER for text in under)


def _header(above: list[Cells], sample: list[Cells], anchor: int) -> int | None:
    used = {at for row in sample for at, text in enumerate(row) if text}
    timed = {at for row in sample[:20] for at, text in enumerate(row) if form(text) in TIMES} or {anchor}
    columns = sorted(used - timed or used)

    def likeness(at: int) -> tuple[float, ...]:
        row, corner = above[at], cell(above[at], anchor)
        roles = set(map(role, row))
        numbered = not corner or role(corner) is Role.TIME  # then tags may be numbers
        names = [x for x in (cell(row, c) for c in columns) if form(x) is Form.TEXT or (x and numbered)]
        complete = len(names) == len(columns) and len(set(names)) > 1
        labelled = role(corner) is Role.TAG
        heads = heads_tags(corner)
        units = are_units(names) and _under_names(above, at, anchor, names)
        return (
            bool(names)
            and (2 * len(names) >= len(columns) or (Role.TIME in roles and len(row) > columns[-1])),
            not units and role(corner) is not Role.UNIT,
            Role.TIME in roles and bool({Role.VALUE, Role.QUALITY} & roles),
            labelled and complete,
            complete and not is_remark(row),
            Role.TIME in roles,
            any(map(is_timely, row)),
            len({x for x in names if form(x) is Form.TEXT}),
            -sum(are_units([x]) for x in names if units or not is_name_too(x)),
            -sum(not any(x) for x in above[at:]),
            heads,
            -sum(" " in x for x in names) * heads,  # tags before descriptions
            -at if heads else at,
        )

    scores = {at: likeness(at) for at in range(max(len(above) - 100, 0), len(above))}
    best = max(scores, key=scores.__getitem__, default=None)
    return best if best is not None and scores[best][0] else None


def _under_names(above: list[Cells], at: int, anchor: int, units: list[str]) -> bool:
    """Are these the units of the columns named above? 'Time, pH, NTU' is a header, even under a title."""
    corner, before = cell(above[at], anchor), above[at - 1] if at else []
    over = cell(before, anchor)
    is_header = any(before) and Form.DATE not in map(form, before[anchor + 1 :]) and not over.endswith(":")
    if Role.TIME in map(role, above[at]):
        return is_header and (heads_tags(over) or is_timely(over))
    named = corner.isalpha() and not is_unit(corner) and corner != "TS" and not is_timely(over)
    return not (named and ("pH" in units or corner.istitle()) and all(map(is_name_too, units)))


def is_name_too(text: str) -> bool:
    """Is it a unit that a column may well be called by?"""
    return text.casefold() in _NAMES_TOO


def heads_tags(corner: str) -> bool:
    """Does this, over the times, begin a row of tags? PI DataLink puts its query there: *, 15m or a date."""
    return not corner or role(corner) is Role.TAG or corner[0] == "*" or corner[0].isdigit()


def are_units(texts: list[str]) -> bool:
    """Are most of these units beyond doubt?"""
    return bool(texts) and 2 * sum(map(is_sure_unit, texts)) >= len(texts)


def _aligned(row: Cells, sample: list[Cells]) -> Cells:
    """Where spaces separate, rejoin 'Flow (m3/h)', and allow one name for both date and time."""
    width = max(map(len, sample), default=0)
    row = row[1:] if row[:1] in (["#"], ["%"]) else row
    joined = re.split(r"\0(?![\[(])", "\0".join(row))
    if len(row) > width >= len(joined) and all(name.count("\0") < 2 for name in joined):
        row = [name.replace("\0", " ") for name in joined]
    forms = [form(text) for text in sample[0]] if sample else []
    if len(row) == width - 1 and Form.DATE in forms and Form.CLOCK in forms:
        at = forms.index(Form.CLOCK)
        return [*row[:at], "", *row[at:]]
    return row


def _fitting(above: list[Cells], at: int, width: int, notes: list[str]) -> int:
    """Names with spaces can't be told apart where spaces separate. Another row of names may do."""
    if len(above[at]) <= width:
        return at
    problem = f"the header has {len(above[at])} words for {width} columns"
    for other, row in enumerate(above):
        if len(row) == width and squash(row[0]).endswith("name"):
            notes.append(f"{problem}, so the tags are named after the row {row[0]}")
            return other
    raise InputError(f"{problem}; where spaces separate, put names that hold spaces in quotes")
