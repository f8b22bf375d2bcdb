"""One direction on its own, as an ordinary PI loop with the gain

    L(z) = (kp + ki / (z - 1)) b z^-delay / (z - a)

It is in closed form, so a delay of ten thousand ticks costs no more than a delay of one.
"""

import cmath
import math
from typing import NamedTuple

from twin.units.column.config import Dynamics


class Margins(NamedTuple):
    """How far a stable loop is from oscillating."""

    phase: float  # degrees
    delay: float  # further ticks of delay that the loop can take


def margins(model: Dynamics, gains: tuple[float, float]) -> Margins | None:
    """`gains` are kp and ki. None if the loop isn't stable.

    |L| falls with frequency, so its one crossing of 1 decides.
    """
    a, p, i = model.a, model.b * gains[0], model.b * gains[1]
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
