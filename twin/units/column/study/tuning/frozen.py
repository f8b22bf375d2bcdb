"""Each direction on its own: the region of stable gains, and the AMIGO rule.

Stability in both directions is necessary for stability under switching, but it is not enough.
"""

import cmath
import math

import numpy as np
from scipy.optimize import brentq

from twin.arrays import Array
from twin.units.column.config import Dynamics
from twin.units.column.stability import Margins, margins
from twin.units.column.study.tuning.loop import Column, Gains

__all__ = ["Margins", "amigo", "boundary", "is_stable", "margins", "time_constant"]


def time_constant(model: Dynamics) -> float:
    """In ticks."""
    return -1 / math.log(model.a)


def is_stable(model: Dynamics, gains: Gains) -> bool:
    """With no change of direction."""
    return margins(model, gains) is not None


def boundary(model: Dynamics) -> tuple[Array, Array]:
    """The curve of (kp, ki) that puts a pole on the unit circle, from ki = 0 round to ki = 0 again.

    It is drawn for a delay of at least one tick: gains that count on none would be too bold for any plant.
    """
    delay = max(model.delay, 1)
    ultimate = brentq(lambda w: cmath.phase(cmath.exp(1j * w) - model.a) + delay * w - math.pi, 0, math.pi)
    w = np.linspace(0, ultimate, 200)
    controller = -np.exp(1j * w * delay) * (np.exp(1j * w) - model.a) / model.b
    ki = -2 * np.tan(w / 2) * controller.imag
    return controller.real + ki / 2, ki


def amigo(column: Column) -> Gains:
    """Åström and Hägglund's AMIGO rule for a PI, on the direction that asks for the gentler gains."""

    def rule(model: Dynamics) -> Gains:
        K, T, L = model.b / (1 - model.a), time_constant(model), max(model.delay, 1)
        kp = 0.15 / K + (0.35 - L * T / (L + T) ** 2) * T / (K * L)
        return Gains(kp, kp / (0.35 * L + 13 * L * T**2 / (T**2 + 12 * L * T + 7 * L**2)))

    return min(map(rule, column), key=lambda gains: abs(gains.ki))
