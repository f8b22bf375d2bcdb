"""A simulated separator, and the twin's own estimator and MPC wired to control it."""

import copy
from collections import deque
from collections.abc import Callable

import numpy as np
from msgspec.structs import replace

from twin.errors import InputError
from twin.numeric import clamp
from twin.units.separator import model
from twin.units.separator.advisor import Advisor
from twin.units.separator.config import Config
from twin.units.separator.estimator import Estimator

Flows = tuple[float, float]  # heavy flow and recirculation, t/h
Law = Callable[[float, Flows, float], Flows]  # from density, the flows now and inlet density to set points


class Bowl:
    """The density of a model, from rest at these inputs."""

    def __init__(self, linear: model.Model, flows: Flows, inlet: float) -> None:
        self.linear, self.x = linear, linear.settled(np.array([*flows, inlet]))
        self.density = linear.density(self.x)

    def step(self, flows: Flows, inlet: float) -> None:
        """Advance a tick."""
        self.density = self.linear.step(self.x, np.subtract((*flows, inlet), self.linear.u0))


class Mpc:
    """A `Law`. The twin only advises; here its advice is followed as the manual says.

    Each change arrives as late as `lateness` makes it, and is added to the newest set point. With
    `preset = "paper"` the loop is the thesis's: each whole move is made at once.
    """

    def __init__(self, config: Config, flows: Flows, inlet: float) -> None:
        config, linear = replace(config, emit_every=1), model.build(config)
        self.config, self.at_once = config, config.preset == "paper"
        self.estimator, self.advisor = Estimator(config, linear), Advisor(config, linear, self.at_once)
        self.estimator.restart(np.array([*flows, inlet]), 0.0)
        self.set_points = flows
        self.on_the_way = deque([(0.0, 0.0)] * (config.advice_age - 2))

    def __call__(self, density: float, flows: Flows, inlet: float, inlet_per_minute: float = 0.0) -> Flows:
        estimator, (heavy, recirc) = self.estimator, flows
        _, heavy0, recirc0, _ = estimator.point
        estimator.du[0], estimator.du[1] = heavy - heavy0, recirc - recirc0  # as over the last tick
        estimator.step(density, heavy, recirc, inlet)
        self.advisor.observe(estimator.du, estimator.feedback, 1)
        loss = self.advisor.coming_loss(estimator.x, inlet_per_minute)
        values, status, _, _ = self.advisor.advise(estimator.x, estimator.du, estimator.feedback, loss)
        if values is None:
            raise InputError(f"the MPC's solver reports {status!r}; check the unit's weights and limits")
        if self.at_once:
            return values["heavy_flow"], values["recirc_flow"]
        self.on_the_way.append((values["heavy_flow"] - heavy, values["recirc_flow"] - recirc))
        (heavy, recirc), (more_heavy, more_recirc) = self.set_points, self.on_the_way.popleft()
        self.set_points = (
            clamp(heavy + more_heavy, self.config.heavy_flow_limits),
            clamp(recirc + more_recirc, self.config.recirc_flow_limits),
        )
        return self.set_points

    def fork(self) -> "Mpc":
        """A copy that goes its own way. The solver holds no state, and is shared."""
        return copy.deepcopy(self, {id(self.advisor.controller): self.advisor.controller})


def require_usual_signs(config: Config) -> None:
    """A gain of zero passes the plant file's check, but leaves nothing to analyse."""
    heavy, recirc, _ = model.build(config).gains()
    if not heavy < 0 < recirc:
        raise InputError(
            "this analysis needs a model in which recirculation raises the density and heavy flow lowers it, "
            f"but their gains are {recirc:.3g} and {heavy:.3g}"
        )
