"""What the simulators share: upsets on a timetable, and the shape of their output."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

Series = NDArray[np.float64]


class Upset(NamedTuple):
    """A parameter moves by `size` at `start`, over `ramp` seconds, and moves back at `end`.

    The size is a fraction for τ0, k12 and k3, and otherwise in the parameter's own unit. The parameter
    "stopped" stops the unit.
    """

    parameter: str
    size: float
    start: float  # seconds into the simulation
    end: float = math.inf
    ramp: float = 0.0


class Block(NamedTuple):
    """A stretch of simulated ticks."""

    signals: dict[str, Series]  # what the instruments read, in the model's units
    truth: dict[str, Series]  # named like the estimates
    modes: NDArray[np.str_]


class Simulator(Protocol):
    """A plant under its own, imperfect control, built as `Simulator(config, rng, upsets)`."""

    def run(self, seconds: Series) -> Block:
        """Simulate the ticks at these times, which continue from the last call's."""


def effect(upsets: Sequence[Upset], parameter: str, seconds: Series) -> Series:
    """The sum of the upsets to one parameter at each time."""
    total = np.zeros(len(seconds))
    for upset in upsets:
        if upset.parameter == parameter:
            share = (
                np.clip((seconds - upset.start) / upset.ramp, 0, 1) if upset.ramp else seconds >= upset.start
            )
            total += upset.size * share * (seconds < upset.end)
    return total


class Staircase:
    """An operator's hand: a new random level in [-1, 1] every `hold` seconds."""

    def __init__(self, rng: np.random.Generator, hold: float) -> None:
        self.levels, self.hold = rng.uniform(-1, 1, 4099), hold

    def __call__(self, seconds: Series) -> Series:
        return self.levels[(seconds // self.hold).astype(int) % len(self.levels)]
