"""What healthy running gives, with or without a step test: the normal `density_bias`, and its wander.

The bias and its wander take up whatever the model leaves out, so both are checked. If the model doesn't
explain healthy running, it gets no reference. If the bias swings widely, a note says what may be missing.
"""

import math
from dataclasses import replace

import numpy as np
from msgspec import structs

from twin.arrays import Array
from twin.core.alerts import Alerts
from twin.identify import wander
from twin.identify.record import Record
from twin.identify.result import Fit
from twin.spec.quantities import HOUR, MINUTE
from twin.units.separator.config import Config
from twin.units.separator.model_fit import MOST_BIAS, block_ticks
from twin.units.separator.twin import Twin

LEAST_CALM = (
    3 * HOUR
)  # for a reference: about a whole batch, since an unfitted model's error varies along one
EXPLAINED = 0.9  # of the time, with a `misfit` under 1
SWING_TIME = 10 * MINUTE  # over which a swing is averaged: about as long as a drift takes to be detected
WIDE = 0.4  # sd of those means, as a share of the band: they then leave it about once a day
SWINGS = (
    "In healthy running the density strays from the model by {:.2g} kg/dm3 (sd), against a band of {:g}. "
    "Expect false drift alerts, or late true ones. The model lacks something: {}."
)
KEPT = (
    "The model is as it was. `density_bias_reference` is measured against it, so drift is monitored from the "
    "first batch."
)


def completed(config: Config, record: Record, fit: Fit) -> Fit:
    """The fit, with what the healthy `record` gives. `config` is the unit as the fit leaves it."""
    changes, notes, band = dict(fit.changes), list(fit.notes), config.bands()["density_bias"].width
    seconds = block_ticks(config) * record.period
    if "density_bias_reference" not in changes:
        if len(record) * record.period < LEAST_CALM or math.isnan(reference := _reference(config, record)):
            return fit
        changes["density_bias_reference"] = reference
        config = structs.replace(config, density_bias_reference=reference)
        notes.append(KEPT)
    residuals, _ = _judged(config, record)
    if (swing := _swing(residuals, round(SWING_TIME / seconds))) > WIDE * band:
        lacks = "add a step test and whole batches"
        if "feed_flow" not in config.tags:
            lacks = "if the feed flow changes, give its tag as feed_flow; otherwise " + lacks
        notes.append(SWINGS.format(swing, band, lacks))
    changes |= wander.changes(config, {"density_bias": wander.measure(residuals, seconds)})
    return replace(fit, changes=changes, notes=notes)


def _reference(config: Config, record: Record) -> float:
    """NaN unless the model explains the record. With a band given, no batch is excused its own level."""
    residuals, misfits = _judged(structs.replace(config, density_bias_band=MOST_BIAS), record)
    calm = residuals[np.isfinite(residuals)]
    if len(calm) * block_ticks(config) * record.period < LEAST_CALM or np.mean(misfits > 1) > 1 - EXPLAINED:
        return math.nan
    return round(float(np.median(calm)), 5)


def _judged(config: Config, record: Record) -> tuple[Array, Array]:
    """For each block, the residual that a twin would judge for drift, or NaN; and its `misfit`."""
    twin, found = Twin(config, Alerts(config.bands())), []
    table = np.column_stack([record.signals.get(x, np.full(len(record), np.nan)) for x in config.SIGNALS])
    for part in record.segments:
        rows = [dict(zip(config.SIGNALS, row, strict=True)) for row in table[part].tolist()]
        twin.restart(rows[0], 0.0)
        for tick, row in enumerate(rows, 1):
            twin.step(row)
            if not tick % twin.block:
                found.append((twin.judged, twin.fit.misfit))
    residuals, misfits = np.reshape(found, (-1, 2)).T
    return residuals, misfits


def _swing(residuals: Array, size: int) -> float:
    """The sd of the means of so many residuals."""
    calm, size = residuals[np.isfinite(residuals)], max(size, 1)
    return (
        float(calm[: len(calm) // size * size].reshape(-1, size).mean(axis=1).std())
        if len(calm) > size
        else 0.0
    )
