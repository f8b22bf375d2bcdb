"""A yeast separator's keys in the plant file."""

import math
from typing import Annotated, ClassVar, Literal

import msgspec
import numpy as np

from twin.alerts import catalog
from twin.alerts.rule import Rule
from twin.errors import InputError
from twin.spec.config import Goal, Signal, UnitConfig
from twin.spec.keys import Keys, NonNegative, Positive, Range
from twin.spec.quantities import DENSITY, MASS_FLOW, MINUTE, PRESSURE, Duration
from twin.spec.watching import Band, judged_estimates
from twin.units.separator import config_checks

INPUTS = ("heavy_flow", "recirc_flow", "inlet_density")  # the order of the model's inputs
MAX_DELAY = 600  # ticks
MOST_EXPONENT = 2.0  # of the feed flow; the mass balance gives 1
DENSITY_MARGIN = 0.0002  # kg/dm3 under the limit that still counts as holding it
METER_ERROR = 0.001  # kg/dm3 that a density meter's data sheet allows
METER_MARGIN = METER_ERROR + 0.0008  # the rest is for sticky valves and the model's error
FEEDBACK_TIME = Duration(5 * MINUTE)  # slow enough for the thesis's box of uncertain gains and delays


class Lag(Keys, frozen=True, kw_only=True):
    """A first-order response with dead time. Times are in seconds."""

    gain: float
    time_constant: Positive
    dead_time: NonNegative = 0.0


class GreyBox(Keys, frozen=True, kw_only=True):
    heavy_flow: Lag = Lag(gain=-0.0131, time_constant=11.1851)
    recirc_flow: Lag = Lag(gain=0.0116, time_constant=14.2646, dead_time=5.0)
    inlet_density: Lag = Lag(gain=0.7525, time_constant=1.0)


class Polynomials(Keys, frozen=True, kw_only=True):
    """An ARX or ARMAX model per tick, A(q) y = Σ B(q) u + C(q) e, around the operating point.

    Every list starts at lag 0, so A and C start with 1, and each B with a zero for each tick of delay.
    """

    a: tuple[float, ...]
    heavy_flow: tuple[float, ...]
    recirc_flow: tuple[float, ...]
    inlet_density: tuple[float, ...]
    c: tuple[float, ...] = (1.0,)

    def __post_init__(self) -> None:
        if self.a[:1] != (1,) or self.c[:1] != (1,):
            raise InputError("a and c must start with 1")
        if any(getattr(self, name)[:1] != (0,) for name in INPUTS):
            raise InputError("each input's list must start with 0: no input acts within its own tick")
        if max(len(getattr(self, name)) for name in ("a", *INPUTS)) > MAX_DELAY:
            raise InputError(f"a list has over {MAX_DELAY} coefficients; choose a longer period")
        if np.any(np.abs(np.roots(self.a)) >= 1):
            raise InputError("a has a root on or outside the unit circle, so the model is unstable")


class Curvature(Keys, frozen=True, kw_only=True):
    """How fast the gains grow away from the operating point, per kg/dm3; see `model.bend`. 0 is linear."""

    flows: float = 0.0
    inlet_density: float = 0.0
    heavy_density: float = 0.0


class OperatingPoint(Keys, frozen=True, kw_only=True):
    heavy_density: Positive = 1.070
    inlet_density: Positive = 1.040
    heavy_flow: NonNegative = 2.0
    recirc_flow: NonNegative = 0.0
    feed_flow: Positive | None = None  # without it, the model leaves the feed flow out


class Weights(Keys, frozen=True, kw_only=True):
    """The MPC's weights, each squared in the cost. Flows are in t/h, and the slack in kg/m3."""

    heavy_move: Positive = 0.1
    recirc_move: Positive = 20.0
    heavy_flow: NonNegative = 10.0
    recirc_flow: NonNegative | None = None  # toward zero: 0.3, or 0 with preset = "paper"
    slack: Positive = 100.0


