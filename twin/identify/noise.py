"""The noise model: how much of a residual follows from the residuals before it?

Plant noise is never white. It ripples, it is correlated over seconds, and it wanders over hours. Least
squares on such residuals gives intervals that are far too narrow, and in a closed loop wrong values too. So
each residual v is predicted from its own past, and only the surprise counts:

    e[k] = v[k] - Σ φ_i v[k-i] - Σ ψ_j m_j[k-1] - Re(χ z[k-1])

The lags catch short correlation. Each m_j is a fading mean with a memory three times the last one's, so a
handful of them reach back for hours. z is a fading mean that rotates at the frequency of the ripple, if there
is one. All of it is linear, so φ, ψ and χ are one regression. No ψ may be negative: a record has few slow
swings, and by chance they can look calmer than white noise, which would make every interval too narrow.

k counts samples, not ticks. After a hole the past is forgotten, and a new run begins.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.special import stdtrit

from twin.core.compiled import Array, kernel
from twin.identify.record import Index, Mask, Record, ages

MOST_LAGS = 12
HOLE = 20  # usual intervals between samples
RIPPLE_RATE = 0.02  # how fast z fades
RIPPLE_PEAK = 100.0  # the least height of a line over the spectrum around it
SPIKE = 6.0  # standard deviations
MAD_TO_SD = 1.4826
BLOCKS = 16  # stretches of the record that are taken to be independent of each other
QUANTILE = float(stdtrit(BLOCKS - 1, 0.975))  # standard errors to either side of a 95% interval


class Memory(NamedTuple):
    """Where one output has samples, and how far back its noise model looks."""

    ticks: Index
    restarts: Mask  # for each sample
    usable: Mask  # has all of its lags
    lags: int
    rates: Array  # of the fading means
    rotation: complex  # of z from one sample to the next; 0 without a ripple


def memory_of(record: Record, observed: Array, coloured: bool = True) -> Memory:
    """The more samples there are, the richer a noise model they can support."""
    ticks = np.flatnonzero(np.isfinite(observed))
    count, steps = len(ticks), np.diff(ticks)
    cut = np.diff(np.cumsum(record.starts)[ticks]) > 0
    restarts = np.append(True, cut | (steps > HOLE * (np.median(steps) if len(steps) else 1)))[:count]
    rotation = _rotation(observed[ticks]) if coloured else 0j
    lags = min(MOST_LAGS, (4 if rotation else 2) + count // max(1, int(restarts.sum())) // 1500) * coloured
    spans = [span for j in range(1, 8) if coloured and (span := lags * 3**j) <= count / 12]
    return Memory(ticks, restarts, ages(restarts) >= lags, lags, 1 / np.array(spans, float), rotation)


def _rotation(y: Array) -> complex:
    """At the highest line in the spectrum of y's changes, if one stands out and isn't slow."""
    if len(y) < 10 / RIPPLE_RATE:
        return 0j
    slow = round(RIPPLE_RATE * len(y))
    power = np.abs(np.fft.rfft(np.diff(y), len(y)))[slow:] ** 2
    heights = np.concatenate([band / (np.median(band) + 1e-300) for band in np.array_split(power, BLOCKS)])
    line = int(np.where(heights > RIPPLE_PEAK, power, 0).argmax())
    return cmath.rect(1, 2 * math.pi * (slow + line) / len(y)) if heights[line] > RIPPLE_PEAK else 0j


@kernel
def _past(
    v: Array, restarts: Mask, usable: Mask, lags: int, rates: Array, rotation: complex, out: Array
) -> None:
    """Fill each usable sample's row with its lags and its fading means."""
    means, z, seen = np.zeros(len(rates)), 0j, 0
    for k in range(len(v)):
        seen = 1 if restarts[k] else seen + 1
        for i in range(lags):
            out[k, i] = v[k - 1 - i] if usable[k] else 0.0
        for j in range(len(rates)):
            out[k, lags + j] = means[j] if usable[k] else 0.0
            means[j] += max(rates[j], 1 / seen) * (v[k] - means[j])
        if rotation:
            out[k, -2], out[k, -1] = (z.real, z.imag) if usable[k] else (0.0, 0.0)
            change, z = 0.0 if restarts[k] else v[k] - v[k - 1], rotation * z
            z += max(RIPPLE_RATE, 1 / max(seen - 1, 1)) * (change - z)


def past(v: Array, memory: Memory) -> Array:
    """The noise model's regressors: on each sample, what it remembers of earlier residuals."""
    out = np.empty((len(v), memory.lags + len(memory.rates) + 2 * bool(memory.rotation)))
    _past(v, memory.restarts, memory.usable, memory.lags, memory.rates, memory.rotation, out)
    return out


