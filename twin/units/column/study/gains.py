"""Gains to go with a newly fitted model.

The default gains were tuned for the paper's column. On another they may ring, or do next to nothing, so a fit
replaces them with cautious ones. A user's own gains are never changed. Neither has a certificate: that takes
`twinctl tune`.
"""

import math

import numpy as np

from twin.units.column import advisor
from twin.units.column.config import Config
from twin.units.column.stability import margins

QUIET = 0.1  # Hz a tick, as an sd: what the meter's noise may move the pump by
RINGING, CAUTIOUS = 35.0, 55.0  # degrees of phase margin
GAIN_MARGIN = 2.5
FEEBLE = 0.2  # of the cautious ki
CHECK = "Check the gains on the new model with `twinctl tune --check`."


def for_new_model(config: Config) -> tuple[dict[str, float], str]:
    """The keys to write, if any, and what to tell the user."""
    defaults, better = Config(kind=config.kind, tags=config.tags), cautious(config)
    own = [advisor.gains(config, rising) for rising in (True, False)]
    if better is None or own != [(defaults.kp, defaults.ki)] * 2:
        return {}, advisor.objection(config) or CHECK
    kp, ki = better
    if (
        _phase(config, config.kp, config.ki) >= RINGING
        and config.ki / ki > FEEBLE
        and config.kp <= quiet_kp(config)
    ):
        return {}, CHECK
    return {"kp": kp, "ki": ki}, (
        f"The default gains don't suit this column, so cautious ones are written: kp {kp:g} and ki {ki:g}. "
        "`twinctl tune` finds certified ones."
    )


def cautious(config: Config) -> tuple[float, float] | None:
    """The most integral action that keeps wide margins and a quiet pump. None if the gains differ in sign."""
    gain = max(config.rising.gain, config.falling.gain, key=abs)
    response = max(config.rising.response, config.falling.response) + config.advice_delay
    kps = [kp for kp in (np.geomspace(0.01, 4, 30) / gain).tolist() if abs(kp) <= quiet_kp(config)]
    for ki in (np.geomspace(5, 1e-3, 60) / gain / response).tolist():
        robust = [kp for kp in kps if _phase(config, GAIN_MARGIN * kp, GAIN_MARGIN * ki) > 0]
        if fitting := [kp for kp in robust if _phase(config, kp, ki) >= CAUTIOUS]:
            return float(f"{fitting[0]:.3g}"), float(f"{ki:.3g}")
    return None


def quiet_kp(config: Config) -> float:
    """The size of kp above which the meter's noise, through the twin's filter, shakes the pump."""
    ratio = math.hypot(config.process_sd, config.offset_walk * (1 - config.falling.a)) / config.turbidity_sd
    gain = 2 * ratio / (ratio + math.hypot(ratio, 2))  # of a Kalman filter on a random walk, once settled
    return QUIET / max(gain * config.turbidity_sd, 1e-12)


def _phase(config: Config, kp: float, ki: float) -> float:
    """The lesser of the two directions' margins; zero if either is unstable."""
    both = (margins(x.delayed(config.advice_delay), (kp, ki)) for x in (config.rising, config.falling))
    return min(found.phase if found else 0.0 for found in both)