class Config(UnitConfig, frozen=True, kw_only=True):
    SIGNALS: ClassVar = {
        "heavy_density": Signal(
            DENSITY,
            (0.5, 2.0),
            measured=True,
            max_age=15 * MINUTE,
            tolerance=0.002,
            label="heavy phase's density",
        ),
        "heavy_flow": Signal(MASS_FLOW, (-10, 1000)),
        "recirc_flow": Signal(MASS_FLOW, (-10, 1000)),
        "inlet_density": Signal(DENSITY, (0.5, 2.0), tolerance=0.002),
        "feed_flow": Signal(MASS_FLOW, (-10, 1e4), required=False),
        "light_pressure": Signal(PRESSURE, (-2, 1000), required=False),
        "heavy_pressure": Signal(PRESSURE, (-2, 1000), required=False),
    }
    ESTIMATES: ClassVar = {
        "heavy_density": "kg/dm3",
        "density_bias": "kg/dm3",
        "density_bias_sd": "kg/dm3",
        "density_bias_reference": "kg/dm3",
        **judged_estimates("density_bias", "kg/dm3"),
        "dry_fraction": "",
        "minutes_left": "min",
        "heavy_density_predicted": "kg/dm3",
        "misfit": "",
    }
    SETPOINTS: ClassVar = ("recirc_flow", "heavy_flow")
    MODES: ClassVar = ("free", "recirculating", "saturated", "low_density")
    TICK_COST: ClassVar = 2.0
    ALERTS: ClassVar = (
        Rule(
            "low_density",
            "Heavy phase too thin",
            "Check the recirculation, and whether the batch is nearly at its end.",
            unit="kg/dm3",
            signals=("heavy_density",),
            estimate="heavy_density",
            keys=("min_density",),
        ),
        Rule(
            "clogging_risk",
            "Pipes may clog",
            "Check the heavy phase's flow and density at once.",
            "critical",
            unit="t/h",
            signals=("heavy_flow",),
            estimate="heavy_flow",
            keys=("heavy_flow_limits",),
        ),
        Rule(
            "pressure_order",
            "Outlet pressures the wrong way round",
            "Check the two outlet valves.",
            unit="bar",
            signals=("light_pressure", "heavy_pressure"),
            estimate="light_pressure",
        ),
        catalog.limit("heavy_flow", "the heavy flow", "t/h", "Check the heavy phase's valve."),
        catalog.limit("feed_flow", "the feed flow", "t/h", "Check the feed pump."),
        catalog.limit(
            "light_pressure", "the light phase's pressure", "bar", "Check the light phase's valve."
        ),
        catalog.limit(
            "heavy_pressure", "the heavy phase's pressure", "bar", "Check the heavy phase's valve."
        ),
    )
    RESTART_KEYS: ClassVar = (
        "model",
        "armax",
        "curvature",
        "operating_point",
        "feed_exponent",
        "ripple_filter",
        "ripple_hz",
        "cutoff_hz",
    )

    period: Duration = Duration(1)
    warm_up: Duration = Duration(30)
    flap_window: Duration = Duration(10 * MINUTE)

    model: GreyBox = GreyBox()
    armax: Polynomials | None = None  # takes the grey box's place
    curvature: Curvature = Curvature()
    operating_point: OperatingPoint = OperatingPoint()
    feed_exponent: Annotated[float, msgspec.Meta(ge=0, le=MOST_EXPONENT)] = 1.0  # see `feed`
    density_sd: Positive = 0.0003  # kg/dm3
    bias_walk: NonNegative = 0.0001  # kg/dm3 per √minute
    ripple_filter: Literal["butterworth", "notch", "none"] = "butterworth"
    ripple_hz: Positive = 0.263
    cutoff_hz: Positive = 0.1

    preset: Literal["default", "paper"] = "default"
    horizon: Annotated[int, msgspec.Meta(ge=1, le=1000)] = 30
    moves: Annotated[int, msgspec.Meta(ge=1, le=30)] = 3
    weights: Weights = Weights()
    min_density: Positive = 1.065
    density_margin: NonNegative | None = None  # above the limit: 0.0018, or 0 with preset = "paper"
    feedback_time: Duration = FEEDBACK_TIME  # over which the advice takes up the model's error
    valve_time: Duration = Duration(3)  # that a flow takes to follow its set point
    target_heavy_flow: Positive = 2.0
    heavy_flow_limits: Range = (1.7, 2.3)
    recirc_flow_limits: Range = (0.0, 1.5)
    feed_flow_limits: Range = (10.0, 13.0)
    light_pressure_limits: Range = (3.0, 10.0)
    heavy_pressure_limits: Range = (4.0, 10.0)

    density_bias_reference: float | None = None
    density_bias_band: Positive | None = None  # at least 0.002; one that is given is a fixed limit

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.moves > self.horizon:
            raise InputError(f"moves: {self.moves} is impossible; the horizon is {self.horizon}")
        if not 0.5 <= self.min_density <= 2:
            raise InputError(
                f"min_density: {self.min_density:g} is impossible; write it in kg/dm3, like 1.065"
            )
        if max(getattr(self.model, name).dead_time for name in INPUTS) > MAX_DELAY * self.period:
            raise InputError(f"model: a dead time is over {MAX_DELAY} ticks; choose a longer period")

    def check(self) -> None:
        super().check()
        config_checks.check(self)

    def bands(self) -> dict[str, Band]:
        caveat = "Check the yeast, and the density meters: a drifting meter would look the same."
        titles = "Yeast packs better than normal", "Yeast packs worse than normal"
        label, width = "the density's offset from the model", self.density_bias_band
        return {
            "density_bias": Band(label, width or 0.002, False, caveat, given=width is not None, titles=titles)
        }

    def goal(self) -> Goal:
        return Goal("heavy_density", "Heavy-phase density", (self.min_density - DENSITY_MARGIN, math.inf))

    @property
    def recirc_weight(self) -> float:
        if self.weights.recirc_flow is not None:
            return self.weights.recirc_flow
        return 0.0 if self.preset == "paper" else 0.3

    @property
    def aim(self) -> float:
        """The least density that the advice plans for: the limit, and a margin for the meter's error."""
        if self.density_margin is not None:
            return self.min_density + self.density_margin
        return self.min_density + (0.0 if self.preset == "paper" else METER_MARGIN)

    @property
    def advice_age(self) -> int:
        """Ticks from a tick until the flows can begin to show its advice."""
        return self.lateness.ms // self.period.ms + 2
