"""Which of the twin's two filters removes a ripple, and at what delay.

A notch delays the density least, but it removes only one frequency, and a ripple wanders. The thesis's
low-pass removes everything above its cutoff. Each is judged by the least that it takes off any peak within 2%
of where the peak was seen.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.signal import sosfreqz

from twin.arrays import Array
from twin.identify.analysis.spectrum import Peak
from twin.units.separator import ripple

LOW_PASS_DB = 50.0  # the thesis's filter takes 52 dB off its ripple
ENOUGH_DB = 20.0  # of the largest peak: what is left of every peak must be this far below it
WANDER = 0.02


class Proposal(NamedTuple):
    keys: dict[str, str | float]  # for the plant file
    attenuation_db: float
    delay_seconds: float


def propose(peaks: Sequence[Peak], period: float) -> list[Proposal]:
    """The filters for a twin of this period, the best first. None for peaks too fast for it to see."""
    peaks = [peak for peak in peaks if peak.amplitude > peaks[0].amplitude * 10 ** (-ENOUGH_DB / 20)]
    if not peaks or peaks[0].hz * period >= 0.5:
        return []
    hz = float(f"{peaks[0].hz:.3g}")
    slowest = min(peak.hz for peak in peaks) * period
    # A fifth-order Butterworth falls by 100 dB a decade, in the bilinear transform's warped frequency.
    cutoff = math.atan(math.tan(math.pi * slowest) / 10 ** (LOW_PASS_DB / 100)) / math.pi / period
    decade = 10 ** math.floor(math.log10(cutoff) - 1)
    cutoff = float(f"{math.floor(cutoff / decade) * decade:.2g}")

    notch = _judge({"ripple_filter": "notch", "ripple_hz": hz}, ripple.notch(hz * period), peaks, period)
    keys: dict[str, str | float] = {"ripple_filter": "butterworth", "ripple_hz": hz, "cutoff_hz": cutoff}
    low_pass = _judge(keys, ripple.butterworth(cutoff * period), peaks, period)
    return [notch, low_pass] if notch.attenuation_db >= ENOUGH_DB else [low_pass, notch]


def _judge(keys: dict[str, str | float], sections: Array, peaks: Sequence[Peak], period: float) -> Proposal:
    def response(hz: Array) -> Array:
        return sosfreqz(sections, hz, fs=1 / period)[1]

    wander = np.array([1 - WANDER, 1, 1 + WANDER])
    left = max(peak.amplitude * np.abs(response(peak.hz * wander)).max() for peak in peaks)
    slow = 1e-6 / period
    delay = -np.angle(response(np.array([slow])))[0] / (2 * np.pi * slow)
    return Proposal(keys, 20 * math.log10(peaks[0].amplitude / left), float(delay))
