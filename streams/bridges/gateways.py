"""The JSON that gateways publish, as samples.

    ours      {"time": T, "values": {TAG: V}}  or  {"time": T, "tag": TAG, "value": V, "quality": Q}
    Kepware   {"timestamp": MS, "values": [{"id": TAG, "v": V, "q": true, "t": MS}]}
    Telegraf  {"name": N, "timestamp": EPOCH, "tags": {...}, "fields": {FIELD: V}}, or {"metrics": [...]}

Telegraf has no one name for a tag, so a sample comes with the names that it might go by.
"""

from collections.abc import Iterator
from datetime import datetime
from typing import Any, NamedTuple

import msgspec

from streams.events import measurements
from streams.events.measurements import Unreadable, Value, epoch_ms, is_good

MAX_BYTES = 4 << 20  # a gateway batches many samples into one record


class Sample(NamedTuple):
    """One value, under the names that its tag might have in the plant file, likeliest first."""

    names: tuple[str, ...]
    time: int
    value: Value
    restated: bool = False


class _KepwareItem(msgspec.Struct):
    id: str
    v: Any = None
    q: bool | int | str = True
    t: float | None = None


class _Kepware(msgspec.Struct):
    values: list[_KepwareItem]
    timestamp: float | None = None


class _Telegraf(msgspec.Struct):
    fields: dict[str, Value]
    timestamp: datetime | int | float
    name: str = ""
    tags: dict[str, str] = {}


def samples(record: bytes) -> list[Sample]:
    """Every sample in a message, or `Unreadable`."""
    measurements.check_limits(record, MAX_BYTES)
    try:
        return list(_dispatch(msgspec.json.decode(record)))
    except (msgspec.MsgspecError, UnicodeDecodeError, OverflowError) as error:
        raise Unreadable("malformed", str(error)[:200]) from None


def _dispatch(message: Any) -> Iterator[Sample]:
    match message:
        case list(messages) | {"metrics": list(messages)}:
            for one in messages:
                yield from _dispatch(one)
        case {"fields": _}:
            yield from _telegraf(msgspec.convert(message, _Telegraf))
        case {"values": list()}:
            yield from _kepware(msgspec.convert(message, _Kepware))
        case _:
            time, values, flags = measurements.interpret(msgspec.convert(message, measurements.Measurement))
            yield from (Sample((tag,), time, value, flags.restated) for tag, value in values.items())


def _kepware(message: _Kepware) -> Iterator[Sample]:
    for item in message.values:
        if (time := message.timestamp if item.t is None else item.t) is None:
            raise Unreadable("malformed", "a value has no time")
        usable = is_good(item.q) and isinstance(item.v, int | float)
        yield Sample((item.id,), epoch_ms(time), item.v if usable else None)


def _telegraf(metric: _Telegraf) -> Iterator[Sample]:
    stamp = metric.timestamp
    if not isinstance(stamp, datetime):
        # Seconds by default, but it can be set to anything down to nanoseconds.
        stamp = (
            stamp * 1000
            if stamp < 1e11
            else stamp // (1 if stamp < 1e14 else 1000 if stamp < 1e17 else 10**6)
        )
    notes = {key.casefold(): value for key, value in (metric.tags | metric.fields).items()}
    quality = notes.get("quality")
    # Its OPC UA input writes "OK (0x0)" or "The operation succeeded. StatusGood (0x0)".
    good = (
        quality is None
        or "(0x0)" in str(quality)
        or is_good(int(quality) if isinstance(quality, float) else quality)
    )
    fields = {
        name: value for name, value in metric.fields.items() if name.casefold() not in ("quality", "datatype")
    }
    for name, value in fields.items():
        others = (*metric.tags.values(), metric.name) if len(fields) == 1 or name == "value" else ()
        yield Sample((f"{metric.name}.{name}", name, *others), epoch_ms(stamp), value if good else None)
