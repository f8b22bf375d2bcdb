"""A simulated treatment plant. Flow and temperature follow the day; an operator sets the dose."""

import math
from collections.abc import Sequence

import numpy as np

from twin.identify.simulation.scenario import Block, Series, Staircase, Upset, effect
from twin.spec.quantities import DAY, HOUR
from twin.units.wtp import chemistry, model
from twin.units.wtp.config import Config

USUAL = {"flow": 3600.0, "acid_dose": 0.2, "ammonium": 0.02, "temperature": 15.0}
UPSETS = (Upset("k12", 0.4, 12 * HOUR),)


class Simulator:
    def __init__(self, config: Config, rng: np.random.Generator, upsets: Sequence[Upset] = ()) -> None:
        self.config, self.rng, self.upsets = config, rng, upsets
        self.operator = Staircase(rng, 2 * HOUR)
        self.x: Series | None = None

    def inputs(self, seconds: Series) -> dict[str, Series]:
        daily = np.sin(2 * math.pi * seconds / DAY)
        inputs = {
            "flow": USUAL["flow"] * (1 + 0.1 * daily) * (effect(self.upsets, "stopped", seconds) == 0),
            "acid_dose": USUAL["acid_dose"] + np.round(0.06 * self.operator(seconds), 3),
            "ammonium": np.full(len(seconds), USUAL["ammonium"]),
            "temperature": USUAL["temperature"] + daily + effect(self.upsets, "temperature", seconds),
        }
        constants = {name: value for name in inputs if (value := self.config.constant(name)) is not None}
        return inputs | {name: np.full(len(seconds), value) for name, value in constants.items()}

    def run(self, seconds: Series) -> Block:
        config, inputs = self.config, self.inputs(seconds)
        k12 = config.k12 * (1 + effect(self.upsets, "k12", seconds))
        k3 = config.k3 * (1 + effect(self.upsets, "k3", seconds))
        rows = zip(k12.tolist(), k3.tolist(), *(inputs[name].tolist() for name in USUAL), strict=True)
        ph_acid, ph_outlet, si, k12, k3 = np.transpose([self._tick(*row) for row in rows])
        probes = {"ph_acid": ph_acid + config.ph_acid_bias, "ph_outlet": ph_outlet + config.ph_outlet_bias}
        for name in probes:
            probes[name] += effect(self.upsets, f"{name}_bias", seconds)
            probes[name] += self.rng.normal(0, config.ph_sd, len(seconds))
        stages = [inputs["flow"] <= 0, si < config.si_limits[0], si > config.si_limits[1]]
        modes = np.select(stages, ["stopped", "corrosive", "scaling"], "balanced")
        return Block(probes | inputs, {"k12": k12, "k3": k3, "si": si}, modes)

    def _tick(
        self, k12: float, k3: float, flow: float, dose: float, n: float, celsius: float
    ) -> tuple[float, ...]:
        config, minutes = self.config, self.config.period / 60
        drive, water = model.drive_of(config, flow, dose, n, celsius), model.water_of(config).at(celsius)
        self.x = x = model.settled(k12, k3, drive) if self.x is None else self.x
        m0, p0, *_, m2, p2 = x.tolist()
        if flow > 0:
            model.advance(x, k12, k3, drive, minutes)
            noise = self.rng.normal(0, config.process_sd * math.sqrt(min(minutes, 10)), model.STATES)
            noise[model.R] = 0
            x += noise
        readings = (
            chemistry.ph(m0, p0, water),
            chemistry.ph(m2, p2, water),
            chemistry.saturation_index(m2, p2, water),
        )
        return *readings, k12 * drive.item(model.K12_FACTOR), k3 * drive.item(model.K3_FACTOR)
