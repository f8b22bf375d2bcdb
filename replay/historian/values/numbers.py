"""From value cells to numbers. An empty cell stays null, and one that holds no usable value becomes BAD.

The decimal mark is settled from cells that admit one reading only, like 4,78 or 0.125. Only then is a cell
like 1,234 read, as a fraction or as a thousand. Polars converts the plain cells; each distinct odd one goes
through `_odd` once.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable
from decimal import Decimal

import numpy as np
import polars as pl

from replay.historian.files.grid import BINARY_WORKBOOK
from replay.historian.options import ReadOptions
from replay.historian.tables.cells import STATES, is_fault, is_number, plain, with_suffix, with_unit
from replay.historian.tables.table import Table
from replay.historian.values.suffixes import Suffixes
from twin.errors import InputError

BAD = math.inf  # not NaN, which stands for an empty cell once the columns are a NumPy array
NO_VALUE = (-9999.0, -99999.0)
_OVERFLOW = 9.9e37  # an instrument's overload; loggers also write the largest float32, 3.4e38
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


class Numbers:
    """Converts a table's value columns. `keys` are the columns that part its rows into series."""

    def __init__(self, table: Table, columns: list[int], keys: list[int], options: ReadOptions) -> None:
        self.suffixes = Suffixes(table, keys, options)
        self.table, self.told = table, options.decimal
        self.states = STATES | {text.strip().casefold(): number for text, number in options.states}
        self.own_states = {text.strip().casefold() for text, _ in options.states}
        self.no_value = NO_VALUE if options.bad_values is None else options.bad_values
        own = {at: self.told or _mark(table.columns[at]) for at in columns}
        usual = Counter(filter(None, own.values())).most_common(1)
        self.mark = usual[0][0] if usual else self._mark_of_whole(columns)
        self.marks = {at: mark or self.mark for at, mark in own.items()}
        self.faults: Counter[str] = Counter()
        self.states_met: set[str] = set()
        self.examples: dict[int, dict[str, str]] = {}  # by column: one of "grouped" and of "other"

    def plain_columns(self) -> list[int]:
        """Those that the CSV parser can likely convert by itself."""
        texts = {at: "".join(self.table.columns[at]) for at, mark in self.marks.items() if mark == "."}
        return [at for at, text in texts.items() if re.fullmatch(r"[-+.\deE]*", text.replace("NaN", ""))]

    def read(self, column: int, cells: pl.Series) -> tuple[pl.Series, pl.Series | None]:
        """The numbers, and the unit in each cell if any has one."""
        units = None
        if cells.dtype != pl.String:
            numbers = cells.cast(pl.Float64)
        elif (numbers := self._plain(column, cells)).null_count() > cells.null_count():
            numbers = self._plain(column, cells := cells.str.strip_chars())
            odd = cells.filter(numbers.is_null()).drop_nulls().alias("text").value_counts().sort("text")
            found = {text: self._odd(column, text, count) for text, count in odd.iter_rows() if text}
            fixes = {text: number for text, (number, _) in found.items()}
            numbers = numbers.fill_null(cells.replace_strict(fixes, default=None, return_dtype=pl.Float64))
            if named := {text: unit for text, (_, unit) in found.items() if unit}:
                units = cells.replace_strict(named, default=None, return_dtype=pl.String)
        return self._without_codes(numbers), units

    def report(self) -> None:
        """Once all is read, say what was assumed."""
        notes = self.table.notes
        self.suffixes.report()
        for at in self.marks if self.table.grid.format == BINARY_WORKBOOK else ():
            cells = self.table.columns[at]
            if "%" in self.table.names[at] and cells and all(re.match(r"-?0\b|1$|\D", x) for x in cells):
                notes.append(
                    f"{self.table.called(at)} is at most 1; if the sheet shows 0.725 as 72.5%, "
                    "save it as xlsx"
                )
        if unknown := [text for text in self.faults if not is_fault(text)]:
            shown = ", ".join(repr(text[:30]) for text in unknown[:5])
            notes.append(
                f"text in place of a value counts as a bad sample: {shown} (--state gives it a number)"
            )
        if self.states_met:
            shown = ", ".join(f"{text} as {self.states[text]:g}" for text in sorted(self.states_met))
            notes.append(f"read {shown} (--state says otherwise)")
        if not self.told and (grouped := [x["grouped"] for x in self.examples.values() if "grouped" in x]):
            notes.append(f"the mark in {grouped[0]} is taken to part thousands (--decimal says otherwise)")

    def _without_codes(self, numbers: pl.Series) -> pl.Series:
        """NaN, an overload and the codes for no value become BAD."""
        array = numbers.to_numpy()
        unusable = ~(np.abs(array) < _OVERFLOW)
        for code in self.no_value:
            unusable |= array == code
        if np.count_nonzero(unusable) == numbers.null_count():  # in the array, an empty cell is NaN too
            return numbers
        return numbers.set(pl.Series(unusable) & numbers.is_not_null(), BAD)

    def _plain(self, column: int, cells: pl.Series) -> pl.Series:
        if self.marks[column] == ",":
            cells = cells.str.replace(".", "?", literal=True).str.replace(",", ".", literal=True)
        return cells.cast(pl.Float64, strict=False)

    def _odd(self, column: int, cell: str, count: int) -> tuple[float, str | None]:
        text = plain(cell)
        if (state := text.casefold()) in self.states:
            self.states_met |= {state} - self.own_states - {"true", "false"}
            return self.states[state], None
        if not (parts := self.suffixes.split(column, text)):
            self.faults[cell] += count
            return BAD, None
        number, factor, unit = parts
        mark = _mark([number]) or self.marks[column]
        if mark != self.marks[column]:
            self._note_example(column, "other", number)
        elif _EITHER.fullmatch(number) and mark not in number:
            self._note_example(column, "grouped", number)
        digits = re.sub(rf"[^-+\deE{mark}]", "", number).replace(",", ".")
        if digits.count(".") > 1 or not abs(float(digits)) < _OVERFLOW:
            return BAD, unit
        return float(digits if factor == 1 else Decimal(digits) * factor), unit

    def _note_example(self, column: int, what: str, example: str) -> None:
        examples = self.examples.setdefault(column, {})
        examples.setdefault(what, example)
        if len(examples) == 2 and not self.told:
            raise InputError(
                f"{self.table.called(column)} has both decimal marks, as in {examples['other']}, "
                f"so {examples['grouped']} has two readings; give --decimal"
            )

    def _mark_of_whole(self, columns: list[int]) -> str:
        """The sample has only whole numbers, or ones like 1,234."""
        table, example = self.table, None
        has_commas = any("," in text for at in columns for text in table.columns[at])
        if not has_commas and table.grid.separator in (",", None):
            return "."
        for block in table.texts(*columns):
            cells = pl.concat(block.get_columns()).str.strip_chars()
            marked = cells.filter(cells.str.contains(r"\d[.,]\d")).unique(maintain_order=True)
            if mark := _mark(marked):
                return mark
            example = example or next((x for x in marked if _EITHER.match(x)), None)
        if example and table.grid.separator == ";":
            table.notes.append(
                f"the mark in {example} is taken for the decimal mark (--decimal says otherwise)"
            )
        elif example and "," in example:
            raise InputError(
                f"the comma in {example} could mark decimals or thousands; give --decimal , or ."
            )
        return "," if example and "," in example else "."


def _mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that leaves no doubt."""
    for cell in cells:
        if "." not in cell and "," not in cell:
            continue
        text = plain(cell)
        number = text if is_number(text) else (with_unit(text) or with_suffix(text) or [""])[0]
        if (marks := re.findall("[.,]", number)) and not _EITHER.fullmatch(number):
            only_groups = len(marks) > 1 and len(set(marks)) == 1
            return {".": ",", ",": "."}[marks[0]] if only_groups else marks[-1]
    return None
