"""The separator's ARX and ARMAX models.

An input enters the search only if the grey box could tell its gain and something of its timing. Any other,
such as one that only ramps, keeps the grey box's lag: its response is taken off the density first, and
multiplied back into the polynomials at the end.

These models share their poles between the plant and the noise, so a ripple or a drift would become part of
the plant. Both are first filtered out of what the grey box leaves unexplained. The black box thus keeps close
to the grey box's steady gains, which a step test tells well, and is free in everything faster.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.ndimage import uniform_filter1d

from twin.arrays import Array
from twin.identify import armax, arx, lags, noise, pem, validation
from twin.identify.identifiability import Findings
from twin.identify.record import Mask, Record, Request
from twin.identify.result import Check, Estimate
from twin.units.separator import model
from twin.units.separator.config import INPUTS, Config, Lag
from twin.units.separator.study.greybox import OUTPUT, rises

TIMES = ("time_constant", "dead_time")  # neither is fitted unless the gain is
MOST_DEPTH = 80  # ticks
DRIFT = 20  # what is this many times slower than the slowest lag is taken for drift


@dataclass(frozen=True)
class Data:
    """What both kinds of black box are fitted to."""

    record: Record
    lags: Mapping[str, Lag]  # the grey box's, for the inputs that enter
    moves: list[Array]  # those inputs, from the operating point
    kept: Mapping[str, model.Transfer]  # the grey box's, for the inputs that don't
    measured: Array  # the density, without spikes
    known: Array  # their share of it
    y: Array  # the rest, without ripple and drift
    notch: model.Transfer

    @classmethod
    def of(cls, config: Config, record: Record, inputs: Mapping[str, Array], grey: Findings) -> "Data | None":
        """None if no input can enter."""
        values = {x.key[1:]: x.value for x in grey.estimates}
        timed = {x.key[1] for x in grey.estimates if x.key[-1] in TIMES and x.verdict == "fitted"}
        every = {name: Lag(**{key: values[name, key] for key in ("gain", *TIMES)}) for name in INPUTS}
        if not (told := {name: lag for name, lag in every.items() if name in timed}):
            return None
        kept = {name: model.discretise(lag, record.period) for name, lag in every.items() if name not in told}
        moves = [inputs[name] - getattr(config.operating_point, name) for name in told]
        (ticks,), (left,) = grey.ticks, grey.residuals
        known, measured = rises(config, record, inputs, kept), np.full(len(record), np.nan)
        measured[ticks] = record.signals[OUTPUT][ticks]
        filled = np.interp(np.arange(len(record)), ticks, left - np.median(left))
        slowest = max(lag.time_constant for lag in told.values()) / record.period
        notch = _notch(noise.memory_of(record, measured).rotation)
        y = measured - known - filled + lags.respond(record, *notch, filled - _drift(filled, slowest))
        return cls(record, told, moves, kept, measured, known, y, notch)

    @property
    def depth(self) -> int:
        """Ticks that the search looks back."""
        longest = max(lag.dead_time for lag in self.lags.values()) / self.record.period
        return min(round(longest) + 2 * arx.MOST_ORDER, MOST_DEPTH)

    def search(self, kind: str, orders: tuple[int, ...], keep: Mask) -> arx.Polynomial | None:
        """`kind` is "arx" or "armax". None if the ticks in `keep` can't support one."""
        record, y, moves = self.record.where(keep), self.y[keep], [u[keep] for u in self.moves]
        if kind == "arx":
            return arx.search(record, y, moves, self.depth, orders)
        return armax.search(
            record, y, moves, self.depth, orders, _as_armax(record, self.lags.values(), y, moves)
        )

    def pose(self, orders: arx.Orders) -> pem.Problem:
        return armax.pose(self.record, self.y, self.moves, orders, self.depth)


