"""Checks on samples that the parameters were not fitted to.

The fit percentage is 100 (1 - |error| / |output - its mean|): 100 is perfect, and 0 is no better than the
mean. Noise caps it, so a right model of a noisy plant can score low. The correlations say whether more
could be had: errors that follow from earlier errors point at the noise model, and errors that follow from
earlier moves of an input point at the model itself.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtri

from twin.arrays import Array
from twin.identify import pem
from twin.identify.record import Mask, Record
from twin.identify.result import Check, Correlation

HORIZONS = (1, 10, 30)  # samples
LAGS = 40
NEGLIGIBLE = 0.05  # a long record makes any correlation significant, but one this small predicts nothing
EXACT = 1e-3  # of the output's spread: smaller errors are rounding, whatever pattern they have
LEAST_SAMPLES = 15


class Prediction(NamedTuple):
    """A model's account of one output, on every tick."""

    simulated: Array
    innovations: Array  # NaN where there is none
    shaping: tuple[Sequence[float] | Array, Sequence[float] | Array]  # the filter from innovations to noise


def held_out(record: Record) -> Mask:
    """The fourth and the last eighth, so that a shift's modes and tests are likely to fall on both sides.

    A step test and the running around it each give their own, or the test might be missed altogether.
    """
    tested = record.parts[0] if record.parts else np.zeros(len(record), bool)
    place = np.where(tested, np.cumsum(tested), np.cumsum(~tested)) - 1
    return place * 8 // np.where(tested, tested.sum(), (~tested).sum()) % 4 == 3


def fit_percentage(measured: Array, errors: Array) -> float:
    """100 for no error, and 0 for errors as large as the mean's. NaN if the output is flat."""
    spread = np.linalg.norm(measured - measured.mean())
    return float(100 * (1 - np.linalg.norm(errors) / spread)) if spread else math.nan


def correlation(errors: Array, earlier: Array, first_lag: int = 0) -> Correlation:
    """`errors` has NaN where there is none. By chance, some lag passes the limit once in a hundred."""
    known = np.flatnonzero(np.isfinite(errors))
    e, x = errors[known] - errors[known].mean(), np.append(np.nan_to_num(earlier), np.zeros(LAGS))
    values = np.zeros(min(LAGS, len(known) // 4) + 1)
    for lag in range(first_lag, len(values)):
        shifted = x[known - lag] - x[known - lag].mean()
        values[lag] = e @ shifted / (np.linalg.norm(e) * np.linalg.norm(shifted) + 1e-300)
    return Correlation(values, max(-ndtri(0.005 / len(values)) / math.sqrt(len(known)), NEGLIGIBLE))


def check(
    record: Record,
    names: tuple[str, str],
    measured: Array,
    prediction: Prediction,
    before: Array,
    inputs: Mapping[str, Array],
) -> list[Check]:
    """Score a prediction on the held-out ticks; nothing if they are too few. `names` are output and model."""
    held = held_out(record)
    sampled = np.isfinite(measured + prediction.innovations)
    scored = sampled & held
    if scored.sum() < LEAST_SAMPLES:
        return []
    y, e = measured[scored], prediction.innovations[sampled]
    # The error k steps ahead is the last k innovations, weighted by the noise's impulse response.
    impulse = lfilter(*prediction.shaping, np.eye(1, max(HORIZONS))[0])
    ahead = {k: fit_percentage(y, lfilter(impulse[:k], 1, e)[held[sampled]]) for k in HORIZONS}
    simulation, old = (fit_percentage(y, y - x[scored]) for x in (prediction.simulated, before))
    slow = [block.mean() for block in np.array_split(y - prediction.simulated[scored], 8)]
    wanders = math.sqrt(np.mean(np.square(slow))) > max(e.std(), y.std() / 4)
    errors = np.where(scored, prediction.innovations * (e.std() > EXACT * y.std()), np.nan)
    moves = {name: record.changes(u) for name, u in inputs.items()}
    cross = {name: correlation(errors, x) for name, x in moves.items() if x[held].any()}
    auto = correlation(errors[scored], errors[scored], first_lag=1)
    return [
        Check(
            *names,
            record.signals[names[0]],
            prediction.simulated,
            scored,
            ahead,
            simulation,
            old,
            bool(wanders),
            auto,
            cross,
            driven=bool(inputs),
        )
    ]


def against(result: Check, before: Array) -> Check:
    """The same check, with another simulation as that of the old plant file."""
    y = result.measured[result.scored]
    return result._replace(before=fit_percentage(y, y - before[result.scored]))


def without_held_out(problem: pem.Problem) -> pem.Problem:
    """The same problem, blind to the ticks that will score it."""
    held = held_out(problem.record)
    return replace(
        problem, observed={name: np.where(held, np.nan, y) for name, y in problem.observed.items()}
    )


def validate(
    problem: pem.Problem, theta: Array, free: Mask, inputs: Mapping[str, Array], model: str
) -> list[Check]:
    """Fit the free parameters and the noise model again without the held-out ticks, and score them there."""
    training = without_held_out(problem)
    if min(map(len, training.samples)) < LEAST_SAMPLES:
        return []
    theta = pem.minimise(training, theta, free).theta
    point, checks = pem.evaluate(replace(training, blur=pem.RESOLUTION), theta), []
    outputs = zip(
        problem.observed.items(), problem.predict(point.theta), problem.predict(problem.old), strict=True
    )
    for ((name, y), simulated, before), errors, memory in zip(
        outputs, point.errors, problem.memories, strict=True
    ):
        fitted = errors.model.over(memory)
        usable = fitted.memory.usable
        innovations = np.full(len(y), np.nan)
        innovations[memory.ticks[usable]] = fitted.whiten((y - simulated)[memory.ticks])[usable]
        level = np.median(errors.residuals) * problem.recentred
        prediction = Prediction(simulated + level, innovations, ([1.0], fitted.denominator(max(HORIZONS))))
        checks += check(problem.record, (name, model), y, prediction, before, inputs)
    return checks
