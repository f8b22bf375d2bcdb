"""The saturation index that the model predicts, had the advice been followed, and how wrong that may be."""

from collections.abc import Iterator, Mapping

import numpy as np

from twin.identify.scoring import Error
from twin.spec.quantities import DAY, MINUTE
from twin.units.wtp import advisor, budget, chemistry, model, transport
from twin.units.wtp.config import Config

TANKS = ("m_acid", "p_acid", "m_filter", "p_filter", "m_outlet", "p_outlet")
CHECKED_AGE, UNCHECKED_AGE = 8 * DAY, budget.OLDEST  # of a calibration, typically
CAUSE = "the outlet probe and the raw water may be wrong by too much beside si_limits"


def closed_loop(config: Config, ran: Mapping[str, list[float]]) -> Iterator[float]:
    """The loop runs on the plant file's raw water, since the advice makes up for any other."""
    copy, delays = None, transport.delays_of(config)
    columns = (ran[name] for name in ("flow", "ammonium", "temperature", "k12", "k3"))
    for flow, ammonium, celsius, k12, k3 in zip(*columns, strict=True):
        # The estimates of k12 and k3 have the temperature laws in them already.
        drive = model.drive_of(config, flow, 0.0, ammonium, model.LAW_CELSIUS)
        water = model.water_of(config).at(celsius)
        if copy is None:
            copy = transport.settled(k12, k3, drive, water)
            copy[: model.STATES] = np.insert([ran[name][0] for name in TANKS], model.R, copy[model.R])
            copy[transport.M_OUT : transport.P_OUT + 1] = outlet = copy[model.M2 : model.P2 + 1]
            copy[transport.PIPE :] = np.tile(outlet, transport.CELLS + 1)
        yield chemistry.saturation_index(copy[transport.M_OUT], copy[transport.P_OUT], water)
        drive[model.DOSE] = advisor.dose_for(
            config.target_si, *config.acid_dose_limits, k12, k3, drive, water
        )
        transport.advance(copy, k12, k3, drive, water, delays, config.period / MINUTE)


def error(config: Config, ran: Mapping[str, list[float]]) -> Error:
    """The index moves with the pH one for one, and with the logarithm of the alkalinity.

    The outlet probe's error stands for days, and is bounded at two standard deviations. The alkalinity and
    what the forecast misses scatter.
    """
    errors, checked = config.errors, np.asarray(ran["ph_outlet_checked"]) > 0
    drift = (
        errors.probe_drift
        * np.where(checked, CHECKED_AGE, UNCHECKED_AGE if config.wanders else CHECKED_AGE)
        / DAY
    )
    missed = np.subtract(ran["ph_outlet_measured"], ran["ph_outlet_predicted"])
    missed = np.clip(missed[np.isfinite(missed)], -0.3, 0.3)
    unforeseen = max(float(np.mean(missed**2)) - config.ph_sd**2, 0.0) if len(missed) else 0.0
    scatter = np.sqrt(unforeseen + (errors.raw_alkalinity / np.log(10)) ** 2)
    return Error(scatter, 2 * np.hypot(errors.calibration, drift), CAUSE)
