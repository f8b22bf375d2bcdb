"""The prediction-error method: choose the parameters that leave the smallest surprises.

A model turns parameters θ into outputs. What it misses goes through the noise model, and the innovations e
that remain have the cost Σ n ln(mean e²), summed over the outputs: minus twice the log-likelihood. The noise
model is refitted at every θ, so the search is over θ alone, by Levenberg-Marquardt steps.

No real plant has the model's exact form. Given a clean sensor, the noise model would sharpen the output until
only its finest details counted, and the fit would get those right and the overall response wrong. So the
noise model is learnt as if the sensor had a little more white noise than it has: `BLUR`.

Intervals come from the cost's curvature, less whatever the noise model could explain equally well. That is
what makes them wide in a closed loop without excitation. Where leaving out one block of the record at a time
moves a parameter by more than that suggests, its interval is widened to match. This jackknife covers what the
noise model has missed, such as errors in the inputs.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from twin.arrays import Array
from twin.identify import noise
from twin.identify.record import Mask, Record
from twin.identify.result import Key

NUDGE = 1e-5  # of a parameter's scale
SINGULAR = 1e-10  # an eigenvalue of the scaled curvature, below which its direction is unseen
BLUR, RESOLUTION = 0.03, 1e-4  # of an output's spread; data without noise is taken to have the latter
LEFT_OUT = 0.9  # of a block, by the jackknife: without all of it, some parameter might not show at all
CONVERGED = 0.02  # of the cost, on which one standard error is worth 1


def within(relative: float = 0.0, absolute: float = 0.0) -> Callable[[float], float]:
    """A tolerance: a share of the value, with a floor."""
    return lambda value: max(relative * abs(value), absolute)


class Unknown(NamedTuple):
    """A parameter to fit. The fields after `bounds` are for `identifiability`."""

    key: Key
    unit: str
    old: float
    scale: float  # how far off the old value may well be
    bounds: tuple[float, float] = (-math.inf, math.inf)
    tolerance: Callable[[float], float] = within(absolute=1e300)  # the widest half interval of any use
    test: str = ""  # the experiment that would settle it
    through: str | None = None  # the input that has to move for it to show
    needs: Key | None = None  # it means nothing unless this parameter is fitted
    essential: bool = False  # unless one such parameter is fitted, nothing is
    whole: bool = False
    ratio: bool = False  # it is known to within a factor, so its interval is symmetric in the logarithm
    presumed: bool = False  # the old value stands unless the data contradicts it
    ruled_out: str = ""  # why this record can't tell it, whatever the statistics say
    sign: int = 0  # +1 or -1, if physics allows only that; a value of the other sign is refuted


@dataclass(frozen=True)
class Problem:
    """What is to be fitted to what."""

    record: Record
    unknowns: Sequence[Unknown]
    observed: Mapping[str, Array]  # each output on every tick; NaN where it is not to be fitted
    predict: Callable[[Array], Sequence[Array]]  # θ to each output on every tick
    coloured: bool = True  # False if `predict` has a noise model of its own
    blur: float = BLUR
    recentred: bool = False  # the kind will move the model's level to the median residual

    @cached_property
    def memories(self) -> list[noise.Memory]:
        return [noise.memory_of(self.record, y, self.coloured) for y in self.observed.values()]

    @cached_property
    def samples(self) -> list[Array]:
        return [y[memory.ticks] for y, memory in zip(self.observed.values(), self.memories, strict=True)]

    @cached_property
    def spreads(self) -> list[float]:
        return [float(y.std()) + 1e-50 for y in self.samples]

    @property
    def old(self) -> Array:
        return np.array([unknown.old for unknown in self.unknowns], float)

    def residuals(self, theta: Array) -> list[Array]:
        outputs = zip(self.samples, self.predict(theta), self.memories, strict=True)
        return [y - predicted[memory.ticks] for y, predicted, memory in outputs]


class Errors(NamedTuple):
    """One output at one θ."""

    residuals: Array
    history: Array
    model: noise.NoiseModel
    innovations: Array
    variance: float


class Point(NamedTuple):
    """Some parameters, with their cost and each output's errors."""

    theta: Array
    cost: float
    errors: Sequence[Errors]


class Curvature(NamedTuple):
    """The cost's shape around a point, from which the intervals come."""

    information: Array  # Jᵀ J, with J the whitened sensitivities
    scores: Array  # Jᵀ e, a row for each block of the record
    shares: Array  # each block's part of the information


def evaluate(problem: Problem, theta: Array) -> Point:
    """Simulate at θ, and fit each output's noise model to what is left."""
    cost, errors = 0.0, []
    for v, spread, memory in zip(problem.residuals(theta), problem.spreads, problem.memories, strict=True):
        if not np.abs(v).max() < 1e100:
            return Point(theta, math.inf, ())
        history, white = noise.past(v, memory), (problem.blur * spread * problem.coloured) ** 2
        model = noise.learn(v, memory, history, white)
        e, count = model.whiten(v, history), max(int(memory.usable.sum()), 1)
        variance = float(e @ e / count) + (RESOLUTION * spread) ** 2
        cost += count * math.log(variance + white * (model.weights @ model.weights))
        errors.append(Errors(v, history, model, e, variance))
    return Point(theta, cost, errors)


