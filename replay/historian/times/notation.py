"""Columns whose cells don't say by themselves what they mean: counts, times of day, and spans."""

import re
from collections.abc import Callable

import polars as pl

from replay.historian.options import ReadOptions
from replay.historian.tables.table import Table
from replay.historian.tables.vocabulary import words
from replay.historian.times import hints
from replay.historian.times.counts import as_numbers, count_by_size, elapsed_count, tidy_serials
from replay.historian.times.parts import TimeColumns
from replay.historian.times.stamps import DAY, SPAN
from replay.historian.times.written import WrittenTimes, from_micros
from twin.errors import InputError


def count_name(table: Table, columns: TimeColumns, options: ReadOptions) -> str:
    """What a column of numbers counts: by their size, by the header, or else seconds."""
    column, dated = columns.base[0], len(columns.telling) > 1
    name = " ".join(table.names[at] for at in columns.telling)
    cells = table.columns[column]
    named, sized = elapsed_count(words(name)), count_by_size(cells) if cells else None
    if sized and all(re.fullmatch(r"\d(?:[.,]\d{1,5})?E\+\d\d", text) for text in cells):
        raise InputError(f"a spreadsheet has rounded the times, as in {cells[0]}; use the original export")
    if sized == "excel" and not dated and "dat" not in name.casefold():
        steps = as_numbers(pl.Series(cells)).unique().sort().diff().drop_nulls()
        if named or options.start:
            sized = None
        elif len(steps) and (steps >= 1).all():
            raise InputError(
                f"{cells[0]} could be a spreadsheet's date or a count of seconds; "
                "give --time-format excel or --time-format elapsed-s"
            )
    if found := sized or named or hints.elapsed(table, column):
        return found
    if cells and (as_numbers(pl.Series(cells)).abs() > 1e10).any():
        raise InputError(f"{cells[0]} is no known count of time; give --time-format, or --time-column")
    table.notes.append("the times are taken to be seconds elapsed (--time-format says otherwise)")
    return "elapsed-s"


def time_of_day(cells: pl.Series, offset_of: Callable[[str], int]) -> pl.DataFrame:
    """Written out, or as the fraction of a day that a spreadsheet keeps."""
    if (fractions := as_numbers(cells)).null_count() > cells.null_count():
        written = cells.str.replace(r"^\s*(\d\d?)\.(\d\d)\.", "${1}:${2}:")
        written = written.str.replace(r"(?i)^\s*(\d\d?)\.(\d\d) ?(?:h|uhr|uur)\s*$", "${1}:${2}")
        written = written.str.replace(r"(?i)^\s*(\d\d?) ?([ap])\s*$", "${1}:00 ${2}m")
        return WrittenTimes(None, "", offset_of)(written)
    if (fractions > 1).any():
        raise InputError(
            f"{cells.filter(fractions > 1)[0]} is no time of day; try --time-format '%Y-%m-%d %H%M'"
        )
    return from_micros(tidy_serials(scaled(fractions, DAY), fractions, DAY), False)


def holds_spans(table: Table, column: int) -> bool:
    """06:00-06:15 could be a time and its offset, but not if the rows end at many different times."""
    found = [re.search(SPAN, text) for text in table.columns[column]]
    spans = [span for span in found if span]
    if not spans or len(spans) < len(found):
        return False
    return " " in spans[0][0] or len({span[2] for span in spans}) > 2


def scaled(cells: pl.Series, micros: int) -> pl.Series:
    """Counts of so many microseconds each, in microseconds."""
    return (as_numbers(cells) * micros).round().cast(pl.Int64, strict=False)
