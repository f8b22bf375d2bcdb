"""The water treatment twin: k12, k3, the water at each stage, and its tendency to corrode or to scale."""

import math
from functools import lru_cache

from twin.core import contract
from twin.core.alerts import Alerts
from twin.core.compiled import Array
from twin.core.contract import Advice, Values
from twin.core.drift import Reference
from twin.spec.quantities import MINUTE
from twin.units.wtp import advisor, chemistry, model
from twin.units.wtp.config import Config
from twin.units.wtp.estimator import Estimator, JointFilter
from twin.units.wtp.evidence import Evidence
from twin.units.wtp.particles import Cascade

TANKS = {"acid": (model.M0, model.P0), "filter": (model.M1, model.P1), "outlet": (model.M2, model.P2)}
SI_HYSTERESIS = 0.02
SETTLING = 10  # ticks after a start, during which the filter's index is mostly its prior


class Twin(contract.Twin):
    STATE = ("mode", "drive", "celsius", "ticks", "estimator", "references", "evidence")

    def __init__(self, config: Config, alerts: Alerts) -> None:
        self.config, self.alerts = config, alerts
        self.estimator: Estimator = JointFilter(config) if config.estimator == "ekf" else Cascade(config)
        self.references = {
            "k12": Reference(config.k12_reference, config),
            "k3": Reference(config.k3_reference, config),
        }
        self.evidence = Evidence(config, alerts)
        self.mode: str | None = None
        self.celsius, self.ticks = model.LAW_CELSIUS, 0
        self.drive = model.drive_of(config, 0.0, 0.0, 0.0, self.celsius)  # as held since the last tick

    def restart(self, signals: Values, seconds: float) -> None:
        self.drive, self.mode, self.ticks = self._drive(signals), None, 0
        self.estimator.restart(self.drive, seconds / MINUTE)
        self.evidence.restart()

    def step(self, signals: Values) -> None:
        ph_acid, ph_outlet = signals["ph_acid"], signals["ph_outlet"]
        self.celsius = signals["temperature"]
        water = self._water()
        self.estimator.step(self.drive, water, ph_acid, ph_outlet)
        belief, period = self.estimator.belief(), self.config.period
        references = (
            self.references["k12"].learn(belief.k12, period),
            self.references["k3"].learn(belief.k3, period),
        )
        self.ticks += self.ticks < SETTLING
        if self.ticks >= SETTLING or self.ticks * period >= self.config.warm_up:
            readings = ph_acid - belief.biases[0], ph_outlet - belief.biases[1]
            self.evidence.step(self.drive, water, readings, belief, references)
            self._classify(chemistry.saturation_index(belief.x[model.M2], belief.x[model.P2], water))
        self.drive = self._drive(signals)

    def estimates(self) -> Values:
        belief, water = self.estimator.belief(), self._water()
        k12_law, k3_law = self.drive.item(model.K12_FACTOR), self.drive.item(model.K3_FACTOR)
        acid_bias, outlet_bias = belief.biases
        estimates = dict.fromkeys(Config.ESTIMATES, math.nan) | {
            "k12": k12_law * belief.k12,
            "k12_sd": k12_law * belief.k12_sd,
            "k12_reference": k12_law * self.references["k12"].value,
            "k3": k3_law * belief.k3,
            "k3_sd": k3_law * belief.k3_sd,
            "k3_reference": k3_law * self.references["k3"].value,
            "ph_acid_bias": acid_bias,
            "ph_outlet_bias": outlet_bias,
        }
        if self.ticks:
            x = belief.x.tolist()
            for tank, (m, p) in TANKS.items():
                estimates |= {
                    f"m_{tank}": x[m],
                    f"p_{tank}": x[p],
                    f"ph_{tank}": chemistry.ph(x[m], x[p], water),
                }
            estimates["si"] = chemistry.saturation_index(x[model.M2], x[model.P2], water)
        return estimates

    def advise(self, signals: Values) -> Advice:
        """A dose can be set at once, so the next move is the steady target."""
        belief, (low, high) = self.estimator.belief(), self.config.acid_dose_limits
        dose = advisor.dose_for(
            self.config.target_si, low, high, belief.k12, belief.k3, self.drive, self._water()
        )
        return Advice({"acid_dose": dose, "acid_dose_target": dose})

    def _drive(self, signals: Values) -> Array:
        return model.drive_of(
            self.config, signals["flow"], signals["acid_dose"], signals["ammonium"], signals["temperature"]
        )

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
