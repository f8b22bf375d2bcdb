"""The PI loop as a switched linear system with delays, without its set point and offsets.

The controller is the advisor's, in velocity form. With the error e = -y,

    y[k+1] = a y[k] + b u[k - delay]
    u[k+1] = u[k] - kp (y[k+1] - y[k]) - ki y[k]

The state is (y, w), where u = -kp y - ki w with the rising gains. With one pair of gains, w is the sum of y.
With two, the advisor's idea of the direction lags the column's, so either pair may meet either direction,
and the loop has four modes instead of two.

A shorter delay of one tick is moved into the state, z = (y, w, y[k-1], w[k-1]), as in the paper. Doing so for
any shorter delay would make the problem grow with it, so otherwise z = (y, w) and both delays stay delays.
"""

import math
from typing import NamedTuple

import numpy as np

from twin.arrays import Array
from twin.units.column.config import Dynamics


class Column(NamedTuple):
    """Both directions' models."""

    rising: Dynamics
    falling: Dynamics


class Gains(NamedTuple):
    """Of a PI; ki is per tick."""

    kp: float
    ki: float  # per tick


class Schedule(NamedTuple):
    """The gains in force in each direction."""

    rising: Gains
    falling: Gains

    @classmethod
    def single(cls, kp: float, ki: float) -> "Schedule":
        return cls(Gains(kp, ki), Gains(kp, ki))

    @property
    def distinct(self) -> list[Gains]:
        return list(dict.fromkeys(self))


class Mode(NamedTuple):
    """z[k+1] - z[k] = now @ z[k] + then @ z[k - lag]."""

    now: Array
    then: Array
    lag: int


class Loop(NamedTuple):
    """The closed loop in each of its modes."""

    modes: list[Mode]
    scaling: Array  # scaling @ z has entries of like size, which the solver needs

    @property
    def knots(self) -> list[int]:
        """Zero and the modes' lags. They cut the past into segments."""
        return sorted({0, *(mode.lag for mode in self.modes)})

    @property
    def lengths(self) -> list[int]:
        return np.diff(self.knots).tolist()


def close_loop(column: Column, schedule: Schedule) -> Loop:
    """The rising ki must not be zero."""
    stacked = min(model.delay for model in column) == 1
    size, (kp, ki) = 4 if stacked else 2, schedule.rising
    modes = []
    for model in column:
        for gains in schedule.distinct:
            push = np.array([1, (gains.kp - kp) / ki])  # what a change of y does to (y, w)
            now, then = np.zeros((size, size)), np.zeros((size, size))
            now[:2, 0] = push * (model.a - 1) + [0, gains.ki / ki]
            then[:2, -2:] = -model.b * np.outer(push, [kp, ki])
            if stacked:
                now[2:] = np.hstack([np.eye(2), -np.eye(2)])
            modes.append(Mode(now, then, model.delay - stacked))

    # w swings by y / frequency, and z[k] - z[k-1] is much smaller than z.
    frequency = math.sqrt(abs(ki) * max(abs(model.b) for model in column))
    scaling = np.diag([1, frequency])
    if stacked:
        scaling = np.block([[scaling, 0 * scaling], [4 * scaling, -4 * scaling]])
    return Loop(modes, scaling)


def cost_matrix(loop: Loop, integral_weight: float) -> Array:
    """Q of the cost Σ zᵀ Q z = Σ y² + integral_weight w²."""
    return np.diag([1.0, integral_weight, 0.0, 0.0][: len(loop.scaling)])
