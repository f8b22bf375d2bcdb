"""First-order responses with dead time, and a first guess at them that needs no guess itself."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from twin.core.compiled import Array, kernel
from twin.identify.noise import regress
from twin.identify.record import Index, Record

MOST_SAMPLES = 12_000  # enough for a first guess
DELAYS = np.unique(np.round(np.append(np.arange(16), np.geomspace(16, 500, 32)))).astype(int)


class Guess(NamedTuple):
    """One input's response."""

    gain: float
    time_constant: float  # ticks, like the delay
    delay: float


def respond(record: Record, numerator: Sequence[float], denominator: Sequence[float], u: Array) -> Array:
    """A transfer function's response, with each segment starting at rest on its first input."""
    b, a = (np.array(x, float) / denominator[0] for x in (numerator, denominator))
    u, moved = np.array(u, float), np.empty(len(u))
    _filter(b, a, int(np.argmax(b != 0)), u, record.age, moved)
    return math.fsum(b) / math.fsum(a) * u[np.arange(len(u)) - record.age] + moved


@kernel
def _filter(b: Array, a: Array, delay: int, u: Array, age: Index, out: Array) -> None:
    """The response to u less its value at the segment's start. A rough record has hundreds of segments."""
    for k in range(len(u)):
        rest, total = u[k - age[k]], 0.0
        for i in range(delay, min(len(b), age[k] + 1)):
            total += b[i] * (u[k - i] - rest)
        for i in range(1, min(len(a), age[k] + 1)):
            total -= a[i] * out[k - i]
        out[k] = total if abs(total) > 1e-200 or total != total else 0.0  # subnormal numbers are slow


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
