"""What follows the number in a cell: a unit, as in 4.78 m3/h, or a multiplier, as in 1.48 K for 1,480.

A few letters can be either. Dashboards write K only from a thousand on, so a series that has it in some cells
and plain numbers in others is not in kelvin, unless both are of one size.
"""

import re
from decimal import Decimal
from statistics import median

import polars as pl

from replay.historian.options import ReadOptions
from replay.historian.tables.cells import (
    THOUSANDS,
    UNIT_OR_THOUSANDS,
    is_number,
    plain,
    with_suffix,
    with_unit,
)
from replay.historian.tables.table import Table
from replay.historian.tables.vocabulary import Role, role
from twin.errors import InputError


class Suffixes:
    """Of a table's value columns. `keys` are the columns that part its rows into series."""

    def __init__(self, table: Table, keys: list[int], options: ReadOptions) -> None:
        self.table, self.keys = table, keys
        self.factors = THOUSANDS | dict(options.multipliers)
        self.own_units: dict[int, set[str]] = {}
        self.metres: set[int] = set()  # the columns with an m, which dashboards write for a thousandth
        self.taken: dict[tuple[int, str], float] = {}  # the factor of an ambiguous letter in a column

    def split(self, column: int, text: str) -> tuple[str, Decimal, str | None] | None:
        """The number, its factor and its unit; None if the cell is no number."""
        if is_number(text):
            return text, Decimal(1), None
        if not (found := with_unit(text) or self._with_own(column, text)):
            return None
        number, suffix = found
        first, _, rest = suffix.partition(" ")
        factor = self.factors.get(first)
        if factor is None and suffix == "m":
            self.metres.add(column)
        if factor is None and first in UNIT_OR_THOUSANDS:
            factor = UNIT_OR_THOUSANDS[first] if rest else self._ambiguous(column, first)
        return (
            (number, Decimal(1), suffix)
            if factor in (None, 1)
            else (number, Decimal(str(factor)), rest or None)
        )

    def report(self) -> None:
        """Refuse an ambiguous letter that was kept as a unit, if its series has plain numbers too."""
        for (column, letter), factor in self.taken.items():
            flag = f"--multiplier {letter}={UNIT_OR_THOUSANDS[letter]:.0f}"
            if factor != 1:
                note = f"is taken to multiply by {factor:,.0f} (--multiplier {letter}=1 keeps it as a unit)"
            elif example := self._mixed(column, letter):
                raise InputError(
                    f"{self.table.called(column)} has {example!r} among plain numbers; give {flag} "
                    f"if it multiplies, or --multiplier {letter}=1 if it is a unit"
                )
            else:
                note = f"is taken for a unit ({flag} says otherwise)"
            self.table.notes.append(f"the {letter} in {self.table.called(column)} {note}")
        for column in sorted(self.metres):
            if example := self._mixed(column, "m"):
                self.table.notes.append(
                    f"{self.table.called(column)} has {example!r} among plain numbers; "
                    "the m is taken for a unit (--multiplier m=0.001 says otherwise)"
                )

    def _with_own(self, column: int, text: str) -> tuple[str, str] | None:
        if not (found := with_suffix(text)):
            return None
        if column not in self.own_units:
            self.own_units[column] = self.table.own_units(column)
        own, suffix = self.own_units[column], found[1]
        if suffix in self.factors or (suffix in UNIT_OR_THOUSANDS and (column, suffix) in self.taken):
            return found
        if suffix not in own and not (own and role(self.table.names[column]) is Role.VALUE):
            return None
        self.table.notes.append(
            f"{suffix!r} after the numbers in {self.table.called(column)} is taken for a unit "
            "(--tag-column makes the cells names)"
        )
        return found

    def _ambiguous(self, column: int, letter: str) -> float:
        if (column, letter) not in self.taken:
            sizes: dict[str, list[float]] = {"": [], letter: []}
            for text in self.table.columns[column] if not self.keys else ():
                if (found := re.fullmatch(r"-?(\d+)(?:[.,]\d+)? ?([A-Z]?)", plain(text))) and int(found[1]):
                    sizes.setdefault(found[2], []).append(int(found[1]))
            ours, bare = sizes[letter], sizes[""]
            differ = ours and bare and max(bare) < 1000 and median(bare) > 2 * median(ours)
            scaled = differ or (letter != "K" and self.taken.get((column, "K"), 1) != 1)
            self.taken[column, letter] = UNIT_OR_THOUSANDS[letter] if scaled else 1
        return self.taken[column, letter]

    def _mixed(self, column: int, letter: str) -> str | None:
        text = pl.col(str(column)).str.strip_chars()
        series = [pl.col(str(at)) for at in self.keys] or [pl.lit(0)]
        example = text.filter(text.str.contains(rf"\d\s?{letter}$")).first().alias("example")
        bare = text.str.contains(r"^[-+]?[\d.,]+$").any().alias("bare")
        found = pl.concat(x.group_by(series).agg(example, bare) for x in self.table.texts(column, *self.keys))
        found = found.filter(pl.col("bare").any().over(series), pl.col("example").is_not_null())
        return found["example"][0] if found.height else None
