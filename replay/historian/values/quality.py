"""Status columns: which they are, which values they speak of, and which of their codes are good.

Words speak for themselves. Numbers don't: 0 is bad in OPC DA and good in OPC UA. So a column's scheme is
settled from its name and from all of its codes, and what remains a guess is said or asked.
"""

import re
from collections.abc import Callable, Iterable
from functools import cached_property

import polars as pl

from replay.historian.options import ReadOptions
from replay.historian.tables.cells import is_fault, plain
from replay.historian.tables.table import Table
from replay.historian.tables.vocabulary import Role, role, split_role, split_unit, squash
from twin.errors import InputError

_BLANK = ("", "null", "none", "nan", "n/a", "-")
_GOOD = re.compile(
    r"(opc_?quality_?)?(good|gut\b|ok\b|valid|normal|bon(ne)?\b|buen[oa]|god\b|goed|g$|[pa](:|$)).*"
)
_BAD = re.compile(
    r"(opc_?quality_?)?(bad|uncertain|suspect|doubtful|questionable|stale|not|invalid|schlecht|unsicher|ungültig|mauvais).*"
    r"|[bdesu]"  # FactoryTalk: disabled, error, stale, uninitialised
    r"|(.*[: ])?(eqp|ice|ssn|dis|mnt|fld|bkw|rat|dry)"  # USGS
)
_SAYS_GOOD = ("validity", "valid", "isvalid", "isgood", "good", "gultigkeit")  # 1 or true is good
_SAYS_BAD = ("questionable", "isquestionable", "isbad")
_DOUBTFUL = ("status", "estado", "statut", "flag", "flags", "q", "confidence")  # these may be signals too
_REMARKS = ("cd", "qual", "qualifier")  # these qualify a value, and mostly don't condemn it


def find_columns(table: Table, free: list[int], has_value: bool, options: ReadOptions) -> list[int]:
    """A doubtful name, like a pump's Status, needs codes such as Good or 192, or a Value to speak of."""
    if options.quality_column and options.quality_column != "none":
        return [table.find(options.quality_column, "--quality-column")]
    names = table.names
    stems = _stems(table, [at for at in free if split_role(names[at])[1] is not Role.QUALITY])
    has_value |= any(role(names[at]) in (Role.VALUE, Role.TAG) for at in free)

    def is_status(at: int, cells: Iterable[str]) -> bool:
        (stem, ending), own = split_role(names[at]), role(names[at])
        if Role.QUALITY not in (own, ending) and (own or (names[at] and not has_value)):
            return False
        codes = set(map(_code, set(cells)))
        if any(re.fullmatch(r"-?\d*[.,]\d+", code) for code in codes):  # steam has a quality too
            return False
        numbers = {code for code in codes if _integer(code) is not None}
        if numbers and not has_value and own and not numbers & {"0", "1", "100", "192"}:  # a product's grade
            return _word(names[at]) == "qstatus"
        worded = not numbers and any(re.match(r"good|bad|uncertain|ok$", code) for code in codes)
        coded, sure = "192" in numbers and len(numbers) <= 8, _word(names[at]) not in _DOUBTFUL
        coded |= _word(names[at]) == "confidence" and "100" in numbers and numbers <= {"-1", "0", "100"}
        if own is Role.QUALITY:
            return worded or coded or sure or (has_value and _word(names[at]) != "q")
        if ending is Role.QUALITY and (stem in stems or has_value):
            return worded or coded or sure
        return (worded and "good" in codes) or (coded and numbers <= {"0", "64", "192"})

    found = [at for at in free if is_status(at, table.columns[at])]
    named = [at for at in free if Role.QUALITY in (role(names[at]), split_role(names[at])[1])]
    if silent := [at for at in named if at not in found and len(set(table.columns[at])) < 2]:
        whole = table.distinct(*silent)  # a status may be blank, or bad, for all of the sample
        found += [at for at in silent if is_status(at, whole[at])]
    return sorted(found)


def _stems(table: Table, columns: list[int]) -> dict[str, int]:
    """The names by which a status can point at these columns: FIC1 for FIC1, FIC1.Value and FIC1 [m3/h]."""
    names = table.names
    return {split_role(names[at])[0]: at for at in columns} | {split_unit(names[at])[0]: at for at in columns}


def assign(table: Table, statuses: list[int], groups: list[list[int]]) -> dict[int, list[int]]:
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
        return words[at] == "flags" and any((_integer(x) or 0) > 255 for x in table.columns[at])

    return [at for at in statuses if words[at] not in ways[1:] and not (ways and is_bits(at))]


