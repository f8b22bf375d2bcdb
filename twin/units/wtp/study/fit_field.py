"""Fit a real works: the dynamics from the step test, and the levels and the wander from healthy running.

A level alone can't tell k12 from the raw water or a probe, so k12 comes from the test alone, and the mean
level of the first probe gives `inlet_p`. k3 is the weighted mean of the test's and of what the second probe's
level gives. A probe's bias on the test's day will be another in a fortnight, so it is written only if it is
beyond the budget of errors.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from msgspec import structs
from scipy.optimize import brentq

from twin.identify import identifiability, validation
from twin.identify.acceptance import applied
from twin.identify.record import Record, Request
from twin.identify.result import Check, Estimate, Fit, changes_of, untold
from twin.spec.quantities import MINUTE
from twin.units.wtp import model
from twin.units.wtp.config import K3_RANGE, PROBES, RATES, Config
from twin.units.wtp.study.dynamics import Found, StepTest, white_noise
from twin.units.wtp.study.fit_ideal import LEAST_PH_SD
from twin.units.wtp.study.health import Health
from twin.units.wtp.study.runs import Run

CLEARLY = 25.0  # of the cost: what four more parameters gain by chance once in 20,000 fits
FORM_SD, LAB_SD, LEVEL_SD = 0.08, 0.12, 0.04  # of k12 and of the test day's ammonium; and pH between probes
LARGE_BIAS, TOO_WIDE = 0.12, 0.35  # pH; and the sd of a rate, as a fraction, beyond which it isn't told
TEST = (
    "Step test: move the acid dose between a low and a high level, such as 0.05 and 0.35 mmol/l, "
    "every hour for a day."
)
NO_LAWS = (
    "on a works that wanders, the seasons of the raw water look the same. Enter a law from the literature."
)
CAVEAT = "The intervals take the volumes, inlet_m, the dose and the probes' slopes as exact."
WANDERS = (
    "This works is not the model, so `wanders = true` is written: the twin shares a slow change of pH among "
    "the probes, the water and the rates. Put each calibration in the journal."
)


def shows_delays(config: Config, record: Record) -> bool:
    """Does the test fit clearly better with another lag or plug flow than the plant file's?"""
    if (test := _test(config, record, most_knots=1)) is None:
        return False
    without = test.fit({}, delays=False)
    with_delays = test.fit(without.values)
    return without.cost - with_delays.cost > CLEARLY * max(with_delays.correlation)


def fit(config: Config, record: Record, request: Request) -> Fit:
    """With no test, only the noise and the wander are written."""
    noise = white_noise(record.healthy if len(record.healthy) > len(record.test) else record.test)
    half = 2 * noise / math.sqrt(len(record))
    estimates = [
        Estimate(
            ("ph_sd",),
            "pH",
            config.ph_sd,
            max(noise, LEAST_PH_SD),
            noise - half,
            max(noise + half, LEAST_PH_SD),
        )
    ]
    checks: list[Check] = []
    if test := _test(config, record):
        request.progress("fitting the step test")
        found = test.fit({})
        estimates = [*_estimates(config, record, found), *estimates]
        request.progress("validating the tank model")
        checks = list(_checks(test, found))
    else:
        reason = f"on a works that wanders, a level can't tell it from a probe or the raw water. {TEST}"
        estimates += [untold((rate,), "1/min", getattr(config, rate), reason) for rate in RATES]
    estimates += [untold((key,), "", getattr(config, key), NO_LAWS) for key in ("k12_theta", "k3_theta")]
    changes = changes_of(config, estimates)
    changes |= {f"{rate}_reference": changes[rate] for rate in RATES if rate in changes}
    changes |= _wander(Health(applied(config, changes), record.healthy))
    notes = [CAVEAT, *[WANDERS] * changes["wanders"]]
    return Fit(estimates, changes, checks, notes=notes, record=test.run.record if test else None)


def _test(config: Config, record: Record, **keys: int) -> StepTest | None:
    if not record.test or identifiability.unfit((run := Run(config, record.experiment)).observed):
        return None
    usual = (record.healthy or record).signals["ph_acid"]
    return StepTest(
        run, float(np.nanmedian(usual if np.isfinite(usual).any() else run.observed["ph_acid"])), **keys
    )


