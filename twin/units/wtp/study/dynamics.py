"""A step test on a real works: the rates, the probes' lag, the plug flow and the working volumes.

A lag that the model lacks is read as a slow acid tank, and halves k12. The day's raw water is not the plant
file's either, and would bend the fit as much. So each is fitted, one probe after the other:

1. The first probe gives k12 and the lag. The raw water's P is free to move every few hours, the probe has a
   bias, and the logged dose may be up to a tick early or late.
2. The second gives k3 and the plug flow, with a bias of its own and an ammonium that moves.

A real tank exchanges free CO2, which is -P plus the carbonate. That bends the response at a low dose, and a
straight line through all of it would put k12 a sixth too low. So the bend is fitted too, and k12 is the slope
at the usual pH.

Real tanks short-circuit, and work smaller than they are drawn. With the drawn volume held, the quick response
is read as a steeper part of the pH curve, which is a probe's bias. So each stage can fit its volumes too.

Nothing downstream can then spoil k12. Whatever is free has a prior, which keeps it sane on a weak test.
"""

import math
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.optimize import least_squares

from twin.arrays import Array
from twin.identify.record import Mask, Record
from twin.spec.quantities import HOUR, MINUTE
from twin.units.wtp import chemistry, model
from twin.units.wtp.config import K3_RANGE, K12_RANGE, PROBES
from twin.units.wtp.study import probes
from twin.units.wtp.study.runs import Run

KNOTS_EVERY, MOST_KNOTS = 4 * HOUR, 12
RAW_WALK, AMMONIUM_WALK = 0.002, 0.03  # in an hour: mmol/l, and a fraction
BIAS_SD, LEAST_NOISE, SPIKE = 0.05, 0.002, 5.0
VOLUME_SD, FURTHEST_VOLUME = 0.5, math.log(8)  # of the logarithm of a working volume over the plant file's
# The volumes that can be fitted, and the tanks that each one scales. The second probe sees the filter and the
# transport only in series, so these are scaled together, and apart only if that isn't enough.
VOLUMES = {"acid": ("acid",), "downstream": ("filter", "transport"), "filter": ("filter",)}
TURNOVERS = {"acid": model.A0, "filter": model.A1, "transport": model.A2}


class Free(NamedTuple):
    """A parameter's prior and bounds."""

    mean: float
    sd: float
    low: float = -math.inf
    high: float = math.inf


class Found(NamedTuple):
    """What one stage found, or both."""

    values: dict[str, float]
    sds: dict[str, float]
    cost: float  # minus twice the log-likelihood, allowing for correlated residuals
    correlation: list[float]  # how many samples of each probe are worth one
    simulated: list[Array]

    @property
    def volumes(self) -> list[str]:
        """Those of `VOLUMES` that were fitted."""
        return [name for name in VOLUMES if name in self.sds]

    def gain(self, simpler: "Found") -> float:
        """By how much its cost is lower, counted in independent samples."""
        return (simpler.cost - self.cost) / max(self.correlation)


def _solve(
    observed: Array,
    predict: Callable[[Mapping[str, float]], Array],
    frees: Mapping[str, Free],
    noise: float,
    start: Mapping[str, float],
) -> Found:
    """Least squares with priors, and again without the spikes and with the noise that the first pass left."""
    mean, sd, low, high = np.array(list(frees.values())).T
    guess = [start.get(name, free.mean) for name, free in frees.items()]
    used, scaled = np.isfinite(observed), (np.clip(guess, low + sd / 50, high - sd / 50) - mean) / sd

    def values(scaled: Array) -> dict[str, float]:
        return dict(zip(frees, (mean + sd * scaled).tolist(), strict=True))

    def errors(scaled: Array, used: Mask, noise: float) -> Array:
        return np.append((observed - predict(values(scaled)))[used] / noise, scaled)

    for _ in range(2):
        bounds = (low - mean) / sd, (high - mean) / sd
        solved = least_squares(errors, scaled, bounds=bounds, args=(used, noise), ftol=1e-3, max_nfev=30)
        scaled, left = solved.x, noise * solved.fun[: used.sum()]
        distance = np.abs(left - median_filter(left, 7))
        calm = distance <= SPIKE * 1.5 * np.quantile(distance, 0.6) + 0.05
        used[used], left = calm, left[calm]
        follows = min(max(left[1:] @ left[:-1] / (left @ left + 1e-30), 0.0), 0.9)
        correlation = (1 + follows) / (1 - follows)
        noise = max(float(left.std()), LEAST_NOISE) * math.sqrt(correlation)
    sds = sd * np.sqrt(np.diag(np.linalg.inv(solved.jac.T @ solved.jac)))
    cost = len(left) * math.log(np.mean(left**2) + LEAST_NOISE**2)
    found = values(scaled)
    return Found(found, dict(zip(frees, sds.tolist(), strict=True)), cost, [correlation], [predict(found)])


def working_share(tank: str, values: Mapping[str, float]) -> float:
    """A tank's fitted volume over the plant file's."""
    return math.exp(sum(values[name] for name, tanks in VOLUMES.items() if tank in tanks))


def white_noise(record: Record) -> float:
    """The probes' sd, from second differences, which a slow move leaves alone."""
    bends = np.concatenate([np.diff((y := record.signals[name])[np.isfinite(y)], 2) for name in PROBES])
    return max(
        float(np.sqrt(np.mean(np.minimum(np.abs(bends), 3 * np.quantile(np.abs(bends), 0.7)) ** 2) / 6)),
        LEAST_NOISE,
    )


