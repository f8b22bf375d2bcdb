"""Fit a real works: the dynamics from the step test, and the levels and the wander from healthy running.

A level alone can't tell k12 from the raw water or a probe, so k12 comes from the test alone, and the mean
level of the first probe gives `inlet_p`. k3 is the weighted mean of the test's and of what the second probe's
level gives. The plant file's volumes stay unless others fit clearly better. A probe's bias on the test's day
will be another in a fortnight, so it is written only if it is beyond the budget of errors: see `probes`.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from msgspec import structs
from scipy.optimize import brentq

from twin.identify import identifiability, validation
from twin.identify.acceptance import Objection, applied, withdrawn
from twin.identify.record import Record, Request
from twin.identify.result import Check, Estimate, Fit, changes_of, untold
from twin.spec.quantities import DAY, MINUTE
from twin.units.wtp import model
from twin.units.wtp.config import K3_RANGE, PROBES, RATES, Config
from twin.units.wtp.study import probes
from twin.units.wtp.study.dynamics import TURNOVERS, VOLUMES, Found, StepTest, white_noise, working_share
from twin.units.wtp.study.fit_ideal import LEAST_PH_SD
from twin.units.wtp.study.health import Health
from twin.units.wtp.study.runs import Run

CLEARLY = 25.0  # of the cost: what four more parameters gain by chance once in 20,000 fits
# To fit the filter's volume apart takes more. The model's pipe smears a front a little, and a smaller filter
# makes up for that: on simulated works of the drawn size, it gained up to 40.
CLEARLY_APART = 4 * CLEARLY
TOGETHER = ("acid", "downstream")
FORM_SD, LAB_SD = 0.08, 0.12  # of k12 and of a volume; and of the test day's ammonium
LEVEL_SD, BIAS_FORM_SD = 0.04, 0.05  # pH: between the two probes, at least; and of a fitted bias
TOO_WIDE = 0.35  # the sd of a rate, as a fraction, beyond which it isn't estimated
STEADY_FOR = 7 * DAY  # of healthy running without wander, before a real works counts as steady
MODEL_KEYS = (
    *("k12", "k3", "k12_reference", "k3_reference", "inlet_p"),
    *("probe_lag", "plug_flow", "volumes", "ph_acid_bias", "ph_outlet_bias"),
)
NO_LAWS = (
    "on a works that wanders, the seasons of the raw water look the same. Enter a law from the literature."
)
CAVEAT = "The intervals take inlet_m, the dose and the probes' slopes as exact."
RESIZED = (
    "The water passes through at another pace than the plant file's `volumes` give, so the working volumes "
    "are written. A tank that short-circuits works smaller than it is drawn. Check the flow's unit too. The "
    "sum of the filter and the transport is more certain than each of them."
)
SHARED_BIAS = (
    "the test suggests {:+.2f}, but the other probe is off in much the same way, which points to the dose or "
    "to inlet_m. Check the probe in a buffer and enter its bias."
)
WANDERS = (
    "This works is not the model, so `wanders = true` is written: the twin shares a slow change of pH among "
    "the probes, the water and the rates. Put each calibration in the journal."
)


def shows_delays(config: Config, record: Record) -> bool:
    """Does the test fit clearly better with another lag, plug flow or volumes than the plant file's?"""
    if (test := _test(config, record, most_knots=1)) is None:
        return False
    without = test.fit({}, delays=False)
    return test.fit(without.values, volumes=TOGETHER).gain(without) > CLEARLY


def fit(config: Config, record: Record, request: Request) -> Fit:
    """With no test, or one that refutes the model, only the noise and the wander are written."""
    errors = probes.measured_errors(config, record)
    measured = {} if errors == config.errors else {"errors": structs.asdict(errors)}
    config = applied(config, measured)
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
    contradiction = None
    if test := _test(config, record):
        request.progress("fitting the step test")
        found = _best(test)
        estimates = [*_estimates(config, record, found, test.run.step_test), *estimates]
        biases = {probe: found.values[f"{probe}_bias"] for probe in PROBES}
        contradiction = probes.contradiction(config, test.run.record, biases)
        request.progress("validating the tank model")
        checks = list(_checks(test, found))
    else:
        why = "on a works that wanders, a level can't tell it from a probe or the raw water"
        why = "the step test has too few usable pH readings" if record.test else why
        reason = f"{why}. {Run(config, record.experiment).step_test}"
        estimates += [untold((rate,), "1/min", getattr(config, rate), reason) for rate in RATES]
    estimates += [untold((key,), "", getattr(config, key), NO_LAWS) for key in ("k12_theta", "k3_theta")]
    changes = changes_of(config, estimates) | measured
    changes |= {f"{rate}_reference": changes[rate] for rate in RATES if rate in changes}
    notes = [CAVEAT, *[RESIZED] * ("volumes" in changes)]
    result = Fit(estimates, changes, checks, notes=notes, record=test.run.record if test else None)
    if contradiction:
        result = withdrawn(result, Objection(contradiction, MODEL_KEYS))
    wander = _wander(Health(applied(config, result.changes), record.healthy))
    notes = [*result.notes, *[WANDERS] * wander["wanders"]]
    return replace(result, changes={**result.changes, **wander}, notes=notes)


