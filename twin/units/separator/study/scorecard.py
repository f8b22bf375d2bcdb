"""The density that the model predicts, had the advice been followed.

The loop is closed on the model, with the bias that the twin saw. The true density may differ from that in two
ways. It scatters by about what the model got wrong of the meter. And the meter itself may be off, by what its
data sheet allows. A lab sample doesn't narrow that: it agrees with any reading within its tolerance.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from twin.identify.scoring import Error
from twin.units.separator import feed, model
from twin.units.separator.config import METER_ERROR, Config
from twin.units.separator.estimator import Trend
from twin.units.separator.model_fit import ALLOWED
from twin.units.separator.study.analysis.rig import Bowl, Mpc

STICKING = 0.0002  # kg/dm3 by which sticky valves leave the density off


def closed_loop(config: Config, ran: Mapping[str, list[float]]) -> Iterator[float]:
    """The model with the bias that the twin saw, under the advice as late as it would have come."""
    flows, inlets = (ran["heavy_flow"][0], ran["recirc_flow"][0]), np.array(ran["inlet_density"])
    factors, tank = np.ones(len(inlets)), Trend(config.period)
    if usual := config.operating_point.feed_flow:
        factors = feed.factor(np.nan_to_num(ran["feed_flow"], nan=usual), usual, config.feed_exponent)
    loads = feed.load(inlets, factors).tolist()
    bowl, follower = Bowl(model.build(config), flows, loads[0]), Mpc(config, flows, loads[0])
    for inlet, fed, load, bias in zip(
        inlets.tolist(), factors.tolist(), loads, ran["density_bias"], strict=True
    ):
        yield (density := bowl.density + bias)
        tank.step(inlet)
        flows = follower(density, flows, load, fed * tank.per_minute)
        bowl.step(flows, load)


def error(config: Config, ran: Mapping[str, list[float]]) -> Error:
    """How far the true density may lie from `closed_loop`."""
    scatter = np.hypot(np.nan_to_num(ran["misfit"]) * ALLOWED, STICKING)
    return Error(scatter, METER_ERROR, "the density would lie within its meter's error of the limit")