def _bend(run: Run, usual_ph: float) -> Array:
    """On each tick, how far the acid tank's carbonate lies above its tangent at the usual pH, in mmol/l."""
    read = run.record.signals["ph_acid"]
    known, water = np.flatnonzero(np.isfinite(read)), np.median(run.waters, axis=0)
    ahead = np.arange(len(read)) + 2 * MINUTE / run.record.period  # roughly undoes a probe's lag
    ph = np.clip(np.interp(ahead, known, median_filter(read[known], 3)), usual_ph - 1, usual_ph + 1)
    co2 = run.config.inlet_m * 10.0**-usual_ph / water[chemistry.C1]
    carbonate = run.config.inlet_m * water[chemistry.C2] * 10.0**usual_ph
    ratio = 10.0 ** (ph - usual_ph)  # the carbonate goes with it, and the CO2 against it
    p_moved = carbonate * (ratio - 1) - co2 * (1 / ratio - 1)
    return carbonate * (ratio - 1) - p_moved * carbonate / (carbonate + co2)


class StepTest:
    """The two stages, on one test."""

    def __init__(self, run: Run, usual_ph: float, most_knots: int = MOST_KNOTS) -> None:
        self.run, self.ticks = run, np.arange(len(run.record))
        count = min(max(round(len(run.record) * run.record.period / KNOTS_EVERY), 1), most_knots)
        self.knots = np.linspace(0, len(run.record), count + 1)
        self.hours = np.diff(np.interp(self.knots, self.ticks, run.record.times)) / (1000 * HOUR)
        self.bend = _bend(run, usual_ph)

    def fit(
        self,
        start: Mapping[str, float],
        left_out: Mask | None = None,
        delays: bool = True,
        volumes: Collection[str] = (),
    ) -> Found:
        """Without `delays`, the lag and the plug flow stay the plant file's. `volumes` are to be fitted."""
        config, run = self.run.config, self.run
        keep = np.ones(len(run.record), bool) if left_out is None else ~left_out
        acid, outlet = (np.where(keep, y, np.nan) for y in run.observed.values())
        bias_sd = max(BIAS_SD, probes.error_sd(config.errors))
        first = {
            "log_k12": Free(math.log(config.k12), 1.0, *np.log(K12_RANGE)),
            "ph_acid_bias": Free(config.ph_acid_bias, bias_sd),
            "raw": Free(0.0, 0.1, high=(config.inlet_m - config.inlet_p) / 2),
            **self._walk("raw", RAW_WALK),
        }
        second = {
            "k3": Free(config.k3, max(config.k3, 3.0), *K3_RANGE),
            "ph_outlet_bias": Free(config.ph_outlet_bias, bias_sd),
            **self._walk("ammonium", AMMONIUM_WALK),
        }
        known = {
            "lag": config.probe_lag / MINUTE,
            "late": 0.0,
            "bend": 0.0,
            "plug": 1 - model.stirred_share(config),
        }
        known |= {name: free.mean for name, free in second.items()} | dict.fromkeys(VOLUMES, 0.0)
        for name in volumes:
            stage = first if name == "acid" else second
            stage[name] = Free(0.0, VOLUME_SD, -FURTHEST_VOLUME, FURTHEST_VOLUME)
        if delays:
            first |= {"lag": Free(max(known["lag"], 1.0), 3.0, 0.0, 60.0), "late": Free(0.0, 0.5, -1.0, 1.0)}
            first |= {"bend": Free(0.5, 0.5, 0.0, 1.2)}
            second |= {"plug": Free(0.5, 1.0, 0.0, model.MOST_PLUG)}
        noise = white_noise(run.record)
        one = _solve(acid, lambda x: self._readings({**known, **x})[0], first, noise, start)
        known |= one.values
        two = _solve(outlet, lambda x: self._readings({**known, **x})[1], second, noise, start)
        correlation, simulated = one.correlation + two.correlation, one.simulated + two.simulated
        return Found(known | two.values, one.sds | two.sds, one.cost + two.cost, correlation, simulated)

    def _walk(self, name: str, hourly: float) -> dict[str, Free]:
        return {f"{name} {i}": Free(0.0, hourly * math.sqrt(min(x, 100))) for i, x in enumerate(self.hours)}

    def _course(self, name: str, values: Mapping[str, float]) -> Array:
        """A random walk through the knots, about a mean of zero."""
        levels = np.cumsum([0.0, *(values[f"{name} {i}"] for i in range(len(self.hours)))])
        return np.interp(self.ticks, self.knots, levels - levels.mean())

    def _readings(self, values: Mapping[str, float]) -> Array:
        drives, stirred = self.run.drives.copy(), 1 - values["plug"]
        for tank, turnover in TURNOVERS.items():
            drives[:, turnover] /= working_share(tank, values)
        drives[:, model.P_IN] += values["raw"] + self._course("raw", values)
        k12 = math.exp(values["log_k12"])
        drives[:, model.P_IN] += values["bend"] * self.bend * k12 / (k12 + drives[:, model.A0])
        drives[:, model.AMMONIUM] *= np.exp(self._course("ammonium", values))
        drives[:, model.DOSE] = np.interp(self.ticks - values["late"], self.ticks, drives[:, model.DOSE])
        drives[:, model.A2] *= model.stirred_share(self.run.config) / stirred
        delays = np.array([1 / stirred - 1, values["lag"]])
        ph = self.run.readings(k12, values["k3"], drives, delays)
        return ph + np.array([[values["ph_acid_bias"]], [values["ph_outlet_bias"]]])