def _best(test: StepTest) -> Found:
    """The fit with the fewest free volumes that the test allows."""
    best = test.fit({})
    together = test.fit({}, volumes=TOGETHER)  # afresh, since a fit with the wrong volumes is a poor start
    best = together if together.gain(best) > CLEARLY else best
    # The filter and the stirred part of the transport can change places, so start from the drawn filter.
    drawn = test.run.config.volumes
    rest = (drawn.filter + drawn.transport) * working_share("filter", together.values) - drawn.filter
    downstream = math.log(max(rest / drawn.transport, 0.2))
    start = together.values | {"downstream": downstream, "filter": -downstream, "plug": 0.8}
    apart = test.fit(start, volumes=VOLUMES)
    return apart if apart.gain(best) > CLEARLY_APART else best


def _test(config: Config, record: Record, **keys: int) -> StepTest | None:
    if not record.test or identifiability.unfit((run := Run(config, record.experiment)).observed):
        return None
    usual = (record.healthy or record).signals["ph_acid"]
    return StepTest(
        run, float(np.nanmedian(usual if np.isfinite(usual).any() else run.observed["ph_acid"])), **keys
    )


def _wander(health: Health) -> dict[str, Any]:
    """Until healthy running shows otherwise, a works with real probes is taken to wander."""
    is_short = len(health.run.record) * health.run.record.period < STEADY_FOR
    changes = {"wanders": health.wanders or is_short, **health.table()}
    if health.wanders and (errors := health.errors()) != health.config.errors:
        changes["errors"] = structs.asdict(errors)
    return changes


def _estimates(config: Config, record: Record, found: Found, step_test: str) -> list[Estimate]:
    values, sds = found.values, found.sds

    def told(
        key: str, unit: str, value: float, sd: float, low: float = 0.0, high: float = math.inf
    ) -> Estimate:
        ends = max(value - 2 * sd, low), min(value + 2 * sd, high)
        return Estimate((key,), unit, getattr(config, key), value, *ends, test=step_test)

    def rate(key: str, value: float, sd: float, test: str) -> Estimate:
        weak = untold((key,), "1/min", getattr(config, key), f"{identifiability.WEAK}. {test}")
        return told(key, "1/min", value, sd) if sd < TOO_WIDE * value else weak

    k12, lag = math.exp(values["log_k12"]), max(MINUTE * values["lag"] + record.period * values["late"], 0.0)
    estimates = [
        rate("k12", k12, k12 * math.hypot(sds["log_k12"], FORM_SD), step_test),
        told("probe_lag", "s", round(lag, 1), math.hypot(MINUTE * sds["lag"], record.period * sds["late"])),
        told("plug_flow", "", round(values["plug"], 3), math.hypot(sds["plug"], 0.05), high=1.0),
        *_volumes(config, found, step_test),
        *_biases(config, record, found),
    ]
    run = Run(applied(config, changes_of(config, estimates)), record)
    inlet_p, k3, k3_sd = _levels(run, values["k3"], math.hypot(sds["k3"], LAB_SD * values["k3"]))
    return [
        estimates[0],
        rate("k3", k3, k3_sd, "Record a day with ammonium in the raw water; k3 shows only then."),
        told("inlet_p", "mmol/l", inlet_p, 0.015, -math.inf),
        *estimates[1:],
    ]


def _volumes(config: Config, found: Found, step_test: str) -> Iterator[Estimate]:
    for tank in TURNOVERS if found.volumes else ():
        old = getattr(config.volumes, tank)
        value = float(f"{old * working_share(tank, found.values):.3g}")
        sds = [found.sds[name] for name in found.volumes if tank in VOLUMES[name]]
        factor = math.exp(2 * math.hypot(*sds, FORM_SD))
        yield Estimate(("volumes", tank), "m3", old, value, value / factor, value * factor, test=step_test)


def _biases(config: Config, record: Record, found: Found) -> Iterator[Estimate]:
    """Those that are beyond the budget, and that no calibration has removed since the test began."""
    moved = {probe: found.values[f"{probe}_bias"] - getattr(config, f"{probe}_bias") for probe in PROBES}
    for probe, other in (PROBES, PROBES[::-1]):
        key = f"{probe}_bias"
        old, value, sd = getattr(config, key), found.values[key], found.sds[key]
        large = max(probes.LARGE_BIAS, 3 * sd, 3 * probes.error_sd(config.errors))
        if abs(moved[probe]) <= large or any(
            x > record.test.times[0] for x in probes.calibrations(record, probe)
        ):
            continue
        if abs(moved[probe] - moved[other]) <= large or moved[other] / moved[probe] > 0.5:
            yield untold((key,), "pH", old, SHARED_BIAS.format(value))
        else:
            half = 2 * math.hypot(sd, BIAS_FORM_SD)
            yield Estimate((key,), "pH", old, value, value - half, value + half)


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
    level_sd = max(LEVEL_SD, 1.3 * probes.error_sd(config.errors))  # the first probe's error arrives weakened
    weight = k3_sd**2 / ((slope * k3_sd) ** 2 + level_sd**2)
    k3 = min(max(k3 + weight * slope * left, 1e-3), K3_RANGE[1])
    return inlet_p, k3, k3_sd * math.sqrt(1 - weight * slope**2)


def _checks(test: StepTest, found: Found) -> Iterator[Check]:
    """The old file is moved to the test's level too, since the day's raw water is no fault of either."""
    run = test.run
    trained = test.fit(found.values, validation.held_out(run.record), volumes=found.volumes)
    outputs = zip(run.observed.items(), trained.simulated, run.as_described(), strict=True)
    for (name, y), simulated, before in outputs:
        prediction = validation.Prediction(simulated, y - simulated, ([1.0], [1.0]))
        level = np.nanmedian(y - before)
        yield from validation.check(
            run.record, (name, "tank model"), y, prediction, before + level, run.inputs
        )
