"""From a site's wall clock to UTC, across both changes of summer time.

In spring an hour is skipped; a time within it shows that the logger keeps no summer time. In autumn an hour
comes twice, and only the order of the rows tells which is which. Rows in that hour are therefore held back
until the table ends, when it is known whether it runs forwards or backwards. They are then split where the
clock steps back: for all tags at once if it does so just once, and otherwise tag by tag.
"""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import numpy.typing as npt
import polars as pl

from replay.historian.options import find_zone
from replay.historian.tables.cells import is_fault
from replay.historian.tables.vocabulary import says_utc, squash
from replay.historian.times.stamps import DAY, HOUR, MINUTE, SECOND
from twin.errors import InputError

_ABBREVIATIONS = {
    name: round(hours * HOUR)
    for hours, names in {
        -10: "HST", -9: "AKST", -8: "PST AKDT", -7: "MST PDT", -6: "CST MDT", -5: "EST CDT", -4: "AST EDT",
        -3: "ADT BRT", 0: "Z UTC GMT WET", 1: "CET MEZ WEST BST", 2: "CEST MESZ EET SAST", 3: "EEST MSK",
        8: "AWST SGT HKT", 9: "JST KST", 9.5: "ACST", 10: "AEST", 10.5: "ACDT",
        11: "AEDT", 12: "NZST", 13: "NZDT",
    }.items()
    for name in names.split()
}  # fmt: skip
_IN_HEADER = re.compile(r"(?i:UTC|GMT) ?[+-]\d\d?(?::?\d\d)?|\b[A-Z][a-z]+/[A-Z][\w/]+")
_NO_ZONE = re.compile("|n|l|lt|no|local|localtime|lokal|site|system|default|unspecified")


def offset_of(name: str, site: tzinfo, notes: list[str]) -> int:
    """The offset of a zone written beside a time. The site's abbreviations come first: China has a CST."""
    if re.search(r"\d", name):
        return _offset(find_zone(name), 0)
    name = name.strip().upper()
    if name in (own := _own_abbreviations(site)):
        return own[name]
    if name not in _ABBREVIATIONS:
        raise InputError(
            f"the zone {name!r} is unknown; give a --timezone that uses it, like Asia/Kolkata for IST"
        )
    if name in ("CST", "AST", "BST"):
        notes.append(
            f"{name} is taken to be {_spelt(_ABBREVIATIONS[name])} (--timezone names another {name})"
        )
    return _ABBREVIATIONS[name]


def _own_abbreviations(zone: tzinfo) -> dict[str | None, int]:
    seasons = (datetime(2020, month, 15, tzinfo=zone) for month in (7, 1))
    return {season.tzname(): _offset(zone, round(season.timestamp() * 1e6)) for season in seasons}


def could_be_offsets(gaps: list[int]) -> bool:
    """Could one zone, in winter and in summer, explain these differences between two clocks?"""
    return len(set(gaps)) <= 2 and all(abs(gap) <= 14 * HOUR and gap % (15 * MINUTE) == 0 for gap in gaps)


def foreign_abbreviation(header: str, zone: tzinfo) -> str | None:
    """The CET of 'Time (CET)', unless it fits the zone. It can't be heeded: people write it in summer too."""
    offsets = _own_abbreviations(zone).values()
    names = (name for name in re.findall("[A-Z]{3,}", header) if name in _ABBREVIATIONS)
    return next((name for name in names if _ABBREVIATIONS[name] not in offsets), None)


def stated_zone(text: str) -> tzinfo | None:
    """The zone in a header like 'TimestampUtc' or 'Date Time, GMT-05:00'."""
    for found in _IN_HEADER.finditer(text):
        with suppress(InputError):  # Date/Time is no zone
            return find_zone(found[0])
    return UTC if says_utc(text) else None


def row_offset(name: str, zone: tzinfo, site: tzinfo, notes: list[str]) -> int | None:
    """The offset in a cell of a zone's column. None leaves it to `zone`, which the table is read in."""
    if _NO_ZONE.fullmatch(squash(name)) or is_fault(name):
        return None
    if re.match(r"[A-Za-z]+/", name):  # a region, whose offset depends on the date
        if str(zone) != name:
            raise InputError(f"the rows are in the zone {name}; give --timezone {name}")
        return None
    if re.fullmatch(r"[-+]?\d+([.,]\d+)?", name) and not re.fullmatch(r"[-+]?[01]\d[034][05]", name):
        count = float(name.replace(",", "."))
        for size, unit in ((HOUR, "hours"), (MINUTE, "minutes"), (SECOND, "seconds")):
            if could_be_offsets([offset := round(count * size)]):
                if size != HOUR:
                    notes.append(f"the offset {name} is taken for {unit} ahead of UTC")
                return offset
    if re.search(r"\d", name) or re.fullmatch(r"[A-Za-z]{2,4}T|Z", name) or name.upper() in _ABBREVIATIONS:
        return offset_of(name, site, notes)
    notes.append(f"{name!r} names no known zone, so its rows are read in {zone} (see --timezone)")
    return None


