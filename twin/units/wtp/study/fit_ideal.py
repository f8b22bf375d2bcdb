"""Fit a works that holds still and is the model: k12 and k3, their temperature laws, and the probes' errors.

The tanks are simulated on the logged inputs, and both probes are fitted at once. Under a constant dose, a
probe that reads high and a faster exchange with the air give the same pH. Only the bend of the pH curve tells
them apart, so a bias takes large steps of the dose, and a temperature law takes a change of season. Both cost
k12 and k3 much of their precision, so they keep their old values unless the data contradicts them.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from twin.arrays import Array
from twin.identify import identifiability, pem
from twin.identify.record import Request
from twin.identify.result import Fit, changes_of
from twin.units.wtp import model
from twin.units.wtp.config import K3_RANGE, K12_RANGE
from twin.units.wtp.study.runs import Run

LEAST_DOSE_SWING, LEAST_TEMPERATURE_SWING = 0.02, 4.0  # mmol/l, °C
LEAST_PH_SD, FAR_OFF = 0.005, 0.3  # pH
CAVEAT = (
    "The intervals take the volumes, the inlet water and the probes' slopes as exact. "
    "An error in those shows up as an error in k12 and k3."
)


def fit(run: Run, request: Request) -> Fit:
    """By the prediction-error method, on the whole record."""
    config, problem = run.config, _pose(run)
    found = identifiability.identify(problem, problem.old, run.inputs, request, "tank model")
    if not found.residuals:
        return Fit(found.estimates, notes=_far_off(problem))
    estimates = [
        *found.estimates,
        identifiability.noise_floor(("ph_sd",), "pH", config.ph_sd, found, LEAST_PH_SD),
    ]
    changes = changes_of(config, estimates)
    changes |= {f"{rate}_reference": changes[rate] for rate in ("k12", "k3") if rate in changes}
    return Fit(estimates, changes, found.checks, notes=[*found.notes, CAVEAT], record=run.record)


def _far_off(problem: pem.Problem) -> list[str]:
    """No rate can make up for the wrong raw water."""
    if identifiability.unfit(problem.observed):
        return []
    return [
        f"{name} reads {gap:+.2f} from the model. Check inlet_m, inlet_p, the dose's unit and the probe."
        for name, v in zip(problem.observed, problem.residuals(problem.old), strict=True)
        if abs(gap := np.median(v)) > FAR_OFF
    ]


def _swing(x: Array) -> float:
    """How far an input ranges, apart from its noise and its rare excursions."""
    return float(np.ptp(np.quantile(uniform_filter1d(x, 15), [0.02, 0.98])))


def _unknowns(run: Run) -> list[pem.Unknown]:
    config, record = run.config, run.record
    steps = f"{run.step_test} Or check the probe in a buffer and enter its bias."
    seasons = "Add an export from a time when the water is at least 5 °C warmer or colder."
    no_steps = no_seasons = ""
    if _swing(record.signals["acid_dose"]) < LEAST_DOSE_SWING:
        no_steps = "under a constant dose, a probe's bias looks just like another k12 or k3"
    if _swing(record.signals["temperature"]) < LEAST_TEMPERATURE_SWING:
        no_seasons = f"the temperature changes by less than {LEAST_TEMPERATURE_SWING:g} °C"

    def rate(name: str, bounds: tuple[float, float], test: str) -> pem.Unknown:
        old = getattr(config, name)
        return pem.Unknown((name,), "1/min", old, old, bounds, pem.within(0.5), test, essential=True)

    def bias(name: str) -> pem.Unknown:
        unknown = pem.Unknown((name,), "pH", getattr(config, name), 0.2, (-2, 2), pem.within(absolute=0.04))
        return unknown._replace(test=steps, presumed=True, ruled_out=no_steps)

    def law(rate: str) -> pem.Unknown:
        name = f"{rate}_theta"
        unknown = pem.Unknown((name,), "", getattr(config, name), 0.1, (0.8, 1.25), pem.within(absolute=0.02))
        return unknown._replace(test=seasons, needs=(rate,), presumed=True, ruled_out=no_seasons)

    return [
        rate("k12", K12_RANGE, f"{run.step_test} k12 shows only while acid is dosed."),
        rate("k3", (1e-3, K3_RANGE[1]), "Record a day with ammonium in the raw water; k3 shows only then."),
        *map(bias, ("ph_acid_bias", "ph_outlet_bias")),
        *map(law, ("k12", "k3")),
    ]


def _pose(run: Run) -> pem.Problem:
    celsius, drives = run.inputs["temperature"], run.drives.copy()

    def predict(theta: Array) -> list[Array]:
        k12, k3, acid_bias, outlet_bias, k12_theta, k3_theta = theta.tolist()
        drives[:, model.K12_FACTOR] = k12_theta ** (celsius - model.LAW_CELSIUS)
        drives[:, model.K3_FACTOR] = k3_theta ** (celsius - model.LAW_CELSIUS)
        acid, outlet = run.readings(k12, k3, drives)
        return [acid + acid_bias, outlet + outlet_bias]

    return pem.Problem(run.record, _unknowns(run), run.observed, predict)
