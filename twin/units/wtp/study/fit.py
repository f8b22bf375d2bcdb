"""Fit the treatment cascade, in one of two ways.

The works is fitted as a real one (`fit_field`) if the step test shows a lag, plug flow or a volume that the
model lacks, if the healthy running wanders, or if the journal contradicts a fitted bias. Otherwise the whole
record can be taken at its word, which tells more: a probe's small bias, and the temperature laws
(`fit_ideal`).
"""

from dataclasses import replace

import numpy as np

from twin.identify import identifiability
from twin.identify.acceptance import applied
from twin.identify.record import MOST_TICKS, Record, Request
from twin.identify.result import Fit
from twin.units.wtp.config import PROBES, Config
from twin.units.wtp.study import fit_field, fit_ideal, probes
from twin.units.wtp.study.health import Health
from twin.units.wtp.study.runs import Run

OPTIONS = ()
RANGED = ("flow",)  # the dose, the ammonium and the temperature act through known chemistry


def fit(config: Config, record: Record, request: Request) -> Fit:
    """See the module."""
    whole = Run(config, record.where(np.arange(len(record)) >= len(record) - MOST_TICKS))
    if identifiability.unfit(whole.observed):
        return fit_ideal.fit(whole, request)
    request.progress("looking for the probes' lag, plug flow and the working volumes")
    if config.wanders or fit_field.shows_delays(config, record):
        return fit_field.fit(config, record, request)
    found = fit_ideal.fit(whole, request)
    health = Health(applied(config, found.changes), record.healthy)
    biases = {probe: found.changes.get(f"{probe}_bias", 0.0) for probe in PROBES}
    if health.wanders or probes.contradiction(config, record.experiment, biases):
        return fit_field.fit(config, record, request)
    return replace(found, changes={**found.changes, **health.table()}) if found.changes else found
