"""Fit the curve by which each logged load moves τ0.

τ0 is regressed on the loads, each passed through the bowl's lag. A load gets a line if its gain stands out
from τ0's wander, and a bend at its median if that does too. So a load that hardly moves, or that only follows
another, as a flow-paced polymer pump does, gets no curve.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from twin.arrays import Array
from twin.identify import lags, noise
from twin.identify.record import Index, Record, ages
from twin.units.decanter.config import Curve
from twin.units.decanter.loads import FAR, SMOOTHING
from twin.units.decanter.study.levels import NONE

ENDS = 0.02  # the share of the time beyond each end of a curve
STEADY = 0.04  # of its median: a load whose range is narrower only shows its meter
CLEAR = 3.0  # standard errors


class Curves(NamedTuple):
    points: dict[str, Curve]  # by load; each adds nothing at that load's median
    torque: Array  # what they add to τ0 together, on each tick


class Term(NamedTuple):
    """A column of the regression: a load's distance from its median, or only the part above it."""

    load: str
    bend: bool
    column: Array


def moving(record: Record, names: Sequence[str]) -> dict[str, Array]:
    """Those of these loads that are logged and vary. As in the twin, the last reading in range is held."""
    found = {}
    for name in names:
        x = record.signals.get(name, np.empty(0))
        if np.sum(x > 0) > len(record) / 2:
            low, middle, high = np.quantile(x[x > np.median(x[x > 0]) / FAR**2], [ENDS, 0.5, 1 - ENDS])
            near = (x >= low / FAR) & (x <= high * FAR)
            if high - low > STEADY * middle:
                found[name] = np.where(near, x, middle)[np.arange(len(x)) - ages(near)]
    return found


def through_bowl(record: Record, x: Array, b: float) -> Array:
    """A load as it reaches the torque."""
    return lags.lagged(record, x, (1 / b + SMOOTHING) / record.period)


def fit(record: Record, names: Sequence[str], tau0: Array, labels: Index, b: float) -> Curves:
    """`labels` are the modes, each of which has a level of its own."""
    usable = np.isfinite(tau0) & (labels != NONE)
    loads, terms, gains = moving(record, names), list[Term](), np.empty(0)
    if usable.sum() < 10 * noise.BLOCKS:
        return Curves({}, np.zeros(len(record)))
    knots = {name: np.quantile(x[usable], [ENDS, 0.5, 1 - ENDS]) for name, x in loads.items()}
    modes = [1.0 * (labels == label) for label in np.unique(labels[usable])]
    for name, x in loads.items():
        low, middle, high = knots[name]
        for bend in (False, True) if high - low > STEADY * middle else ():
            if bend and min(middle - low, high - middle) < STEADY * middle:
                break
            distance = np.maximum(x - middle, 0) if bend else x - middle
            trial = [*terms, Term(name, bend, through_bowl(record, distance, b))]
            columns = np.column_stack([*modes, *(term.column for term in trial)])
            weights, errors = _regress(columns[usable], tau0[usable])
            if not abs(weights[-1]) > CLEAR * errors[-1]:
                break
            terms, gains = trial, weights[len(modes) :]
    slopes = {(term.load, term.bend): gain for term, gain in zip(terms, gains.tolist(), strict=True)}
    points = {
        name: _points(knots[name], slopes[name, False], slopes.get((name, True), 0.0))
        for name in loads
        if (name, False) in slopes
    }
    return Curves(
        points, sum((g * term.column for term, g in zip(terms, gains, strict=True)), np.zeros(len(record)))
    )


def _regress(columns: Array, y: Array) -> tuple[Array, Array]:
    """Least squares, with standard errors from leaving out a block at a time, since the errors wander."""
    block = np.arange(len(y)) * noise.BLOCKS // len(y)
    others = [noise.regress(columns[block != i], y[block != i]) for i in range(noise.BLOCKS)]
    return noise.regress(columns, y), np.std(others, axis=0) * np.sqrt(noise.BLOCKS - 1)


def _points(knots: Array, slope: float, bend: float) -> Curve:
    low, middle, high = (float(f"{x:.4g}") for x in knots)
    first, last = (low, round(slope * (low - middle), 1)), (high, round((slope + bend) * (high - middle), 1))
    return [first, (middle, 0.0), last] if bend else [first, last]
