"""Fit a signal's prediction from its inputs, on healthy running.

1. Give each input the first-order lag that leaves the least error, one input at a time.
2. Find the gains by least squares that gives no weight to far-off samples, so an upset isn't learnt.
3. Take their intervals from how the gains change as each eighth of the record is left out. That holds however
   the errors are correlated within an eighth. Drop an input whose gain may be zero, and start again.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.signal import lfilter
from scipy.special import stdtrit

from twin.arrays import Array
from twin.identify import validation, wander
from twin.identify.record import Mask, Record, ages
from twin.identify.result import Check, Estimate, Fit, untold
from twin.spec.quantities import HOUR, Duration
from twin.units.signal.config import Config
from twin.units.signal.regression import SETTLED, pull

PARTS = 8
LONGEST_LAG = 6 * HOUR
MOST_ROWS = 20_000  # in the search for lags
LEAST_ROWS = 200
USEFUL = 10.0  # fit percentage on the held-out samples
TEST = "Export healthy running in which the inputs move over their whole range, or name other inputs."


def fit(config: Config, record: Record, names: list[str]) -> Fit:
    """`names` are the inputs that the unit has."""
    y = record.signals["value"]
    inputs = {name: x for name in names if _moves(x := record.signals[name])}
    reasons = dict.fromkeys(set(names) - set(inputs), "it is missing, or hardly ever moved")
    while inputs:
        known = np.isfinite(y + sum(inputs.values()))
        if known.sum() < LEAST_ROWS:
            reasons |= dict.fromkeys(inputs, f"under {LEAST_ROWS} samples have the value and every input")
            break
        lags = _lags(record, y, inputs, known)
        table, rows = _table(record, inputs, lags), known & _settled(record, lags)
        theta, half = _solve(table[rows], y[rows]), _half_widths(table[rows], y[rows])
        clearness = dict(zip(inputs, np.abs(theta[1:]) / (half[1:] + 1e-300), strict=True))
        if clearness[weakest := min(inputs, key=clearness.__getitem__)] < 1:
            reasons[weakest] = "it adds nothing that the record can tell from chance"
            del inputs[weakest]
            continue
        checks = _checks(config, record, inputs, table, rows)
        if checks and not checks[0].simulation >= USEFUL:
            reasons |= dict.fromkeys(inputs, "on the held-out samples the inputs hardly beat the mean")
            break
        estimates = _estimates(config, lags, theta, half) + _untold(config, reasons)
        changes = _changes(config, inputs, lags, theta)
        healthy = wander.measure(np.where(rows, y - table @ theta, np.nan), record.period)
        changes |= wander.changes(config, {"level": healthy})
        notes = [f"{name} acts after a lag of {Duration(lag)}." for name, lag in lags.items() if lag]
        return Fit(
            estimates, changes, checks, notes=[*notes, *filter(None, [healthy.missing])], record=record
        )
    return Fit(_untold(config, reasons))


def _moves(x: Array) -> bool:
    return bool(np.isfinite(x).any() and np.ptp(np.nanquantile(x, [0.01, 0.99])) > 0)


def _lagged(record: Record, x: Array, lag: float) -> Array:
    """An input after its lag. An unknown value, or a wild one, is the last good one."""
    low, high = np.nanquantile(x, [0.01, 0.99])
    good = np.abs(x - (low + high) / 2) <= 2 * (high - low)
    held = np.where(good, x, np.nanmedian(x))[np.arange(len(x)) - ages(good)]
    weight = pull(record.period, lag)
    return np.asarray(lfilter([weight], [1, weight - 1], held - held[0]) + held[0])


def _table(record: Record, inputs: Mapping[str, Array], lags: Mapping[str, float]) -> Array:
    return np.column_stack([np.ones(len(record)), *(_lagged(record, inputs[n], lags[n]) for n in inputs)])


def _settled(record: Record, lags: Mapping[str, float]) -> Mask:
    return record.settled(SETTLED * max(lags.values()) / record.period)


def _lags(record: Record, y: Array, inputs: Mapping[str, Array], known: Mask) -> dict[str, float]:
    longest = min(LONGEST_LAG, len(record) * record.period / 30)
    ticks = sorted({round(1.2**power) for power in range(90)})
    choices = [0.0, *(n * record.period for n in ticks if n * record.period <= longest)]
    rows = np.flatnonzero(known & record.settled(longest / record.period))
    rows = rows[:: 1 + len(rows) // MOST_ROWS]
    columns = {n: {lag: _lagged(record, x, lag)[rows] for lag in choices} for n, x in inputs.items()}

    def error(lags: Mapping[str, float]) -> float:
        table = np.column_stack([np.ones(len(rows)), *(columns[name][lags[name]] for name in inputs)])
        errors = np.abs(y[rows] - table @ _solve(table, y[rows], rounds=3))
        return float(np.minimum(errors, np.quantile(errors, 0.95)).mean())

    lags = dict.fromkeys(inputs, 0.0)
    for name in [*inputs] * 2:
        errors = {lag: error(lags | {name: lag}) for lag in choices}
        lags[name] = min(choices, key=lambda lag: errors[lag] * (1.01 if lag else 1))
    return lags


def _solve(table: Array, y: Array, rounds: int = 8) -> Array:
    """The intercept and the gains, by Tukey's biweight. It starts without the wildest values."""
    middle, spread = np.append(0, table[:, 1:].mean(axis=0)), np.append(1, table[:, 1:].std(axis=0) + 1e-300)
    scaled, errors = (table - middle) / spread, y - np.median(y)
    scale = 3 * np.quantile(np.abs(errors), 0.99)
    for _ in range(rounds):
        root = np.maximum(1 - (errors / (scale + 1e-12 * np.abs(y).max() + 1e-300)) ** 2, 0)
        theta = np.linalg.lstsq(scaled * root[:, None], y * root, rcond=1e-8)[0]
        errors = y - scaled @ theta
        scale = 4 * np.quantile(np.abs(errors), 0.8)
    theta = theta / spread
    return np.append(theta[0] - middle @ theta, theta[1:])


