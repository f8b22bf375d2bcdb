"""Verification: recompute a unit from its measurements, and compare with what is stored, byte for byte."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import dropwhile

import msgspec

from replay.audit.recompute import Recomputation
from streams.events.catalog import DERIVED
from streams.log.protocol import Log, Snapshot, first_checkpoint, records


@dataclass
class Audit:
    unit: str
    events: int = 0  # found equal
    start: int = 0  # the position that the check began after; 0 unless the run was pruned
    difference: str | None = None

    def __str__(self) -> str:
        pruned = f", from position {self.start} on; what is earlier has been pruned" if self.start else ""
        return self.difference or f"{self.events} events are identical{pruned}"


def verify(log: Log, run: str, latest: Snapshot) -> Audit:
    """Check a unit as far as `latest`. It may be running meanwhile."""
    unit = latest.unit
    start = (first_checkpoint(log, run, unit) or latest) if log.oldest(run, unit) else None
    verdict = Audit(unit, start=start.position if start else 0)
    recomputation = Recomputation(log, run, unit, start)
    stored = {stream: _after(verdict.start, records(log.read(run, stream, [unit]))) for stream in DERIVED}
    for events in recomputation.up_to(latest.position):
        for stream, recomputed in events.items():
            for ours in _after(verdict.start, iter(recomputed)):
                if (theirs := next(stored[stream], None)) != ours:
                    return _differs(verdict, stream, theirs, ours)
                verdict.events += 1
    extra = [(stream, event) for stream in DERIVED if (event := next(stored[stream], None)) is not None]
    if log.snapshots(run, [unit])[unit] == latest:  # or else what is left over may simply be new
        if extra:
            return _differs(verdict, *extra[0], None)
        if not _holds(
            msgspec.json.decode(recomputation.processor.snapshot()), msgspec.json.decode(latest.data)
        ):
            verdict.difference = "the stored snapshot is not the recomputed state"
    return verdict


def _after(position: int, events: Iterator[bytes]) -> Iterator[bytes]:
    def is_earlier(event: bytes) -> bool:
        with suppress(msgspec.DecodeError, KeyError, TypeError):
            return bool(msgspec.json.decode(event)["position"] <= position)
        return False

    return dropwhile(is_earlier, events) if position else events


def _holds(ours: object, stored: object) -> bool:
    """Equal, but for keys that a later release has added."""
    if isinstance(ours, dict) and isinstance(stored, dict):
        return all(key in ours and _holds(ours[key], value) for key, value in stored.items())
    return ours == stored


def _differs(verdict: Audit, stream: str, stored: bytes | None, recomputed: bytes | None) -> Audit:
    theirs, ours = (
        "(nothing)" if e is None else repr(e.decode(errors="replace"))[1:-1] for e in (stored, recomputed)
    )
    verdict.difference = f"the {stream} differ\n  stored:     {theirs}\n  recomputed: {ours}"
    return verdict
