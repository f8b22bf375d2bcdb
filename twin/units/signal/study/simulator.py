"""A simulated signal: a level with correlated noise of 2%."""

from collections.abc import Sequence

import numpy as np
from scipy.signal import lfilter

from twin.identify.simulation.scenario import Block, Series, Upset, effect
from twin.spec.quantities import HOUR
from twin.units.signal.config import Config

UPSETS = (Upset("level", 0.2, 16 * HOUR),)


class Simulator:
    def __init__(self, config: Config, rng: np.random.Generator, upsets: Sequence[Upset] = ()) -> None:
        self.usual, self.rng, self.upsets = config.level_reference or 100.0, rng, upsets
        self.noise = np.zeros(1)

    def run(self, seconds: Series) -> Block:
        level = self.usual * (1 + effect(self.upsets, "level", seconds))
        noise, self.noise = lfilter([0.6], [1, -0.8], self.rng.normal(0, 0.02, len(seconds)), zi=self.noise)
        return Block(
            {"value": level + self.usual * noise}, {"level": level}, np.full(len(seconds), "running")
        )