class Localizer:
    """Takes a table's rows in order, with `line`, `series`, `time` and `offset`, and gives `time` in UTC."""

    def __init__(self, zone: tzinfo, notes: list[str]) -> None:
        self.zone, self.notes = zone, notes
        self.held: list[pl.DataFrame] = []
        self.count = 0
        self.trend = 0  # steps forward less steps back
        self.used = False  # whether any time lacked an offset

    def place(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The rows whose time is certain."""
        time, offset, first = rows["time"], rows["offset"], self.count
        self.count += rows.height
        if not offset.has_nulls():
            return rows.with_columns(time - offset)
        self.used = True
        local = time.to_numpy()
        if isinstance(self.zone, ZoneInfo):
            self.trend += int(np.sign(np.diff(local)).sum())
        if (steady := self._steady_offset(int(local.min()), int(local.max()))) is not None:
            return rows.with_columns(time - offset.fill_null(steady))
        early, late = ((time - offset).fill_null(self._utc(time, way)) for way in ("earliest", "latest"))
        if early.has_nulls():
            raise self._skipped(rows.filter(early.is_null()).row(0, named=True))
        rows = rows.with_columns(time=early, late=late).with_row_index("row", first)
        if (twice := early != late).any():
            self.held.append(rows.filter(twice))
        return rows.filter(~twice).drop("row", "late")

    def rest(self) -> list[pl.DataFrame]:
        """The rows that were held back."""
        if not self.held:
            return []
        rows = pl.concat(self.held)
        apart = (pl.col("row").diff() != 1) | (pl.col("time").diff().abs() > DAY)
        stretches = rows.with_columns(stretch=apart.fill_null(False).cum_sum()).partition_by("stretch")
        if self.trend < 0:
            return [self._split(stretch.reverse()).reverse() for stretch in stretches]
        return [self._split(stretch) for stretch in stretches]

    def _split(self, rows: pl.DataFrame) -> pl.DataFrame:
        times, series = rows["time"].to_numpy(), rows["series"].to_numpy()
        second = np.zeros(len(times), bool)
        together = (np.diff(times) < 0).sum() == 1 and np.diff(times).min() < -MINUTE
        for members in [np.ones(len(times), bool)] if together else (series == x for x in np.unique(series)):
            second[members] = found = _second_pass(times[members])
            if not found.any():
                hour = datetime.fromtimestamp(times[0] / 1e6, self.zone)
                self.notes.append(
                    f"the hour from {hour:%F %H}:00 comes twice in {self.zone}; "
                    "where the rows don't show which one they are in, the first is taken"
                )
        return rows.with_columns(time=rows["late"].zip_with(pl.Series(second), rows["time"]))

    def _steady_offset(self, first: int, last: int) -> int | None:
        days = range(first - DAY, last + 2 * DAY, DAY) if isinstance(self.zone, ZoneInfo) else [0]
        offsets = {_offset(self.zone, day) for day in days}
        return offsets.pop() if len(offsets) == 1 else None

    def _utc(self, local: pl.Series, ambiguous: str) -> pl.Series:
        times = local.cast(pl.Datetime("us"))
        zoned = times.dt.replace_time_zone(
            str(self.zone), ambiguous=pl.Series([ambiguous]), non_existent="null"
        )
        return zoned.dt.epoch("us")

    def _skipped(self, row: dict[str, int]) -> InputError:
        time = datetime(1970, 1, 1) + timedelta(microseconds=row["time"])
        return InputError(
            f"line {row['line']}: {time:%F %T} does not exist in {self.zone}, whose clocks skip it. "
            f"The logger seems to keep no summer time; give its fixed offset, like --timezone "
            f"{_spelt(_offset(self.zone, row['time'] - DAY))}"
        )


def _second_pass(times: npt.NDArray[np.int64]) -> npt.NDArray[np.bool_]:
    """Which of one series' times in the doubled hour belong to its second pass."""
    steps, position = np.diff(times), np.arange(len(times))
    if len(steps) and steps.min() < 0:
        return position > steps.argmin()
    if len(times) % 2 == 0 and (times[::2] == times[1::2]).all():  # hourly, or sorted by the wall clock
        return position % 2 == 1
    return np.zeros(len(times), bool)


def _offset(zone: tzinfo, utc: int) -> int:
    moment = (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=utc)).astimezone(zone)
    return (moment.utcoffset() or timedelta()) // timedelta(microseconds=1)


def _spelt(offset: int) -> str:
    return f"UTC{'-' if offset < 0 else '+'}{abs(offset) // HOUR:02}:{abs(offset) % HOUR // MINUTE:02}"
