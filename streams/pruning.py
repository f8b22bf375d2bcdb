"""How far a unit's past may be deleted.

The age of data is counted back from the unit's last tick, and that tick's time may be wrong: a twin follows a
source whose clock leaps ahead, until later records prove it wrong (see `rollback`). Deleted data can't be
brought back, so the count starts from the earliest time that the last tick may really have.
"""

from typing import NamedTuple

from streams.events import snapshots
from streams.events.archive import Archive
from streams.log.protocol import Log, Snapshot


class Pruned(NamedTuple):
    """Times are epoch milliseconds."""

    counted_from: int | None  # the unit's last tick, or an earlier time if that is in doubt
    kept_from: int | None  # None if nothing was old enough


def prune(log: Log, run: str, latest: Snapshot, keep_ms: int, now: int) -> Pruned:
    """Delete what is certainly older than `keep_ms`, for the unit whose latest snapshot this is."""
    if (end := _certain_time(latest, now)) is None:
        return Pruned(None, None)
    checkpoint = _checkpoint_before(Archive(log, run, latest.unit), end - keep_ms + 1)
    if checkpoint is None or checkpoint.time is None:
        return Pruned(end, None)
    log.prune(run, checkpoint)
    return Pruned(end, checkpoint.time)


def _checkpoint_before(archive: Archive, time: int) -> Snapshot | None:
    """The last one, leaving out those made under a wrong clock, whose real age is unknown."""
    found, _ = archive.checkpoints_around(time)
    for void in reversed(archive.voids):
        if found and found.position in void.positions:
            found, _ = archive.checkpoints_around(void.time)
    return found


def _certain_time(latest: Snapshot, now: int) -> int | None:
    """The last tick's time, less every leap that may yet be undone, and no later than the wall clock."""
    leaps = snapshots.decode(latest.unit, latest.data).state.get("excursions", {}).get("leaps", ())
    if latest.time is None or any(leap["left"] is None for leap in leaps):  # even the first time is in doubt
        return None
    doubtful: int = sum(leap["landed"] - leap["left"] for leap in leaps)
    return min(latest.time - doubtful, now)
