"""Filters for the ripple on the density signal, as second-order sections (b0, b1, b2, 1, a1, a2).

They are designed here, and not by scipy.signal, whose import alone takes longer than a day's filtering.
"""

import math

import numpy as np

from twin.core.compiled import Array, kernel
from twin.units.separator.config import Config

NOTCH_QUALITY = 1.0  # wide, because the ripple's frequency wanders


def design(config: Config) -> Array:
    """No sections where the period is too long to see the ripple."""
    nyquist = 0.5 / config.period
    if config.ripple_filter == "notch" and config.ripple_hz < nyquist:
        return notch(config.ripple_hz * config.period)
    if config.ripple_filter == "butterworth" and max(config.ripple_hz, config.cutoff_hz) < nyquist:
        return butterworth(config.cutoff_hz * config.period)
    return np.zeros((0, 6))


def butterworth(cutoff: float) -> Array:
    """The thesis's fifth-order low-pass, by the bilinear transform. `cutoff` is in cycles per tick."""
    k = math.tan(math.pi * cutoff)
    sections = [[k, k, 0, k + 1, k - 1, 0]]
    for angle in (math.pi / 5, 2 * math.pi / 5):
        damping = 2 * math.cos(angle) * k
        sections.append([k * k, 2 * k * k, k * k, 1 + damping + k * k, 2 * (k * k - 1), 1 - damping + k * k])
    return np.array([np.divide(section, section[3]) for section in sections])


def notch(frequency: float) -> Array:
    """`frequency` is in cycles per tick."""
    gain = 1 / (1 + math.tan(math.pi * frequency / NOTCH_QUALITY))
    middle = -2 * gain * math.cos(2 * math.pi * frequency)
    return np.array([[gain, middle, gain, 1, middle, 2 * gain - 1]])


@kernel
def apply(sections: Array, memory: Array, value: float) -> float:
    """Filter one sample; `memory` has two numbers for each section."""
    for i in range(len(sections)):
        out = sections[i, 0] * value + memory[i, 0]
        memory[i, 0] = sections[i, 1] * value - sections[i, 4] * out + memory[i, 1]
        memory[i, 1] = sections[i, 2] * value - sections[i, 5] * out
        value = out
    return value


def settled(sections: Array, value: float) -> Array:
    """The memory after a long run of `value`."""
    second = sections[:, 2] - sections[:, 5]
    return value * np.column_stack([sections[:, 1] - sections[:, 4] + second, second])
