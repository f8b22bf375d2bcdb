"""First-order responses with dead time, and a first guess at them that needs no guess itself."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from twin.core.compiled import Array
from twin.identify.noise import regress
from twin.identify.record import Record

MOST_SAMPLES = 12_000  # enough for a first guess
DELAYS = np.unique(np.round(np.append(np.arange(16), np.geomspace(16, 500, 32)))).astype(int)


class Guess(NamedTuple):
    gain: float
    time_constant: float  # ticks, like the delay
    delay: float


def respond(record: Record, numerator: Sequence[float], denominator: Sequence[float], u: Array) -> Array:
    """A transfer function's response, with each segment starting at rest on its first input."""
    gain, out = math.fsum(numerator) / math.fsum(denominator), np.empty(len(u))
    delay = next((i for i, tap in enumerate(numerator) if tap), 0)
    for part in record.segments:
        rest = u[part.start]
        moved = np.append(np.zeros(delay), lfilter(numerator[delay:], denominator, u[part] - rest))
        out[part] = gain * rest + moved[: part.stop - part.start]
    return out


def lagged(record: Record, u: Array, time_constant: float) -> Array:
    """u through a lag of unit gain."""
    pole = math.exp(-1 / time_constant)
    return respond(record, [0, 1 - pole], [1, -pole], u)


def search(record: Record, y: Array, inputs: Sequence[Array]) -> tuple[list[Guess], float]:
    """The lag for each input, and the constant, whose sum is nearest to y.

    Each input in turn tries a grid of time constants and delays while the others keep theirs. The gains are
    linear, so every point of the grid is one projection.
    """
    ticks = np.flatnonzero(np.isfinite(y))
    ticks = ticks[:: 1 + len(ticks) // MOST_SAMPLES]
    longest, target = int(record.age.max()) + 1, y[ticks]
    delays = DELAYS[longest / 5 >= DELAYS]
    earlier = ticks - np.minimum(delays[:, None], record.age[ticks])
    columns = np.column_stack([*(u[ticks] - u.mean() for u in inputs), np.ones(len(ticks))])
    shapes = [(1.0, 0.0)] * len(inputs)
    for i in list(range(len(inputs))) * min(len(inputs), 2):
        others, best = np.delete(columns, i, axis=1), 0.0
        for time_constant in np.geomspace(0.5, max(min(longest / 3, 5000), 1), 14):
            trials = lagged(record, inputs[i] - inputs[i].mean(), time_constant)[earlier]
            own = trials - regress(others, trials.T).T @ others.T
            energy = np.einsum("ij,ij->i", own, own) + 1e-12 * len(ticks) * inputs[i].var() + 1e-300
            explained = (own @ (target - target.mean())) ** 2 / energy
            if explained.max() > best:
                best, j = explained.max(), explained.argmax()
                shapes[i], columns[:, i] = (float(time_constant), float(delays[j])), trials[j]
    *gains, constant = regress(columns, target).tolist()
    constant -= sum(gain * u.mean() for gain, u in zip(gains, inputs, strict=True))
    return [Guess(gain, *shape) for gain, shape in zip(gains, shapes, strict=True)], constant
