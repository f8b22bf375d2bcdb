"""A step test for a column, from its model in the plant file."""

import math

import numpy as np

from twin.identify.analysis import prbs
from twin.identify.analysis.experiment import Experiment, per_tick
from twin.units.column.config import Config
from twin.units.column.model import Process, steady_input


def plan(config: Config, amplitude: float | None, cycles: int) -> Experiment:
    """Round the target turbidity. By default a lasting step would move it by a quarter."""
    models, target = (config.rising, config.falling), config.target_turbidity
    lags = [-config.period / math.log(model.a) for model in models]
    design = prbs.design(min(lags), max(lags), config.period * max(m.delay for m in models), config.period)
    centre = float(np.mean([steady_input(model, target) for model in models]))
    change = max(abs(target) / 4, 20 * config.turbidity_sd)
    amplitude = amplitude or float(f"{change * min((1 - m.a) / abs(m.b) for m in models):.2g}")
    changes = prbs.changes(design, np.array([float(f"{centre:.3g}")]), np.array([amplitude]), cycles)

    process = Process(*models, target, centre, False)
    turbidity = [process.step(u) for u in per_tick(changes, config.period)[:, 0].tolist()]
    name = "weighted_feed_minus_discharge" if config.feed_weight else "feed_minus_discharge"
    return Experiment((name,), design, changes, "turbidity", (min(turbidity), max(turbidity)))
