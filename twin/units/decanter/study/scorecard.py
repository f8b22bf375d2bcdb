"""The torque that the model predicts, had the advice been followed, and how far the real one may lie from it.

The closed loop runs on the twin's τ0, which trails the true one. What it trails by is in the prediction
errors: their part that outlasts the noise is torque that the advice would not have seen coming.
"""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.ndimage import uniform_filter1d

from twin.identify.scoring import Error
from twin.spec.quantities import MINUTE
from twin.units.decanter.advisor import Advisor
from twin.units.decanter.config import Config
from twin.units.decanter.model import discretise, long_run_variance

LASTING = 5 * MINUTE
GAIN_ERROR = 0.3  # as a share of a move's effect, which the filter has yet to correct


def closed_loop(config: Config, ran: Mapping[str, list[float]]) -> Iterator[float]:
    """From the bowl as it was. A follower's speed reaches the plant a tick late."""
    model, speed = discretise(config), ran["diff_speed"][0]
    advisor = Advisor(config, model.gain)
    share = ran["torque"][0] - ran["tau0"][0] - model.d * speed
    x, before = share / model.h if model.h else model.settled(speed), speed
    for tau0 in ran["tau0"]:
        yield tau0 + model.torque(x, speed)
        x = model.advance(x, speed)
        before, speed = speed, speed + advisor.advise(tau0, before)[0] - before


def error(config: Config, ran: Mapping[str, list[float]]) -> Error:
    """The lasting part of the prediction errors, and the doubt in the gain on the moves not made."""
    model, errors = discretise(config), np.subtract(ran["torque_measured"], ran["torque_predicted"])
    errors = np.clip(errors[np.isfinite(errors)], -6 * config.torque_sd, 6 * config.torque_sd)
    count = max(min(round(LASTING / config.period), len(errors)), 1)
    lasting = float(np.mean(uniform_filter1d(errors, count) ** 2)) if len(errors) else 0.0
    trailing = max(lasting - long_run_variance(config, model) / count, 0.0)
    unmade = np.subtract(ran["torque"], config.target_torque)
    unsettled = unmade - uniform_filter1d(unmade, 4 * count, mode="nearest")
    return Error(np.sqrt(trailing + np.square(ran["tau0_sd"]) + (GAIN_ERROR * unsettled) ** 2))
