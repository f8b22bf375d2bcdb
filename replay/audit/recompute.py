"""Computing a unit again from its log alone: the basis of `verify`, `state --at` and the scorecard."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import msgspec

from streams.log.protocol import Log, Snapshot, checkpoint_at, records
from streams.processor import Processor
from twin.errors import InputError
from twin.plant import unit_from_data

STRIDE = 512  # records at a time; small, so that a search for one tick overshoots little


class Recomputation:
    """A unit's twin at a checkpoint or at its very beginning, ready to go through its measurements."""

    def __init__(
        self, log: Log, run: str, unit: str, start: Snapshot | None, twin: type[Processor] = Processor
    ) -> None:
        if (start.cursor if start else 0) < log.oldest(run, unit):
            raise InputError(f"unit {unit!r}: the measurements from that far back have been pruned")
        plants: list[dict[str, Any]] = [
            msgspec.json.decode(e) for e in records(log.read(run, "plants", [unit]))
        ]
        if not plants:
            raise InputError(f"unit {unit!r}: its twin hasn't run, or the record of its plant is lost")
        first = unit_from_data(unit, plants[0]["plant"])
        self.processor = twin.restore(unit, start.data) if start else twin(unit, first)
        self.changes = plants[self.processor.revision :]
        self.records = records(log.read(run, "measurements", [unit], start.cursor if start else 0))

    def up_to(self, position: int) -> Iterator[dict[str, list[bytes]]]:
        """The derived events, stride by stride, with each plant change at its recorded position."""
        processor, changes = self.processor, self.changes
        while True:
            while changes and changes[0]["position"] <= processor.position:
                processor.configure(unit_from_data(processor.name, changes.pop(0)["plant"]))
            stop = min(position, processor.position + STRIDE, *(change["position"] for change in changes[:1]))
            stride = list(islice(self.records, stop - processor.position))
            yield processor.process(stride)
            if not stride:
                return


class _Passed(Exception):
    pass


def state_at(log: Log, run: str, latest: Snapshot, time: int | None) -> Processor:
    """A unit as it stood after its last tick at or before `time`."""
    if time is None or latest.time is None or time >= latest.time:
        return Processor.restore(latest.unit, latest.data)
    limit = time

    class Halting(Processor):
        def _tick(self, time: int, position: int, readings: list[float], expired: list[int]) -> None:
            if time > limit:
                raise _Passed
            self.reached = position
            super()._tick(time, position, readings, expired)

    recomputation = Recomputation(log, run, latest.unit, checkpoint_at(log, run, latest.unit, time), Halting)
    processor = recomputation.processor
    started = processor.position
    try:
        for _ in recomputation.up_to(latest.position):
            pass
    except _Passed:
        processor.position = getattr(processor, "reached", started)
    return processor