def _wander(health: Health) -> dict[str, Any]:
    """Until healthy running shows otherwise, a works with real probes is taken to wander."""
    changes = {"wanders": health.wanders or not health.long_enough, **health.table()}
    if health.wanders and (errors := health.errors()) != health.config.errors:
        changes["errors"] = structs.asdict(errors)
    return changes


def _estimates(config: Config, record: Record, found: Found) -> list[Estimate]:
    values, sds = found.values, found.sds

    def told(
        key: str, unit: str, value: float, sd: float, low: float = 0.0, high: float = math.inf
    ) -> Estimate:
        ends = max(value - 2 * sd, low), min(value + 2 * sd, high)
        return Estimate((key,), unit, getattr(config, key), value, *ends, test=TEST)

    def rate(key: str, value: float, sd: float, test: str) -> Estimate:
        weak = untold((key,), "1/min", getattr(config, key), f"{identifiability.WEAK}. {test}")
        return told(key, "1/min", value, sd) if sd < TOO_WIDE * value else weak

    k12, lag = math.exp(values["log_k12"]), max(MINUTE * values["lag"] + record.period * values["late"], 0.0)
    estimates = [
        rate("k12", k12, k12 * math.hypot(sds["log_k12"], FORM_SD), TEST),
        told("probe_lag", "s", round(lag, 1), math.hypot(MINUTE * sds["lag"], record.period * sds["late"])),
        told("plug_flow", "", round(values["plug"], 3), math.hypot(sds["plug"], 0.05), high=1.0),
    ]
    for probe in PROBES:
        key, since = f"{probe}_bias", record.test.times[0]
        done = any(
            x["action"] == "calibrated" and x["signal"] == probe and x["time"] > since for x in record.journal
        )
        if not done and abs(values[key] - getattr(config, key)) > max(LARGE_BIAS, 3 * sds[key]):
            estimates.append(told(key, "pH", values[key], math.hypot(sds[key], 0.02), -2.0, 2.0))
    run = Run(applied(config, changes_of(config, estimates)), record)
    inlet_p, k3, k3_sd = _levels(run, values["k3"], math.hypot(sds["k3"], LAB_SD * values["k3"]))
    return [
        estimates[0],
        rate("k3", k3, k3_sd, "Record a day with ammonium in the raw water; k3 shows only then."),
        told("inlet_p", "mmol/l", inlet_p, 0.015, -math.inf),
        *estimates[1:],
    ]


def _levels(run: Run, k3: float, k3_sd: float) -> tuple[float, float, float]:
    """The raw water's mean P, and k3 with its sd once the second probe's level has been weighed in."""
    config, drives = run.config, run.drives.copy()
    observed = [y - getattr(config, f"{probe}_bias") for probe, y in run.observed.items()]

    def gap(probe: int, inlet_p: float, k3: float) -> float:
        drives[:, model.P_IN] = inlet_p
        return float(
            np.nanmean(np.clip(observed[probe] - run.readings(config.k12, k3, drives)[probe], -0.5, 0.5))
        )

    ends = config.inlet_p - config.inlet_m, (config.inlet_p + config.inlet_m) / 2
    reachable = gap(0, ends[0], k3) * gap(0, ends[1], k3) < 0
    inlet_p = brentq(lambda p: gap(0, p, k3), *ends, xtol=2e-4) if reachable else config.inlet_p
    left = gap(1, inlet_p, k3)
    slope = left - gap(1, inlet_p, k3 + 1)
    weight = k3_sd**2 / ((slope * k3_sd) ** 2 + LEVEL_SD**2)
    k3 = min(max(k3 + weight * slope * left, 1e-3), K3_RANGE[1])
    return inlet_p, k3, k3_sd * math.sqrt(1 - weight * slope**2)


def _checks(test: StepTest, found: Found) -> Iterator[Check]:
    """The old file is moved to the test's level too, since the day's raw water is no fault of either."""
    run = test.run
    trained = test.fit(found.values, validation.held_out(run.record))
    outputs = zip(run.observed.items(), trained.simulated, run.as_described(), strict=True)
    for (name, y), simulated, before in outputs:
        prediction = validation.Prediction(simulated, y - simulated, ([1.0], [1.0]))
        level = np.nanmedian(y - before)
        yield from validation.check(
            run.record, (name, "tank model"), y, prediction, before + level, run.inputs
        )
