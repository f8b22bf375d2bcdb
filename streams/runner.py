"""The worker's loop: poll, process, commit.

1. Poll measurements.              A crash here loses nothing: the position hasn't moved.
2. Run the twins, in memory.       A crash here loses work, which the next owner does again, identically.
3. Commit events, snapshots and    A crash here leaves all of it or none of it.
   positions together.
4. Tell the observer.              A crash here costs one update of the metrics.
"""

import gc
import logging
import time
from collections.abc import Callable, Collection, Mapping
from contextlib import closing

from streams.log.protocol import BATCH, Batch, Claim, Commit, Fenced, Log, Snapshot
from streams.processor import Processor
from twin.spec.config import UnitConfig

logger = logging.getLogger(__name__)
POLL_SECONDS = 0.1


class Observer:
    """Sees what a worker does. It is told only of what has been committed."""

    def assigned(self, processors: Mapping[str, Processor], broken: Collection[str]) -> None:
        """These are now all of the worker's units."""

    def committed(self, processor: Processor, records: int, seconds: float) -> None: ...

    def polled(self, lag: Callable[[], Mapping[str, int] | None]) -> None: ...


def collect_less_often() -> None:
    """For a worker's process. A batch keeps thousands of tuples alive, and none is in a cycle."""
    gc.set_threshold(200_000)


def caught_up(claim: Claim) -> bool:
    lag = claim.lag()
    return lag is not None and not any(lag.values())


class Worker:
    def __init__(
        self, log: Log, run: str, units: Mapping[str, UnitConfig], observer: Observer | None = None
    ) -> None:
        self.log, self.run_name, self.units, self.observer = log, run, units, observer or Observer()
        self.processors: dict[str, Processor] = {}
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
                batches = work.batches if work.assigned is None else self._take_over(work.assigned)
                steps = [step for batch in batches if (step := self._process(batch))]
                try:
                    if steps:
                        claim.commit([commit for commit, _, _ in steps])
                except Fenced as error:
                    self._step_back(error)
                    continue
                for commit, records, seconds in steps:
                    self.observer.committed(self.processors[commit.snapshot.unit], records, seconds)
                self.observer.polled(claim.lag)
                if finishing and not batches and work.assigned is None and caught_up(claim):
                    return

    def _take_over(self, snapshots: Mapping[str, Snapshot | None]) -> list[Batch]:
        """Restore each unit. An empty batch then commits any change of its description."""
        self.processors, self.broken, changed = {}, set(), []
        for name, snapshot in snapshots.items():
            try:
                config = self.units[name]
                processor = Processor.restore(name, snapshot.data) if snapshot else Processor(name, config)
                if not snapshot or processor.config != config:
                    processor.configure(config)
                    changed.append(Batch(name, [], snapshot.cursor if snapshot else 0))
                self.processors[name] = processor
            except Exception as error:
                self._set_aside(name, error)
        self.observer.assigned(self.processors, self.broken)
        return changed

    def _process(self, batch: Batch) -> tuple[Commit, int, float] | None:
        if (processor := self.processors.get(batch.unit)) is None:
            return None
        before, began = processor.position, time.perf_counter()
        try:
            events = processor.process(batch.records)
            snapshot = Snapshot(
                batch.unit, processor.position, batch.cursor, processor.time, processor.snapshot()
            )
        except Exception as error:
            self._set_aside(batch.unit, error)
            self.observer.assigned(self.processors, self.broken)
            return None
        commit = Commit(snapshot, events, checkpoint=before // BATCH != processor.position // BATCH)
        return commit, len(batch.records), time.perf_counter() - began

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
