"""On simulated plants: do the fit's intervals hold the truth, and does the twin work on what it wrote?"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from benchmarks.fit_plants import PLANTS, Day, Plant
from tests.twin.support import simulate
from twin import kinds
from twin.arrays import Array
from twin.core.unit import Unit
from twin.identify.record import Record, Request
from twin.identify.result import Estimate, Fit, changes_of
from twin.spec import schema
from twin.spec.config import UnitConfig
from twin.spec.quantities import HOUR

SETTLING = {"wtp": 6 * HOUR}  # before the twin's errors count; otherwise a quarter of an hour


class Trial(NamedTuple):
    plant: Plant
    fit: Fit
    rng: np.random.Generator  # carries on to a fresh day


class Coverage(NamedTuple):
    """Of one parameter, over many plants."""

    told: int  # how often it got an interval
    inside: int  # how often that held the truth
    error: float  # the median, relative to the truth


def fit_signals(config: UnitConfig, signals: Mapping[str, Array], **request: Any) -> Fit:
    record = Record.regular(float(config.period), {name: signals[name] for name in config.tags})
    return kinds.find(config.kind).fit().fit(config, record, Request(**request))


def applied(config: UnitConfig, fit: Fit) -> UnitConfig:
    """The unit as the new plant file describes it."""
    data = schema.to_data(config) | dict(fit.changes)
    return schema.convert({key: x for key, x in data.items() if x is not None}, type(config), "the fit")


def trial(kind: str, seed: int, seconds: float) -> Trial:
    """Draw a plant and fit its step test, starting from the defaults. Every other plant has noisy meters."""
    rng = np.random.default_rng(seed)
    plant = PLANTS[kind](rng)
    signals = plant.run(rng, seconds, noisy=seed % 2 == 0).signals
    return Trial(plant, fit_signals(plant.config, signals, model="grey"), rng)


def ordinary_trial(kind: str, seed: int, seconds: float) -> Trial:
    """The same without a test: the drawn plant runs as `twinctl simulate --calm` would run it."""
    plant = PLANTS[kind](rng := np.random.default_rng(seed))
    signals = simulate(true_config(plant), seconds, seed).signals
    return Trial(plant, fit_signals(plant.config, signals, model="grey"), rng)


def coverage(trials: list[Trial]) -> dict[str, Coverage]:
    table = {}
    for name in trials[0].plant.parameters:
        pairs = [
            (found, trial.plant.parameters[name])
            for trial in trials
            for found in trial.fit.estimates
            if found.name == name and found.verdict != "can't tell"
        ]
        scale = {"a": lambda a: 1 - a} if "." in name else {}  # a column's pole counts by its distance from 1
        size = scale.get(name.rpartition(".")[2], abs)
        errors = [abs(found.value - true) / size(true) for found, true in pairs if true]
        inside = sum(found.low <= true <= found.high for found, true in pairs)
        table[name] = Coverage(len(pairs), inside, float(np.median(errors)) if errors else math.nan)
    return table


def true_config(plant: Plant) -> UnitConfig:
    """The plant file of someone who knew everything."""
    known = [Estimate(tuple(name.split(".")), "", math.nan, x) for name, x in plant.parameters.items()]
    return applied(plant.config, Fit(known, changes_of(plant.config, known)))


def twin_errors(config: UnitConfig, day: Day) -> dict[str, float]:
    """The twin's RMS error in each true quantity, its share of wrong modes, and its drift alerts."""
    unit, estimates, modes, drifts = Unit(config), [], [], 0
    rows = np.column_stack([day.signals[channel.tag] for channel in config.channels()]).tolist()
    for tick, row in enumerate(rows):
        outcome = unit.tick(tick * config.period.ms, row, ())
        if outcome.status == "failed":
            raise RuntimeError(f"the twin failed on tick {tick}: {unit.alerts.changes}")
        estimates.append(outcome.estimates)
        modes.append(unit.modes.mode or "")
        drifts += sum(x.state == "firing" and x.name.endswith("_drift") for x in unit.alerts.changes)
        unit.alerts.changes.clear()
    first = round(SETTLING.get(config.kind, HOUR / 4) / config.period)
    found, errors = {name: np.array([row[name] for row in estimates]) for name in config.ESTIMATES}, {}
    for name, true in day.truth.items():
        if name == "mode":
            errors["wrong mode"] = float(np.mean(np.array(modes[first:]) != true[first:]))
        else:
            errors[name] = math.sqrt(np.mean((found[name] - true)[first:] ** 2))
    return errors | {"drift alerts": drifts}


def flat_trial(kind: str, seed: int, seconds: float) -> Fit:
    """Every signal at its mean, with noise on the outputs. Every other plant has noisy meters too."""
    rng, noisy = np.random.default_rng(seed), seed % 2 == 0
    plant, signals = PLANTS[kind](rng), {}
    for name, x in plant.run(rng, seconds).signals.items():
        jitter = np.median(np.abs(np.diff(x))) * (noisy or plant.config.SIGNALS[name].measured)
        signals[name] = rng.normal(x.mean(), jitter, len(x))
    return fit_signals(plant.config, signals)
