"""A column of written times.

A strftime pattern is made from the first cell and applied by Polars. Cells that it doesn't fit (a midnight
without its clock, a month in German) go one by one through `stamps.take_apart`, under the same order of day
and month. Times come back as two columns: `time` as written, and its `offset` from UTC, if it has one.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass

import polars as pl

from replay.historian.times.spellings import plain_clock
from replay.historian.times.stamps import DAY, EARLIEST, LATEST, Date, take_apart
from twin.errors import InputError

SCHEMA = {"time": pl.Int64, "offset": pl.Int64}
_REGULAR = re.compile(
    r"(\d{1,4})([-/. ])(\d\d?|[A-Za-z]{3})\2(\d{1,4})"
    r"(?:(T|,? )\d\d?:\d\d(:\d\d)?(\.\d+)?( [AP]M)?(Z| ?[+-][\d:]{2,5})?)?"
)


@dataclass(frozen=True)
class WrittenTimes:
    """Converts the cells of one column, whose first date shows their format."""

    first: Date | None  # None for a column of times of day
    order: str
    offset_of: Callable[[str], int]

    def __call__(self, cells: pl.Series) -> pl.DataFrame:
        opening = cells[:200]  # a long table gives each time once for every tag
        if len(cells) < 2 or opening.n_unique() > len(opening) / 2:
            return self._read(cells)
        fresh = cells.ne_missing(cells.shift())
        fresh[0] = True
        return self._read(cells.filter(fresh))[fresh.cum_sum() - 1]

    def _read(self, cells: pl.Series) -> pl.DataFrame:
        times = pl.DataFrame(schema=SCHEMA).clear(len(cells))
        for attempt, pattern in enumerate(self._patterns(cells)):
            found = by_pattern(cells, pattern)
            times = times.with_columns(pl.coalesce(x.name, x) for x in found) if attempt else found
            if times["time"].null_count() == cells.null_count():
                return times
        left = (times["time"].is_null() & cells.is_not_null()).arg_true()
        known = {text: self._one(text) for text in cells[left].unique()}
        rest = pl.DataFrame([known[text] for text in cells[left]], SCHEMA, orient="row")
        return pl.DataFrame([times[x.name].scatter(left, x) for x in rest])

    def _one(self, text: str) -> tuple[int | None, int | None]:
        stamp = take_apart(text)
        if not stamp or (stamp.date is None) != (self.first is None):
            return None, None
        days = 0 if stamp.date is None else self._days(stamp.date)
        if days is None:
            return None, None
        return days * DAY + (stamp.clock or 0), self.offset_of(stamp.zone) if stamp.zone else None

    def _days(self, date: Date) -> int | None:
        """One format a column: a spreadsheet that converted only some cells swapped their day and month."""
        same_format = self.first and (len(date.orders) > 1) == (len(self.first.orders) > 1)
        return date.days(self.order) if same_format and self.order in date.orders else None

    def _patterns(self, cells: pl.Series) -> list[str]:
        """The first cell's own pattern, and then one that allows fractions of a second, which is slower."""
        sample = cells.drop_nulls().head(1).to_list()
        found = _REGULAR.fullmatch(sample[0]) if sample and self._one(sample[0])[0] is not None else None
        if not found:
            return []
        first, mark, middle, last, gap, seconds, fraction, half, zone = found.groups()
        year = "%Y" if 4 in (len(first), len(last)) else "%y"
        date = mark.join(
            {"d": "%d", "m": "%m" if middle.isdigit() else "%b", "y": year}[x] for x in self.order
        )
        if not gap:
            return [date]
        start = f"{date}{gap}{'%I' if half else '%H'}:%M"
        end = (" %p" if half else "") + ("" if not zone else "Z" if zone == "Z" else "%#z")
        clocks = [":%S%.f"] if fraction else [":%S", ":%S%.f"] if seconds else [""]
        return [start + clock + end for clock in clocks]


def by_told_pattern(cells: pl.Series, pattern: str) -> pl.DataFrame:
    """By the user's pattern, whose %p stands for AM and PM in any language."""
    cells, pattern = cells.cast(pl.String).str.strip_chars(), pattern.replace(".%f", "%.f")
    times = by_pattern(cells, pattern)
    if "%p" not in pattern or times["time"].null_count() == cells.null_count():
        return times
    plain = cells.replace({text: " ".join(plain_clock(text).split()) for text in cells.drop_nulls().unique()})
    clock = re.sub(r"%I(?!.%M)", "%I:%M", re.sub(" ?%p ?", " ", pattern))
    return by_pattern(plain, " ".join(re.sub(r"(%I.%M(.%S)?(%\.f)?)", r"\1 %p", clock).split()))


def by_pattern(cells: pl.Series, pattern: str) -> pl.DataFrame:
    try:
        parsed = cells.str.to_datetime(pattern, time_unit="us", strict=False, cache=False)
    except pl.exceptions.PolarsError as error:
        raise InputError(f"--time-format {pattern!r}: {str(error).splitlines()[0]}") from None
    return from_datetimes(parsed, in_utc=pattern.endswith("Z") or pattern == "%s")


def from_datetimes(times: pl.Series, in_utc: bool = False) -> pl.DataFrame:
    zoned = isinstance(times.dtype, pl.Datetime) and times.dtype.time_zone is not None
    return from_micros(times.dt.epoch("us"), in_utc or zoned)


def from_micros(micros: pl.Series, in_utc: bool) -> pl.DataFrame:
    """Times outside the years 1900 to 2199 are misreadings, and come back null."""
    plausible = micros.is_between(EARLIEST, LATEST, closed="left")
    if not plausible.all():
        micros = micros.set(~plausible.fill_null(True), None)
    return micros.to_frame("time").with_columns(offset=pl.lit(0 if in_utc else None, pl.Int64))
