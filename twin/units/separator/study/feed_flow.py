"""The feed flow in a record: whether the model is to take it, and whether its exponent can be fitted."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from msgspec import structs

from twin.identify import steps
from twin.identify.record import Record
from twin.units.separator.config import Config

STEADY = 0.005  # sd, as a share of the flow, beyond its meter's noise: worth about 0.00015 kg/dm3 of density
NOTE = "The model takes feed_flow × concentration, from the feed flow in `operating_point`: {:.4g} t/h."


class Prepared(NamedTuple):
    """What the rest of the fit works on."""

    config: Config  # with the feed flow in its operating point, if the record has one
    record: Record  # with a feed flow on every tick, or none
    notes: list[str]


def prepared(config: Config, record: Record) -> Prepared:
    """A flow that only shows its meter's noise is taken as constant: noise would fit an exponent of 0."""
    signals = dict(record.signals)
    flow = signals.pop("feed_flow", np.zeros(0))
    known = np.flatnonzero(flow > 0)
    if "feed_flow" not in config.tags or 2 * len(known) <= len(record):
        return Prepared(config, replace(record, signals=signals), [])
    flow = np.interp(np.arange(len(flow)), known, flow[known])
    middle, notes = float(f"{np.median(flow):.4g}"), []
    if np.var(flow) - steps.meter_sd(record, flow) ** 2 < (STEADY * middle) ** 2:
        flow[:] = middle
    if config.operating_point.feed_flow is None:
        config = structs.replace(
            config, operating_point=structs.replace(config.operating_point, feed_flow=middle)
        )
        notes.append(NOTE.format(middle))
    return Prepared(config, replace(record, signals=signals | {"feed_flow": flow}), notes)
