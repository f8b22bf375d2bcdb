"""Whether a stored event holds against its recomputation, and the tally of that for a unit.

A later release of the same revision may add fields and reword sentences. So an event holds if every field
that was stored is recomputed with the very same value. Sentences that differ are counted, and said.
"""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import msgspec

PROSE = {"message", "detail", "release"}  # and `reason`, wherever it isn't a code


@dataclass
class Audit:
    """What `verify` found of one unit."""

    unit: str
    events: int = 0  # recomputed, and found to hold
    reworded: int = 0  # of those
    read: int = 0  # events that could only be read
    remarks: list[str] = field(default_factory=list)  # on what was not recomputed
    difference: str | None = None

    def __str__(self) -> str:
        found = (
            f"{self.events} events are identical when recomputed" if self.events else "nothing was recomputed"
        )
        found += f", but for the wording of {self.reworded}" if self.reworded else ""
        found += f"; {self.read} were only read" if self.read else ""
        return self.difference or "\n  ".join([found, *self.remarks])


class Differs(Exception):
    """The first difference, which ends a unit's audit."""


def compare_event(stream: str, stored: bytes | None, ours: bytes | None, audit: Audit) -> None:
    """Count an event that holds, or raise `Differs`. None stands for an event that is missing."""
    audit.events += 1
    if stored == ours:
        return
    with suppress(msgspec.DecodeError):
        old, new = (msgspec.json.decode(event or b"") for event in (stored, ours))
        if holds(new, old, PROSE if stream == "rejected" else PROSE | {"reason"}):
            audit.reworded += not holds(new, old, {"release"})
            return
    theirs, mine = (
        "(nothing)" if e is None else repr(e.decode(errors="replace"))[1:-1] for e in (stored, ours)
    )
    raise Differs(f"the {stream} differ\n  stored:     {theirs}\n  recomputed: {mine}")


def holds(ours: Any, stored: Any, prose: set[str]) -> bool:
    """Equal, but for keys that a later release has added, and for the text of those in `prose`."""
    if isinstance(ours, dict) and isinstance(stored, dict):
        return all(
            key in ours
            and (holds(ours[key], value, prose) or (key in prose and type(value) is type(ours[key]) is str))
            for key, value in stored.items()
        )
    if isinstance(ours, list) and isinstance(stored, list) and len(ours) == len(stored):
        return all(holds(mine, theirs, prose) for mine, theirs in zip(ours, stored, strict=True))
    return bool(ours == stored)
