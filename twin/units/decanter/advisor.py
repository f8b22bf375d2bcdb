"""Differential-speed advice, and when it makes no sense.

The torque first moves the wrong way, so chasing its error would oscillate. The advice aims at the speed
whose *steady* torque is the target, which needs only τ0.

Advice is n ticks old when it arrives, and meanwhile the same setting is advised on again. A follower that
adds each change, a share g of the way, has u[k+1] = u[k] + g (target - u[k-n]). At g = 1 that never settles.
The largest g without overshoot is nⁿ / (n+1)ⁿ⁺¹.

A historian that compresses the speed makes it far later than that: the follower moves, and for minutes the
tag doesn't. Advising the same change on every tick would then carry the speed many times past its target. The
twin can't tell that from advice that nobody follows. So while the tag stands still, the changes that were
advised count as made, and are only slowly forgotten. The advice then shrinks, but always points toward the
target. A tag that moves is believed at once.
"""

import math

from twin.numeric import clamp
from twin.spec.quantities import MINUTE
from twin.units.decanter.config import Config

FORGETTING = 30 * MINUTE  # several times the longest silence that historians are usually set to
# The share of the way that is advised while the tag stands still. τ0 absorbs the effect of the moves that the
# twin hasn't seen, so once the tag shows them the way back looks up to twice as long as it is.
BLIND = 0.5
UNREACHABLE = (
    "By the model no differential speed reaches `target_torque`. Check that, the feed and the torque's unit, "
    "and fit the model with `twinctl fit`."
)


class Advisor:
    """`gain` is in Nm per rpm."""

    STATE = ("unseen", "latest")

    def __init__(self, config: Config, gain: float) -> None:
        self.config, self.gain = config, gain
        late = max(-(-config.lateness.ms // config.period.ms), 1)
        self.share = (late / (late + 1)) ** late / (late + 1)
        self.reach = config.diff_speed_rate * config.period / MINUTE
        self.kept = math.exp(-config.period / FORGETTING)
        self.unseen = 0.0  # rpm advised since the speed's tag last moved
        self.latest = 0.0  # the last tick's change, which has yet to be counted

    def step(self, tau0: float, speed: float, moved: bool) -> None:
        """Advance one period on which there is advice. `moved` says whether the speed's tag has."""
        self.unseen = 0.0 if moved else self.kept * (self.unseen + self.latest)
        self.latest = self.advise(tau0, speed)[0] - speed

    def interrupt(self) -> None:
        """There is no advice on this tick, so the plant's own controller has the speed."""
        self.unseen = self.latest = 0.0

    def advise(self, tau0: float, speed: float) -> tuple[float, float]:
        """The next move from the actual `speed`, and the steady target."""
        limits = self.config.diff_speed_limits
        target = clamp(self._wanted(tau0), limits)
        way = target - speed
        change, least = self.share * (way - self.unseen / BLIND), self.share * (1 - self.kept) * way
        change = max(change, least) if way > 0 else min(change, least)
        return clamp(speed + clamp(change, (-self.reach, self.reach)), limits), target

    def inhibit_reason(self, tau0: float) -> str | None:
        """Why this τ0 makes no physical sense, if it doesn't."""
        return UNREACHABLE if self.gain < 0 and self._wanted(tau0) <= 0 else None

    def _wanted(self, tau0: float) -> float:
        return (self.config.target_torque - tau0) / self.gain
