"""Finds where a table's data begins, below whatever titles, details and headers stand above it.

The end of the first few thousand rows is surely data, and shows an anchor: the column with the dates, or
failing that the first with numbers. Data begins where the anchor does, unless that is only a preamble's
"Start, 2026-05-08", which a header further down gives away.
"""

from collections import Counter

from replay.historian.files.grid import Cells, NoTable
from replay.historian.tables.cells import Form, form, is_reading, with_suffix
from replay.historian.tables.non_data_rows import is_remark
from replay.historian.tables.table import cell
from replay.historian.tables.vocabulary import Role, role

_LONGEST = 10  # rows of a preamble that have something in the anchor column
_ENOUGH = 80  # rows, if many of them have dates
_COLUMNS = 200  # looked at, besides the last


def data_start(rows: list[Cells]) -> tuple[int, int]:
    """The anchor's column, and the first row of data."""
    if sum(Form.DATE in map(form, row) for row in rows[:_ENOUGH]) > 3 * _LONGEST:
        rows = rows[:_ENOUGH]
    forms = [{} if is_remark(row) else _forms(row) for row in rows]
    anchor, wanted = _headed_anchor(rows, forms) or _anchor(forms)
    anchored = [at for at, row in enumerate(forms) if row.get(anchor) is wanted]
    first, before = anchored[0], list[Cells]()
    for at in range(first, anchored[-1]):
        if forms[at].get(anchor) is wanted:
            before.append(rows[at])
        elif before and _ends_preamble(rows[at], before, rows[:first], anchor):
            first, before = next(x for x in anchored if x > at), []
        if len(before) > _LONGEST:
            break
    while wanted is Form.NUMBER and first and _is_bare_data(rows[first - 1]):  # the anchor began with a gap
        first -= 1
    return anchor, first


def _forms(row: Cells) -> dict[int, Form]:
    return {at: form(text) for at, text in enumerate(row) if at < _COLUMNS or at == len(row) - 1}


def _headed_anchor(rows: list[Cells], forms: list[dict[int, Form]]) -> tuple[int, Form] | None:
    """A header that says Time over dates settles it, whatever other tables follow."""
    for header, *below in zip(rows, forms[1:], forms[2:], strict=False):
        for at, found in below[0].items():
            if found is below[1].get(at) is Form.DATE and role(cell(header, at)) is Role.TIME:
                return at, Form.DATE
    return None


def _anchor(forms: list[dict[int, Form]]) -> tuple[int, Form]:
    held = [set(row.values()) for row in forms]
    numeric = [at for at, row in enumerate(held) if Form.NUMBER in row]
    timed = [row for row in held if {Form.CLOCK, Form.NUMBER} <= row]
    dated = [row for row in held if Form.DATE in row]
    headings = len(timed) > len(dated) and not any({Form.CLOCK, Form.NUMBER} & row for row in dated)
    for wanted in (Form.CLOCK,) if headings else (Form.DATE, Form.CLOCK):  # a date may only head a day's rows
        if counts := Counter(at for row in forms[::-1] for at, found in row.items() if found is wanted):
            column, count = counts.most_common(1)[0]
            last = max(at for at, row in enumerate(held) if wanted in row)
            like_data = any({wanted, Form.NUMBER} <= row and Form.TEXT not in row for row in held)
            if count + _LONGEST * like_data > sum(at > last for at in numeric):
                return column, wanted
    if not numeric:
        raise NoTable("has no rows of data: no line holds a time or a number")
    counts = Counter(at for row in numeric[-3:] for at, found in forms[row].items() if found is Form.NUMBER)
    return min(column for column, count in counts.items() if 2 * count > max(counts.values())), Form.NUMBER


def _ends_preamble(row: Cells, before: list[Cells], above: list[Cells], anchor: int) -> bool:
    """Does this row show that those before it, for all their dates, weren't data yet?"""
    width = max(sum(map(bool, x)) for x in before)
    headers = [x for x in above if {form(text) for text in x} <= {Form.TEXT, Form.EMPTY}]
    if any(x == row or (Role.TIME in map(role, x) and sum(map(bool, x)) >= width) for x in headers):
        return False
    if not any(form(text) is Form.TEXT and not is_reading(text) and not with_suffix(text) for text in row):
        return False
    bare = not any(form(text) is Form.NUMBER for x in before for at, text in enumerate(x) if at != anchor)
    return bare or role(cell(row, anchor)) is Role.TIME


def _is_bare_data(row: Cells) -> bool:
    return all(is_reading(text) for text in row if text) and Form.NUMBER in map(form, row)
