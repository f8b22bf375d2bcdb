"""The log's protocol, which the embedded log and Kafka both keep.

A *run* holds each unit's measurements and the streams derived from them. A *position* counts a unit's
measurements from 1 and is the same on any log. A *cursor* is a log's own way of saying where to read on.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol

DERIVED = ("estimates", "modes", "setpoints", "alerts", "rejected", "plants")
STREAMS = ("measurements", *DERIVED)
BATCH = 4096  # the most records of a unit in one commit, and the distance between checkpoints


class LogError(OSError):
    """The log can't be reached or written. What was committed is intact."""


class Fenced(LogError):
    """Someone else has taken over this work, or may have, and the write did not count."""


class Batch(NamedTuple):
    unit: str
    records: list[bytes]
    cursor: int  # just past these records


class Snapshot(NamedTuple):
    unit: str
    position: int
    cursor: int
    time: int | None  # of the unit's last tick
    data: bytes


class Commit(NamedTuple):
    snapshot: Snapshot
    events: Mapping[str, Sequence[bytes]]
    checkpoint: bool  # keep this snapshot for good, as a starting point for looking back


class Work(NamedTuple):
    batches: list[Batch]
    assigned: dict[str, Snapshot | None] | None = None  # if given, drop all state and go on from these


class Claim(Protocol):
    """A worker's share of a run's units."""

    def poll(self, seconds: float) -> Work:
        """The next measurements, waiting so long at most."""

    def commit(self, commits: Sequence[Commit]) -> None:
        """Store events, snapshots and positions together or not at all. After `Fenced`, poll reassigns."""

    def lag(self) -> dict[str, int] | None:
        """For each unit, roughly how many measurements wait. None while out of touch with the log."""

    def close(self) -> None: ...


class Writer(Protocol):
    """Appends measurements. A named writer keeps a bookmark, and fences any earlier one of its name."""

    bookmark: bytes | None

    def append(self, records: Mapping[str, Sequence[bytes]], bookmark: bytes | None = None) -> None:
        """Durable on return. With a name, the records and the bookmark count together or not at all."""

    def close(self) -> None: ...


class Log(Protocol):
    def runs(self) -> list[str]: ...

    def create(self, run: str, units: Collection[str], manifest: bytes) -> None:
        """Make whatever is missing of a run, and replace its manifest."""

    def manifest(self, run: str) -> bytes | None: ...

    def delete(self, run: str) -> None: ...

    def writer(self, run: str, name: str | None = None) -> Writer: ...

    def claim(self, run: str, units: Collection[str]) -> Claim: ...

    def read(
        self, run: str, stream: str, units: Collection[str], cursor: int = 0, follow: bool = False
    ) -> Iterator[Batch]:
        """What is committed, each unit's in order. A cursor applies to one unit's measurements."""

    def oldest(self, run: str, unit: str) -> int:
        """The cursor of the oldest measurement still kept; 0 if none was ever dropped."""

    def snapshots(self, run: str, units: Collection[str]) -> dict[str, Snapshot]:
        """The latest of each unit that has one."""

    def checkpoint(self, run: str, unit: str, time: int | None) -> Snapshot | None:
        """The last checkpoint at or before a time; with None, the first whose later measurements are kept."""

    def prune(self, run: str, keep: Snapshot) -> None:
        """Drop a unit's measurements, estimates, setpoints and rejects from before a checkpoint."""

    def close(self) -> None: ...


def records(batches: Iterator[Batch]) -> Iterator[bytes]:
    for batch in batches:
        yield from batch.records
