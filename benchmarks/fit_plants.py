"""Simulated plants drawn at random between half and twice the defaults, each with a step test.

The decanter, the column and the separator are written out here from their equations, so that they share no
code with the fit. The treatment plant uses the project's simulator with other inputs, as its chemistry has
tests of its own. Inputs are logged with meter noise, unless `noisy` is off.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import cont2discrete, lfilter

from tests.twin.support import configure
from twin.arrays import Array
from twin.spec.config import UnitConfig
from twin.spec.quantities import DAY, HOUR
from twin.units.wtp.study.simulator import Simulator

Rng = np.random.Generator

THESIS_LAGS = {
    "heavy_flow": (-0.0131, 11.1851, 0),
    "recirc_flow": (0.0116, 14.2646, 5),
    "inlet_density": (0.7525, 1, 0),
}
OPERATING_POINT = {"heavy_flow": 2.0, "recirc_flow": 0.0, "inlet_density": 1.04}


class Day(NamedTuple):
    signals: dict[str, Array]
    truth: dict[str, Any]  # what the twin should estimate on each tick


class Plant(NamedTuple):
    config: UnitConfig  # with the defaults, as a new user has it
    parameters: dict[str, float]  # the true values, by their names in the plant file
    run: Callable[..., Day]  # (rng, seconds, noisy=True)


def around(rng: Rng, value: float) -> float:
    return value * 2 ** rng.uniform(-1, 1)


def stairs(rng: Rng, count: int, hold: int, levels: Any = (-1, -0.5, 0, 0.5, 1)) -> Array:
    """Random levels, each held for between half and one and a half times `hold` ticks."""
    holds = rng.integers(hold // 2 + 1, 3 * hold // 2 + 1, 2 * count // hold + 1)
    return np.repeat(rng.choice(levels, len(holds)), holds)[:count].astype(float)


def correlated(rng: Rng, count: int, sd: float, rho: float) -> Array:
    return lfilter([sd * math.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=count + 500))[500:]


def decanter(rng: Rng) -> Plant:
    a, b, c, sd, low = (around(rng, x) for x in (1909.86, 0.062832, -660, 250, 5450))
    high, rho = low + around(rng, 600), 0.8 ** around(rng, 1)
    numerator, denominator, _ = cont2discrete(([a, c], [1, b]), 10)

    def run(rng: Rng, seconds: float, noisy: bool = True) -> Day:
        count = int(seconds / 10)
        moves, is_high = 0.5 * stairs(rng, count, 40), (np.arange(count) * 4 // count + rng.integers(2)) % 2
        tau0 = np.where(is_high, high, low)
        torque = tau0 + (2.5 * c / b + lfilter(numerator[0], denominator, moves)) * math.pi / 30
        signals = {
            "torque": torque + correlated(rng, count, sd, rho),
            "diff_speed": 2.5 + moves + rng.normal(0, 0.01 * noisy, count),
            "feed_flow": 19 + 4 * is_high + rng.normal(0, 0.2, count),
        }
        return Day(signals, {"tau0": tau0, "mode": np.where(is_high, "high_feed", "low_feed")})

    parameters = {"a": a, "b": b, "c": c, "torque_sd": sd, "noise_correlation": rho}
    config = configure("decanter", modes={"low_feed": 5450, "high_feed": 6050})
    return Plant(config, parameters | {"modes.low_feed": low, "modes.high_feed": high}, run)


def column_response(parameters: dict[str, float], control: Callable[[int, float], float], count: int) -> Day:
    """`control` gives the input from the tick and the true turbidity."""
    modes = [[parameters[f"{mode}.{x}"] for x in ("a", "b", "c", "delay")] for mode in ("falling", "rising")]
    y, u, rising = [20.0], [], [False]
    for k in range(count):
        u.append(float(control(k, y[k])))
        rising.append(u[k] > u[k - 1] if k and u[k] != u[k - 1] else rising[-1])
        a, b, c, delay = modes[rising[-1]]
        y.append(a * y[k] + b * u[max(k - int(delay), 0)] + c)
    signals = {"feed_pump": np.full(count, 35.0), "discharge_pump": 35 - np.array(u)}
    return Day(signals, {"turbidity": np.array(y[:-1]), "mode": np.where(rising[1:], "rising", "falling")})


def column(rng: Rng) -> Plant:
    parameters = {"turbidity_sd": around(rng, 0.1)}
    for mode, (a, b, c, delay) in {
        "rising": (0.9962, 0.0046, 0.0189, 50),
        "falling": (0.9942, 0.0084, 0.0245, 1),
    }.items():
        drawn = {
            "a": 1 - around(rng, 1 - a),
            "b": around(rng, b),
            "c": around(rng, c),
            "delay": round(around(rng, delay)),
        }
        parameters |= {f"{mode}.{name}": value for name, value in drawn.items()}

    def run(rng: Rng, seconds: float, noisy: bool = True) -> Day:
        u = (12 + 4 * stairs(rng, count := int(seconds), 900)).tolist()
        signals, truth = column_response(parameters, lambda k, y: u[k], count)
        signals = {name: x + rng.normal(0, 0.14 * noisy, count) for name, x in signals.items()}
        return Day(signals | {"turbidity": rng.normal(truth["turbidity"], parameters["turbidity_sd"])}, truth)

    return Plant(configure("column"), parameters, run)


def density(lags: Mapping[str, Sequence[float]], level: float, inputs: Mapping[str, Array]) -> Array:
    """From each input's gain, time constant and whole dead time, starting at rest."""
    responses = []
    for name, (gain, lag, dead) in lags.items():
        u, pole = inputs[name], math.exp(-1 / lag)
        moved = lfilter([0] * (int(dead) + 1) + [1 - pole], [1, -pole], u - u[0])
        responses.append(gain * (u[0] - OPERATING_POINT[name] + moved))
    return level + np.sum(responses, axis=0)


