"""The feed flow as a load on the bowl.

The bowl answers to the yeast that is fed: the feed flow times its concentration. The inlet density above
water's is that concentration. So the model's input is the inlet density that would bring the same yeast at
the operating point's feed flow:

    load = water + (inlet density - water) × (feed flow / operating point's feed flow) ^ feed_exponent

The exponent is 1 by the mass balance, and less where a faster feed loses more yeast to the light phase. A
plant file without `operating_point.feed_flow` leaves the feed flow out, and the load is the inlet density.
"""

from typing import TypeVar

from twin.arrays import Array
from twin.units.separator.config_checks import WATER

X = TypeVar("X", float, Array)


def factor(flow: X, usual: float, exponent: float) -> X:
    """The yeast that is fed, against that at the usual flow. A reading below zero is no flow."""
    return ((flow + abs(flow)) / (2 * usual)) ** exponent


def load(inlet: X, factor: X) -> X:
    """With a factor of 1 it is exactly the inlet density."""
    return inlet + (factor - 1) * (inlet - WATER)
