"""A first guess at the column's model that needs no guess itself.

The fit's search only goes downhill, and a wrong delay is a valley of its own. But summed over a window of
ticks, the model is linear in everything except the delays, and the sums average the noise away:

    y[end] - y[start] = Σ over both directions of (a - 1) Σ y[k] + b Σ u[k - delay] + c Σ 1

So every pair of delays is one small regression, and all pairs are tried at once. Every term first loses its
running mean, so that a wandering offset can't pass for a slow response.
"""

import math

import numpy as np
from scipy.ndimage import uniform_filter1d

from twin.core.compiled import Array, kernel
from twin.identify.noise import regress
from twin.identify.record import Index, Record

LONGEST_DELAY = 500  # ticks


@kernel
def _delayed_sums(u: Array, directions: Array, age: Index, edges: Index, out: Array) -> None:
    """Add up u[k - delay] for each direction, window and delay."""
    for window in range(len(edges) - 1):
        for k in range(edges[window], edges[window + 1]):
            sums = out[0 if directions[k] > 0 else 1, window]
            for delay in range(len(sums)):
                sums[delay] += u[k - min(delay, age[k])]


def first_guess(record: Record, y: Array, u: Array, directions: Array) -> Array:
    """c, a, delay and b while rising (+1), then while falling (-1). y is NaN where neither is known."""
    ticks = np.flatnonzero(np.isfinite(y))
    edges, y_mean, u_mean = ticks[:: math.ceil(math.sqrt(len(ticks)) / 6)], y[ticks].mean(), u.mean()
    unbroken = np.diff(edges) == np.diff(record.age[edges])
    filled = np.interp(np.arange(len(y)), ticks, y[ticks]) - y_mean
    terms = [x for sign in (1, -1) for x in (1.0 * (directions == sign), filled * (directions == sign))]
    common = np.add.reduceat(np.transpose(terms), edges)[:-1]
    sums = np.zeros((2, len(edges) - 1, min(LONGEST_DELAY, int(record.age.max()) // 5) + 1))
    _delayed_sums(u - u_mean, directions, record.age, edges, sums)
    rows = [x[unbroken] for x in (common, *sums, np.diff(y[edges]))]
    common, rising, falling, changes = (x - uniform_filter1d(x, max(len(x) // 40, 30), axis=0) for x in rows)

    delays = _best_pair(*(x - common @ regress(common, x) for x in (rising, falling, changes)))
    weights = regress(np.column_stack([common, rising[:, delays[0]], falling[:, delays[1]]]), changes)
    constants, slopes, b = weights[0:4:2], weights[1:4:2], weights[4:]
    plain = np.column_stack([rows[0], rows[1][:, delays[0]], rows[2][:, delays[1]]])
    constants += np.median(rows[3] - plain @ weights) / np.median(np.diff(edges))  # what the trend took
    return np.column_stack([constants - slopes * y_mean - b * u_mean, 1 + slopes, delays, b]).ravel()


def _best_pair(first: Array, second: Array, target: Array) -> tuple[int, int]:
    """A column of each matrix, such that the two together explain the most of the target."""
    lengths = [np.linalg.norm(x, axis=0) for x in (first, second)]
    first, second = (
        x / (size + 1e-6 * size.max() + 1e-100) for x, size in zip((first, second), lengths, strict=True)
    )
    p, q, cosines = (target @ first)[:, None], target @ second, first.T @ second
    explained = (p**2 + q**2 - 2 * p * q * cosines) / (1 - cosines**2)
    return divmod(int(explained.argmax()), explained.shape[1])
