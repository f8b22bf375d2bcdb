"""A heat exchanger's keys in the plant file."""

from typing import ClassVar

from twin.spec.config import Signal, UnitConfig
from twin.spec.keys import Fraction, Positive
from twin.spec.quantities import FLOW, HOUR, MINUTE, TEMPERATURE, Duration
from twin.spec.watching import Band, judged_estimates

INLET = Signal(TEMPERATURE, (-60, 600))
OUTLET = Signal(TEMPERATURE, (-60, 600), measured=True, max_age=HOUR)


class Config(UnitConfig, frozen=True, kw_only=True):
    SIGNALS: ClassVar = {
        "hot_flow": Signal(FLOW, (-100, 1e5)),
        "hot_in": INLET,
        "hot_out": OUTLET,
        "cold_in": INLET,
        "cold_out": OUTLET,
    }
    ESTIMATES: ClassVar = {
        "ua": "kW/K",
        "ua_sd": "kW/K",
        "ua_reference": "kW/K",
        "duty": "kW",
        **judged_estimates("ua", "kW/K"),
    }
    SETPOINTS: ClassVar = ()
    MODES: ClassVar = ("running",)
    THROUGHPUT: ClassVar = "hot_flow"
    RESTART_KEYS: ClassVar = ("heat_capacity",)

    heat_capacity: Positive = 4180.0  # of the hot fluid, kJ/(m3 K)
    smoothing: Duration = Duration(30 * MINUTE)
    ua_reference: Positive | None = None  # kW/K when clean; learnt if left out
    ua_band: Fraction | None = None  # by default 10%, or more if a healthy plant wanders more

    def bands(self) -> dict[str, Band]:
        check = "A fall is most likely fouling. Check the flow meter too: its error would look the same."
        titles = "Heat transfer better than normal", "Heat transfer worse than normal"
        return {"ua": Band("UA", self.ua_band or 0.1, True, check, self.ua_band is not None, titles)}
