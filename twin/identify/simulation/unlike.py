"""The protocol of a plant that is not the model.

A simulator that shares the twin's equations tests the code. What model error does to advice and alerts shows
only on a plant that is written from physics, imports nothing from the twin's model, and has a controller of
its own. A kind names such a module as `Kind.unlike`.

Each way in which that plant differs from the model is a `Size`: a range, from which the seed draws, and the
value that switches it off. So a seed is one plant, and ten seeds are ten plants of the same sort.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple, Protocol
from zlib import crc32

import numpy as np

from twin.errors import InputError, suggest
from twin.identify.simulation.scenario import Upset


class Size(NamedTuple):
    """A parameter of the plant. With no `off` it is no mismatch, and only varies from plant to plant."""

    low: float
    high: float
    off: float | None = None


class Trial(NamedTuple):
    """One plant, and what happens to it. Its time counts in seconds from a midnight."""

    sizes: Mapping[str, float]
    rng: np.random.Generator  # draw the same numbers whoever is in control, so that two runs compare
    period: float  # seconds between steps
    faults: Sequence[Upset] = ()
    step_test: bool = False  # it begins with one, which is over after the module's `TEST`

    def fault(self, parameter: str, second: float) -> float:
        """The sum of the faults in one parameter, now."""
        total = 0.0
        for fault in self.faults:
            if fault.parameter == parameter and fault.start <= second < fault.end:
                total += fault.size * (min((second - fault.start) / fault.ramp, 1) if fault.ramp else 1)
        return total


class Moment(NamedTuple):
    """One step of the plant.

    `readings` is what the historian stores, by signal and in the model's units, with the value of the tag in
    the `running` condition as "running". What it doesn't store is left out. `truth` has the same names on
    every step, and among them the estimate of the kind's goal. An entry of the `journal` has the fields of a
    record's, and `ago` if it is about a moment so many seconds back, as a lab sample is.
    """

    readings: Mapping[str, float]
    truth: Mapping[str, float]
    running: bool = True  # in production
    journal: Sequence[Mapping[str, Any]] = ()


class Process(Protocol):
    """The plant, with its instruments, its historian and its own controller."""

    def step(self, second: float, changes: Mapping[str, float] | None) -> Moment:
        """Advance one period, to `second`.

        Each of `changes`, by setpoint, is added to the newest setting. With None, the plant's own controller
        takes over from that setting, without a bump.
        """


class Unlike(Protocol):
    """A module with a plant that is not the model."""

    @property
    def SIZES(self) -> Mapping[str, Size]: ...

    @property
    def UNIT(self) -> Mapping[str, Any]:
        """Its table in a plant file, as a user would write it from the manual, before any fit."""

    @property
    def TEST(self) -> float:
        """Seconds from the start by which the step test is over."""

    @property
    def HEALTHY(self) -> float:
        """Seconds of ordinary running that commissioning takes, after the test."""

    @property
    def FAULTS(self) -> Sequence[Upset]:
        """A day's trouble, for `twinctl simulate`."""

    def Process(self, trial: Trial) -> Process: ...


def draw(
    sizes: Mapping[str, Size], seed: int, off: Collection[str] = (), given: Mapping[str, float] | None = None
) -> dict[str, float]:
    """One seed's plant, with the mismatches in `off` switched off and the sizes in `given` fixed.

    Each size has a generator of its own, so changing one leaves the others as they were.
    """
    switches = {name: size.off for name, size in sizes.items() if size.off is not None}
    for names, known in ((off, switches), (given or {}, sizes)):
        if unknown := [name for name in names if name not in known]:
            raise InputError(f"the plant has no mismatch {unknown[0]!r}; {suggest(unknown[0], known)}")
    drawn = {
        name: float(np.random.default_rng([seed, crc32(name.encode())]).uniform(size.low, size.high))
        for name, size in sizes.items()
    }
    return drawn | {name: switches[name] for name in off} | dict(given or {})


class Noise:
    """Standard normal numbers one at a time, drawn in blocks for speed."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng.spawn(1)[0]
        self.block: list[float] = []

    def __call__(self) -> float:
        if not self.block:
            self.block = self.rng.standard_normal(4096).tolist()
        return self.block.pop()


class OrnsteinUhlenbeck:
    """A quantity that wanders about zero by `sd`, and forgets in `memory` seconds. Each call is one step."""

    def __init__(self, trial: Trial, sd: float, memory: float) -> None:
        self.noise = Noise(trial.rng)
        self.decay = math.exp(-trial.period / memory)
        self.shock = sd * math.sqrt(1 - self.decay**2)
        self.value = sd * self.noise()

    def __call__(self) -> float:
        self.value = self.decay * self.value + self.shock * self.noise()
        return self.value
