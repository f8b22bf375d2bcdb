"""What a user can tell the reader: one field for every guess that it would otherwise make."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

from twin.errors import InputError, suggest


@dataclass(frozen=True)
class ReadOptions:
    """None, or an empty tuple, leaves the choice to the reader. A column is a name or a number from 1."""

    timezone: str | None = None  # of times that carry no offset: an IANA name or an offset like +01:00
    day_first: bool | None = None
    time_format: str | None = None  # a strftime pattern, or one of `counts.COUNTS`
    start: datetime | None = None  # what elapsed times count from
    interval: float | None = None  # seconds from row to row, for a table with no time column
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    header_row: int | None = None  # a line number; 0 if there is no header
    data_row: int | None = None
    layout: str | None = None  # "wide" or "long"
    time_columns: tuple[str, ...] = ()
    tag_columns: tuple[str, ...] = ()
    value_column: str | None = None
    quality_column: str | None = None  # "none" ignores every quality column
    good_quality: tuple[str, ...] = ()
    bad_values: tuple[float, ...] | None = None  # numbers that stand for "no value"
    states: tuple[tuple[str, float], ...] = ()  # digital states beyond On, Off and the like
    multipliers: tuple[tuple[str, float], ...] = ()  # like the K of 1.48 K; a factor of 1 makes it a unit
    tables: str | None = None  # "apart" or "joined", for tables that give the same tags
    tag: str | None = None  # for a file of one series


def find_zone(name: str | None) -> tzinfo:
    """The zone of an IANA name, or of a fixed offset such as +01:00 or UTC-5."""
    name = (name or "UTC").strip()
    if name.upper() in ("UTC", "GMT", "Z"):
        return UTC
    if match := re.fullmatch(r"(?:UTC|GMT)?\s*([+-])([01]?\d)(?::?([0-5]\d))?", name, re.IGNORECASE):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        hint = suggest(name, sorted(available_timezones()))
        raise InputError(f"unknown timezone {name!r}; give an offset like +01:00, or {hint}") from None