class NoiseModel(NamedTuple):
    """Predicts a residual from those before it."""

    memory: Memory
    weights: Array  # φ, ψ and χ
    anchor: float  # the innovations' sd over the residuals'

    def whiten(self, v: Array, history: Array | None = None) -> Array:
        """The innovations. `history` is `past(v)`, for a caller that has it already.

        A filter that follows a wandering level is blind to the level itself. So the first sample of each
        run, which has no past, stands for the run's mean, with the weight of one sample.
        """
        e = (v - (past(v, self.memory) if history is None else history) @ self.weights) * self.memory.usable
        if self.memory.lags:
            first = np.flatnonzero(self.memory.restarts)
            e[first] = self.anchor * np.add.reduceat(v, first) / np.diff(first, append=len(v))
        return e

    def over(self, other: Memory) -> "NoiseModel":
        """The same model, for other samples."""
        usable = ages(other.restarts) >= self.memory.lags
        return self._replace(
            memory=self.memory._replace(ticks=other.ticks, restarts=other.restarts, usable=usable)
        )

    def denominator(self, length: int) -> Array:
        """The first coefficients of the whitening filter: its response to one impulse after a long calm."""
        calm = self.memory.lags + round(1 / self.memory.rates.min(initial=1.0))
        ticks = np.arange(calm + length)
        return self.over(self.memory._replace(ticks=ticks, restarts=ticks == 0)).whiten(
            1.0 * (ticks == calm)
        )[calm:]


def regress(columns: Array, target: Array) -> Array:
    """Least squares by the normal equations, which are quick for tall matrices. Columns may be redundant."""
    gram = columns.T @ columns
    size = np.sqrt(np.diag(gram)) + 1e-150
    gram = gram / np.outer(size, size) + 1e-12 * np.eye(len(size))
    return (np.linalg.solve(gram, (target.T @ columns / size).T).T / size).T


def learn(v: Array, memory: Memory, history: Array, least_variance: float) -> NoiseModel:
    """As if v also had white noise of `least_variance`, so that a smooth v doesn't pass for predictable."""
    if not memory.lags:
        return NoiseModel(memory, np.zeros(0), 1.0)
    dither, size = least_variance * len(v), history.shape[1]
    total = v @ v + dither
    root = np.linalg.cholesky(history.T @ history / total + (dither / total + 1e-12) * np.eye(size))
    # For non-negative least squares, a weight of either sign is the difference of two.
    signed = np.delete(np.eye(size), np.s_[memory.lags : memory.lags + len(memory.rates)], axis=1)
    parts = np.hstack([np.eye(size), -signed])
    weights = parts @ nnls(root.T @ parts, np.linalg.solve(root, v @ history / total), maxiter=1000)[0]
    e = (v - history @ weights) * memory.usable
    return NoiseModel(memory, weights, math.sqrt((e @ e + dither) / total))


def robust_sd(x: Array) -> float:
    """From the median distance to the median, so that spikes don't count."""
    return MAD_TO_SD * float(np.median(np.abs(x - np.median(x)))) if len(x) else 0.0


def spikes(v: Array, least_sd: float) -> Mask:
    """Samples far from the median of the five around them. A step is no spike."""
    around = np.lib.stride_tricks.sliding_window_view(np.pad(v, 2, mode="reflect"), 5)
    jumps = np.abs(np.diff(v))
    usual = np.quantile(jumps, 0.9) / 2.33  # the sd, for white noise; a coarse sensor's median would be 0
    return np.abs(v - np.median(around, axis=1)) > SPIKE * max(usual, least_sd)


def floor(*residuals: Array) -> tuple[float, float]:
    """The white part's sd, and its interval's half width.

    It is the median of the periodogram's upper four fifths, which neither a ripple nor a drift can move.
    Each ordinate of white noise is exponential, with a median of ln 2 times the variance.
    """
    ordinates = []
    for residual in residuals:
        v = residual[np.isfinite(residual)]
        ramp = np.minimum(np.minimum(np.arange(len(v)), np.arange(len(v))[::-1]) / (0.05 * len(v)), 1)
        taper = np.sin(ramp * math.pi / 2) ** 2  # keeps a strong ripple from leaking into its neighbours
        ordinates.append((np.abs(np.fft.rfft((v - v.mean()) * taper)) ** 2 / (taper @ taper))[len(v) // 10 :])
    power = np.concatenate(ordinates)
    sd = math.sqrt(np.median(power) / math.log(2))
    return sd, QUANTILE * sd / (2 * math.log(2) * math.sqrt(len(power)))


def mean_half_width(x: Array) -> float:
    """Of the 95% interval for the mean of a correlated series, from the scatter of its blocks' means."""
    means = [block.mean() for block in np.array_split(x, BLOCKS)]
    return QUANTILE * float(np.std(means, ddof=1)) / math.sqrt(len(means))
