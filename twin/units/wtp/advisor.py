"""Dose advice: the acid dose whose steady state gives the target saturation index at the outlet.

Advice arrives some ticks old. A follower that added the whole of a move on each of those ticks would swing
for ever, so while the dose is moving, the next move is only a share of the way. A dose that stands still has
no advice on its way, and gets the whole move.
"""

import math

from twin.core.compiled import Array, kernel
from twin.numeric import clamp
from twin.spec.keys import Range
from twin.units.wtp import chemistry, model
from twin.units.wtp.config import Config


def ticks_old(config: Config) -> int:
    """At most: those that `lateness` keeps open, and one for a new setting to be read back."""
    return math.ceil(config.lateness / config.period) + 1


def next_move(dose: float, target: float, stood: int, old: int, limits: Range) -> float:
    """From a dose that has stood for so many ticks. The share is the largest that hardly overshoots."""
    return target if stood > 2 * old else clamp(dose + (target - dose) / (2 * old + 1), limits)


@kernel
def steady_si(dose: float, k12: float, k3: float, drive: Array, water: Array) -> float:
    """The outlet's index once this dose has passed through."""
    dosed = drive.copy()
    dosed[model.DOSE] = dose
    x = model.settled(k12, k3, dosed)
    return chemistry.saturation_index(x[model.M2], x[model.P2], water)


@kernel
def dose_for(
    target: float, low: float, high: float, k12: float, k3: float, drive: Array, water: Array
) -> float:
    """More acid always lowers the index. Take secant steps, and bisect if one leaves the bracket."""
    old, old_excess = low, steady_si(low, k12, k3, drive, water) - target
    if old_excess <= 0:
        return low
    dose = min(low + 0.3 * old_excess, high)
    for _ in range(60):
        excess = steady_si(dose, k12, k3, drive, water) - target
        if excess > 0:
            low = dose
        else:
            high = dose
        if abs(excess) < 1e-6 or high - low < 1e-8:
            break
        old, old_excess, dose = dose, excess, min(dose - excess * (dose - old) / (excess - old_excess), high)
        if not dose > low or dose == old:
            dose = (low + high) / 2
    return dose
