"""Measurement records, the one input of a twin. Anyone may have written them, so nothing is assumed.

{"time": "2026-05-08T06:00:00Z", "values": {"DEC1.TORQUE": 2710.5, "DEC1.DIFF": null}}
{"time": 1778220000000, "tag": "DEC1.TORQUE", "value": 2710.5, "quality": "good"}
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import accumulate, repeat
from typing import Any, Literal

import msgspec

from twin.alerts.messages import EPOCH
from twin.errors import InputError

VERSION = 1
MAX_BYTES, MAX_DEPTH = 65_536, 16
EARLIEST, LATEST = -2_208_988_800_000, 221_845_392_000_000  # the years 1900 and 9000
MILLISECOND = timedelta(milliseconds=1)

Value = float | bool | str | None  # only a number or a boolean is a good sample


class Unreadable(ValueError):
    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


class Measurement(msgspec.Struct, gc=False):
    time: datetime | float
    values: dict[str, Value] | None = None
    tag: str | None = None
    value: Value = None
    quality: str | int | bool | None = None
    end: bool = False  # a replay's last record, which closes the ticks still open
    carried: bool = False  # a setting from before a replay's start: held, but no reason to tick
    restated: bool = False  # what the tags still read, said again: it holds an input, and measures nothing
    journal: Any = None  # what a person says, in place of values
    v: int = VERSION


class _Written(msgspec.Struct, gc=False, omit_defaults=True):
    """The usual form of a measurement that the product writes."""

    v: int
    time: str | int
    values: Mapping[str, Value]
    end: bool = False
    carried: bool = False
    restated: bool = False


class _WrittenSample(msgspec.Struct, gc=False, omit_defaults=True):
    """The form for a source that gives each value a status. The twin ignores `status` and `detail`."""

    v: int
    time: str
    tag: str
    value: Value
    quality: str
    status: str
    detail: str | None = None
    restated: bool = False


class _Plain(msgspec.Struct, gc=False, forbid_unknown_fields=True):
    """A record that is nothing but samples."""

    time: datetime
    values: dict[str, float | None]
    v: Literal[1] = 1


_decode = msgspec.json.Decoder(Measurement).decode
_decode_plain = msgspec.json.Decoder(_Plain).decode
_encode = msgspec.json.Encoder().encode


def decode(record: bytes) -> tuple[int, dict[str, Value], Measurement]:
    """A record's time in epoch milliseconds, its values by tag with None for bad ones, and its flags."""
    if len(record) > MAX_BYTES or record.count(b"{") + record.count(b"[") > MAX_DEPTH:
        check_limits(record, MAX_BYTES)
    try:
        return interpret(_decode(record))
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise Unreadable("malformed", str(error)[:200] if record.strip() else "the record is empty") from None


def decode_plain(records: Sequence[bytes]) -> tuple[list[int], list[Any]] | None:
    """The times and values that `decode` would give, if every record is plain: no flag, quality or text."""
    try:
        decoded = list(map(_decode_plain, records)) if max(map(len, records)) <= MAX_BYTES else []
        times = [epoch_ms(record.time) for record in decoded]
    except (msgspec.DecodeError, UnicodeDecodeError, Unreadable):
        return None
    return (times, [record.values for record in decoded]) if decoded else None


def interpret(measurement: Measurement) -> tuple[int, dict[str, Value], Measurement]:
    values = measurement.values
    if values is None:
        if measurement.tag is None and measurement.journal is None:
            raise Unreadable("malformed", "the record has neither `values` nor `tag`")
        values = {} if measurement.tag is None else {measurement.tag: measurement.value}
    if measurement.quality is not None and not is_good(measurement.quality):
        values = dict.fromkeys(values)
    if measurement.v != VERSION:
        raise Unreadable("malformed", f"version {measurement.v} is unknown; this release reads {VERSION}")
    return epoch_ms(measurement.time), values, measurement


def check_limits(record: bytes, max_bytes: int) -> None:
    if len(record) > max_bytes:
        raise Unreadable("oversized", f"the record has {len(record)} bytes; the limit is {max_bytes}")
    brackets = re.findall(rb"[][{}]", re.sub(rb'"[^"]*"', b"", re.sub(rb"\\.", b"", record)))
    if max(accumulate(1 if bracket in b"[{" else -1 for bracket in brackets), default=0) > MAX_DEPTH:
        raise Unreadable("malformed", f"the record is nested more than {MAX_DEPTH} levels deep")


def epoch_ms(time: datetime | float) -> int:
    try:
        ms = (time - EPOCH) // MILLISECOND if isinstance(time, datetime) else int(time)
    except TypeError:
        raise Unreadable("malformed", "the time has no offset; end it with Z or one like +02:00") from None
    if not EARLIEST <= ms < LATEST:
        raise Unreadable("malformed", "the time is not between the years 1900 and 9000")
    return ms


def is_good(quality: str | int | bool) -> bool:
    """Good, true, or OPC DA's 192 to 219."""
    if isinstance(quality, str):
        return quality.strip().casefold().startswith("good")
    return quality is True or 192 <= quality < 220


def as_datetime(time: int) -> datetime:
    return EPOCH + time * MILLISECOND


def in_zone(written: datetime, zone: tzinfo) -> datetime:
    """A time that a person wrote, in UTC. Without an offset it is in `zone`, which must have had it."""
    time = written if written.tzinfo else written.replace(tzinfo=zone)
    if time.astimezone(UTC).astimezone(time.tzinfo).time() != written.time():
        raise InputError(f"the clocks in {zone} skipped {written:%Y-%m-%d %H:%M}")
    return time.astimezone(UTC)


def rfc3339(time: int) -> str:
    precision = "milliseconds" if time % 1000 else "seconds"
    return as_datetime(time).isoformat(timespec=precision).replace("+00:00", "Z")


def encode(time: int, values: Mapping[str, Value], **flags: bool) -> bytes:
    """One record, at a time in epoch milliseconds."""
    return encode_all([rfc3339(time)], [values], **flags)[0]


def encode_numeric_time(time: int, values: Mapping[str, Value], **flags: bool) -> bytes:
    """Like `encode`, but the time stays a number. Only then can a twin see that it is in epoch seconds."""
    return _encode(_Written(VERSION, time, values, **flags))


def encode_sample(
    time: int, tag: str, value: Value, *, good: bool, status: str, detail: str | None, restated: bool
) -> bytes:
    """One tag's value, with its source's own name for its quality, and what else is wrong with it."""
    quality = "good" if good else "bad"
    return _encode(_WrittenSample(VERSION, rfc3339(time), tag, value, quality, status, detail, restated))


def encode_all(stamps: Iterable[str], rows: Iterable[Mapping[str, Value]], **flags: bool) -> list[bytes]:
    """A record for each time, which is written out already. They all get the same flags."""
    if not any(flags.values()):
        return list(map(_encode, map(_Written, repeat(VERSION), stamps, rows)))
    return [_encode(_Written(VERSION, time, row, **flags)) for time, row in zip(stamps, rows, strict=True)]
