"""Which of a status column's codes are good.

Words speak for themselves. Numbers don't: 0 is bad in OPC DA and good in OPC UA. So a column's scheme is
settled from its name and from all of its codes, and what remains a guess is said or asked.
"""

import re
from collections.abc import Callable
from functools import cached_property

import polars as pl

from replay.historian.options import ReadOptions
from replay.historian.tables.cells import is_fault
from replay.historian.tables.quality_columns import AMBIGUOUS, status_code, status_number, status_word
from replay.historian.tables.table import Table
from replay.historian.tables.vocabulary import squash
from twin.errors import InputError

_GOOD = re.compile(
    r"(opc_?quality_?)?(good|gut\b|ok\b|success|valid|normal|bon(ne)?\b|buen[oa]|god\b|goed|dobr|hyvä|jó\b|iyi\b|buon[oa]|bo[ma]\b"
    r"|bra\b|хорош|良好|正常|정상|g$|[pa](:|$)).*"
)
_BAD = re.compile(
    r"(opc_?quality_?)?(bad|uncertain|suspect|doubtful|questionable|stale|not|invalid|schlecht|unsicher|ungültig|mauvais"
    r"|mal[oa]\b|cattiv|ruim|dårlig|dålig|slecht|špatn|zł[ya]|huono|rossz|kötü|плох|недостовер|不良|异常|異常|불량).*"
    r"|[bdesu]"  # FactoryTalk: disabled, error, stale, uninitialised
    r"|(.*[: ])?(eqp|ice|ssn|dis|mnt|fld|bkw|rat|dry)"  # USGS
)
_SAYS_GOOD = ("validity", "valid", "isvalid", "isgood", "good", "gultigkeit")  # 1 or true is good
_SAYS_BAD = ("questionable", "isquestionable", "isbad")
_REMARKS = ("cd", "qual", "qualifier")  # these qualify a value, and mostly don't condemn it


class Quality:
    """Judges the cells of a table's status columns."""

    def __init__(self, table: Table, columns: list[int], options: ReadOptions) -> None:
        self.table, self.columns = table, columns
        self.told = {status_code(code) for code in options.good_quality}
        self.schemes: dict[int, Callable[[int], bool] | None] = {}

    def bad(self, column: int, cells: pl.Series) -> pl.Series:
        """Which of these rows' statuses condemn their values."""
        cells = cells.cast(pl.String).fill_null("")
        codes = {text: status_code(text) for text in cells.unique().sort()}
        seen = set(codes.values())
        return cells.is_in([text for text, code in codes.items() if not self._is_good(column, code, seen)])

    @cached_property
    def _all_codes(self) -> dict[int, set[str]]:
        return {at: set(map(status_code, cells)) for at, cells in self.table.distinct(*self.columns).items()}

    def _is_good(self, column: int, code: str, seen: set[str]) -> bool:
        word = status_word(self.table.names[column])
        if self.told or not code:
            return code in self.told or not code
        if code in ("true", "false"):
            return (code == "true") != (word in (*_SAYS_BAD, "flag"))
        if _GOOD.fullmatch(code) and not _BAD.fullmatch(code):
            return True
        if is_fault(code) or (_BAD.fullmatch(code) and (len(code) > 1 or word not in _REMARKS)):
            return False
        if (number := status_number(code)) is not None:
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
        numbers = {number for code in codes if (number := status_number(code)) is not None}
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
        if numbers == {0, 1} and word not in (*AMBIGUOUS, *_REMARKS, "statuscode", "sts"):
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
