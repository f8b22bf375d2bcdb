"""Differential-speed advice, and when it makes no sense.

The torque first moves the wrong way, so chasing its error would oscillate. The advice aims at the speed
whose *steady* torque is the target, which needs only τ0.

Advice is n ticks old when it arrives, and meanwhile the same setting is advised on again. A follower that
adds each change, a share g of the way, has u[k+1] = u[k] + g (target - u[k-n]). At g = 1 that never settles.
The largest g without overshoot is nⁿ / (n+1)ⁿ⁺¹.
"""

from twin.numeric import clamp
from twin.spec.quantities import MINUTE
from twin.units.decanter.config import Config

UNREACHABLE = (
    "By the model no differential speed reaches `target_torque`. Check that, the feed and the torque's unit, "
    "and fit the model with `twinctl fit`."
)


class Advisor:
    """Has no state: it holds what follows from the plant file. `gain` is in Nm per rpm."""

    def __init__(self, config: Config, gain: float) -> None:
        self.config, self.gain = config, gain
        late = max(-(-config.lateness.ms // config.period.ms), 1)
        self.share = (late / (late + 1)) ** late / (late + 1)
        self.reach = config.diff_speed_rate * config.period / MINUTE

    def advise(self, tau0: float, speed: float) -> tuple[float, float]:
        """The next move from the actual `speed`, and the steady target."""
        limits = self.config.diff_speed_limits
        target = clamp(self._wanted(tau0), limits)
        return clamp(speed + clamp(self.share * (target - speed), (-self.reach, self.reach)), limits), target

    def inhibit_reason(self, tau0: float) -> str | None:
        """Why this τ0 makes no physical sense, if it doesn't."""
        return UNREACHABLE if self.gain < 0 and self._wanted(tau0) <= 0 else None

    def _wanted(self, tau0: float) -> float:
        return (self.config.target_torque - tau0) / self.gain
