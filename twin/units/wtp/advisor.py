"""Dose advice: the acid dose whose steady state gives the target saturation index at the outlet."""

from twin.core.compiled import Array, kernel
from twin.units.wtp import chemistry, model


@kernel
def steady_si(dose: float, k12: float, k3: float, drive: Array, water: Array) -> float:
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
