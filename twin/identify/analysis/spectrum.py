"""Finds periodic signals in a historian's samples, by Welch's averaged periodogram.

The record is cut into half-overlapping segments, and those with gaps are left out. A running median of the
averaged spectrum is the background. NoiseModel scatters round it like a chi-squared variable, which says how
high a peak must stand before chance can't explain it. The power above the background gives the sine's
amplitude.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal, stats

from twin.arrays import Array
from twin.errors import InputError

SEGMENTS = (1024, 512, 256, 128, 64)  # samples; the longest that can be averaged is used
ENOUGH = 8  # segments
MOST_MISSING = 0.1  # of a segment; these samples are interpolated
FALSE_ALARM = 1e-4  # the chance of a peak in a spectrum of noise, were its background known exactly
LEAST_RATIO = 4.0  # a long record makes even the background's own bumps significant
LOBE = 2  # bins on each side that a Hann window spreads a sine over
BACKGROUND = 15  # bins on each side for the median


class Spectrum(NamedTuple):
    period: float  # seconds between samples
    segments: int
    hz: Array
    density: Array  # the signal's unit squared, per Hz


class Peak(NamedTuple):
    hz: float
    amplitude: float
    above_background_db: float


def periodogram(seconds: Array, values: Array) -> Spectrum:
    """`seconds` must increase. A bad sample is NaN."""
    if np.isfinite(values).sum() < SEGMENTS[-1]:
        raise InputError(f"a periodogram needs {SEGMENTS[-1]} good samples or more")
    steps = np.diff(seconds)
    usual = float(np.quantile(steps, 0.5, method="lower"))
    period = float(steps[np.abs(steps / usual - 1) < 0.5].mean())  # the mean, as time stamps jitter
    # A gap longer than a segment is shortened, so that a pause of a year takes no memory.
    slots = np.append(0, np.cumsum(np.minimum(np.rint(steps / period), SEGMENTS[0]))).astype(int)
    good = np.isfinite(values)
    slots, values = slots[good], values[good]

    for length in SEGMENTS:
        starts = np.unique((slots - slots[0]) // (length // 2)) * (length // 2) + slots[0]
        present = np.searchsorted(slots, starts + length) - np.searchsorted(slots, starts)
        starts = starts[present >= (1 - MOST_MISSING) * length]
        if len(starts) >= ENOUGH:
            break
    if not len(starts):
        raise InputError(
            f"there is no stretch of {SEGMENTS[-1]} evenly spaced samples; export it without compression"
        )
    rows = np.interp(starts[:, None] + np.arange(length), slots, values)
    hz, densities = signal.periodogram(rows, 1 / period, window="hann", detrend="linear")
    rounding = period * (1e-12 * np.abs(values).max()) ** 2  # so that a flat signal has a flat spectrum
    return Spectrum(period, len(starts), hz, densities.mean(axis=0) + rounding + np.finfo(float).tiny)


def background(spectrum: Spectrum) -> Array:
    return ndimage.median_filter(spectrum.density, 2 * BACKGROUND + 1, mode="nearest")


def peaks(spectrum: Spectrum) -> list[Peak]:
    """The sines that stand out, the largest first."""
    hz, density, floor = spectrum.hz, spectrum.density, background(spectrum)
    chance = stats.chi2(max(2, 1.8 * spectrum.segments))  # overlapping segments aren't quite independent
    least = max(LEAST_RATIO, chance.isf(FALSE_ALARM / len(hz)) / chance.median())
    found = []
    # A peak must also rise from its own surroundings, which the shoulder of a slow drift doesn't.
    for i in signal.find_peaks(np.log(density), prominence=np.log(least), distance=2 * LOBE + 1)[0]:
        if i > 2 * LOBE and density[i] > least * floor[i]:
            lobe = slice(i - LOBE, i + LOBE + 1)
            excess = np.maximum(density[lobe] - floor[lobe], 0)
            centre, power = np.average(hz[lobe], weights=excess), excess.sum() * hz[1]
            found.append(Peak(float(centre), float(np.sqrt(2 * power)), 10 * np.log10(density[i] / floor[i])))
    found.sort(key=lambda peak: -peak.amplitude)
    return [peak for peak in found if peak.amplitude > 1e-3 * found[0].amplitude]
