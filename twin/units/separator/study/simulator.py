"""A simulated separator working through batches, with one loop, on recirculation alone."""

import math
from collections.abc import Sequence

import numpy as np

from twin.identify.simulation.scenario import Block, Series, Staircase, Upset, effect
from twin.numeric import clamp
from twin.spec.quantities import HOUR
from twin.units.separator import model
from twin.units.separator.config import Config

BATCH, INLET_FALL = 4 * HOUR, 0.036  # seconds, and kg/dm3 over that time
RIPPLE, INLET_SD, FLOW_SD = 0.001, 0.0001, 0.003
UPSETS = (Upset("density_bias", -0.003, 17 * HOUR, ramp=HOUR),)


class Simulator:
    def __init__(self, config: Config, rng: np.random.Generator, upsets: Sequence[Upset] = ()) -> None:
        self.config, self.rng, self.upsets, self.model = config, rng, upsets, model.build(config)
        self.operator = Staircase(rng, HOUR / 4)
        self.x, self.du = np.zeros(len(self.model.A)), np.zeros(3)
        self.recirc = config.recirc_flow_limits[0]

    def run(self, seconds: Series) -> Block:
        config, count = self.config, len(seconds)
        inlet = config.operating_point.inlet_density - INLET_FALL * (seconds % BATCH) / BATCH
        heavy = config.target_heavy_flow + np.round(0.05 * self.operator(seconds), 2)
        bias = effect(self.upsets, "density_bias", seconds)
        density, recirc = self._control(heavy, inlet, bias)
        ripple = (
            RIPPLE
            * np.sin(2 * math.pi * config.ripple_hz * seconds)
            * (config.ripple_hz * config.period < 0.5)
        )
        feed = config.operating_point.feed_flow or np.mean(config.feed_flow_limits)
        signals = {
            "heavy_density": density + ripple + self.rng.normal(0, config.density_sd, count),
            "heavy_flow": heavy + self.rng.normal(0, FLOW_SD, count),
            "recirc_flow": recirc + self.rng.normal(0, FLOW_SD, count),
            "inlet_density": inlet + self.rng.normal(0, INLET_SD, count),
            "feed_flow": self.rng.normal(feed, 0.05, count),
            "light_pressure": self.rng.normal(5.0, 0.02, count),
            "heavy_pressure": self.rng.normal(7.0, 0.02, count),
        }
        low, high = config.recirc_flow_limits
        stages = [density < config.min_density, recirc >= high, recirc > low]
        modes = np.select(stages, ["low_density", "saturated", "recirculating"], "free")
        return Block(signals, {"heavy_density": density, "density_bias": bias}, modes)

    def _control(self, heavy: Series, inlet: Series, bias: Series) -> tuple[Series, Series]:
        """The plant's own loop: slow integral action, aiming a little above the limit."""
        config, du, u0 = self.config, self.du, self.model.u0
        aim, rate = config.min_density + 0.001, min(config.period / 60, 0.5) / self.model.gains().item(1)
        density, recirc = [], []
        for dh, di, offset in zip(
            (heavy - u0[0]).tolist(), (inlet - u0[2]).tolist(), bias.tolist(), strict=True
        ):
            density.append(self.model.step(self.x, du) + offset)
            self.recirc = clamp(self.recirc + rate * (aim - density[-1]), config.recirc_flow_limits)
            recirc.append(self.recirc)
            du[0], du[1], du[2] = dh, self.recirc - u0.item(1), di
        return np.array(density), np.array(recirc)
