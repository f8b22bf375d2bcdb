"""Advice for both flows: the MPC's next move, the steady target, and how long the density can be held.

Advice is some ticks old when it arrives, and the flows show it later still. A follower that adds each tick's
change to its set point goes on adding all that while, so advising the whole of a move would make it many
times over. The MPC therefore plans its first move over a stride of twice that delay, and each tick advises
its own share. An integrator with that gain, half of one over its delay, settles with a few percent of
overshoot, and stays stable at three times the delay.

Such a loop trails a steady change by one stride, and the tank thins all through a batch. So the advice plans
for the density that the thinning will have taken by then. Nothing makes up for a delay that is long beside
the bowl's own response: an upset has then done its harm before any advice arrives, and advice is withheld.
"""

import math
from typing import ClassVar, NamedTuple

from twin.arrays import Array
from twin.core.contract import Advice
from twin.numeric import clamp
from twin.spec.quantities import MINUTE, spoken
from twin.units.separator.config import Config
from twin.units.separator.config_checks import WATER
from twin.units.separator.model import Model, flows_for, inlet_for, response_time, rise
from twin.units.separator.model_fit import fitted_inlets
from twin.units.separator.mpc import Controller
from twin.units.separator.stiction import StictionCompensator

FURTHEST = 12 * 60.0  # minutes; a later end says more about the noise than about the batch
LONGEST_STRIDE = 2000  # ticks
# The advice's longest delay, in response times of the valve and the bowl. On simulated plants with slugs of
# yeast, advice kept its lead over a PI controller at 2, and had lost it on some at 4.
LATEST = 2.5


class Flows(NamedTuple):
    """In t/h."""

    heavy_flow: float
    recirc_flow: float


def usual_flows(config: Config) -> Flows:
    """Where the flows rest while the density needs no help."""
    return Flows(clamp(config.target_heavy_flow, config.heavy_flow_limits), config.recirc_flow_limits[0])


def stride_of(config: Config) -> int:
    """Ticks that a move is spread over. Advice that is published less often waits longer, on average."""
    delay = config.advice_age - 1 + (config.valve_time + config.emit_ms / 2000) / config.period
    return min(round(2 * delay), LONGEST_STRIDE)


def too_late(config: Config) -> str | None:
    """Why no advice can be given with this period, if that is so."""
    delay, response = stride_of(config) * config.period / 2, config.valve_time + response_time(config)
    if delay <= LATEST * response:
        return None
    return (
        f"Advice would take {spoken(delay)} to act, and the density responds within {spoken(response)}, so "
        f"the plant's own controller does better. Shorten `period`, `lateness` or `emit_every` until advice "
        f"takes {spoken(LATEST * response)} at most, and fit again."
    )


