"""A step test, with the excursion that it will cause. A kind designs its own in its `study/experiment.py`."""

import math
from typing import NamedTuple

import numpy as np

from twin.arrays import Array
from twin.errors import InputError
from twin.identify.analysis import prbs

LONGEST = 2_000_000  # ticks that are simulated


class Experiment(NamedTuple):
    """What to enter into the control system, and what the model expects of it."""

    inputs: tuple[str, ...]
    design: prbs.Design
    changes: Array  # rows of (seconds, each input's setting)
    output: str | None = None
    excursion: tuple[float, float] | None = None  # the output's simulated least and greatest


def for_lag(time_constant: float, dead_time: float, amplitude: float | None, cycles: int) -> Experiment:
    """For any process, as changes from the input's usual setting."""
    design = prbs.design(
        time_constant, time_constant, dead_time, 10 ** math.floor(math.log10(time_constant) - 1)
    )
    return Experiment(
        ("change",), design, prbs.changes(design, np.zeros(1), np.array([amplitude or 1]), cycles)
    )


def per_tick(changes: Array, period: float) -> Array:
    """The inputs' settings on every tick of a schedule."""
    ticks = np.rint(changes[:, 0] / period).astype(int)
    if ticks[-1] > LONGEST:
        raise InputError(f"the test would take over {LONGEST:,} ticks; choose fewer cycles")
    return np.repeat(changes[:, 1:], np.append(np.diff(ticks), 1), axis=0)