def _word(name: str) -> str:
    """'status' for Status, Pump1.Status and Status2 alike."""
    ending = name if role(name) is Role.QUALITY else name[len(split_role(name)[0]) :]
    return squash(ending).rstrip("0123456789").removeprefix("iptrend").removeprefix("tag")


class Quality:
    def __init__(self, table: Table, columns: list[int], options: ReadOptions) -> None:
        self.table, self.columns = table, columns
        self.told = {_code(code) for code in options.good_quality}
        self.schemes: dict[int, Callable[[int], bool] | None] = {}

    def bad(self, column: int, cells: pl.Series) -> pl.Series:
        cells = cells.cast(pl.String).fill_null("")
        codes = {text: _code(text) for text in cells.unique().sort()}
        seen = set(codes.values())
        return cells.is_in([text for text, code in codes.items() if not self._is_good(column, code, seen)])

    @cached_property
    def _all_codes(self) -> dict[int, set[str]]:
        return {at: set(map(_code, cells)) for at, cells in self.table.distinct(*self.columns).items()}

    def _is_good(self, column: int, code: str, seen: set[str]) -> bool:
        word = _word(self.table.names[column])
        if self.told or not code:
            return code in self.told or not code
        if code in ("true", "false"):
            return (code == "true") != (word in (*_SAYS_BAD, "flag"))
        if _GOOD.fullmatch(code) and not _BAD.fullmatch(code):
            return True
        if is_fault(code) or (_BAD.fullmatch(code) and (len(code) > 1 or word not in _REMARKS)):
            return False
        if (number := _integer(code)) is not None:
            if column not in self.schemes:
                self.schemes[column] = self._scheme(column, word, seen)
            if scheme := self.schemes[column]:
                return scheme(number)
        return self._unknown(column, word)

    def _scheme(self, column: int, word: str, seen: set[str]) -> Callable[[int], bool] | None:
        if word == "qstatus":  # Aspen: 0 good, 1 suspect, 2 bad, plus 4 if modified
            return lambda code: code % 4 == 0
        if word in _SAYS_BAD:
            return lambda code: code == 0
        codes = seen if "192" in seen else self._all_codes[column]
        numbers = {number for code in codes if (number := _integer(code)) is not None}
        wincc = 128 in numbers and word in ("quality", "qualitycode")
        if wincc or word in ("opcquality", "qualitydetail") or any(192 <= x <= 219 for x in numbers):
            return lambda code: 128 <= code <= 255  # OPC DA and Ignition from 192, WinCC from 128
        detailed = word == "quality" and "qualitydetail" in map(squash, self.table.names)
        if numbers <= {0, 1, 16, 133} and (detailed or 133 in numbers):  # Wonderware: 133 is a first value
            return lambda code: code in (0, 133)
        if word in _SAYS_GOOD:
            return lambda code: code == 1
        if 100 in numbers and min(numbers) >= -1 and max(numbers) == 100:  # Proficy, PHD: per cent good
            return lambda code: code == 100
        if 0 not in numbers:
            return None
        if numbers == {0, 1} and word not in (*_DOUBTFUL, *_REMARKS, "statuscode", "sts"):
            raise self._unsettled(column, numbers)
        self.table.notes.append(
            f"0 in {self.table.called(column)} is taken for good, and any other code for bad "
            "(--good-quality says otherwise)"
        )
        return lambda code: code == 0

    def _unknown(self, column: int, word: str) -> bool:
        """A code of no known meaning is bad where some other code is known to be good."""
        codes = self._all_codes[column]
        unknown = sorted(
            x for x in codes if x and not (_GOOD.fullmatch(x) or _BAD.fullmatch(x) or is_fault(x))
        )
        has_good = any(not code or _GOOD.fullmatch(code) for code in codes)
        if not has_good and len(unknown) > 1 and word not in _REMARKS:
            raise self._unsettled(column, set(unknown))
        kept = word in _REMARKS or not has_good
        self.table.notes.append(
            f"{self.table.called(column)} has codes of no known meaning ({', '.join(unknown[:8])}); "
            f"their samples {'are kept' if kept else 'count as bad'} (--good-quality names the good codes)"
        )
        return kept

    def _unsettled(self, column: int, codes: set[int] | set[str]) -> InputError:
        shown = ", ".join(sorted(map(str, codes))[:8])
        return InputError(
            f"which of {shown} in {self.table.called(column)} is good? "
            "Give --good-quality, or --quality-column none"
        )


def _code(text: str) -> str:
    code = re.sub(r"(?<=\d)[.,]0+$", "", plain(text).casefold())
    return "" if code in _BLANK else code


def _integer(code: str) -> int | None:
    return int(code, 16 if "x" in code else 10) if re.fullmatch(r"-?\d{1,20}|0x[\da-f]+", code) else None