def validate(data: Data, kind: str, request: Request, inputs: Mapping[str, Array], old: Array) -> list[Check]:
    """Search without the held-out ticks, and score there. `old` is the old plant file's density."""
    request.progress(f"searching {kind.upper()} orders and delays")
    if not (trained := data.search(kind, request.orders, ~validation.held_out(data.record))):
        return []
    problem, (zeros, poles) = data.pose(trained.orders), data.notch
    prediction = validation.Prediction(
        data.known + trained.level + trained.respond(data.record, data.moves),
        problem.observed["y"] - problem.predict(trained.theta)[0],
        (np.convolve(trained.c, poles), np.convolve(trained.a, zeros)),
    )
    return validation.check(
        data.record, (OUTPUT, str(trained.orders)), data.measured, prediction, old, inputs
    )


def estimates(config: Config, data: Data, fitted: arx.Polynomial) -> list[Estimate]:
    """The coefficients, and then the density at the operating point, which is the constant over A's sum."""
    (na, nb, delays, nc), problem, size = fitted.orders, data.pose(fitted.orders), len(fitted.theta)
    shape = pem.curvature(problem, pem.evaluate(problem, fitted.theta), np.ones(size, bool))
    labels = [f"a[{lag}]" for lag in range(1, na + 1)]
    labels += [
        f"{name}[{delay + j}]" for name, delay in zip(data.lags, delays, strict=True) for j in range(nb)
    ]
    labels += [f"c[{lag}]" for lag in range(1, nc + 1)]
    known = [(("armax", label), "", math.nan) for label in labels]
    known += [(("operating_point", OUTPUT), "kg/dm3", config.operating_point.heavy_density)]
    values, slopes = [*fitted.theta[:-1].tolist(), fitted.level], np.eye(size)
    slopes[-1, :na] = -fitted.level
    slopes[-1] /= fitted.a.sum()
    halves = [pem.half_width_of(shape, row) for row in slopes]
    return [
        Estimate(*head, x, x - half, x + half) for head, x, half in zip(known, values, halves, strict=True)
    ]


def table(data: Data, fitted: arx.Polynomial) -> dict[str, list[float]]:
    """The plant file's `armax`: the fitted and the kept responses over a common denominator."""
    kept = data.kept

    def widened(x: Array, but: str = "") -> list[float]:
        return reduce(np.convolve, [poles for name, (_, poles) in kept.items() if name != but], x).tolist()

    numerators = {name: widened(b) for name, b in zip(data.lags, fitted.b, strict=True)}
    numerators |= {name: widened(np.convolve(taps, fitted.a), name) for name, (taps, _) in kept.items()}
    return {"a": widened(fitted.a), **{name: numerators[name] for name in INPUTS}, "c": widened(fitted.c)}


def _as_armax(record: Record, told: Collection[Lag], y: Array, moves: list[Array]) -> arx.Polynomial:
    """The grey box with white noise is an ARMAX model in which C is A, the product of the lags' poles."""
    transfers = [model.discretise(lag, record.period) for lag in told]
    delays = tuple(int(round(lag.dead_time / record.period, 9)) + 1 for lag in told)
    poles, taps = [np.array(denominator) for _, denominator in transfers], []
    for i, ((numerator, _), delay) in enumerate(zip(transfers, delays, strict=True)):
        taps += reduce(np.convolve, poles[:i] + poles[i + 1 :], np.append(numerator[delay:], 0)[:2]).tolist()
    a, orders = reduce(np.convolve, poles), arx.Orders(len(told), len(told) + 1, delays, len(told))
    theta = np.concatenate([a[1:], taps, a[1:], [0]])
    theta[-1] = a.sum() * np.nanmean(y - arx.Polynomial(orders, theta).respond(record, moves))
    return arx.Polynomial(orders, theta)


def _notch(ripple: complex) -> model.Transfer:
    """Narrow, with a steady gain of 1. Without a ripple it passes everything."""
    zeros, poles = (np.poly([x, x.conjugate()]).real for x in (ripple, (1 - noise.RIPPLE_RATE) * ripple))
    return (zeros * poles.sum() / zeros.sum()).tolist(), poles.tolist()


def _drift(residual: Array, slowest: float) -> Array:
    """What is far slower than the slowest lag, which is in ticks. A short record shows none."""
    span = round(max(DRIFT * slowest, 500))
    return uniform_filter1d(uniform_filter1d(residual, span), span) * (len(residual) > 3 * span)
