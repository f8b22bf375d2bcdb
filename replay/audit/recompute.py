"""Computing a unit again from its log alone."""

from collections.abc import Iterator
from itertools import islice

from streams.events.archive import Archive
from streams.log.protocol import BATCH, Snapshot, records
from streams.processor import Processor
from twin.errors import InputError


class Recomputation:
    """A unit's twin at a checkpoint or at its very beginning, ready to go through its measurements."""

    def __init__(self, archive: Archive, start: Snapshot | None) -> None:
        log, run, unit = archive.log, archive.run, archive.unit
        cursor = start.cursor if start else 0
        if cursor < log.oldest(run, unit):
            raise InputError(f"unit {unit!r}: the measurements from that far back have been pruned")
        self.processor = (
            Processor.restore(unit, start.data) if start else Processor(unit, archive.descriptions[0].config)
        )
        self.changes = archive.descriptions[self.processor.revision :]
        self.records = records(log.read(run, "measurements", [unit], cursor))

    def up_to(self, position: int) -> Iterator[dict[str, list[bytes]]]:
        """The derived events, a bounded share at a time, with each change of description at its position."""
        processor, changes = self.processor, self.changes
        stride: list[bytes] = []
        while True:
            while changes and changes[0].position <= processor.position and not processor.aligner.unclosed:
                processor.configure(changes.pop(0).config)
            stop = min([position, *(change.position for change in changes[:1])])
            stride = stride or list(islice(self.records, max(min(stop - processor.position, BATCH), 0)))
            taken = processor.take(stride, BATCH)
            stride = stride[taken.records :]
            yield processor.events()
            if not any(taken):
                return
