"""What would have happened, had the advice been followed? A prediction, with what it may get wrong.

A kind closes the loop on its model, and says how far the real plant may lie from that: see `kinds.Scoring`.
The error has two parts. What scatters from tick to tick takes its share of the time outside the limits, and
that share can be computed. What stands, such as a probe's bias, may lie on either side, and makes the
prediction a range. A range too wide to be of use is no prediction.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from twin.core.compiled import Array
from twin.spec.keys import Range

WIDEST = 0.2  # of a range: its middle is then within ten points of all of it


class Error(NamedTuple):
    """How far the true goal may lie from the closed loop's, in the goal's unit: one figure, or one a tick."""

    scatter: float | Sequence[float] | Array = 0.0  # a standard deviation
    bias: float | Sequence[float] | Array = 0.0  # a bound, to either side; infinite if there is none
    cause: str = "the model's error is too large beside the limits"  # told if there is no prediction


def shares(values: Array, scatter: Array, bias: Array, limits: Range) -> Range:
    """The least and the most of the time within limits, over every bias within the bound."""
    if not np.isfinite(bias).all():
        known = np.isfinite(bias)
        low, high = shares(values[known], scatter[known], bias[known], limits) if known.any() else (0, 0)
        return float(low * known.mean()), float(high * known.mean() + 1 - known.mean())
    shifted, spread = values + np.outer(np.linspace(-1, 1, 9), bias), np.maximum(scatter, 1e-12)
    within = np.nan_to_num(ndtr((limits[1] - shifted) / spread) - ndtr((limits[0] - shifted) / spread))
    return float(within.mean(axis=1).min()), float(within.mean(axis=1).max())
