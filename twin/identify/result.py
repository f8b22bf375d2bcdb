"""What a fit returns, whatever the kind of unit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, Literal, NamedTuple, TypeAlias

from twin.arrays import Array
from twin.identify.record import Mask, Record
from twin.spec import schema
from twin.spec.config import UnitConfig

Key: TypeAlias = tuple[str, ...]  # a path in the unit's table of the plant file
Verdict: TypeAlias = Literal["fitted", "confirmed", "can't tell", "refuted"]


class Estimate(NamedTuple):
    """One parameter. Unless it is "fitted", its value is the old one. NaN stands for none."""

    key: Key
    unit: str
    old: float
    value: float
    low: float = math.nan  # the 95% interval
    high: float = math.nan
    verdict: Verdict = "fitted"
    remedy: str = (
        ""  # why the data can't tell it, and the test that would; for a rough fit, what would narrow it
    )
    given: tuple[str, ...] = ()  # kept parameters that the value and its interval take on trust
    test: str = ""  # the experiment that would settle it

    @property
    def name(self) -> str:
        return ".".join(self.key)

    def refuted(self, remedy: str) -> "Estimate":
        """The old value stays. The interval remains, to show what the data gave."""
        return self._replace(value=self.old, verdict="refuted", remedy=remedy, given=())

    def shifted(self, by: float) -> "Estimate":
        if self.verdict != "fitted":
            return self
        return self._replace(value=self.value + by, low=self.low + by, high=self.high + by)


def untold(key: Key, unit: str, old: float | None, remedy: str) -> Estimate:
    """A parameter that keeps its old value, since the data can't tell it."""
    old = math.nan if old is None else old
    return Estimate(key, unit, old, old, verdict="can't tell", remedy=remedy)


class Correlation(NamedTuple):
    """Of the one-step errors with something earlier, at lags 0, 1, 2 and so on."""

    values: Array
    limit: float

    @property
    def largest(self) -> float:
        return float(abs(self.values).max(initial=0.0))

    @property
    def passes(self) -> bool:
        return self.largest <= self.limit


class Check(NamedTuple):
    """How one model predicts one output, on samples that its parameters were not fitted to."""

    output: str
    model: str
    measured: Array  # on every tick of the record, like the next two
    simulated: Array
    scored: Mask  # the held-out ticks that the figures rest on
    ahead: Mapping[int, float]  # fit percentage by the number of steps ahead
    simulation: float  # fit percentage from the inputs alone
    before: float  # the same for the old plant file
    wanders: bool  # the simulation's error has a slow part that matters
    auto: Correlation
    cross: Mapping[str, Correlation]  # by input
    covers: tuple[str, ...] = ()  # the unit's keys that are left out if this check refutes them; none is all
    driven: bool = True  # the model has inputs


@dataclass(frozen=True)
class Fit:
    """The estimates, what is to be written of them, and how they fared on held-out samples."""

    estimates: Sequence[Estimate]
    changes: Mapping[str, Any] = field(default_factory=dict)  # new keys of the unit; None removes one
    checks: Sequence[Check] = ()  # of the model that is written
    rivals: Sequence[Check] = ()  # of models that were tried and not written
    notes: Sequence[str] = ()
    record: Record | None = None  # the part of the record that the checks were made on, if not all of it

    def __getitem__(self, name: str) -> Estimate:
        return {estimate.name: estimate for estimate in self.estimates}[name]


def changes_of(config: UnitConfig, estimates: Sequence[Estimate]) -> dict[str, Any]:
    """The fitted values as keys. A table comes whole, since one written in part would lose its defaults."""
    fitted = [estimate for estimate in estimates if estimate.verdict == "fitted"]
    data = schema.to_data(config)
    for estimate in fitted:
        *tables, last = estimate.key
        value = estimate.value if isinstance(estimate.value, int) else float(f"{estimate.value:.7g}")
        reduce(dict.__getitem__, tables, data)[last] = value
    return {estimate.key[0]: data[estimate.key[0]] for estimate in fitted}
