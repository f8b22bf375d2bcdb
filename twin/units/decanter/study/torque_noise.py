"""The torque's noise, told apart from τ0's wander.

The twin follows the wander as τ0. Counted as noise, it would make the filter slow and every limit wide.
"""

import math

import numpy as np
from scipy.ndimage import uniform_filter1d

from twin.arrays import Array
from twin.identify import identifiability, noise
from twin.identify.record import Index, Record
from twin.identify.result import Estimate, untold
from twin.spec.quantities import MINUTE
from twin.units.decanter.config import Config
from twin.units.decanter.model import NOISE_INTERVAL

SLOW = 30 * MINUTE  # what lasts longer is wander
WANDERING = 0.25  # of the residuals' variance: more than correlated noise leaves in such means


def slow_part(record: Record, x: Array, seconds: float) -> Array:
    """The moving mean of what is known of x, within each segment."""
    out, size = np.empty(len(x)), max(round(seconds / record.period), 1)
    for part in record.segments:
        total, count = (
            uniform_filter1d(y, size, mode="constant")
            for y in (np.nan_to_num(x[part]), 1.0 * np.isfinite(x[part]))
        )
        out[part] = total / np.where(count > 0.5 / size, count, np.nan)
    return out


def estimates(config: Config, record: Record, ticks: Index, v: Array) -> list[Estimate]:
    """The sd of the residuals v on these ticks, and their correlation as if samples were 10 s apart."""
    spacing = int(np.quantile(np.diff(ticks), 0.5, method="lower"))
    if 20 * spacing * record.period <= SLOW:
        v = _without_wander(record, ticks, v)
    variance, least = float(v @ v / len(v)), 1e-4 * float(np.nanmean(np.abs(record.signals["torque"])))
    ends = [math.sqrt(max(variance + side * noise.mean_half_width(v * v), 0)) for side in (-1, 1)]
    sd = Estimate(
        ("torque_sd",), "Nm", config.torque_sd, max(math.sqrt(variance), least), ends[0], max(ends[1], least)
    )

    lag = max(1, round(NOISE_INTERVAL / (spacing * record.period)))
    pairs = np.flatnonzero(ticks[lag:] - ticks[:-lag] == lag * spacing)
    key, old, seconds = ("noise_correlation",), config.noise_correlation, lag * spacing * record.period
    if len(pairs) >= identifiability.LEAST_SAMPLES and variance > least**2 and 20 * seconds <= SLOW:
        now, later = v[pairs], v[pairs + lag]
        rho = now @ later / (now @ now)
        half = noise.mean_half_width(now * (later - rho * now)) / variance
        value, low, high = (
            np.clip([rho, rho - half, rho + half], 0, 0.999) ** (NOISE_INTERVAL / seconds)
        ).tolist()
        if high - low < 0.4:
            return [sd, Estimate(key, "", old, value, low, high)]
    reason = "the samples are too few, too far apart or free of noise"
    return [sd, untold(key, "", old, f"{reason}. Log the raw torque every 10 s for some hours.")]


def _without_wander(record: Record, ticks: Index, v: Array) -> Array:
    residuals = np.full(len(record), np.nan)
    residuals[ticks] = v
    slow = slow_part(record, residuals, SLOW)[ticks]
    return v - slow if slow @ slow > WANDERING * (v @ v) else v
