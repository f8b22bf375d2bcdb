"""One written time, taken apart. This is the reference; `written.py` is the fast way through a column.

The clock is found first, by its colons. What stands right after it may be a zone, and what is left must be a
date and nothing else, so that a title or a tag with numbers in it never passes for one.
"""

import re
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from replay.historian.times.spellings import plain_clock

SECOND = 1_000_000
MINUTE, HOUR, DAY = 60 * SECOND, 3600 * SECOND, 86_400 * SECOND
EARLIEST, LATEST = -25_567 * DAY, 84_006 * DAY  # the years 1900 and 2200
ORDERS = ("dmy", "mdy", "ymd")

_MONTHS = (
    "january januar jänner janvier enero gennaio janeiro januari",
    "february februar février fevrier febrero febbraio fevereiro februari",
    "march märz maerz mrz mär mars marzo março maart mrt marts",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dicembre dezembro desember",
)
_MONTH = {
    x[:n]: at for at, names in enumerate(_MONTHS, 1) for x in names.split() for n in range(3, len(x) + 1)
}
_FILLER = re.compile(
    r"(?<![^\W\d_])(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?|mo|di|mi|do|fr|sa|so"
    r"|(?:mon|diens|donners|frei|sams|sonn)tag|mittwoch|st|nd|rd|th|t|at|de|um|uhr|kl|à)(?![^\W\d_])"
)
_CLOCK = re.compile(
    r"(?<!\d)(\d{1,2}):(\d\d?)(?::(\d\d?)(?:(?:[.,:]| (?=\d{3}$))(\d+))?)?(?![\d:])"
    r"\s*(?:([ap])\.?\s?m\b\.?)?",
    re.IGNORECASE,
)
_COLONLESS = (
    re.compile(  # 10.21.12
        r"^(.*\d\.?[ T_]|\d{4}-\d\d-\d\d-)(\d{1,2})[.-](\d\d)(?:[.-](\d\d))?"
        r"(?=(?:[.,]\d+)?(?:Z| [AP]M)?$)"
    ),
    re.compile(r"^(\d{8}[ T_-]?|\d{4}-\d\d-\d\d[ T_])(\d\d)(\d\d)(\d\d)?(?!\d)"),  # 102112
)
_NO_DATE = re.compile(  # what spreadsheets and databases put before a time of day
    r"(?:1899-12-3[01]|(?:3[01].12|12.3[01]).1899|1900-01-01|0?1.0?[01].1900|00.01.1900)T?"
)
_LITERAL = re.compile(r"^(?:'+|L?DT#)")  # a spreadsheet's mark of text, or a PLC's of a time
SPAN = r"(:\d\d)(?: [-–] (?:\S+ )?|[-–])(\d\d?:\d\d(?::\d\d)?)$"  # 06:00 - 06:15
_ZONE = re.compile(
    r"\s*(?:((?:UTC|GMT)?[+-]\d{1,2}(?::?\d\d)?)(?:$|[ \[(]+\D.*|(?= \d{4}$))|([Zz]|[A-Z]{3,5})\b)"
)


class Date(NamedTuple):
    fields: tuple[int, int, int]
    orders: tuple[str, ...]  # the ways to read the fields that their spelling leaves open

    def days(self, order: str) -> int | None:
        """Days since the epoch, if it is a date when read in this order."""
        year, month, day = (self.fields[order.index(part)] for part in "ymd")
        year += 0 if year >= 100 else 2000 if year < 70 else 1900
        try:
            return (date(year, month, day) - date(1970, 1, 1)).days if 1900 <= year < 2200 else None
        except ValueError:
            return None


class Stamp(NamedTuple):
    date: Date | None
    clock: int | None  # microseconds into the day
    zone: str | None


def take_apart(text: str) -> Stamp | None:
    """None if the text is neither a date nor a time of day."""
    text = _LITERAL.sub("", text.strip())
    if not re.fullmatch(r"[-+\d/.,:TZ ]*(?::\d\d [AP]M)?", text):
        text = plain_clock(text)
    if " - " in text or "–" in text:  # without the spaces, it may be an offset
        text = re.sub(SPAN, r"\1", text)
    if ":" not in text:
        for pattern in _COLONLESS:
            text = pattern.sub(lambda x: f"{x[1]} {x[2]}:{x[3]}:{x[4] or '00'}", text)
    if not (found := _CLOCK.search(text)):
        return Stamp(day, None, None) if (day := read_date(text)) else None
    before, after = text[: found.start()], text[found.end() :]
    zone = _ZONE.match(after)
    rest = f"{before} {after[zone.end() if zone else 0 :]}".strip()
    rest = "" if _NO_DATE.fullmatch(rest) else rest
    day, clock = read_date(rest), _clock(*found.groups())
    if clock is None or (rest and not day) or (day and clock > DAY):
        return None
    return Stamp(day, clock, zone and (zone[1] or zone[2]))


def _clock(
    hours: str, minutes: str, seconds: str | None, fraction: str | None, half: str | None
) -> int | None:
    hour, minute, second = int(hours), int(minutes), int(seconds or 0)
    if minute > 59 or second > 60 or (half and hour > 12):
        return None
    if half:
        hour = hour % 12 + 12 * (half in "pP")
    return hour * HOUR + minute * MINUTE + second * SECOND + int((fraction or "")[:6].ljust(6, "0"))


@lru_cache(maxsize=4096)
def read_date(text: str) -> Date | None:
    text = _FILLER.sub(" ", re.sub("[日일]", "", re.sub(" ?[年月년월]", "-", text.casefold()))).strip(
        " ,.:_-@"
    )
    if found := re.fullmatch(r"(\d{4})[-/._] ?(\d\d?)[-/._] ?(\d\d?)", text) or re.fullmatch(
        r"(\d{4})(\d\d)(\d\d)", text
    ):
        return Date((int(found[1]), int(found[2]), int(found[3])), ("ymd",))
    if found := re.fullmatch(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)", text):
        orders = ORDERS if len(found[1]) == len(found[4]) else ORDERS[:2]
        return Date((int(found[1]), int(found[3]), int(found[4])), orders)
    if found := re.fullmatch(r"(\d{1,4})[-/. ]*([^\W\d_]{3,})[-/., ]*(\d{4}|\d\d?)", text):
        first, month, last = found.groups()
        if month in _MONTH and (len(first) == 4 or len(last) > 1):
            return Date((int(first), _MONTH[month], int(last)), ("ymd" if len(first) == 4 else "dmy",))
    if (found := re.fullmatch(r"([^\W\d_]{3,})[-/. ]+(\d\d?)[-/, ]+(\d{4}|\d\d)", text)) and found[
        1
    ] in _MONTH:
        return Date((_MONTH[found[1]], int(found[2]), int(found[3])), ("mdy",))
    return None
