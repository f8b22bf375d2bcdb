"""A stored snapshot: JSON with a unit's configuration, the revision of its mathematics, and its state.

It holds everything by name. `decode` brings the earlier versions up to date, by `migrations`.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import msgspec

from streams.events.migrations import from_version_1, from_version_2
from twin.errors import InputError

VERSION = 3
FIRST_RELEASE, FIRST_MATHEMATICS = "0.1.0", "1.1"  # it recorded neither


class Saved(NamedTuple):
    """What a snapshot holds."""

    plant: dict[str, Any]
    mathematics: str
    state: dict[str, Any]


def encode(plant: msgspec.Raw, mathematics: str, state: Mapping[str, Any]) -> bytes:
    return msgspec.json.encode({"v": VERSION, "plant": plant, "mathematics": mathematics, "state": state})


def decode(unit: str, snapshot: bytes) -> Saved:
    """A snapshot of any released version, in today's terms."""
    try:
        data = msgspec.json.decode(snapshot, type=dict)
        if data["v"] == 1:
            return Saved(
                data["plant"], FIRST_MATHEMATICS, from_version_2(from_version_1(data["plant"], data["state"]))
            )
        if data["v"] == 2:
            return Saved(data["plant"], data["mathematics"], from_version_2(data["state"]))
        if data["v"] == VERSION:
            return Saved(data["plant"], data["mathematics"], data["state"])
    except (msgspec.DecodeError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"{unit}: its snapshot is damaged: {error!r}") from None
    raise InputError(f"{unit}: its snapshot has version {data['v']}, from a later release; upgrade")
