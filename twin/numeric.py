"""Small numerical helpers. NaN stands for unknown.

Code that runs on every tick writes `x == x` for "x is not NaN", which is several times faster than a call.
"""

import math
from collections.abc import Iterable
from statistics import median


def clamp(value: float, limits: tuple[float, float]) -> float:
    """NaN stays NaN, so that a fault shows instead of becoming advice at a limit."""
    low, high = limits
    return low if value < low else high if value > high else value


def known(values: Iterable[float]) -> list[float]:
    """The values that are not NaN."""
    return [value for value in values if value == value]


def known_median(values: Iterable[float]) -> float:
    """The median of the values that are known, or NaN."""
    return median(some) if (some := known(values)) else math.nan
