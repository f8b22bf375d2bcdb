"""Dose advice: the acid dose whose steady state gives the target saturation index at the outlet.

Advice arrives some ticks old. A follower that added the whole of a move on each of those ticks would swing
for ever, so while the dose is moving, the next move is only a share of the way. A dose that stands still has
no advice on its way, and gets the whole move.
"""

import math

from twin.core.compiled import Array, kernel
from twin.core.limits import clamp
from twin.units.wtp import chemistry, model
from twin.units.wtp.config import Config


def ticks_old(config: Config) -> int:
    """At most: those that `lateness` keeps open, and one for a new setting to be read back."""
    return math.ceil(config.lateness / config.period) + 1


def next_move(config: Config, dose: float, target: float, stood: int) -> float:
    """From a dose that has stood for so many ticks. The share is the largest that hardly overshoots."""
    old = ticks_old(config)
    return (
        target if stood > 2 * old else clamp(dose + (target - dose) / (2 * old + 1), config.acid_dose_limits)
    )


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
    """More acid always lowers the index, so bisect between the dose limits."""
    if steady_si(low, k12, k3, drive, water) <= target:
        return low
    for _ in range(24):
        middle = (low + high) / 2
        if steady_si(middle, k12, k3, drive, water) > target:
            low = middle
        else:
            high = middle
    return high
