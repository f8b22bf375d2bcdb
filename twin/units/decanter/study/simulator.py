"""A simulated decanter. The feed steps through the modes; the operator keeps one speed, give or take."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.signal import lfilter

from twin.identify.simulation.scenario import Block, Series, Staircase, Upset, effect
from twin.spec.quantities import HOUR, MINUTE
from twin.units.decanter.config import Config
from twin.units.decanter.model import discretise

MODE_HOURS = 6.0
UPSETS = (
    Upset("tau0", -0.2, 3 * HOUR, 3 * HOUR + 10 * MINUTE),  # the polymer pump stops
    Upset("stopped", 1, 13 * HOUR, 14 * HOUR),
    Upset("tau0", 0.15, 20 * HOUR, 24 * HOUR),
)


class Simulator:
    def __init__(self, config: Config, rng: np.random.Generator, upsets: Sequence[Upset] = ()) -> None:
        self.config, self.rng, self.upsets, self.model = config, rng, upsets, discretise(config)
        self.modes = config.modes or {"running": 5450.0}
        self.operator = Staircase(rng, 20 * MINUTE)
        self.usual_speed = (config.target_torque - next(iter(self.modes.values()))) / self.model.gain
        self.x = np.array([self.model.settled(self.usual_speed)])
        self.noise = rng.normal(0, config.torque_sd * self.model.rho, 1)

    def run(self, seconds: Series) -> Block:
        config, model, count = self.config, self.model, len(seconds)
        index = (seconds // (MODE_HOURS * HOUR)).astype(int) % len(self.modes)
        flows = [config.mode_flows.get(mode, 19.0 + 4 * i) for i, mode in enumerate(self.modes)]
        tau0 = np.array(list(self.modes.values()))[index] * (1 + effect(self.upsets, "tau0", seconds))
        speed = np.round(self.usual_speed + 0.15 * self.operator(seconds), 2)
        x, self.x = lfilter([0, model.gamma], [1, -model.phi], speed, zi=self.x)
        shocks = self.rng.normal(0, config.torque_sd * math.sqrt(1 - model.rho**2), count)
        noise, self.noise = lfilter([1], [1, -model.rho], shocks, zi=self.noise)
        stopped = effect(self.upsets, "stopped", seconds) > 0
        signals = {
            "torque": np.where(stopped, 0.0, tau0 + model.h * x + model.d * speed + noise),
            "diff_speed": np.where(stopped, -0.02, speed),
            "feed_flow": np.where(stopped, 0.0, np.array(flows)[index] + self.rng.normal(0, 0.1, count)),
            "feed_solids": np.full(count, 3.0),
            "polymer_flow": np.where(stopped, 0.0, 1.0),
        }
        return Block(signals, {"tau0": tau0}, np.where(stopped, "stopped", np.array(list(self.modes))[index]))
