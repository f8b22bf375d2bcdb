"""A step test for a unit, from its model in the plant file, with the excursion that it will cause."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from twin.core.compiled import Array
from twin.errors import InputError
from twin.identify.analysis import prbs
from twin.units.column.config import Config as ColumnConfig
from twin.units.column.model import Process, steady_input
from twin.units.separator.config import INPUTS
from twin.units.separator.config import Config as SeparatorConfig
from twin.units.separator.model import Transfer, transfers

LONGEST = 2_000_000  # ticks that are simulated


class Experiment(NamedTuple):
    inputs: tuple[str, ...]
    design: prbs.Design
    changes: Array  # rows of (seconds, each input's setting)
    output: str | None = None
    excursion: tuple[float, float] | None = None  # the output's simulated least and greatest


def for_lag(time_constant: float, dead_time: float, amplitude: float | None, cycles: int) -> Experiment:
    """For any process, as changes from the input's usual setting."""
    design = prbs.design(
        time_constant, time_constant, dead_time, 10 ** math.floor(math.log10(time_constant) - 1)
    )
    return Experiment(
        ("change",), design, prbs.changes(design, np.zeros(1), np.array([amplitude or 1]), cycles)
    )


def for_column(config: ColumnConfig, amplitude: float | None, cycles: int) -> Experiment:
    """Round the target turbidity. By default a lasting step would move it by a quarter."""
    models, target = (config.rising, config.falling), config.target_turbidity
    lags = [-config.period / math.log(model.a) for model in models]
    design = prbs.design(min(lags), max(lags), config.period * max(m.delay for m in models), config.period)
    centre = float(np.mean([steady_input(model, target) for model in models]))
    change = max(abs(target) / 4, 20 * config.turbidity_sd)
    amplitude = amplitude or float(f"{change * min((1 - m.a) / abs(m.b) for m in models):.2g}")
    changes = prbs.changes(design, np.array([float(f"{centre:.3g}")]), np.array([amplitude]), cycles)

    process = Process(*models, target, centre, False)
    turbidity = [process.step(u) for u in _per_tick(changes, config.period)[:, 0].tolist()]
    return Experiment(
        ("feed_minus_discharge",), design, changes, "turbidity", (min(turbidity), max(turbidity))
    )


def for_separator(config: SeparatorConfig, amplitude: float | None, cycles: int) -> Experiment:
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

    point, density = config.operating_point, config.operating_point.heavy_density
    for name, (b, a), u in zip(flows, channels, _per_tick(changes, config.period).T, strict=True):
        centre = u[-1]
        density += sum(b) / sum(a) * (centre - getattr(point, name)) + lfilter(b, a, u - centre)
    return Experiment(flows, design, changes, "heavy_density", (np.min(density), np.max(density)))


def _timing(channel: Transfer, period: float) -> Sequence[float]:
    """The time constant of the slowest pole, and the dead time."""
    numerator, denominator = channel
    pole = max([math.exp(-1), *np.abs(np.roots(denominator))])
    return -period / math.log(pole), period * max(int(np.argmax(np.abs(numerator) > 0)) - 1, 0)


def _per_tick(changes: Array, period: float) -> Array:
    ticks = np.rint(changes[:, 0] / period).astype(int)
    if ticks[-1] > LONGEST:
        raise InputError(f"the test would take over {LONGEST:,} ticks; choose fewer cycles")
    return np.repeat(changes[:, 1:], np.append(np.diff(ticks), 1), axis=0)
