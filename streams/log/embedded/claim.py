"""A runner's hold on a run's units.

A commit is one transaction, and holds only if nobody has committed for the unit since this claim last did.
So a second runner on the same run wastes some work, but can't repeat or change an event.
"""

import logging
import time
from collections.abc import Collection, Sequence
from contextlib import ExitStack

from streams.log.embedded import presence
from streams.log.embedded.store import Store
from streams.log.protocol import Batch, Commit, Damaged, Fenced, Snapshot, Work

logger = logging.getLogger(__name__)
NAP = 0.01  # seconds between looks at a quiet log


class EmbeddedClaim:
    def __init__(self, store: Store, run: str, units: Collection[str]) -> None:
        self.store, self.run, self.units = store, run, units
        self.cursors: dict[str, int] = {}  # empty until the units are (again) taken up
        self.commits: dict[str, int] = {}
        self.stopped: set[str] = set()  # the units whose snapshot or next measurements are damaged
        self.stack = ExitStack()
        self.stack.enter_context(presence.announced(store.path, run, units))

    def poll(self, seconds: float) -> Work:
        if not self.cursors:
            if self.stopped.issuperset(self.units):
                time.sleep(seconds)
                return Work([])
            return self._take_up()
        deadline = time.monotonic() + seconds
        while (
            not (behind := [unit for unit, lag in self.lag().items() if lag]) and time.monotonic() < deadline
        ):
            time.sleep(NAP)
        heads, batches = self.store.heads(self.run, "measurements"), []
        for unit in behind:
            try:
                records, self.cursors[unit] = self.store.records_after(heads[unit][0], self.cursors[unit])
            except Damaged as error:
                self._stop(unit, error)
                return self._take_up()
            batches.append(Batch(unit, records, self.cursors[unit]))
        return Work(batches)

    def _take_up(self) -> Work:
        assigned: dict[str, Snapshot | None] = {unit: None for unit in self.units if unit not in self.stopped}
        self.commits = dict.fromkeys(self.units, 0)
        for unit, *row, commits in self.store.query(
            "SELECT unit, position, time, data, commits FROM snapshots WHERE run = ?", self.run
        ):
            if unit in assigned:
                self.commits[unit] = commits
                try:
                    assigned[unit] = self.store.snapshot([unit, *row])
                except Damaged as error:
                    self._stop(unit, error)
                    del assigned[unit]
        self.cursors = {unit: snapshot.cursor if snapshot else 0 for unit, snapshot in assigned.items()}
        return Work([], assigned, sorted(self.stopped))

    def _stop(self, unit: str, error: Damaged) -> None:
        logger.error("unit %r is stopped, and its measurements wait: %s", unit, error)
        self.stopped.add(unit)

    def commit(self, commits: Sequence[Commit]) -> None:
        store, run = self.store, self.run
        packed = [
            (
                store.pack([snapshot.data]),
                [(name, len(some), store.pack(some)) for name, some in events.items()],
            )
            for snapshot, events, _ in commits
        ]
        cursors, self.cursors = self.cursors, {}  # if anything fails, the next poll starts from the log
        with store.transaction():
            for (snapshot, _, checkpoint), (data, streams) in zip(commits, packed, strict=True):
                unit, expected = snapshot.unit, self.commits[snapshot.unit]
                if (
                    store.value("SELECT commits FROM snapshots WHERE run = ? AND unit = ?", run, unit) or 0
                ) != expected:
                    raise Fenced(f"another runner is working on unit {unit!r} of run {run!r}")
                for stream, count, events in streams:
                    store.append((run, stream, unit), count, events, snapshot.position)
                row = run, unit, snapshot.position, snapshot.time, data
                store.query("INSERT OR REPLACE INTO snapshots VALUES (?, ?, ?, ?, ?, ?)", *row, expected + 1)
                if checkpoint:
                    store.query("INSERT OR REPLACE INTO checkpoints VALUES (?, ?, ?, ?, ?)", *row)
                self.commits[unit] += 1
        self.cursors = cursors | {snapshot.unit: snapshot.cursor for snapshot, _, _ in commits}

    def lag(self) -> dict[str, int]:
        heads = self.store.heads(self.run, "measurements")
        return {unit: heads[unit][1] - cursor for unit, cursor in self.cursors.items() if unit in heads}

    def close(self) -> None:
        self.stack.close()
