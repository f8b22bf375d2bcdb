"""Advice for both flows: the MPC's next move, the steady target, and how long the density can be held."""

import math

from twin.core.compiled import Array
from twin.core.contract import Advice
from twin.core.limits import clamp
from twin.units.separator.config import Config
from twin.units.separator.model import Model
from twin.units.separator.mpc import Controller

FURTHEST = 12 * 60.0  # minutes; a later end says more about the noise than about the batch


class Advisor:
    def __init__(self, config: Config, model: Model) -> None:
        self.config, self.controller = config, Controller(config, model)
        self.heavy_gain, self.recirc_gain, self.inlet_gain = model.gains().tolist()
        self.origin = model.y0 - float(model.gains() @ model.u0)  # the steady density at zero inputs
        self.most_help = max(self.heavy_gain * flow for flow in config.heavy_flow_limits)
        self.most_help += max(self.recirc_gain * flow for flow in config.recirc_flow_limits)
        self.usual = clamp(config.target_heavy_flow, config.heavy_flow_limits), config.recirc_flow_limits[0]

    def advise(self, x: Array, du: Array, bias: float, inlet: float) -> Advice:
        heavy, recirc, status = self.controller.solve(x, du, bias)
        if status != "optimal":
            return Advice(None, status)
        heavy_target, recirc_target = self.steady_target(bias, inlet)
        moves = {
            "recirc_flow": clamp(recirc, self.config.recirc_flow_limits),
            "recirc_flow_target": recirc_target,
            "heavy_flow": clamp(heavy, self.config.heavy_flow_limits),
            "heavy_flow_target": heavy_target,
        }
        return Advice(moves, status)

    def steady_target(self, bias: float, inlet: float) -> tuple[float, float]:
        """The least recirculation that holds the density; only then less heavy flow."""
        heavy, recirc = self.usual
        needed = self._help_needed(bias, inlet)
        if needed > self.heavy_gain * heavy + self.recirc_gain * recirc:
            if self.recirc_gain > 0:
                recirc = (needed - self.heavy_gain * heavy) / self.recirc_gain
                recirc = clamp(recirc, self.config.recirc_flow_limits)
            if self.heavy_gain:
                heavy = (needed - self.recirc_gain * recirc) / self.heavy_gain
                heavy = clamp(heavy, self.config.heavy_flow_limits)
        return heavy, recirc

    def minutes_left(self, bias: float, inlet: float, inlet_per_minute: float) -> float:
        """Until no allowed setpoint holds the density. NaN unless the inlet density is falling."""
        loss = -self.inlet_gain * inlet_per_minute
        if not loss * FURTHEST > 0.01:
            return math.nan
        minutes = max(self.most_help - self._help_needed(bias, inlet), 0.0) / loss
        return minutes if minutes <= FURTHEST else math.nan

    def _help_needed(self, bias: float, inlet: float) -> float:
        """The density that the two flows must contribute."""
        return self.config.min_density - self.origin - bias - self.inlet_gain * inlet
