"""The columns that qualify a value beside them: its quality status, and its unit.

Taking a status for a signal lets bad values pass as good. Taking a signal for a status loses it, and condemns
its neighbour. So an ambiguous name, like a pump's Status, needs more: a Value to speak of, codes such as
Good or 192, or a neighbour that behaves as if judged by it. What stays open is said.
"""

import re
from collections.abc import Iterable
from statistics import median

from replay.historian.options import ReadOptions
from replay.historian.tables.cells import Form, is_rate, is_reading, is_sure_unit, is_unit, plain
from replay.historian.tables.table import Table, cell
from replay.historian.tables.vocabulary import Role, role, split_role, split_unit, squash

AMBIGUOUS = ("status", "estado", "statut", "flag", "flags", "q", "confidence")  # these may be signals too
_BLANK = ("", "null", "none", "nan", "n/a", "-")
_OPC_CODES = {str(code) for code in (*range(0, 33, 4), 64, 68, 80, 84, 88, 192, 216)}


def find_statuses(table: Table, free: list[int], has_value: bool, options: ReadOptions) -> list[int]:
    """Among the `free` columns. `has_value`: the user has named a column of values or of tags."""
    if options.quality_column and options.quality_column != "none":
        return [table.find(options.quality_column, "--quality-column")]
    names = table.names
    stems = _stems(table, [at for at in free if split_role(names[at])[1] is not Role.QUALITY])
    has_value |= any(role(names[at]) in (Role.VALUE, Role.TAG) for at in free)

    def is_status(at: int, cells: Iterable[str]) -> bool:
        (stem, ending), own = split_role(names[at]), role(names[at])
        codes = set(map(status_code, set(cells)))
        if any(re.fullmatch(r"-?\d*[.,]\d+", code) for code in codes):  # steam has a quality too
            return False
        if Role.QUALITY not in (own, ending) and (own or (names[at] and not has_value)):
            return not own and _speaks_for_itself(table, at, free, codes - {""})
        numbers = {code for code in codes if status_number(code) is not None}
        if numbers and not has_value and own and not numbers & {"0", "1", "100", "192"}:  # a product's grade
            return status_word(names[at]) == "qstatus"
        worded = not numbers and any(re.match(r"good|bad|uncertain|ok$", code) for code in codes)
        coded, sure = "192" in numbers and len(numbers) <= 8, status_word(names[at]) not in AMBIGUOUS
        coded |= status_word(names[at]) == "confidence" and "100" in numbers and numbers <= {"-1", "0", "100"}
        if own is Role.QUALITY:
            return worded or coded or sure or (has_value and status_word(names[at]) != "q")
        if ending is Role.QUALITY and (stem in stems or has_value):
            return (
                worded or coded or sure or (stem in stems and _is_quality_of(table, at, stems[stem], codes))
            )
        return (worded and "good" in codes) or (coded and numbers <= _OPC_CODES)

    found = [at for at in free if is_status(at, table.columns[at])]
    named = [at for at in free if Role.QUALITY in (role(names[at]), split_role(names[at])[1])]
    if silent := [at for at in named if at not in found and len(set(table.columns[at])) < 2]:
        whole = table.distinct(*silent)  # a status may be blank, or bad, for all of the sample
        found += [at for at in silent if is_status(at, whole[at])]
    for at in free:
        stem = split_role(names[at])[0] if at in named else re.sub(r"[\W_]+[^\W\d_]+\W?$", "", names[at])
        is_digital = at not in named and not {"0"} < set(table.columns[at]) - {"1"}
        if (
            at not in found
            and stems.get(stem, at) != at
            and stem != names[at]
            and not is_digital
            and _are_few_codes(table.columns[at])
        ):
            note_signal(table, at)
    return sorted(found)


def note_signal(table: Table, column: int) -> None:
    """Warn that a column which could be a status is read as a signal."""
    table.notes.append(f"{table.called(column)} is read as a signal; if it is a status, see --quality-column")


def _are_few_codes(cells: list[str]) -> bool:
    return 0 < len(set(cells)) <= 4 and all(map(str.isdecimal, cells))


def _is_ua_code(code: str) -> bool:
    """OPC UA's good 0, or a code with the bit for uncertain or bad, and the lower half empty."""
    number = status_number(code)
    return number is not None and (number == 0 or (2**30 <= abs(number) < 2**32 and number % 2**16 == 0))


def _speaks_for_itself(table: Table, column: int, free: list[int], codes: set[str]) -> bool:
    """Under a name of no known meaning: Good and Bad, or OPC's codes after the value of a row with a tag."""
    before = [table.forms[at] for at in free if at < column]
    if "good" in codes and all(re.match("good|bad|uncertain", code) for code in codes):
        return Form.NUMBER in (table.forms[at] for at in free)
    others = [table.forms[at] for at in free if at != column]
    is_long = Form.TEXT in others and others.count(Form.NUMBER) == 1
    if ("192" in codes and codes <= _OPC_CODES) or (
        "0" in codes and codes != {"0"} and all(map(_is_ua_code, codes))
    ):
        if is_long:
            return True
        note_signal(table, column)
    elif is_long and Form.NUMBER in before and "0" in codes and _are_few_codes(table.columns[column]):
        note_signal(table, column)
    return False


