"""A simulated water cooler, by the effectiveness-NTU method. It fouls by 30% in the afternoon."""

from collections.abc import Sequence

import numpy as np

from heat_exchanger.config import Config
from twin.identify.simulation.scenario import Block, Series, Staircase, Upset, effect
from twin.spec.quantities import HOUR

UPSETS = (Upset("ua", -0.3, 12 * HOUR, ramp=4 * HOUR),)
COLD = 70.0  # kW/K: the cold stream's flow times its heat capacity


class Simulator:
    def __init__(self, config: Config, rng: np.random.Generator, upsets: Sequence[Upset] = ()) -> None:
        self.config, self.rng, self.upsets = config, rng, upsets
        self.load = Staircase(rng, 2 * HOUR)

    def run(self, seconds: Series) -> Block:
        ua = (self.config.ua_reference or 50.0) * (1 + effect(self.upsets, "ua", seconds))
        flow = 30 + 8 * self.load(seconds)
        hot = flow / 3600 * self.config.heat_capacity
        decay = np.exp(-ua * (1 / hot - 1 / COLD))
        duty = hot * (1 - decay) / (1 - hot / COLD * decay) * (80 - 15)
        true = {
            "hot_flow": flow,
            "hot_in": 80.0,
            "hot_out": 80 - duty / hot,
            "cold_in": 15.0,
            "cold_out": 15 + duty / COLD,
        }
        signals = {name: value + self.rng.normal(0, 0.15, len(seconds)) for name, value in true.items()}
        return Block(signals, {"ua": ua, "duty": duty}, np.full(len(seconds), "running"))
