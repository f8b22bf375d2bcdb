"""The water treatment twin: k12, k3, the water at each stage, and its tendency to corrode or to scale."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from twin.core.alerts import Alerts
from twin.core.compiled import Array
from twin.core.drift import Reference
from twin.spec.quantities import MINUTE
from twin.units.wtp import advisor, chemistry, model
from twin.units.wtp.config import Config
from twin.units.wtp.estimator import Estimator, JointFilter
from twin.units.wtp.evidence import Evidence
from twin.units.wtp.particles import Cascade

SI_HYSTERESIS = 0.02
SETTLING = 10  # ticks after a start, during which the filter's index is mostly its prior


class Twin:
    STATE = ("mode", "drive", "celsius", "ticks", "estimator", "references", "evidence")

    def __init__(self, config: Config, alerts: Alerts) -> None:
        self.config, self.alerts = config, alerts
        self.estimator: Estimator = JointFilter(config) if config.estimator == "ekf" else Cascade(config)
        self.references = [Reference(config.k12_reference, config), Reference(config.k3_reference, config)]
        self.evidence = Evidence(config, alerts)
        self.mode: str | None = None
        self.celsius, self.ticks = model.LAW_CELSIUS, 0
        self.drive = model.drive_of(config, 0.0, 0.0, 0.0, self.celsius)  # as held since the last tick

    def restart(self, values: Sequence[float], seconds: float) -> None:
        self.drive, self.mode, self.ticks = model.drive_of(self.config, *values[2:]), None, 0
        self.estimator.restart(self.drive, seconds / MINUTE)
        self.evidence.restart()

    def step(self, values: Sequence[float]) -> None:
        ph_acid, ph_outlet, *_, self.celsius = values
        water = self._water()
        self.estimator.step(self.drive, water, ph_acid, ph_outlet)
        belief, period = self.estimator.belief(), self.config.period
        references = self.references[0].learn(belief.k12, period), self.references[1].learn(belief.k3, period)
        self.ticks += self.ticks < SETTLING
        if self.ticks >= SETTLING or self.ticks * period >= self.config.warm_up:
            readings = ph_acid - belief.biases[0], ph_outlet - belief.biases[1]
            self.evidence.step(self.drive, water, readings, belief, references)
            self._classify(chemistry.saturation_index(belief.x[model.M2], belief.x[model.P2], water))
        self.drive = model.drive_of(self.config, *values[2:])

    def estimates(self) -> tuple[float, ...]:
        belief, water = self.estimator.belief(), self._water()
        laws = self.drive[[model.K12_FACTOR, model.K3_FACTOR], None]
        k12 = belief.k12, belief.k12_sd, self.references[0].value
        k3 = belief.k3, belief.k3_sd, self.references[1].value
        rates = (laws * np.array([k12, k3])).ravel().tolist()
        if not self.ticks:
            return *rates, *[math.nan] * 10, *belief.biases
        m0, p0, m1, p1, _, m2, p2 = belief.x.tolist()
        ph = [chemistry.ph(m, p, water) for m, p in ((m0, p0), (m1, p1), (m2, p2))]
        return *rates, chemistry.saturation_index(m2, p2, water), m0, p0, m1, p1, m2, p2, *ph, *belief.biases

    def advise(self, values: Sequence[float]) -> tuple[tuple[float, ...], None]:
        """A dose can be set at once, so the next move is the steady target."""
        belief, (low, high) = self.estimator.belief(), self.config.acid_dose_limits
        dose = advisor.dose_for(
            self.config.target_si, low, high, belief.k12, belief.k3, self.drive, self._water()
        )
        return (dose, dose), None

    def _water(self) -> Array:
        return _water_at(model.water_of(self.config), self.celsius)

    def _classify(self, si: float) -> None:
        """The index must pass a limit by the hysteresis to change the mode, either way."""
        if not math.isfinite(si):
            raise FloatingPointError("the saturation index is not finite")
        low, high = self.config.si_limits
        if self.mode is not None:
            low += SI_HYSTERESIS if self.mode == "corrosive" else -SI_HYSTERESIS
            high -= SI_HYSTERESIS if self.mode == "scaling" else -SI_HYSTERESIS
        self.mode = "corrosive" if si < low else "scaling" if si > high else "balanced"

        def describe() -> str:
            low, high = self.config.si_limits
            return f"The outlet water is {self.mode}: its SI is {si:.2f}, outside {low:g} to {high:g}."

        self.alerts.watch("si_limit", self.mode != "balanced", 10 * MINUTE, describe)


_water_at = lru_cache(maxsize=64)(chemistry.Water.at)  # asked three times a tick