def curvature(problem: Problem, point: Point, which: Mask) -> Curvature:
    """By finite differences, so that no model is written twice. Zero for parameters outside `which`."""
    size = len(point.theta)
    columns = [np.zeros((len(errors.residuals), size), order="F") for errors in point.errors]
    for j in np.flatnonzero(which).tolist():
        unknown, nudged = problem.unknowns[j], point.theta.copy()
        nudge = NUDGE * unknown.scale * (-1 if nudged[j] + NUDGE * unknown.scale > unknown.bounds[1] else 1)
        nudged[j] += nudge
        for J, errors, v in zip(columns, point.errors, problem.residuals(nudged), strict=True):
            J[:, j] = errors.model.whiten(np.nan_to_num(errors.residuals - v) / nudge)
    shares, scores = np.zeros((noise.BLOCKS, size, size)), np.zeros((noise.BLOCKS, size))
    for J, errors in zip(columns, point.errors, strict=True):
        J -= errors.history @ noise.regress(errors.history, J)
        edges = np.searchsorted(
            errors.model.memory.ticks, np.linspace(0, len(problem.record), noise.BLOCKS + 1)
        )
        for block, part in enumerate(map(slice, edges, edges[1:])):
            scores[block] += errors.innovations[part] @ J[part] / errors.variance
            shares[block] += J[part].T @ J[part] / errors.variance
    return Curvature(shares.sum(axis=0), scores, shares)


def with_prior(shape: Curvature, half_ranges: Array) -> Curvature:
    """Add the knowledge that each parameter lies within its half range, 95 times in 100."""
    return shape._replace(information=shape.information + np.diag((noise.QUANTILE / half_ranges) ** 2))


def step(shape: Curvature, free: Mask, damping: float = 1e-9) -> Array:
    """The Gauss-Newton step in the `free` parameters. Damping shortens it and turns it downhill."""
    size, move = np.sqrt(np.diag(shape.information)), np.zeros(len(free))
    seen = np.flatnonzero(free & (size > 0))
    scaled = shape.information[np.ix_(seen, seen)] / np.outer(size[seen], size[seen])
    downhill = shape.scores.sum(axis=0)[seen] / size[seen]
    move[seen] = np.linalg.solve(scaled + damping * np.eye(len(seen)), downhill) / size[seen]
    return move


def minimise(problem: Problem, theta: Array, free: Mask | None = None, steps: int = 40) -> Point:
    """Move the `free` parameters, by default all of them, downhill within their bounds."""
    low, high = np.transpose([unknown.bounds for unknown in problem.unknowns])
    free = np.ones(len(theta), bool) if free is None else free
    point, damping = evaluate(problem, np.clip(theta, low, high)), 1e-6
    for _ in range(steps if point.errors else 0):
        shape = curvature(problem, point, free)
        downhill = shape.scores.sum(axis=0)
        pressed = np.where(downhill > 0, point.theta >= high, point.theta <= low)
        while True:
            move = step(shape, free & ~pressed, damping)
            if move @ downhill < CONVERGED or damping > 1e4:
                return point
            trial = evaluate(problem, np.clip(point.theta + move, low, high))
            if trial.cost < point.cost:
                break
            damping = max(10 * damping, 1e-5)
        gain, point, damping = point.cost - trial.cost, trial, max(damping / 30, 1e-9)
        if gain < CONVERGED:
            break
    return point


def half_widths(shape: Curvature, free: Mask) -> Array:
    """Of the 95% intervals, with the other parameters taken as known. Infinite for what can't be seen."""
    size = np.sqrt(np.diag(shape.information))
    seen, widths = np.flatnonzero(free & (size > 0)), np.full(len(free), math.inf)
    size = size[seen]
    values, vectors = np.linalg.eigh(shape.information[np.ix_(seen, seen)] / np.outer(size, size))
    firm = values > SINGULAR
    root = vectors[:, firm] / np.sqrt(values[firm]) / size[:, None]  # of the covariance
    scores = (shape.scores[:, seen] - shape.scores[:, seen].mean(axis=0)) @ root
    others = np.eye(firm.sum()) - LEFT_OUT * root.T @ shape.shares[:, seen][:, :, seen] @ root
    scatter = np.square(root @ np.linalg.solve(others, scores[..., None])).sum(axis=(0, 2))
    widths[seen] = noise.QUANTILE * np.sqrt(np.maximum(np.square(root).sum(axis=1), scatter))
    widths[seen[np.square(vectors[:, ~firm]).sum(axis=1) > 1e-4]] = math.inf
    return widths


def half_width_of(shape: Curvature, slopes: Array) -> float:
    """Of the 95% interval for a function of all the parameters, with these derivatives."""
    size = np.sqrt(np.diag(shape.information)) + 1e-150
    weights = (
        np.linalg.pinv(shape.information / np.outer(size, size), hermitian=True) @ (slopes / size) / size
    )
    return noise.QUANTILE * math.sqrt(
        max(weights @ slopes, noise.BLOCKS * np.var(shape.scores @ weights, ddof=1))
    )
