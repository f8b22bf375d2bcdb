"""A journal entry as a record in a unit's measurements, and as an event in its `journal` stream.

{"time": "2026-05-08T09:30:00Z", "journal": {"action": "calibrated", "signal": "ph_acid", "by": "lab"}}
"""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

import msgspec

from streams.events import measurements
from streams.events.measurements import Unreadable, epoch_ms, rfc3339
from twin.core.journal import Entry, checked
from twin.errors import InputError
from twin.spec.config import UnitConfig

FIELDS = ("action", "alert", "signal", "value", "until", "by", "text")


def parse(time: int, fields: object, config: UnitConfig, firing: Mapping[str, object] = {}) -> Entry:
    """The entry that a record's `journal` holds. `until` is a datetime, or is written like `time`."""
    if not isinstance(fields, dict):
        raise InputError("`journal` must be an object with an `action`")
    if (until := fields.get("until")) is not None:
        try:
            fields = fields | {"until": epoch_ms(msgspec.convert(until, datetime | float))}
        except (msgspec.ValidationError, Unreadable, ValueError, OverflowError) as error:
            raise InputError(f"`until` is not a time: {error}") from None
    return checked(time, fields, config, firing)


def encode(entry: Entry) -> bytes:
    """The record for a unit's measurements."""
    fields = {name: value for name, value in as_fields(entry).items() if value is not None}
    try:
        record = msgspec.json.encode(
            {"v": measurements.VERSION, "time": rfc3339(entry["time"]), "journal": fields}
        )
    except UnicodeError:
        raise InputError("the entry's text is not valid Unicode") from None
    if len(record) > measurements.MAX_BYTES:
        raise InputError(f"the entry has {len(record)} bytes; the limit is {measurements.MAX_BYTES}")
    return record


def as_fields(entry: Entry) -> dict[str, Any]:
    """Every field, with None for those that the entry lacks."""
    fields = {name: entry.get(name) for name in FIELDS}
    return fields | {"until": rfc3339(entry["until"])} if "until" in entry else fields