def _half_widths(table: Array, y: Array) -> Array:
    part = np.arange(len(y)) * PARTS // len(y)
    thetas = np.array([_solve(table[part != out], y[part != out]) for out in range(PARTS)])
    return np.asarray(stdtrit(PARTS - 1, 0.975) * math.sqrt(PARTS - 1) * thetas.std(axis=0))


def _checks(
    config: Config, record: Record, inputs: Mapping[str, Array], table: Array, rows: Mask
) -> list[Check]:
    """Fit again without the held-out samples, and score there. A wild sample would swamp any score."""
    y, training = record.signals["value"], rows & ~validation.held_out(record)
    simulated = table @ _solve(table[training], y[training])
    rows = rows & (np.abs(y - simulated) <= 10 * np.quantile(np.abs(y - simulated)[rows], 0.95))
    errors = (y - simulated)[rows]
    memory = errors[1:] @ errors[:-1] / (errors @ errors + 1e-300)
    innovations = np.full(len(y), np.nan)
    innovations[rows] = lfilter([1, -memory], 1, errors)
    before = np.full(len(y), config.intercept if config.regression else np.median(y[rows]))
    for name, term in config.regression.items():
        if _moves(x := record.signals[name]):
            before += term.gain * _lagged(record, x, term.lag)
    prediction = validation.Prediction(simulated, innovations, ([1.0], [1.0, -memory]))
    moved = dict(zip(inputs, table.T[1:], strict=True))
    return validation.check(record, ("value", "regression"), y, prediction, before, moved)


def _old_gain(config: Config, name: str) -> float:
    return config.regression[name].gain if name in config.regression else math.nan


def _estimates(config: Config, lags: Mapping[str, float], theta: Array, half: Array) -> list[Estimate]:
    keys = [("intercept",), *(("regression", name, "gain") for name in lags)]
    olds = [config.intercept if config.regression else math.nan, *(_old_gain(config, name) for name in lags)]
    rows = zip(keys, olds, theta.tolist(), half.tolist(), strict=True)
    return [Estimate(key, "", old, x, x - reach, x + reach, test=TEST) for key, old, x, reach in rows]


def _untold(config: Config, reasons: Mapping[str, str]) -> list[Estimate]:
    return [
        untold(("regression", name, "gain"), "", _old_gain(config, name), f"{reason}. {TEST}")
        for name, reason in sorted(reasons.items())
    ]


def _changes(
    config: Config, inputs: Mapping[str, Array], lags: Mapping[str, float], theta: Array
) -> dict[str, Any]:
    """An input that was dropped loses its term, since the intercept has taken its place."""
    intercept, *gains = (float(f"{x:.7g}") for x in theta)
    terms = {n: {"gain": gain, "lag": str(Duration(lags[n]))} for n, gain in zip(inputs, gains, strict=True)}
    ranges = {n: [float(f"{x:.7g}") for x in np.nanquantile(inputs[n], [0.01, 0.99])] for n in inputs}
    return {
        "intercept": intercept,
        "regression": dict.fromkeys(config.regression) | terms,
        "fitted": {"range": dict.fromkeys(config.fitted.range) | ranges},
    }
