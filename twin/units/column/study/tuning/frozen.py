"""Each direction on its own, as an ordinary PI loop with the gain

    L(z) = (kp + ki / (z - 1)) b z^-delay / (z - a)

Stability in both directions is necessary for stability under switching, but it is not enough. Everything here
is in closed form, so a delay of ten thousand ticks costs no more than a delay of one.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from twin.core.compiled import Array
from twin.units.column.config import Dynamics
from twin.units.column.study.tuning.loop import Column, Gains


class Margins(NamedTuple):
    phase: float  # degrees
    delay: float  # further ticks of delay that the loop can take


def time_constant(model: Dynamics) -> float:
    return -1 / math.log(model.a)


def margins(model: Dynamics, gains: Gains) -> Margins | None:
    """None if the loop isn't stable. |L| falls with frequency, so its one crossing of 1 decides."""
    a, p, i = model.a, model.b * gains.kp, model.b * gains.ki
    if i <= 0:
        return None
    # |L| = 1 is a quadratic in s = |z - 1|². Its root is written so that nothing cancels.
    linear = (1 - a) ** 2 - p * (p - i)
    root = math.hypot(linear, 2 * math.sqrt(a) * i)
    s = 2 * i * i / (root + linear) if linear > 0 else (root - linear) / (2 * a)
    if not 0 < s < 4:
        return None
    crossover = 2 * math.asin(math.sqrt(s) / 2)
    z = cmath.exp(1j * crossover)
    lag = cmath.phase(z - a) + model.delay * crossover + (math.pi + crossover) / 2
    phase = math.pi + cmath.phase(p * (z - 1) + i) - lag
    return Margins(math.degrees(phase), phase / crossover) if phase > 0 else None


def is_stable(model: Dynamics, gains: Gains) -> bool:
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
