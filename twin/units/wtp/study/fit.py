"""Fit the treatment cascade: k12 and k3 at 15 °C, their temperature laws, and the probes' bias and noise.

The tanks are simulated on the logged inputs, and both probes are fitted at once. Under a constant dose, a
probe that reads high and a faster exchange with the air give the same pH. Only the bend of the pH curve tells
them apart, so a bias takes large steps of the dose, and a temperature law takes a change of season. Both cost
k12 and k3 much of their precision, so they keep their old values unless the data contradicts them.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from twin.core.compiled import Array, kernel
from twin.identify import pem, verdicts
from twin.identify.record import Mask, Record, Request
from twin.identify.result import Fit, changes_of
from twin.spec.quantities import MINUTE, spoken
from twin.units.wtp import chemistry, model
from twin.units.wtp.config import K3_RANGE, K12_RANGE, Config

OPTIONS = ()
INPUTS = ("flow", "acid_dose", "ammonium", "temperature")
LEAST_DOSE_SWING, LEAST_TEMPERATURE_SWING = 0.02, 4.0  # mmol/l, °C
LEAST_PH_SD, FAR_OFF = 0.005, 0.3  # pH
CAVEAT = (
    "The intervals take the volumes, the inlet water and the probes' slopes as exact. "
    "An error in those shows up as an error in k12 and k3."
)


def fit(config: Config, record: Record, request: Request) -> Fit:
    problem = _pose(config, record)
    inputs = {name: record.signals[name] for name in INPUTS}
    found = verdicts.identify(problem, problem.old, inputs, request, "tank model")
    if not found.residuals:
        return Fit(found.estimates, notes=_far_off(problem))
    estimates = [*found.estimates, verdicts.noise_floor(("ph_sd",), "pH", config.ph_sd, found, LEAST_PH_SD)]
    changes = changes_of(config, estimates)
    changes |= {f"{rate}_reference": changes[rate] for rate in ("k12", "k3") if rate in changes}
    return Fit(estimates, changes, found.checks, notes=[*found.notes, CAVEAT])


def _far_off(problem: pem.Problem) -> list[str]:
    """No rate can make up for the wrong raw water."""
    if verdicts.unfit(problem.observed):
        return []
    return [
        f"{name} reads {gap:+.2f} from the model. Check inlet_m, inlet_p, the dose's unit and the probe."
        for name, v in zip(problem.observed, problem.residuals(problem.old), strict=True)
        if abs(gap := np.median(v)) > FAR_OFF
    ]


def _swing(x: Array) -> float:
    """How far an input ranges, apart from its noise and its rare excursions."""
    return float(np.ptp(np.quantile(uniform_filter1d(x, 15), [0.02, 0.98])))


def _unknowns(config: Config, record: Record, residence: float) -> list[pem.Unknown]:
    steps = (
        "Step test: move the acid dose between a low and a high level, such as 0.05 and 0.35 mmol/l, every "
        f"{spoken(residence)} for a day. Or check the probe in a buffer and enter its bias."
    )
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
        rate("k12", K12_RANGE, "Step test: dose 0.2 mmol/l of acid for some hours; k12 shows only then."),
        rate("k3", (1e-3, K3_RANGE[1]), "Record a day with ammonium in the raw water; k3 shows only then."),
        *map(bias, ("ph_acid_bias", "ph_outlet_bias")),
        *map(law, ("k12", "k3")),
    ]


@kernel
def _simulate(
    k12: float, k3: float, drives: Array, waters: Array, starts: Mask, minutes: float, ph: Array
) -> None:
    x = np.empty(model.STATES)
    for k in range(len(starts)):
        if starts[k]:
            x = model.settled(k12, k3, drives[k])
        ph[0, k] = chemistry.ph(x[model.M0], x[model.P0], waters[k])
        ph[1, k] = chemistry.ph(x[model.M2], x[model.P2], waters[k])
        model.advance(x, k12, k3, drives[k], minutes)


def _pose(config: Config, record: Record) -> pem.Problem:
    signals, celsius = record.signals, record.signals["temperature"]
    rows = zip(*(signals[name].tolist() for name in INPUTS), strict=True)
    drives = np.array([model.drive_of(config, *row) for row in rows])
    temperatures, which = np.unique(celsius.round(3), return_inverse=True)
    waters = np.array([model.water_of(config).at(t) for t in temperatures.tolist()])[which]

    def predict(theta: Array) -> list[Array]:
        k12, k3, acid_bias, outlet_bias, k12_theta, k3_theta = theta.tolist()
        drives[:, model.K12_FACTOR] = k12_theta ** (celsius - model.LAW_CELSIUS)
        drives[:, model.K3_FACTOR] = k3_theta ** (celsius - model.LAW_CELSIUS)
        ph = np.empty((2, len(record)))
        _simulate(k12, k3, drives, waters, record.starts, record.period / MINUTE, ph)
        return [ph[0] + acid_bias, ph[1] + outlet_bias]

    # Seconds that the water takes to reach each probe. What the tanks held at the start is unknown.
    residences = np.cumsum(MINUTE / np.median(drives[:, [model.A0, model.A1, model.A2]], axis=0))[[0, 2]]
    observed = {
        name: np.where(record.settled(2.5 * seconds / record.period), signals[name], np.nan)
        for name, seconds in zip(("ph_acid", "ph_outlet"), residences, strict=True)
    }
    return pem.Problem(record, _unknowns(config, record, residences[1]), observed, predict)
