"""The heavy phase's density as a model of three inputs.

The grey box is a sum of first-order responses with dead time; a fitted ARX or ARMAX model can take its
place. Either becomes one state-space model per tick, in deviations from the operating point:

    x ← A x + B (u - u0),        density = y0 + C x

A real bowl is not linear. Its density follows the yeast that comes in over the net flow that leaves, so late
in a batch, with a thin inlet and most of the flow recirculated, each input has several times its early
effect. A ratio is a difference of logarithms, so the flows' share of C x and the inlet's are each bent like a
logarithm. Their sum is bent once more, for the yeast's resistance to packing:

    density = y0 + bend(bend(flows' share) + bend(inlet's share))

With no `curvature`, each bend is a straight line. Every bend rises, so a limit on the density is a limit on
the flows' share, and the MPC stays linear.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import astuple

from twin.core.compiled import Array, kernel
from twin.core.kalman import dot
from twin.units.separator.config import INPUTS, Config, Lag
from twin.units.separator.config_checks import DRY_YEAST, WATER

STEEPEST = 10.0  # times the gain at the operating point; from there a bend runs straight

Transfer = tuple[Sequence[float], Sequence[float]]  # numerator and denominator, from lag 0


@kernel
def bend(x: float, curvature: float) -> float:
    """The curve through 0 whose slope is 1 / (1 - curvature x), up to `STEEPEST`."""
    if curvature == 0:
        return x
    curved = min(curvature * x, 1 - 1 / STEEPEST)
    return (STEEPEST * (curvature * x - curved) - math.log1p(-curved)) / curvature


@kernel
def unbend(y: float, curvature: float) -> float:
    """The inverse of `bend`."""
    if curvature == 0:
        return y
    curved = max(min(curvature * y, math.log(STEEPEST)), -50.0)
    return ((curvature * y - curved) / STEEPEST - math.expm1(-curved)) / curvature


@kernel
def rise(flows: float, inlet: float, curvature: Array) -> float:
    """The density above the operating point's, from the linear shares of the flows and of the inlet."""
    return bend(bend(flows, curvature[0]) + bend(inlet, curvature[1]), curvature[2])


@kernel
def flows_for(wanted: float, inlet: float, curvature: Array) -> float:
    """The flows' share that gives this `rise`."""
    return unbend(unbend(wanted, curvature[2]) - bend(inlet, curvature[1]), curvature[0])


@kernel
def inlet_for(wanted: float, flows: float, curvature: Array) -> float:
    """The inlet's share that gives this `rise`."""
    return unbend(unbend(wanted, curvature[2]) - bend(flows, curvature[0]), curvature[1])


@kernel
def advance(A: Array, B: Array, shares: Array, curvature: Array, x: Array, du: Array) -> float:
    """x ← A x + B du, in place. Returns the `rise`."""
    old = x.copy()
    for i in range(len(x)):
        x[i] = dot(A[i], old) + dot(B[i], du)
    return rise(dot(shares[0], x), dot(shares[1], x), curvature)


class Model(NamedTuple):
    """The model per tick, with n states."""

    A: Array  # (n, n)
    B: Array  # (n, 3)
    shares: Array  # (2, n): from the state to the flows' share of the density, and to the inlet's
    curvature: Array  # of the flows' share, the inlet's, and their sum
    u0: Array  # in the order of INPUTS
    y0: float

    @property
    def C(self) -> Array:
        """From the state to the density, near the operating point."""
        return self.shares.sum(axis=0)

    def step(self, x: Array, du: Array) -> float:
        """Advance x by a tick, in place, and return the density."""
        return self.y0 + advance(self.A, self.B, self.shares, self.curvature, x, du)

    def density(self, x: Array) -> float:
        """In this state."""
        flows, inlet = (self.shares @ x).tolist()
        return self.y0 + rise(flows, inlet, self.curvature)

    def settled(self, u: Array) -> Array:
        """The state at rest under these inputs."""
        return np.linalg.solve(np.eye(len(self.A)) - self.A, self.B @ (u - self.u0)).astype(float)

    def gains(self) -> Array:
        """The lasting change of density for a unit change of each input, at the operating point."""
        return self.C @ np.linalg.solve(np.eye(len(self.A)) - self.A, self.B)


def discretise(lag: Lag, period: float) -> Transfer:
    """Exact for a held input. A dead time between two ticks shares the input between two taps."""
    whole, part = divmod(round(lag.dead_time / period, 9), 1)
    pole = math.exp(-period / lag.time_constant)
    early = math.exp(-(1 - part) * period / lag.time_constant)
    taps = [lag.gain * (1 - early), *([lag.gain * (early - pole)] if part else [])]
    return [0.0] * (int(whole) + 1) + taps, [1.0, -pole]


def transfers(config: Config) -> list[Transfer]:
    """One for each of `INPUTS`."""
    if config.armax:
        return [(getattr(config.armax, name), config.armax.a) for name in INPUTS]
    return [discretise(getattr(config.model, name), config.period) for name in INPUTS]


def build(config: Config) -> Model:
    """One block in observer form for each input."""
    channels = transfers(config)
    orders = [max(len(numerator), len(denominator), 2) - 1 for numerator, denominator in channels]
    size, start = sum(orders), 0
    A, B, shares = np.zeros((size, size)), np.zeros((size, len(INPUTS))), np.zeros((2, size))
    for i, ((numerator, denominator), order) in enumerate(zip(channels, orders, strict=True)):
        A[start : start + order, start : start + order] = np.eye(order, k=1)
        A[start : start + len(denominator) - 1, start] = np.negative(denominator[1:])
        B[start : start + len(numerator) - 1, i] = numerator[1:]
        shares[int(INPUTS[i] == "inlet_density"), start] = 1
        start += order
    point = config.operating_point
    u0 = np.array([getattr(point, name) for name in INPUTS], float)
    return Model(A, B, shares, np.array(astuple(config.curvature), float), u0, point.heavy_density)


def response_time(config: Config) -> float:
    """Seconds that the density takes to answer the recirculation: the dead time and the lag together."""
    if not config.armax:
        return config.model.recirc_flow.dead_time + config.model.recirc_flow.time_constant
    taps, poles = (np.dot(x, range(len(x))) / (sum(x) or math.inf) for x in transfers(config)[1])
    return (
        max(float(taps - poles) - 1, 0.0) * config.period
    )  # the mean delay, less the tick that any model takes


def dry_fraction(density: float) -> float:
    """The share of dry yeast by weight, from density = ρD ρL / (x (ρL - ρD) + ρD)."""
    return DRY_YEAST * (density - WATER) / (density * (DRY_YEAST - WATER)) if density > 0 else math.nan
