"""Fit a watched signal: the level that its drift is measured from, or with inputs its `regression`.

The level is the median, so that an upset in the record doesn't become the norm. Its interval comes from how
the median differs between stretches of the record, which holds however the noise is correlated within them.
"""

import math

import numpy as np

from twin.identify import identifiability, noise, pem, validation
from twin.identify.record import Record, Request
from twin.identify.result import Estimate, Fit, changes_of, untold
from twin.units.signal.config import INPUTS, Config
from twin.units.signal.study import regression

OPTIONS = ()
KEY = ("level_reference",)
TEST = "Export a longer stretch of normal running, or choose one with --from and --to."
FOLLOWS = (
    'with level_band = "auto" it follows the seasons, and needs no fit. To predict the signal from other '
    "tags, name them as tags.input1 and so on."
)


def fit(config: Config, record: Record, request: Request) -> Fit:
    y, old = record.signals["value"], config.level_reference
    if reason := identifiability.unfit({"value": y}):
        return Fit([untold(KEY, "", old, f"{reason}. {TEST}")])
    if inputs := [name for name in INPUTS if name in config.tags]:
        request.progress("fitting the regression")
        return regression.fit(config, record, inputs)
    if config.automatic and old is None:
        return Fit([untold(KEY, "", old, FOLLOWS)])
    request.progress("finding the level")
    samples = y[np.isfinite(y)]
    level = float(np.median(samples))
    half = noise.mean_half_width(np.array([np.median(x) for x in np.array_split(samples, noise.BLOCKS)]))
    if not config.automatic and half > (band := config.bands()["level"].reach(level)):
        reason = f"the level is uncertain by ±{half:.3g}, which is more than its band of ±{band:.3g}"
        return Fit([untold(KEY, "", old, f"{reason}. {TEST}")])
    estimate = Estimate(KEY, "", math.nan if old is None else old, level, level - half, level + half)
    unknown = pem.Unknown(KEY, "", estimate.old, samples.std())
    problem = pem.Problem(record, [unknown], {"value": y}, lambda theta: [np.full(len(y), theta[0])])
    unseen = np.nanmedian(validation.without_held_out(problem).observed["value"], keepdims=True)
    checks = validation.validate(problem, unseen, np.array([False]), {}, "constant level")
    return Fit([estimate], changes_of(config, [estimate]), checks)