def _is_quality_of(table: Table, column: int, owner: int, codes: set[str]) -> bool:
    """Is FT1.Status a verdict on FT1, with 0 for good? A machine's status is 0 when its signal is at rest."""
    name = table.names[column]
    if re.search(r"::|[|#@]|[])]$", name.replace(split_role(name)[0], "", 1)):  # as programs join them
        return True
    if "0" not in codes or not all(code.isdecimal() for code in codes - {""}) or len(codes) > 8:
        return False
    sizes: dict[bool, list[float]] = {True: [], False: []}
    for row in table.sample:
        if number := re.match(r"-?(\d+([.,]\d+)?)", cell(row, owner)):
            sizes[status_code(cell(row, column)) == "0"].append(float(number[1].replace(",", ".")))
    zero, other = sizes[True], sizes[False]
    return len(zero) > len(other) > 0 and median(zero) > median(other) / 2


def find_units(table: Table, free: list[int]) -> list[int]:
    """The columns that give each row's unit, by their name or, beside numbers, by what they hold."""
    has_tags = any(role(table.names[at]) in (Role.TAG, Role.VALUE) for at in free)

    def holds_units(at: int) -> bool:
        name, cells = table.names[at], set(table.columns[at])
        follows = at - 1 in free and table.forms[at - 1] is Form.NUMBER
        if role(name) is not Role.UNIT:
            named = split_role(name)[1] is Role.UNIT or role(name.rstrip("0123456789._ ")) is Role.UNIT
            sure = any(is_sure_unit(text) or is_rate(text) for text in cells)
            if not sure or any(map(is_reading, cells)):
                return False
            all_units = all(is_unit(text) or is_rate(text) for text in cells)
            return named or (all_units and follows and not role(name) and _repeats_no_time(table, free, at))
        if len(cells) > 1 and not (has_tags or follows or any(map(is_sure_unit, cells))):
            return False  # a part of the plant, like North
        return not cells or any(is_unit(text) or not re.search(r"\d$|\w{7}", text) for text in cells)

    return [at for at in free if holds_units(at)]


def _repeats_no_time(table: Table, free: list[int], column: int) -> bool:
    """Rows of one time that only this column tells apart have it for their tag."""
    texts = [at for at in free if table.forms[at] is Form.TEXT and at != column]
    return len({tuple(cell(row, at) for at in table.timed + texts) for row in table.sample}) > 0.9 * len(
        table.sample
    )


def assign_units(table: Table, units: list[int], values: list[int]) -> dict[int, int]:
    """Each value column's column of units: the one that bears its name, or stands next to it."""
    stems, found = _stems(table, values), dict[int, int]()
    leading = bool(units) and units[0] < values[0] and units[-1] < values[-1]
    for at in units:
        beside = [x for x in values if x > at][:1] if leading else [x for x in values if x < at][-1:]
        if len(values) == 1 or abs(at - (beside or values)[0]) <= 2:
            found.setdefault(stems.get(split_role(table.names[at])[0], (beside or values)[0]), at)
    return found


def _stems(table: Table, columns: list[int]) -> dict[str, int]:
    """The names by which a status can point at these columns: FIC1 for FIC1, FIC1.Value and FIC1 [m3/h]."""
    names = table.names
    return {split_role(names[at])[0]: at for at in columns} | {split_unit(names[at])[0]: at for at in columns}


def assign_statuses(table: Table, statuses: list[int], groups: list[list[int]]) -> dict[int, list[int]]:
    """Each value column's statuses: those that bear its name, stand next to it, or cover the row."""
    names, values = table.names, sorted(at for group in groups for at in group)
    statuses = _without_details(table, statuses)
    stems = _stems(table, values)
    found: dict[int, list[int]] = {at: [] for at in values}
    leading = bool(statuses) and statuses[0] < values[0] and statuses[-1] < values[-1]
    for at in statuses:
        stem, ending = split_role(names[at])
        beside = [x for x in values if x > at][:1] if leading else [x for x in values if x < at][-1:]
        if role(names[at]) is not Role.QUALITY and ending is Role.QUALITY and stem in stems:
            owners = [stems[stem]]
        elif len(groups) == 1 and len(statuses) == 1 and not values[0] < at < values[-1]:
            owners = values
        else:
            owners = beside or values[:1]
        for owner in owners:
            found[owner].append(at)
    return found


def _without_details(table: Table, statuses: list[int]) -> list[int]:
    """Wonderware gives a status in up to three ways, and WinCC a field of bits beside it. One decides."""
    words = {at: squash(table.names[at]) for at in statuses}
    ways = [word for word in ("opcquality", "quality", "qualitydetail") if word in words.values()]

    def is_bits(at: int) -> bool:
        return words[at] == "flags" and any((status_number(x) or 0) > 255 for x in table.columns[at])

    return [at for at in statuses if words[at] not in ways[1:] and not (ways and is_bits(at))]


def status_word(name: str) -> str:
    """'status' for Status, Pump1.Status and Status2 alike."""
    ending = name if role(name) is Role.QUALITY else name.replace(split_role(name)[0], "", 1).strip(" ()[]")
    return squash(ending).rstrip("0123456789").removeprefix("iptrend").removeprefix("tag")


def status_code(text: str) -> str:
    """A status in one spelling; empty for none."""
    code = re.sub(r"(?<=\d)[.,]0+$", "", plain(text).casefold())
    return "" if code in _BLANK else code


def status_number(code: str) -> int | None:
    """A code's number, which may be hexadecimal."""
    return int(code, 16 if "x" in code else 10) if re.fullmatch(r"-?\d{1,20}|0x[\da-f]+", code) else None
