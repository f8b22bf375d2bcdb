"""A simulated column. An operator sets the discharge pump by hand every 1,200 ticks, and not quite right."""

from collections.abc import Sequence

import numpy as np

from twin.identify.simulation.scenario import Block, Series, Staircase, Upset, effect
from twin.spec.quantities import HOUR
from twin.units.column.config import Config
from twin.units.column.model import Process, steady_input

FEED_HZ, PUMP_SD = 35.0, 0.14  # the feed is in Hz of the discharge pump
UPSETS = (Upset("offset", 5.0, 15 * HOUR, 21 * HOUR, ramp=HOUR),)


class Simulator:
    """The twin's own equations, with noisy meters."""

    def __init__(self, config: Config, rng: np.random.Generator, upsets: Sequence[Upset] = ()) -> None:
        self.config, self.rng, self.upsets = config, rng, upsets
        self.operator = Staircase(rng, 1200 * config.period)
        self.usual = steady_input(config.falling, config.target_turbidity)
        self.process = Process(config.rising, config.falling, config.target_turbidity, self.usual, False)

    def run(self, seconds: Series) -> Block:
        count, process = len(seconds), self.process
        u = self.usual * (1.05 + 0.25 * np.round(self.operator(seconds) * 4) / 4)
        offset = effect(self.upsets, "offset", seconds)
        turbidity, rising = [], []
        for u_now, offset_now in zip(u.tolist(), offset.tolist(), strict=True):
            turbidity.append(process.y)
            process.step(u_now, offset_now)
            rising.append(process.is_rising)
        signals = {
            "turbidity": turbidity + self.rng.normal(0, self.config.turbidity_sd, count),
            "feed_pump": FEED_HZ / (self.config.feed_weight or 1.0) + self.rng.normal(0, PUMP_SD, count),
            "discharge_pump": FEED_HZ - u + self.rng.normal(0, PUMP_SD, count),
        }
        truth = {"turbidity": np.array(turbidity), "offset": offset}
        return Block(signals, truth, np.where(rising, "rising", "falling"))
