"""The heavy phase's density as a linear model of three inputs.

The grey box is a sum of first-order responses with dead time; a fitted ARX or ARMAX model can take its
place. Either becomes one state-space model per tick, in deviations from the operating point:

    x ← A x + B (u - u0),        density = y0 + C x
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from twin.core.compiled import Array
from twin.units.separator.config import INPUTS, Config, Lag

DRY_YEAST, WATER = 1.460, 1.0  # kg/dm3

Transfer = tuple[Sequence[float], Sequence[float]]  # numerator and denominator, from lag 0


class Model(NamedTuple):
    A: Array
    B: Array
    C: Array
    u0: Array  # in the order of INPUTS
    y0: float

    def settled(self, u: Array) -> Array:
        return np.linalg.solve(np.eye(len(self.A)) - self.A, self.B @ (u - self.u0)).astype(float)

    def gains(self) -> Array:
        """The lasting change of density for a unit change of each input."""
        return self.C @ np.linalg.solve(np.eye(len(self.A)) - self.A, self.B)


def discretise(lag: Lag, period: float) -> Transfer:
    """Exact for a held input. A dead time between two ticks shares the input between two taps."""
    whole, part = divmod(round(lag.dead_time / period, 9), 1)
    pole = math.exp(-period / lag.time_constant)
    early = math.exp(-(1 - part) * period / lag.time_constant)
    taps = [lag.gain * (1 - early), *([lag.gain * (early - pole)] if part else [])]
    return [0.0] * (int(whole) + 1) + taps, [1.0, -pole]


def transfers(config: Config) -> list[Transfer]:
    if config.armax:
        return [(getattr(config.armax, name), config.armax.a) for name in INPUTS]
    return [discretise(getattr(config.model, name), config.period) for name in INPUTS]


def build(config: Config) -> Model:
    """One block in observer form for each input."""
    channels = transfers(config)
    orders = [max(len(numerator), len(denominator), 2) - 1 for numerator, denominator in channels]
    size, start = sum(orders), 0
    A, B, C = np.zeros((size, size)), np.zeros((size, len(INPUTS))), np.zeros(size)
    for i, ((numerator, denominator), order) in enumerate(zip(channels, orders, strict=True)):
        A[start : start + order, start : start + order] = np.eye(order, k=1)
        A[start : start + len(denominator) - 1, start] = np.negative(denominator[1:])
        B[start : start + len(numerator) - 1, i] = numerator[1:]
        C[start] = 1
        start += order
    point = config.operating_point
    return Model(A, B, C, np.array([getattr(point, name) for name in INPUTS], float), point.heavy_density)


def dry_fraction(density: float) -> float:
    """The share of dry yeast by weight, from density = ρD ρL / (x (ρL - ρD) + ρD)."""
    return DRY_YEAST * (density - WATER) / (density * (DRY_YEAST - WATER)) if density > 0 else math.nan
