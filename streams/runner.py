"""The worker's loop: poll, process, commit.

1. Poll measurements.              A crash here loses nothing: the position hasn't moved.
2. Run the twins, in memory.       A crash here loses work, which the next owner does again, identically.
3. Commit events, snapshots and    A crash here leaves all of it or none of it.
   positions together.
4. Tell the observer.              A crash here costs one update of the metrics.

Sparse data makes many ticks of one record, so a commit is bounded in ticks. It may end inside a batch, or
even inside a record: the snapshot holds what is left to do.
"""

import gc
import logging
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import closing
from typing import NamedTuple

from streams.log.protocol import BATCH, Batch, Claim, Commit, Fenced, Log, Snapshot
from streams.processor import Processor
from twin.spec.config import UnitConfig

logger = logging.getLogger(__name__)
POLL_SECONDS = 0.1
MOST_TICKS = 3 * BATCH  # of one unit in a commit; and a commit that has so many takes in no further unit
CHECKPOINT_TICKS = 16 * BATCH  # between checkpoints, where records are too few to set the pace


class Observer:
    """Sees what a worker does. It is told only of what has been committed."""

    def assigned(self, processors: Mapping[str, Processor], broken: Collection[str]) -> None:
        """These are now all of the worker's units."""

    def committed(self, processor: Processor, records: int, seconds: float) -> None: ...

    def published(self, unit: str, events: Mapping[str, Sequence[bytes]]) -> None:
        """A commit's events, by stream, as they are stored."""

    def polled(self, lag: Callable[[], Mapping[str, int] | None]) -> None: ...


def collect_less_often() -> None:
    """For a worker's process. A batch keeps thousands of tuples alive, and none is in a cycle."""
    gc.set_threshold(200_000)


def caught_up(claim: Claim) -> bool:
    lag = claim.lag()
    return lag is not None and not any(lag.values())


def _crosses(before: int | None, after: int | None, stride: int) -> bool:
    return before is not None and after is not None and before // stride != after // stride


class _Step(NamedTuple):
    commit: Commit
    records: int
    ticks: int
    seconds: float


class Worker:
    """Runs the twins of whichever of these units the log assigns to it."""

    def __init__(
        self, log: Log, run: str, units: Mapping[str, UnitConfig], observer: Observer | None = None
    ) -> None:
        self.log, self.run_name, self.units, self.observer = log, run, units, observer or Observer()
        self.processors: dict[str, Processor] = {}
        self.cursors: dict[str, int] = {}  # where each processor reads on
        self.broken: set[str] = set()  # units set aside, so that the others can go on
        self.warned = False

    def run(
        self, stop: Callable[[], bool] = lambda: False, stop_if_idle: Callable[[], bool] = lambda: False
    ) -> None:
        dearest_first = sorted(self.units, key=lambda name: -self.units[name].load)
        with closing(self.log.claim(self.run_name, dearest_first)) as claim:
            while not stop():
                finishing = stop_if_idle()  # asked first, so that nothing written before it said so is missed
                work = claim.poll(0 if finishing else POLL_SECONDS)
                if work.assigned is not None:
                    self._take_over(work.assigned, work.stopped)
                batches = self._with_unfinished(work.batches)
                try:
                    self._work_through(claim, batches)
                except Fenced as error:
                    self._step_back(error)
                    continue
                self.observer.polled(claim.lag)
                if finishing and not batches and work.assigned is None and caught_up(claim):
                    return

    def _take_over(self, snapshots: Mapping[str, Snapshot | None], stopped: Collection[str]) -> None:
        """Restore each unit, and give it this worker's description. The log holds the `stopped` ones back."""
        self.processors, self.broken = {}, set(stopped)
        for name, snapshot in snapshots.items():
            try:
                config = self.units[name]
                processor = Processor.restore(name, snapshot.data) if snapshot else Processor(name, config)
                processor.configure(config)
                self.processors[name] = processor
                self.cursors[name] = snapshot.cursor if snapshot else 0
            except Exception as error:
                self._set_aside(name, error)
        self.observer.assigned(self.processors, self.broken)

    def _with_unfinished(self, batches: list[Batch]) -> list[Batch]:
        """Add an empty batch for each unit that has work without one, such as a changed description."""
        idle = self.processors.keys() - {batch.unit for batch in batches}
        return batches + [
            Batch(name, [], self.cursors[name]) for name in sorted(idle) if self.processors[name].unfinished
        ]

    def _work_through(self, claim: Claim, batches: list[Batch]) -> None:
        steps: list[_Step] = []
        for batch in batches:
            if step := self._process(batch):
                steps.append(step)
            if steps and (batch is batches[-1] or sum(step.ticks for step in steps) >= MOST_TICKS):
                claim.commit([step.commit for step in steps])
                for commit, records, _, seconds in steps:
                    self.observer.committed(self.processors[commit.snapshot.unit], records, seconds)
                    self.observer.published(commit.snapshot.unit, commit.events)
                steps = []

    def _process(self, batch: Batch) -> _Step | None:
        if (processor := self.processors.get(batch.unit)) is None:
            return None
        began, position, last_tick = time.perf_counter(), processor.position, processor.time
        try:
            records, ticks = processor.take(batch.records, MOST_TICKS)
            events, data = processor.events(), processor.snapshot()
        except Exception as error:
            self._set_aside(batch.unit, error)
            self.observer.assigned(self.processors, self.broken)
            return None
        cursor = self.cursors[batch.unit] = batch.cursor_after(records)
        snapshot = Snapshot(batch.unit, processor.position, cursor, processor.time, data)
        checkpoint = (
            _crosses(position, processor.position, BATCH)
            or _crosses(last_tick, processor.time, CHECKPOINT_TICKS * processor.config.period.ms)
            or ("plants" in events and processor.revision > 1)
        )
        commit = Commit(snapshot, events, checkpoint)
        return _Step(commit, records, ticks, time.perf_counter() - began)

    def _set_aside(self, name: str, error: Exception) -> None:
        """For a fault outside the mathematics. The unit's measurements wait for a mended worker."""
        logger.error("unit %r is set aside: %s: %s", name, type(error).__name__, error)
        self.processors.pop(name, None)
        self.broken.add(name)

    def _step_back(self, error: Fenced) -> None:
        if not self.warned:
            logger.warning("%s; carrying on from what is committed", error)
        self.processors, self.warned = {}, True
        self.observer.assigned({}, ())
