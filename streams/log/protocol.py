"""The log's protocol, which the embedded log and Kafka both keep.

A *run* holds each unit's measurements and the streams derived from them. A *position* counts a unit's
measurements from 1 and is the same on any log. A *cursor* is a log's own way of saying where to read on.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, Protocol

BATCH = 4096  # the most records of a unit in one commit, and the distance between checkpoints


class LogError(OSError):
    """The log can't be reached, read or written."""


class Fenced(LogError):
    """Someone else has taken over this work, or may have, and the write did not count."""


class Refused(LogError):
    """Trying again won't help until somebody acts. The message says how: by granting a right, say."""


class Damaged(LogError):
    """Some stored records can't be read. The message names them, and the rest of the log may be sound."""


class Batch(NamedTuple):
    unit: str
    records: list[bytes]
    cursor: int  # just past these records
    cursors: Sequence[int] = ()  # of each record, on a log whose cursors skip numbers

    def cursor_after(self, count: int) -> int:
        """Where to read on, once the first `count` records are done with."""
        if count < len(self.cursors):
            return self.cursors[count]
        return self.cursor - (len(self.records) - count)


class Snapshot(NamedTuple):
    unit: str
    position: int
    cursor: int
    time: int | None  # of the unit's last tick
    data: bytes
    lost: str | None = None  # of a checkpoint that follows a gap in the measurements: what was lost, in words


class Commit(NamedTuple):
    snapshot: Snapshot
    events: Mapping[str, Sequence[bytes]]
    checkpoint: bool  # keep this snapshot for good, as a starting point for looking back


class Work(NamedTuple):
    batches: list[Batch]
    assigned: dict[str, Snapshot | None] | None = None  # if given, drop all state and go on from these
    stopped: Collection[str] = ()  # with `assigned`: units that the log holds back. It has logged why.


class Claim(Protocol):
    """A worker's share of a run's units."""

    def poll(self, seconds: float) -> Work:
        """The next measurements, waiting so long at most."""

    def commit(self, commits: Sequence[Commit]) -> None:
        """Store events, snapshots and positions together or not at all. After `Fenced`, poll reassigns.

        A snapshot may stop short of its batch's end. The next poll then goes on from the snapshot's cursor.
        """

    def lag(self) -> dict[str, int] | None:
        """For each unit, roughly how many measurements wait. None while out of touch with the log."""

    def close(self) -> None: ...


class Writer(Protocol):
    """Appends measurements. A named writer keeps a bookmark, and fences any earlier one of its name."""

    bookmark: bytes | None

    def append(self, records: Mapping[str, Sequence[bytes]], bookmark: bytes | None = None) -> None:
        """Durable on return. With a name, the records and the bookmark count together or not at all.

        `Fenced` means that another writer has taken the name. After any other `LogError` the append may or
        may not have counted: open a new writer, and go by its bookmark.
        """

    def close(self) -> None: ...


class Log(Protocol):
    def runs(self) -> list[str]: ...

    def create(self, run: str, units: Collection[str], manifest: bytes) -> None:
        """Make whatever is missing of a run, and replace its manifest."""

    def manifest(self, run: str) -> bytes | None: ...

    def delete(self, run: str) -> None: ...

    def writer(self, run: str, name: str | None = None) -> Writer: ...

    def bookmark(self, run: str, name: str) -> bytes | None:
        """What a named writer last committed. Asking fences nobody, and writes nothing."""

    def claim(self, run: str, units: Collection[str]) -> Claim: ...

    def read(
        self, run: str, stream: str, units: Collection[str], cursor: int = 0, follow: bool = False
    ) -> Iterator[Batch]:
        """What is committed, each unit's in order. A cursor applies to one unit.

        A stream that the run lacks, because an earlier release made the run, is empty.
        """

    def read_on(self, run: str, stream: str, cursors: Mapping[str, int]) -> list[Batch]:
        """What is new in a short derived stream, for many units at once: a batch each, empty or not."""

    def waiting(self, run: str, cursors: Mapping[str, int]) -> dict[str, int]:
        """Roughly how many measurements lie past each unit's cursor. A unit that has none is left out."""

    def seek(self, run: str, stream: str, unit: str, is_early: Callable[[bytes], bool]) -> int:
        """A cursor at, or shortly before, a unit's last early record. The early ones must all come first."""

    def oldest(self, run: str, unit: str) -> int:
        """The cursor of the oldest measurement still kept; 0 if none was ever dropped."""

    def has_expired(self, run: str, stream: str) -> bool:
        """Has retention dropped the start of a derived stream? Unlike `prune`, it heeds no checkpoint."""

    def snapshots(self, run: str, units: Collection[str]) -> dict[str, Snapshot]:
        """The latest of each unit that has one."""

    def checkpoints_around(
        self, run: str, unit: str, is_early: Callable[[Snapshot], bool]
    ) -> tuple[Snapshot | None, Snapshot | None]:
        """The last checkpoint that is early, and the first that isn't. The early ones must all come first."""

    def prune(self, run: str, keep: Snapshot) -> None:
        """Drop a unit's measurements, estimates, setpoints and rejects from before a checkpoint."""

    def backup(self, file: Path) -> None:
        """Copy the whole log as it stands at one moment, while others go on using it."""

    def close(self) -> None: ...


def records(batches: Iterator[Batch]) -> Iterator[bytes]:
    for batch in batches:
        yield from batch.records


def checkpoint_at(log: Log, run: str, unit: str, time: int) -> Snapshot | None:
    """The last checkpoint at or before a time."""
    found, _ = log.checkpoints_around(run, unit, lambda one: one.time is None or one.time <= time)
    return found


def first_checkpoint(log: Log, run: str, unit: str) -> Snapshot | None:
    """The first checkpoint whose later measurements are all still kept."""
    oldest = log.oldest(run, unit)
    return log.checkpoints_around(run, unit, lambda one: one.cursor < oldest)[1]
