"""A kind from outside, which gives no advice. It declares one alert as a `Rule`, and two by name only."""

import math
from typing import ClassVar

from twin.core import contract
from twin.core.alerts import Rule, Seen
from twin.core.validity import Misfit
from twin.kinds import Kind
from twin.spec.config import Signal, UnitConfig
from twin.spec.quantities import ANY
from twin.spec.watching import Band

OVERFLOW = Rule(
    "overflow", "Tank nearly full", "Check the outlet valve.", "critical", unit="m", signals=("level",)
)


class Config(UnitConfig, frozen=True, kw_only=True):
    SIGNALS: ClassVar = {"level": Signal(ANY, (0, 10), measured=True), "inflow": Signal(ANY, (0, 100))}
    ESTIMATES: ClassVar = {"level": "m", "level_sd": "m", "level_reference": "m", "stay": "h", "misfit": ""}
    SETPOINTS: ClassVar = ()
    MODES: ClassVar = ("running",)
    ALERTS: ClassVar = (OVERFLOW, "nearly_dry", "inflow_limit")
    RESTART_KEYS: ClassVar = ()

    def bands(self):
        return {"level": Band("the level", 0.1, True, "")}


class Twin(contract.Twin):
    """The level should be a fifth of the inflow. It fails on an inflow of zero."""

    STATE = ("level", "stay", "misfit")

    def __init__(self, config, alerts):
        self.alerts, self.mode = alerts, "running"
        self.level, self.stay, self.misfit = math.nan, math.nan, Misfit(4)

    def restart(self, signals, seconds):
        pass

    def step(self, signals):
        level, inflow, alerts = signals["level"], signals["inflow"], self.alerts
        self.level, self.stay = level, level / inflow
        self.misfit.add(level - inflow / 5, 0.5)
        alerts.watches.report("level", None)
        alerts.watch("overflow", level > 8, 0, lambda: Seen(f"the level is {level:.1f} m.", level, high=8))
        alerts.watch("nearly_dry", level < 1, 0, lambda: "The pump may run dry.", "critical")
        alerts.limit("inflow", inflow, (2, 60), 600, " t/h")

    def estimates(self):
        known = {"level": self.level, "stay": self.stay, "misfit": self.misfit.value}
        return known | {"level_sd": 0.01, "level_reference": 2.0}


KIND = Kind(config=Config, twin=lambda: Twin)
