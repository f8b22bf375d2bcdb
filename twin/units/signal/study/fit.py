"""Fit a watched signal: the level that its drift is measured from.

The level is the median, so that an upset in the record doesn't become the norm. Its interval comes from how
the median differs between stretches of the record, which holds however the noise is correlated within them.
"""

import math

import numpy as np

from twin.identify import noise, pem, validation, verdicts
from twin.identify.record import Record, Request
from twin.identify.result import Estimate, Fit, changes_of, untold
from twin.units.signal.config import Config

OPTIONS = ()
KEY = ("level_reference",)
TEST = "Export a longer stretch of normal running, or choose one with --from and --to."


def fit(config: Config, record: Record, request: Request) -> Fit:
    y, old = record.signals["value"], config.level_reference
    if reason := verdicts.unfit({"value": y}):
        return Fit([untold(KEY, "", old, f"{reason}. {TEST}")])
    request.progress("finding the level")
    samples = y[np.isfinite(y)]
    level = float(np.median(samples))
    half = noise.mean_half_width(np.array([np.median(x) for x in np.array_split(samples, noise.BLOCKS)]))
    if half > (band := config.level_band_absolute or config.level_band * abs(level)):
        reason = f"the level is uncertain by ±{half:.3g}, which is more than its band of ±{band:.3g}"
        return Fit([untold(KEY, "", old, f"{reason}. {TEST}")])
    estimate = Estimate(KEY, "", math.nan if old is None else old, level, level - half, level + half)
    unknown = pem.Unknown(KEY, "", estimate.old, samples.std())
    problem = pem.Problem(record, [unknown], {"value": y}, lambda theta: [np.full(len(y), theta[0])])
    unseen = np.nanmedian(validation.without_held_out(problem).observed["value"], keepdims=True)
    checks = validation.validate(problem, unseen, np.array([False]), {}, "constant level")
    return Fit([estimate], changes_of(config, [estimate]), checks)
