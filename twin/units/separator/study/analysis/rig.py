"""A simulated separator, and the twin's own estimator and MPC wired to control it."""

from collections.abc import Callable

import numpy as np

from twin.errors import InputError
from twin.units.separator import model
from twin.units.separator.config import Config
from twin.units.separator.estimator import Estimator, advance
from twin.units.separator.mpc import Controller

Flows = tuple[float, float]  # heavy flow and recirculation, t/h
Law = Callable[[float, Flows, float], Flows]  # from density, the flows now and inlet density to set points


class Bowl:
    """The density of a linear model, from rest at these inputs."""

    def __init__(self, linear: model.Model, flows: Flows, inlet: float) -> None:
        self.linear, self.x = linear, linear.settled(np.array([*flows, inlet]))
        self.density = linear.y0 + float(linear.C @ self.x)

    def step(self, flows: Flows, inlet: float) -> None:
        A, B, C, u0, y0 = self.linear
        self.density = y0 + advance(A, B, C, self.x, np.array([*flows, inlet]) - u0)


class Mpc:
    """A `Law`. The twin only advises; here its advice is followed."""

    def __init__(self, config: Config, flows: Flows, inlet: float) -> None:
        linear = model.build(config)
        self.estimator, self.controller = Estimator(config, linear), Controller(config, linear)
        self.estimator.restart(np.array([*flows, inlet]), 0.0)

    def __call__(self, density: float, flows: Flows, inlet: float) -> Flows:
        estimator = self.estimator
        estimator.du[:2] = np.subtract(flows, estimator.model.u0[:2])  # as they were over the last tick
        estimator.step(density, *flows, inlet)
        heavy, recirc, status = self.controller.solve(estimator.x, estimator.du, estimator.bias)
        if status != "optimal":
            raise InputError(f"the MPC's solver reports {status!r}; check the unit's weights and limits")
        return heavy, recirc


def require_usual_signs(config: Config) -> None:
    heavy, recirc, _ = model.build(config).gains()
    if not heavy < 0 < recirc:
        raise InputError(
            "this analysis needs a model in which recirculation raises the density and heavy flow lowers it, "
            f"but their gains are {recirc:.3g} and {heavy:.3g}"
        )
