"""The thesis's white box: a balance of yeast over the bowl, with none lost to the light phase.

    m dx/dt = x_inlet q_feed + x q_recirc - x q_heavy

where x is the heavy phase's dry fraction and m the mass in the bowl. The thesis gave this model up. At its
own flows the balance asks for a paste that can't be pumped, or for more than pure yeast, so every result here
says whether it is in range. Beside it stands the share of the yeast that the unit's model accounts for.
"""

from typing import NamedTuple

import numpy as np

from twin.errors import InputError
from twin.spec.quantities import HOUR
from twin.units.separator.config import Config
from twin.units.separator.config_checks import DRY_YEAST, WATER
from twin.units.separator.model import build, dry_fraction

PUMPABLE = 0.24  # the dry fraction above which the slurry stops flowing


class Balance(NamedTuple):
    inlet_dry_fraction: float
    dry_fraction: float | None  # at rest; None if the yeast piles up for ever
    density: float | None  # kg/dm3; None if the dry fraction is impossible
    time_constant_seconds: float | None
    in_range: bool
    reason: str
    model_density: float  # by the unit's model, at the same flows
    model_recovery: float | None  # the share of the inlet's yeast in the heavy phase, at that density


def density(fraction: float) -> float:
    return DRY_YEAST * WATER / (fraction * (WATER - DRY_YEAST) + DRY_YEAST)


def at_flows(config: Config, feed: float, mass: float, *inputs: float | None) -> Balance:
    """`inputs` are the heavy flow, the recirculation and the inlet density; None is the operating point's."""
    linear = build(config)
    u = np.array([usual if given is None else given for given, usual in zip(inputs, linear.u0, strict=True)])
    heavy, recirc, inlet = u.tolist()
    return balance(feed, heavy, recirc, inlet, mass, linear.density(linear.settled(u)))


def balance(feed: float, heavy: float, recirc: float, inlet: float, mass: float, modelled: float) -> Balance:
    """Flows in t/h, densities in kg/dm3 and the mass in kg."""
    if not WATER < inlet < DRY_YEAST:
        raise InputError(
            f"the inlet density must lie between water's, {WATER:g}, and dry yeast's, {DRY_YEAST:g}"
        )
    if min(heavy, recirc) < 0 or heavy - recirc > feed:
        raise InputError("a flow can't be negative, and no more can leave than the feed brings")
    x_inlet, leaving = dry_fraction(inlet), heavy - recirc
    if leaving <= 0:
        reason = "All of the heavy phase is recirculated, so the yeast piles up without end."
        return Balance(x_inlet, None, None, None, False, reason, modelled, None)

    x = x_inlet * feed / leaving
    if x > 1:
        reason = "The balance asks for more than pure yeast. Much of the yeast can't be leaving this way."
    elif x > PUMPABLE:
        reason = f"Above a dry fraction of {PUMPABLE:g} the heavy phase can't be pumped."
    else:
        reason = "The heavy phase can carry all of the yeast."
    lag, recovery = mass / 1000 / leaving * HOUR, dry_fraction(modelled) / x
    return Balance(x_inlet, x, density(x) if x <= 1 else None, lag, x <= PUMPABLE, reason, modelled, recovery)
