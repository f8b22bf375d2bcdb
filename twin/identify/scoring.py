"""What would have happened, had the advice been followed? A prediction, with what it may get wrong.

A kind closes the loop on its model, and says how far the real plant may lie from that: see `kinds.Scoring`.
The error has two parts. What scatters from tick to tick takes its share of the time outside the limits, and
that share can be computed. What stands, such as a probe's bias, may lie on either side, and makes the
prediction a range. A range too wide to be of use is no prediction.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import ndtr

from twin import kinds
from twin.arrays import Array
from twin.spec.config import Goal, UnitConfig
from twin.spec.keys import Range

WIDEST = 0.2  # of a range: its middle is then within ten points of all of it
UNEVEN = "the stretches that were tried differ too much; choose a shorter window"

Stretch: TypeAlias = Mapping[str, list[float]]  # a kind's `ran`


class Error(NamedTuple):
    """How far the true goal may lie from the closed loop's, in the goal's unit: one figure, or one a tick."""

    scatter: float | Sequence[float] | Array = 0.0  # a standard deviation
    bias: float | Sequence[float] | Array = 0.0  # a bound, to either side; infinite if there is none
    cause: str = "the model's error is too large beside the limits"  # told if there is no prediction


class Prediction(NamedTuple):
    """Shares are of the time within limits."""

    range: Range
    reason: str | None  # why the range is too wide to be a prediction
    paths: Sequence[Array] = ()  # the goal in closed loop, for each stretch; NaN where it is unknown
    unbiased: float = math.nan  # the share with no standing error; NaN if some stretch has no closed loop

    @property
    def share(self) -> float | None:
        """The middle of the range, or None if there is no prediction."""
        return None if self.reason else (self.range[0] + self.range[1]) / 2


def predict(config: UnitConfig, stretches: Sequence[Stretch], sampled: bool = False) -> Prediction:
    """`sampled` says that these stretches stand for a longer time, which adds their scatter to the range."""
    goal, load = config.goal(), kinds.find(config.kind).scorecard
    if goal is None or load is None:
        return Prediction((0, 1), f"a {config.kind} has no model to predict with")
    if not stretches:
        return Prediction((0, 1), "no advice was given")
    parts = [_stretch(load(), config, goal, ran) for ran in stretches]
    paths = [part.paths[0] for part in parts]
    weights = np.array([len(path) for path in paths]) / sum(map(len, paths))
    ranges = np.array([part.range for part in parts])
    low, high = weights @ ranges
    widths: Counter[str] = Counter()
    for part, weight in zip(parts, weights, strict=True):
        widths[part.reason or ""] += weight * (part.range[1] - part.range[0])
    if sampled:
        chance = 2 * np.linalg.norm(weights * (ranges.mean(axis=1) - (low + high) / 2))
        low, high, widths[UNEVEN] = max(low - chance, 0), min(high + chance, 1), 2 * chance
    reason = widths.most_common(1)[0][0] if high - low > WIDEST else None
    return Prediction((float(low), float(high)), reason, paths, float(weights @ [x.unbiased for x in parts]))


def joined(parts: Sequence[Prediction], weights: Sequence[float]) -> Prediction:
    """One prediction for several times, each with its weight."""
    low, high = np.average([part.range for part in parts], axis=0, weights=weights).tolist()
    reasons = [(weight, part.reason) for part, weight in zip(parts, weights, strict=True) if part.reason]
    reason = max(reasons)[1] if reasons and high - low > WIDEST else None
    unbiased = float(np.average([part.unbiased for part in parts], weights=weights))
    return Prediction((low, high), reason, [path for part in parts for path in part.paths], unbiased)


def _stretch(scoring: kinds.Scoring, config: UnitConfig, goal: Goal, ran: Stretch) -> Prediction:
    """Its reason is what widens its range, however little."""
    count = len(ran[goal.estimate])
    if hasattr(scoring, "cannot_know") and (reason := scoring.cannot_know(config, ran)):
        return Prediction((0, 1), reason, [np.full(count, np.nan)])
    path = np.fromiter(scoring.closed_loop(config, ran), float, count)
    default = Error(ran.get(f"{goal.estimate}_sd", 0.0))
    error: Error = scoring.error(config, ran) if hasattr(scoring, "error") else default
    scatter, bias = (np.broadcast_to(np.asarray(x, float), count) for x in (error.scatter, error.bias))
    known = np.isfinite(path + scatter + bias)
    shifted = path + np.outer(np.linspace(-1, 1, 9), np.where(known, bias, 0))  # the middle one by nothing
    (low, high), spread = goal.limits, np.maximum(scatter, 1e-12)
    within = ndtr((high - shifted) / spread) - ndtr((low - shifted) / spread)
    shares = within[:, known].sum(axis=1) / count
    return Prediction((shares.min(), shares.max() + 1 - known.mean()), error.cause, [path], within[4].mean())
