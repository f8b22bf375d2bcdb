"""Differential-speed advice.

The torque first moves the wrong way, so chasing its error would oscillate. The advice aims at the speed
whose *steady* torque is the target, which needs only τ0.
"""

from twin.core.limits import clamp
from twin.spec.quantities import MINUTE
from twin.units.decanter.config import Config


def advise(config: Config, gain: float, tau0: float, speed: float) -> tuple[float, float]:
    """The next move from the actual `speed`, and the steady target. `gain` is in Nm per rpm."""
    target = clamp((config.target_torque - tau0) / gain, config.diff_speed_limits)
    reach = config.diff_speed_rate * config.period / MINUTE
    return clamp(clamp(target, (speed - reach, speed + reach)), config.diff_speed_limits), target
