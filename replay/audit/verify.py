"""Verification: recompute a unit from its measurements, and compare with what is stored.

Old mathematics is not kept, so a run is cut into stretches wherever another revision took the unit over. A
stretch of the present revision is recomputed, from the checkpoint at its start. Any other can only be read.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import dropwhile, pairwise
from typing import NamedTuple

import msgspec

from replay.audit.findings import PROSE, Audit, Differs, compare_event, holds
from replay.audit.recompute import Recomputation
from streams.events import snapshots
from streams.events.archive import FAR, Archive, Description, head
from streams.events.catalog import DERIVED
from streams.events.measurements import rfc3339
from streams.log.protocol import Damaged, Log, LogError, Snapshot, records
from twin import kinds
from twin.errors import InputError


class Stretch(NamedTuple):
    """The part of a run that one revision of the mathematics derived without a break."""

    began: Description
    end: int  # the last position
    is_last: bool


def verify_unit(log: Log, run: str, unit: str) -> Audit | None:
    """Check a unit as far as it has got. None if its twin hasn't run."""
    try:
        had_events = any(log.read(run, "plants", [unit])) or any(log.read(run, "estimates", [unit]))
        latest = log.snapshots(run, [unit]).get(unit)
    except Damaged as error:
        return Audit(unit, difference=str(error))
    if latest:
        return verify(log, run, latest)
    return Audit(unit, difference="it has events but no snapshot") if had_events else None


def verify(log: Log, run: str, latest: Snapshot) -> Audit:
    """Check a unit as far as `latest`. It may be running meanwhile. Damage is a difference, not an error."""
    archive, audit = Archive(log, run, latest.unit), Audit(latest.unit)
    try:
        for stretch in _stretches(archive, latest):
            _check(archive, stretch, latest, audit)
        if audit.remarks:
            audit.read = _count(archive, latest.position) - audit.events
    except (Differs, LogError, InputError) as error:
        audit.difference = str(error)
    except (msgspec.DecodeError, KeyError) as error:
        audit.difference = f"a stored event can't be read: {error!r}"
    return audit


def _stretches(archive: Archive, latest: Snapshot) -> list[Stretch]:
    archive.description_at(0)  # raises if there is none
    revision = snapshots.decode(latest.unit, latest.data).state["revision"]
    known = archive.descriptions[:revision]
    starts = [
        known[0],
        *(new for old, new in pairwise(known) if new.takeover or new.plant["kind"] != old.plant["kind"]),
    ]
    closed = [Stretch(began, following.position, False) for began, following in pairwise(starts)]
    return [*closed, Stretch(starts[-1], latest.position, True)]


def _check(archive: Archive, stretch: Stretch, latest: Snapshot, audit: Audit) -> None:
    began, end, _ = stretch
    kind, span = began.plant["kind"], f"positions {began.position + 1} to {end}"
    if not kinds.is_installed(kind):
        audit.remarks.append(f"{span}: only read, since the kind {kind!r} is not installed")
    elif began.mathematics != (present := kinds.mathematics(kind)):
        if end > began.position:
            made = f"release {began.release} made them, with revision {began.mathematics} of the mathematics"
            audit.remarks.append(f"{span}: only read, since {made}, and this is {present}")
    elif began.revision == 1 and not archive.log.oldest(archive.run, archive.unit):
        _recompute(archive, None, stretch, latest, audit)
    else:
        start = _first_checkpoint(archive, began) or latest
        if start.lost:
            audit.remarks.append(f"measurements were lost before position {start.position + 1}: {start.lost}")
        elif start.position > began.position:
            audit.remarks.append(
                f"positions {began.position + 1} to {min(start.position, end)}: not recomputed, since "
                f"what is earlier than position {start.position + 1} has been pruned"
                + ("" if start.time is None else f"; it starts after {rfc3339(start.time)}")
            )
        elif began.revision > 1:
            audit.remarks.append(
                f"{span}: recomputed, from the checkpoint where revision {present} took over"
            )
        if start.position < end:
            _recompute(archive, start, stretch, latest, audit)


def _first_checkpoint(archive: Archive, began: Description) -> Snapshot | None:
    """The first of a stretch whose later measurements are still kept."""
    oldest = archive.log.oldest(archive.run, archive.unit)

    def is_early(checkpoint: Snapshot) -> bool:
        state = snapshots.decode(archive.unit, checkpoint.data).state
        return bool(checkpoint.cursor < oldest or state["revision"] < began.revision)

    return archive.log.checkpoints_around(archive.run, archive.unit, is_early)[1]


def _recompute(
    archive: Archive, start: Snapshot | None, stretch: Stretch, latest: Snapshot, audit: Audit
) -> None:
    log, run, unit = archive.log, archive.run, archive.unit
    saved = snapshots.decode(unit, latest.data)
    half_done = saved.state["aligner"].get("unclosed")  # its last record
    whole = stretch.is_last and not half_done
    after = {stream: _compared_after(archive, stream, start, audit) for stream in DERIVED}
    stored = {stream: _after(after[stream], records(log.read(run, stream, [unit]))) for stream in DERIVED}
    recomputation = Recomputation(archive, start)
    recomputation.changes = [
        one
        for one in recomputation.changes
        if one.revision <= saved.state["revision"] and (whole or one.position < stretch.end)
    ]
    for events in recomputation.up_to(stretch.end if whole else stretch.end - 1):
        for stream, recomputed in events.items():
            for ours in _after(after[stream], iter(recomputed)):
                compare_event(stream, next(stored[stream], None), ours, audit)
    extra = [(stream, event) for stream in DERIVED if (event := next(stored[stream], None)) is not None]
    if whole and log.snapshots(run, [unit])[unit] == latest:  # or else what is left over may simply be new
        for stream, event in extra:
            compare_event(stream, event, None, audit)
        ours_now = snapshots.decode(unit, recomputation.processor.snapshot())
        if not holds(ours_now._asdict(), saved._asdict(), PROSE | {"reason"}):
            raise Differs("the stored snapshot is not the recomputed state")


def _compared_after(archive: Archive, stream: str, start: Snapshot | None, audit: Audit) -> int | None:
    """The position after which a stream is compared. Retention trims each stream by itself."""
    after = start.position if start else None
    if archive.log.has_expired(archive.run, stream):
        first = next(records(archive.log.read(archive.run, stream, [archive.unit])), None)
        if first is None:
            audit.remarks.append(f"the {stream} are not compared, since retention has left none")
            return FAR
        if (kept := head(first).position) > (after or 0):
            audit.remarks.append(
                f"the {stream} are compared from position {kept + 1}; retention took the rest"
            )
            return kept
    return after


def _after(position: int | None, events: Iterator[bytes]) -> Iterator[bytes]:
    def is_earlier(event: bytes) -> bool:
        with suppress(msgspec.DecodeError):
            return position is not None and head(event).position <= position
        return False

    return dropwhile(is_earlier, events)


def _count(archive: Archive, position: int) -> int:
    """Read everything that is stored up to a position, and count the derived events."""
    log, run, unit = archive.log, archive.run, archive.unit
    for _ in log.read(run, "measurements", [unit]):
        pass
    stored = (event for stream in DERIVED for event in records(log.read(run, stream, [unit])))
    return sum(head(event).position <= position for event in stored)