def separator(rng: Rng) -> Plant:
    lags = {
        name: (around(rng, gain), around(rng, lag), round(around(rng, dead)))
        for name, (gain, lag, dead) in THESIS_LAGS.items()
    }
    level, sd = 1 + around(rng, 0.07), around(rng, 0.0003)
    tests = {"heavy_flow": (2.0, 0.2), "recirc_flow": (0.6, 0.5), "inlet_density": (1.03, 0.005)}
    meters = {"heavy_flow": 0.003, "recirc_flow": 0.003, "inlet_density": 1e-4}

    def run(rng: Rng, seconds: float, noisy: bool = True) -> Day:
        count = int(seconds)
        inputs = {
            name: mean + size * stairs(rng, count, 150, (-1, 1)) for name, (mean, size) in tests.items()
        }
        true = density(lags, level, inputs)
        signals = {name: rng.normal(u, meters[name] * noisy) for name, u in inputs.items()}
        ripple = 0.001 * np.sin(2 * math.pi * 0.263 * np.arange(count) + rng.uniform(0, 7))
        return Day(signals | {"heavy_density": rng.normal(true + ripple, sd)}, {"heavy_density": true})

    keys = ("gain", "time_constant", "dead_time")
    parameters = {
        f"model.{name}.{key}": x for name, lag in lags.items() for key, x in zip(keys, lag, strict=True)
    }
    return Plant(
        configure("separator"), parameters | {"operating_point.heavy_density": level, "density_sd": sd}, run
    )


class _Tested(Simulator):
    """Steps of the dose, swings of the ammonium, and a year's temperatures within a day."""

    def inputs(self, seconds: Array) -> dict[str, Array]:
        return {
            "flow": np.full(len(seconds), 3600.0),
            "acid_dose": np.where(seconds // HOUR % 2, 0.35, 0.05),
            "ammonium": np.where(seconds // (4 * HOUR) % 2, 0.035, 0.005),
            "temperature": 15 + 6 * np.sin(2 * math.pi * seconds / DAY),
        }


def wtp(rng: Rng) -> Plant:
    parameters = {"k12": around(rng, 0.1), "k3": around(rng, 3.0), "ph_sd": around(rng, 0.05)}
    parameters |= {name: rng.uniform(-0.1, 0.1) for name in ("ph_acid_bias", "ph_outlet_bias")}
    parameters |= {name: rng.uniform(1.0, 1.08) for name in ("k12_theta", "k3_theta")}
    real: Any = configure("wtp", **parameters)

    def run(rng: Rng, seconds: float, noisy: bool = True) -> Day:
        signals, truth, _ = _Tested(real, rng).run(np.arange(0, seconds, 60.0))
        for name, sd in (("flow", 20), ("acid_dose", 0.002), ("temperature", 0.05)):
            signals[name] = rng.normal(signals[name], sd * noisy)
        return Day(signals, truth)

    return Plant(configure("wtp"), parameters, run)


def signal(rng: Rng) -> Plant:
    level, sd, rho = around(rng, 100), around(rng, 2), 0.8 ** around(rng, 1)

    def run(rng: Rng, seconds: float, noisy: bool = True) -> Day:
        count = int(seconds / 60)
        return Day({"value": level + correlated(rng, count, sd, rho)}, {"level": np.full(count, level)})

    return Plant(configure("signal"), {"level_reference": level}, run)


PLANTS = {draw.__name__: draw for draw in (decanter, column, separator, wtp, signal)}
