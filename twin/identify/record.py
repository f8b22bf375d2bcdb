"""What a fit is given: a unit's signals on its ticks, and the user's wishes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from twin.arrays import Array
from twin.core.journal import Entry

Mask: TypeAlias = NDArray[np.bool_]
Index: TypeAlias = NDArray[np.int64]

MOST_TICKS = 700_000  # of an experiment, over a week of seconds; a fit holds some 50 numbers for each


@dataclass(frozen=True)
class Record:
    """The ticks on which the unit ran with known inputs, end to end, in the model's units.

    Stops and gaps are left out. They cut the record into segments, and no model runs across a cut, so
    several experiments are simply several segments. An output is NaN on ticks without a fresh sample.
    """

    period: float  # seconds
    times: Index  # epoch milliseconds
    signals: Mapping[str, Array]
    journal: Sequence[Entry] = ()  # in order of time; lab values of inputs are in `signals` already
    parts: tuple[Mask, Mask] | None = None  # the ticks of step tests, and those of healthy running

    @classmethod
    def regular(cls, period: float, signals: Mapping[str, Array]) -> "Record":
        """One unbroken segment, starting at the epoch."""
        count = len(next(iter(signals.values())))
        return cls(period, np.arange(count) * round(period * 1000), signals)

    def __len__(self) -> int:
        return len(self.times)

    def where(self, keep: Mask) -> "Record":
        """The same record with only these ticks."""
        signals = {name: x[keep] for name, x in self.signals.items()}
        parts = self.parts and (self.parts[0][keep], self.parts[1][keep])
        return replace(self, times=self.times[keep], signals=signals, parts=parts)

    @cached_property
    def test(self) -> "Record":
        """The step tests. It may be empty, and is then false."""
        return self.where(self.parts[0] if self.parts else np.zeros(len(self), bool))

    @cached_property
    def healthy(self) -> "Record":
        """Ordinary running. It may be empty, and is then false."""
        return self.where(self.parts[1]) if self.parts else self

    @cached_property
    def experiment(self) -> "Record":
        """What the dynamics are best fitted to: the tests, or else everything, as far as memory allows."""
        chosen = self.test or self
        return chosen.where(np.arange(len(chosen)) >= len(chosen) - MOST_TICKS)

    @cached_property
    def starts(self) -> Mask:
        """True on the first tick of each segment."""
        return np.append(True, np.diff(self.times) != round(self.period * 1000))[: len(self)]

    @cached_property
    def segments(self) -> list[slice]:
        return runs(self.starts)

    @cached_property
    def age(self) -> Index:
        """Ticks since the segment began."""
        return ages(self.starts)

    def settled(self, ticks: float) -> Mask:
        """False while a segment's unknown past still shows: for `ticks`, or a fifth of it if that is less."""
        lengths = np.array([part.stop - part.start for part in self.segments])
        return self.age >= np.minimum(ticks, np.repeat(lengths, lengths) / 5)

    def changes(self, x: Array) -> Array:
        """From one tick to the next; zero where a segment begins."""
        return np.where(self.starts, 0.0, np.diff(x, prepend=x[:1]))


def runs(starts: Mask) -> list[slice]:
    """The stretches that begin wherever `starts` is true."""
    return [slice(*ends) for ends in pairwise([*np.flatnonzero(starts).tolist(), len(starts)])]


def ages(starts: Mask) -> Index:
    """For each entry, how far back `starts` was last true."""
    places = np.arange(len(starts))
    return places - np.maximum.accumulate(places * starts)


class Span(NamedTuple):
    """The unit was in this mode from `start` until `end`, in epoch milliseconds."""

    mode: str
    start: int
    end: int


class Request(NamedTuple):
    """A kind's fit module lists the fields that it heeds, besides `progress`, in `OPTIONS`."""

    spans: Sequence[Span] = ()
    model: str | None = None  # a structure, for a kind that has several
    orders: tuple[int, ...] = ()  # na, nb and perhaps nc of a black box, in place of a search
    progress: Callable[[str], None] = lambda stage: None
