"""The density that the model predicts, had the advice been followed."""

from collections.abc import Iterator, Mapping

import numpy as np

from twin.units.separator import model
from twin.units.separator.config import INPUTS, Config
from twin.units.separator.estimator import advance
from twin.units.separator.mpc import Controller


def closed_loop(config: Config, ran: Mapping[str, list[float]]) -> Iterator[float]:
    linear, first = model.build(config), np.array([ran[name][0] for name in INPUTS])
    controller, x, du, u0 = (
        Controller(config, linear),
        linear.settled(first),
        first - linear.u0,
        linear.u0.tolist(),
    )
    for inlet, bias in zip(ran["inlet_density"], ran["density_bias"], strict=True):
        yield linear.y0 + advance(linear.A, linear.B, linear.C, x, du) + bias
        du[2] = inlet - u0[2]
        heavy, recirc, status = controller.solve(x, du, bias)
        if status == "optimal":
            du[0], du[1] = heavy - u0[0], recirc - u0[1]
