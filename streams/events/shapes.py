"""Many JSON records at once, as columns.

A month of one-second ticks is millions of records that differ only in their numbers and times. So one
compiled pass takes those out, and hashes what is left: the record's *shape*. A real parser then reads a
single record of each shape, which tells which number is which.

    {"time": "2026-05-08T06:00:00Z", "values": {"A": 1.5, "B": null}}
    {"time": "2026-05-08T06:00:01Z", "values": {"A": 1.75, "B": null}}

    {"time": array([1778220000000, 1778220001000]), "values": {"A": array([1.5, 1.75]), "B": None}}

A number of up to 15 digits, times at most 10 to the ±22, is read exactly, and others to about 15 digits.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import count
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from twin.core.compiled import Array, kernel

Text = NDArray[np.uint8]
Whole = NDArray[np.int64]

_TOKEN = re.compile(
    rb'(?P<time>"\d{4}-\d\d-\d\d[Tt ]\d\d:\d\d:\d\d(?:\.\d+)?(?:[Zz]|[+-]\d\d:?\d\d)")'
    rb'|(?P<number>-?\d[\d.eE+-]*)|"(?:[^"\\]|\\.)*"'
)
_DATE = np.frombuffer(b"0000-00-00 00:00:00", np.uint8)
_TENS = np.array([float(f"1e{power}") for power in range(310)])
_DAYS = np.array([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_BEFORE = np.cumsum(_DAYS)
_QUOTE, _SLASH, _PLUS, _MINUS, _POINT, _COLON, _SPACE, _ZERO, _NINE, _E, _T, _Z = b'"\\+-.: 09etz'
_LOWER = 32  # the bit of a letter's case
_FNV_START, _FNV_PRIME = -3750763034362895579, 1099511628211
_NUMBER, _TIME, _BROKEN = 256, 257, 258  # what is hashed in a token's place


class Shape(NamedTuple):
    """The records of one shape."""

    rows: Whole  # their places among all
    fields: Any  # their JSON, with an array of floats for a number, and of epoch milliseconds for a time


def shapes(records: Sequence[bytes]) -> Iterator[Shape]:
    """Records that are no JSON are left out."""
    if not records:
        return
    text = np.frombuffer(b"\0".join([*records, bytes(32)]), np.uint8)  # so the scan can look ahead
    hashes, starts, numbers = _scan(text, np.fromiter(map(len, records), np.int64, len(records)))
    order = np.argsort(hashes, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(hashes[order])) + 1):
        if np.isfinite(numbers[starts[rows[0]] : starts[rows[0] + 1]]).all():
            try:
                yield Shape(rows, _filled(_numbered(records[rows[0]]), numbers, starts[rows]))
            except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
                continue


def _numbered(record: bytes) -> Any:
    """A record's JSON, with its place in the stead of each number, and of each time as a float."""
    places = count()

    def place(token: re.Match[bytes]) -> bytes:
        return (
            {"time": b"%d.0", "number": b"%d "}[token.lastgroup] % next(places)
            if token.lastgroup
            else token[0]
        )

    return msgspec.json.decode(_TOKEN.sub(place, record))


def _filled(part: Any, numbers: Array, starts: Whole) -> Any:
    if isinstance(part, dict):
        return {key: _filled(value, numbers, starts) for key, value in part.items()}
    if type(part) is int:
        return numbers[part:][starts]
    return numbers[int(part) :][starts].astype(np.int64) if type(part) is float else part


@kernel
def _is_digit(byte: int) -> bool:
    return _ZERO <= byte <= _NINE


@kernel
def _two(text: Text, at: int) -> int:
    return int(10 * (text[at] - _ZERO) + text[at + 1] - _ZERO)


@kernel
def _digits(text: Text, at: int, value: float) -> tuple[float, int]:
    """`value` with the digits here written after it, and where they end."""
    while _is_digit(text[at]):
        value, at = 10 * value + (text[at] - _ZERO), at + 1
    return value, at


