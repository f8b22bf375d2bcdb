"""A simulated signal: a level with correlated noise of 2%. Its inputs, if it has any, stand still."""

from collections.abc import Sequence

import numpy as np
from scipy.signal import lfilter

from twin.identify.simulation.scenario import Block, Series, Upset, effect
from twin.spec.quantities import HOUR
from twin.units.signal.config import INPUTS, Config

UPSETS = (Upset("level", 0.2, 16 * HOUR),)


class Simulator:
    def __init__(self, config: Config, rng: np.random.Generator, upsets: Sequence[Upset] = ()) -> None:
        self.usual, self.rng, self.upsets = config.level_reference or 100.0, rng, upsets
        self.noise = np.zeros(1)
        self.inputs = {name: sum(config.fitted.range.get(name, (1.0, 1.0))) / 2 for name in INPUTS}

    def run(self, seconds: Series) -> Block:
        level = self.usual * (1 + effect(self.upsets, "level", seconds))
        noise, self.noise = lfilter([0.6], [1, -0.8], self.rng.normal(0, 0.02, len(seconds)), zi=self.noise)
        signals = {name: np.full(len(seconds), value) for name, value in self.inputs.items()}
        signals["value"] = level + self.usual * noise
        return Block(signals, {"level": level}, np.full(len(seconds), "running"))