class Advisor:
    """With `at_once`, for a loop without delay, each tick advises a whole move."""

    STATE = ("stiction",)
    RENAMED: ClassVar = {"stiction": "insistence"}

    def __init__(self, config: Config, model: Model, at_once: bool = False) -> None:
        self.stride = stride = 1 if at_once else stride_of(config)
        self.stride_minutes, self.shares = stride * config.period / MINUTE, model.shares
        self.controller = Controller(config, model, stride)
        self.share = min(config.emit_ms / config.period.ms / stride, 1.0)  # of a move, in one event
        self.stiction = StictionCompensator(config, 1 / self.share)
        self.heavy_limits, self.recirc_limits = config.heavy_flow_limits, config.recirc_flow_limits
        self.curvature, self.curved = model.curvature, bool(model.curvature.any())
        self.heavy_gain, self.recirc_gain, self.inlet_gain = model.gains().tolist()
        self.heavy0, self.recirc0, self.inlet0 = model.u0.tolist()
        self.aim, self.limit = config.aim - model.y0, config.min_density - model.y0  # as rises
        self.least_known = self.inlet_gain * (fitted_inlets(config).lowest("inlet_density") - self.inlet0)
        self.usual = usual_flows(config)
        self.usual_help = self._help(*self.usual)
        self.most_help = max(self._help(h, r) for h in self.heavy_limits for r in self.recirc_limits)

    def advise(self, x: Array, du: Array, bias: float, loss: float = 0.0) -> Advice:
        """From the model's state, the actual inputs less the operating point, the bias and `coming_loss`."""
        heavy, recirc, inlet = du.tolist()
        heavy += self.heavy0
        recirc += self.recirc0
        inlet *= self.inlet_gain
        needed = self._needed(bias, inlet)
        # Take the bias with which the linear model asks as much of the flows.
        bias = self.aim - inlet - (self._needed(bias - loss, inlet) if loss else needed)
        next_heavy, next_recirc, status = self.controller.solve(x, du, bias)
        if status != "optimal":
            return Advice(None, status)
        more_heavy, more_recirc = self.share * (next_heavy - heavy), self.share * (next_recirc - recirc)
        on_heavy, on_recirc = self.stiction.factors
        if on_heavy:
            more_heavy = self.stiction.pressed(more_heavy, on_heavy)
        if on_recirc:
            more_recirc = self.stiction.pressed(more_recirc, on_recirc)
        heavy_target, recirc_target = self._steady_target(needed)
        moves = {
            "recirc_flow": clamp(recirc + more_recirc, self.recirc_limits),
            "recirc_flow_target": recirc_target,
            "heavy_flow": clamp(heavy + more_heavy, self.heavy_limits),
            "heavy_flow_target": heavy_target,
        }
        return Advice(moves, status)

    def observe(self, du: Array, bias: float, ticks: int) -> None:
        """Note that so many ticks have been advised, and where that has left the flows."""
        self.stiction.waited += ticks
        if self.stiction.waited >= self.stride:
            heavy, recirc, inlet = du.tolist()
            needed = flows_for(self.aim - bias, self.inlet_gain * inlet, self.curvature)
            self.stiction.look((heavy + self.heavy0, recirc + self.recirc0), self._steady_target(needed))

    def coming_loss(self, x: Array, load_per_minute: float) -> float:
        """The density that a falling load takes in one stride, from this state of the model."""
        if not load_per_minute < 0:
            return 0.0
        flows, inlet = (self.shares @ x).tolist()
        later = inlet + self.inlet_gain * load_per_minute * self.stride_minutes
        return rise(flows, inlet, self.curvature) - rise(flows, later, self.curvature)

    def minutes_left(self, bias: float, inlet: float, inlet_per_minute: float) -> float:
        """Until no allowed setpoint holds the limit. NaN unless the inlet falls, to a known density."""
        loss = -self.inlet_gain * inlet_per_minute
        if not loss * FURTHEST > 0.01:
            return math.nan
        least = inlet_for(self.limit - bias, self.most_help, self.curvature)
        least = max(least, self.inlet_gain * (WATER - self.inlet0))  # whatever the model makes of water
        minutes = max(self.inlet_gain * (inlet - self.inlet0) - least, 0.0) / loss
        return minutes if minutes <= FURTHEST and not least < self.least_known else math.nan

    def _needed(self, bias: float, inlet: float) -> float:
        """The flows' linear share of the density that holds the aim."""
        return flows_for(self.aim - bias, inlet, self.curvature) if self.curved else self.aim - bias - inlet

    def _steady_target(self, needed: float) -> tuple[float, float]:
        """The least recirculation that gives the `needed` help; only then less heavy flow."""
        heavy, recirc = self.usual
        if (lacking := needed - self.usual_help) > 0:
            if self.recirc_gain > 0:
                recirc += lacking / self.recirc_gain
                if recirc <= self.recirc_limits[1]:
                    return heavy, recirc
                recirc = self.recirc_limits[1]
            if self.heavy_gain:
                heavy += (needed - self._help(heavy, recirc)) / self.heavy_gain
        return clamp(heavy, self.heavy_limits), recirc

    def _help(self, heavy: float, recirc: float) -> float:
        """The flows' linear share of the density, at rest."""
        return self.heavy_gain * (heavy - self.heavy0) + self.recirc_gain * (recirc - self.recirc0)