@kernel
def _number(text: Text, start: int) -> tuple[float, int]:
    """The number that starts here, or NaN if JSON forbids it, and its end."""
    first = start + (text[start] == _MINUS)
    value, at = _digits(text, first, 0.0)
    sound, power = at == first + 1 or (at > first and text[first] != _ZERO), 0
    if text[at] == _POINT:
        value, end = _digits(text, at + 1, value)
        sound, power, at = sound and end > at + 1, at + 1 - end, end
    if text[at] | _LOWER == _E:
        digit = at + 1 + (text[at + 1] == _MINUS or text[at + 1] == _PLUS)
        exponent, end = _digits(text, digit, 0.0)
        power += int(min(exponent, 999)) * (-1 if text[at + 1] == _MINUS else 1)
        sound, at = sound and end > digit, end
    value = value / _TENS[min(-power, 309)] if power < 0 else value * _TENS[min(power, 309)]
    sound = (
        sound and text[at] != _POINT and text[at] | _LOWER != _E and text[at] != _PLUS and text[at] != _MINUS
    )
    return (value if first == start else -value) if sound else np.nan, at


@kernel
def _time(text: Text, start: int) -> tuple[float, int]:
    """A string's RFC 3339 time, or NaN for no such day, and the string's end; 0 if it is no time."""
    for place in range(len(_DATE)):
        byte, wanted = text[start + place], _DATE[place]
        fits = _is_digit(byte) if wanted == _ZERO else byte == wanted
        if not (fits or (wanted == _SPACE and byte | _LOWER == _T)):
            return 0.0, 0
    at, ms = start + len(_DATE), 0.0
    if text[at] == _POINT and _is_digit(text[at + 1]):
        _, end = _digits(text, at + 1, 0.0)
        for place in range(at + 1, at + 4):
            ms = 10 * ms + (text[place] - _ZERO if place < end else 0)
        at = end
    if text[at] == _PLUS or text[at] == _MINUS:
        minutes = at + 3 + (text[at + 3] == _COLON)
        for place in (at + 1, at + 2, minutes, minutes + 1):
            if not _is_digit(text[place]):
                return 0.0, 0
        ms += (60 * _two(text, at + 1) + _two(text, minutes)) * (60_000 if text[at] == _MINUS else -60_000)
        at = minutes + 1
    elif text[at] | _LOWER != _Z:
        return 0.0, 0
    if text[at + 1] != _QUOTE:
        return 0.0, 0
    year, month, day = (
        100 * _two(text, start) + _two(text, start + 2),
        _two(text, start + 5),
        _two(text, start + 8),
    )
    hour, minute, second = _two(text, start + 11), _two(text, start + 14), _two(text, start + 17)
    is_leap = year % 4 == 0 and (year % 100 != 0 or year % 400 == 0)
    if not (1 <= month <= 12 and 1 <= day <= _DAYS[month] + (is_leap and month == 2)):
        return np.nan, at + 2
    if hour > 23 or minute > 59 or second > 59:
        return np.nan, at + 2
    leaps = (year - 1) // 4 - (year - 1) // 100 + (year - 1) // 400 - 477  # since 1970
    days = 365 * (year - 1970) + leaps + _BEFORE[month - 1] + (is_leap and month > 2) + day - 1
    return 1000.0 * (((24 * days + hour) * 60 + minute) * 60 + second) + ms, at + 2


def _scanned(text: Text, lengths: Whole) -> tuple[Whole, Whole, Array]:
    """Each record's hash, where its numbers start, and the numbers of all. One byte parts the records."""
    hashes, starts = np.empty(len(lengths), np.int64), np.zeros(len(lengths) + 1, np.int64)
    numbers, found, end = np.empty(len(text)), 0, -1
    for row in range(len(lengths)):
        at, end, mixed = end + 1, end + 1 + lengths[row], _FNV_START
        while at < end:
            byte, value, after = int(text[at]), 0.0, 0
            if byte == _QUOTE and _is_digit(text[at + 1]):
                value, after = _time(text, at + 1)
            elif byte == _MINUS or _is_digit(byte):
                value, after = _number(text, at)
            if after:
                mark = _BROKEN if not np.isfinite(value) else _TIME if byte == _QUOTE else _NUMBER
                numbers[found], found, at, mixed = value, found + 1, after, (mixed ^ mark) * _FNV_PRIME
                continue
            mixed, at, escaped = (mixed ^ byte) * _FNV_PRIME, at + 1, False
            while byte == _QUOTE and at < end:
                inner = int(text[np.uint64(at)])
                mixed, at = (mixed ^ inner) * _FNV_PRIME, at + 1
                if inner == _QUOTE and not escaped:
                    break
                escaped = inner == _SLASH and not escaped
        hashes[row], starts[row + 1] = mixed, found
    return hashes, starts, numbers[:found]


_scan = kernel(_scanned, nogil=True)
