"""What the logged loads add to τ0: the feed's flow and solids, and the polymer.

Each load has a curve in the plant file: points joined by straight lines, which go on beyond the ends. A
reading far outside its curve is more likely a failed probe or pump than a load. It must neither move the
advice nor explain a fault away, so the last reading in range counts instead.
"""

import math
from collections.abc import Mapping, Sequence

from twin.spec.quantities import MINUTE
from twin.units.decanter.config import Config, Curve

SMOOTHING = MINUTE  # keeps a meter's noise out of the advice, and is short beside a bowl's lag
FAR = 2.0  # a factor below a curve's first load, or above its last


def added(curve: Curve, load: float) -> float:
    """The curve's torque at this load, Nm."""
    i = 1
    while i < len(curve) - 1 and load > curve[i][0]:
        i += 1
    (x0, y0), (x1, y1) = curve[i - 1], curve[i]
    return y0 + (y1 - y0) * (load - x0) / (x1 - x0)


def is_near(curve: Curve, load: float) -> bool:
    """Does the curve say anything about this reading?"""
    return curve[0][0] / FAR <= load <= curve[-1][0] * FAR


class Loads:
    """Follows each load's part of τ0."""

    STATE = ("parts",)

    def __init__(self, config: Config) -> None:
        self.curves = config.loads
        self.weight = 1 - math.exp(-config.period / SMOOTHING)
        self.parts = dict.fromkeys(self.curves, 0.0)  # Nm

    @property
    def total(self) -> float:
        return sum(self.parts.values())

    def step(self, signals: Mapping[str, float]) -> float:
        """Advance one period, and return the change of `total`."""
        before = self.total
        for name, curve in self.curves.items():
            if is_near(curve, signals[name]):
                self.parts[name] += self.weight * (added(curve, signals[name]) - self.parts[name])
        return self.total - before

    def missing(self, signals: Mapping[str, float]) -> Sequence[str]:
        """The loads without a reading."""
        return [name for name in self.curves if math.isnan(signals[name])]
