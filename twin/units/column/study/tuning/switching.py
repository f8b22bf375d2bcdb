"""A search for a sequence of directions that destabilises gains which are stable in each direction alone.

With every delayed input in the state, each direction is one matrix. Repeating n ticks of one and m of the
other is unstable if the product of their powers has an eigenvalue outside the unit circle. Finding such a
cycle shows that no certificate can exist. Finding none shows nothing.
"""

import math
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from twin.arrays import Array
from twin.units.column.config import Dynamics
from twin.units.column.study.tuning.frozen import time_constant
from twin.units.column.study.tuning.loop import Column, Gains, Schedule

LONGEST_DELAY = 120  # ticks; the work grows with its cube


class Cycle(NamedTuple):
    """A repeating sequence of directions, and the loop's growth per tick under it."""

    rising: int  # ticks
    falling: int
    growth: float  # per tick


def transition(model: Dynamics, gains: Gains, longest: int) -> Array:
    """One tick of the state (y[k], u[k], u[k-1], …, u[k - longest])."""
    A = np.eye(longest + 2, k=-1)
    A[0, 0], A[0, 1 + model.delay] = model.a, model.b
    A[1] = -gains.kp * A[0]
    A[1, :2] += gains.kp - gains.ki, 1
    return A


def destabilising_cycle(column: Column, schedule: Schedule) -> Cycle | None:
    """One that grows, if the search finds any. Long delays are not searched."""
    longest = max(model.delay for model in column)
    if longest > LONGEST_DELAY:
        return None
    matrices = [transition(model, gains, longest) for model, gains in zip(column, schedule, strict=True)]

    @cache
    def power(direction: int, ticks: int) -> Array:
        return np.linalg.matrix_power(matrices[direction], ticks)

    def cycle(rising: int, falling: int) -> Cycle:
        radius = np.abs(np.linalg.eigvals(power(1, falling) @ power(0, rising))).max()
        return Cycle(rising, falling, float(radius ** (1 / (rising + falling))))

    slowest = math.sqrt((longest + 1) * max(map(time_constant, column))) + longest
    spells = np.unique(np.geomspace(1 + longest // 10, 3 * slowest + 2, 20).astype(int)).tolist()
    worst = max((cycle(*pair) for pair in product(spells, spells)), key=lambda found: found.growth)
    return worst if worst.growth > 1 + 1e-9 else None
