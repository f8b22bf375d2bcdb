"""A lab value of an input is a sample of that input's tags, until it is withdrawn."""

from collections.abc import Collection, Sequence
from operator import itemgetter

from streams.align import Aligner
from streams.events.measurements import Value
from twin.core.journal import Entry


class LabInputs:
    """Keeps the sample that each tag had when a lab value took its place. `labs` are all of the signal's."""

    STATE = ("replaced",)

    def __init__(self) -> None:
        self.replaced: dict[str, tuple[int, Value]] = {}

    def hold(self, aligner: Aligner, tags: Collection[str], lab: Entry, labs: Sequence[Entry]) -> None:
        """Take a lab value as a sample."""
        entered = [(one["time"], one["value"]) for one in labs]
        for tag in tags:
            samples = [aligner.held[tag]] if tag in aligner.held else []
            samples += [
                (time, some[tag]) for time, some in aligner.pending if tag in some and time <= lab["time"]
            ]
            if own := [(time, value) for time, value in samples if (time, value) not in entered]:
                self.replaced[tag] = max(own, key=itemgetter(0))
        aligner.hold(lab["time"], dict.fromkeys(tags, lab["value"]))

    def withdraw(
        self, aligner: Aligner, tags: Collection[str], mistake: Entry, labs: Sequence[Entry]
    ) -> None:
        """The newest of the tag's own samples and the other lab values holds again."""
        aligner.release(mistake["time"], tags)
        for tag in tags:
            if tag in self.replaced:
                time, value = self.replaced[tag]
                aligner.hold(time, {tag: value})
        for lab in labs:
            aligner.hold(lab["time"], dict.fromkeys(tags, lab["value"]))

    def forget(self, tags: Collection[str]) -> None:
        """These tags' samples were in another unit of measure."""
        self.replaced = {tag: sample for tag, sample in self.replaced.items() if tag not in tags}
