"""Times that are numbers: spreadsheet serials, epochs, digits run together, and time elapsed.

For the years that plants have been logged, each kind of count has a size of its own, so the size tells the
kind. A number too small for any of them is time elapsed since some start.
"""

import re
from typing import NamedTuple

import polars as pl

from replay.historian.times.stamps import DAY, HOUR, MINUTE, SECOND
from replay.historian.times.written import by_pattern, from_micros


class Count(NamedTuple):
    micros: float  # in one step of the count
    zero: int = 0  # in microseconds since 1970
    in_utc: bool = True
    sizes: tuple[float, float] = (0, 0)


_SERIAL_ZERO = -25_569 * DAY  # 1899-12-30
COUNTS = {
    "excel": Count(DAY, _SERIAL_ZERO, False, (25_569, 73_051)),
    "wincc": Count(DAY / 1e6, _SERIAL_ZERO, False, (25_569e6, 73_051e6)),
    "filetime": Count(0.1, -134_774 * DAY, sizes=(1.16e17, 1.58e17)),
    "ticks": Count(0.1, -719_162 * DAY, False, (6.3e17, 6.63e17)),
    "epoch-s": Count(SECOND, sizes=(3e8, 4.2e9)),
    "epoch-ms": Count(1000, sizes=(3e11, 4.2e12)),
    "epoch-us": Count(1, sizes=(3e14, 4.2e15)),
    "epoch-ns": Count(0.001, sizes=(3e17, 4.2e18)),
    "elapsed-us": Count(1),
    "elapsed-ms": Count(1000),
    "elapsed-s": Count(SECOND),
    "elapsed-min": Count(MINUTE),
    "elapsed-h": Count(HOUR),
    "elapsed-d": Count(DAY),
}
_RUN_TOGETHER = re.compile(
    r"(19[7-9]|20[0-3])\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(([01]\d|2[0-3])([0-5]\d){0,2})?"
)
_ELAPSED = {
    "us": "us μs usec microseconds",
    "ms": "ms msec millis milliseconds",
    "s": "s sec secs second seconds sek sekunden",
    "min": "min mins minute minutes minuten",
    "h": "h hr hrs hour hours std stunden",
    "d": "d day days tage",
}


def count_by_size(cells: list[str]) -> str | None:
    """One of COUNTS or "digits" (20260508063000), if most of these cells are such."""
    if all(map(_RUN_TOGETHER.fullmatch, cells)):
        return "digits"
    sizes = as_numbers(pl.Series(cells))
    for name, count in COUNTS.items():
        if sizes.is_between(*count.sizes, closed="left").sum() > 0.9 * len(cells):
            return name
    return None


def elapsed_count(words: list[str]) -> str | None:
    """The kind that a header's words name, as in 'Time (sec)' or 'elapsed_min'."""
    return next(
        (f"elapsed-{unit}" for x in words for unit, names in _ELAPSED.items() if x in names.split()), None
    )


def as_numbers(cells: pl.Series) -> pl.Series:
    if cells.dtype != pl.String:
        return cells.cast(pl.Float64)
    numbers = cells.cast(pl.Float64, strict=False)
    if numbers.null_count() == cells.null_count():
        return numbers
    cells = cells.str.strip_chars()
    grouped = cells.str.contains(r"^\d{1,3}(,\d{3})+\.\d+$|^\d{1,3}(,\d{3}){2,}$")
    plain = cells.str.replace_all(",", "").zip_with(grouped.fill_null(False), cells.str.replace(",", "."))
    return plain.cast(pl.Float64, strict=False)


def read_counts(cells: pl.Series, kind: str, start: int = 0) -> pl.DataFrame:
    if kind == "digits":
        digits = cells.cast(pl.String).str.extract(r"^\s*(\d{8}(?:\d\d){0,3})(?:\.0)?\s*$")
        return by_pattern(digits.str.pad_end(14, "0"), "%Y%m%d%H%M%S")
    count, numbers = COUNTS[kind], as_numbers(cells)
    micros = (numbers * count.micros).round().cast(pl.Int64, strict=False)
    if count.micros <= 1:  # more digits than a float holds
        micros = (cells.cast(pl.Int64, strict=False) // round(1 / count.micros)).fill_null(micros)
    if count.zero == _SERIAL_ZERO:
        micros = tidy_serials(micros, numbers, count.micros)
    return from_micros(micros + count.zero + start, count.in_utc)


def tidy_serials(micros: pl.Series, numbers: pl.Series, step: float) -> pl.Series:
    """10:00 has no exact serial. Round to the millisecond, or to the second if the digits can't tell more."""
    decimals = next((n for n in range(9) if (numbers.round(n) == numbers).all()), 9)
    slack = max(step * 10.0**-decimals / 2, 1000)
    seconds = (micros + SECOND // 2) // SECOND * SECOND
    near = ((micros - seconds).abs() < slack).fill_null(False)
    return seconds.zip_with(near, (micros + 500) // 1000 * 1000)
