"""A step test for a separator, from its model in the plant file."""

import math
from collections.abc import Sequence

import numpy as np

from twin.errors import InputError
from twin.identify.analysis import prbs
from twin.identify.analysis.experiment import Experiment, per_tick
from twin.units.separator import model
from twin.units.separator.config import INPUTS, Config
from twin.units.separator.model import Transfer, transfers
from twin.units.separator.study.analysis.rig import Bowl


def plan(config: Config, amplitude: float | None, cycles: int) -> Experiment:
    """Both flows at once, round the middle of their limits and by default over half of their range."""
    flows, channels = INPUTS[:2], transfers(config)[:2]
    lags, dead_times = zip(*(_timing(channel, config.period) for channel in channels), strict=True)
    design = prbs.design(min(lags), max(lags), max(dead_times), config.period, len(flows))
    limits = np.array([config.heavy_flow_limits, config.recirc_flow_limits])
    room = np.ptp(limits, axis=1) / 2
    if amplitude and amplitude > room.min() + 1e-9:
        raise InputError(
            f"an amplitude of {amplitude:g} t/h breaks a flow's limits; the most is {room.min():g}"
        )
    changes = prbs.changes(
        design, limits.mean(axis=1), np.full(2, amplitude) if amplitude else room / 2, cycles
    )

    settings, inlet = per_tick(changes, config.period).tolist(), config.operating_point.inlet_density
    bowl, density = Bowl(model.build(config), tuple(settings[-1]), inlet), []
    for heavy, recirc in settings:
        density.append(bowl.density)
        bowl.step((heavy, recirc), inlet)
    return Experiment(flows, design, changes, "heavy_density", (min(density), max(density)))


def _timing(channel: Transfer, period: float) -> Sequence[float]:
    """The time constant of the slowest pole, and the dead time."""
    numerator, denominator = channel
    pole = max([math.exp(-1), *np.abs(np.roots(denominator))])
    return -period / math.log(pole), period * max(int(np.argmax(np.abs(numerator) > 0)) - 1, 0)
