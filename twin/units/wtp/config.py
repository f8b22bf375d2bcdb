"""A water treatment cascade's keys in the plant file."""

from typing import Annotated, ClassVar, Literal

import msgspec

from twin.alerts.rule import Rule
from twin.errors import InputError
from twin.spec.config import Goal, Signal, UnitConfig
from twin.spec.keys import Fraction, Keys, NonNegative, Positive, Range
from twin.spec.quantities import DAY, FLOW, HOUR, PH, TEMPERATURE, Duration, concentration
from twin.spec.watching import Band, judged_estimates
from twin.units.wtp import config_checks, messages

PROBES, RATES = ("ph_acid", "ph_outlet"), ("k12", "k3")  # each probe shows the rate in its place
USUAL_BAND = 0.2
K12_RANGE = (0.001, 1.0)  # 1/min
K3_RANGE = (0.0, 30.0)  # 1/min
K12 = Annotated[float, msgspec.Meta(ge=K12_RANGE[0], le=K12_RANGE[1])]
K3 = Annotated[float, msgspec.Meta(gt=K3_RANGE[0], le=K3_RANGE[1])]
Theta = Annotated[float, msgspec.Meta(ge=0.8, le=1.25)]
_PROBE = Signal(PH, (2, 12), measured=True, max_age=HOUR, stuck_after=6 * HOUR, tolerance=0.1)


class Volumes(Keys, frozen=True, kw_only=True):
    """The three stirred tanks, m3."""

    acid: Positive = 600.0
    filter: Positive = 900.0
    transport: Positive = 1800.0


class Errors(Keys, frozen=True, kw_only=True):
    """The budget: standard deviations of what the model is not told."""

    calibration: NonNegative = 0.015  # pH, of a probe just calibrated
    probe_drift: NonNegative = 0.003  # pH a day
    raw_ph: NonNegative = 0.05
    raw_alkalinity: NonNegative = 0.04  # a fraction, like the next
    ammonium: NonNegative = 0.2


class Config(UnitConfig, frozen=True, kw_only=True):
    """The cascade's sizes and water, its estimator, its goal and its bands."""

    SIGNALS: ClassVar = {
        "ph_acid": _PROBE._replace(label="pH after the acid"),
        "ph_outlet": _PROBE._replace(label="pH at the outlet"),
        "flow": Signal(FLOW, (-1e3, 1e6)),
        "acid_dose": Signal(concentration(36.46), (-0.1, 20)),
        "ammonium": Signal(concentration(18.04), (-0.01, 5), max_age=8 * DAY),  # a weekly lab value
        "temperature": Signal(TEMPERATURE, (-2, 60), tolerance=1.0),
    }
    ESTIMATES: ClassVar = {
        **dict.fromkeys(("k12", "k12_sd", "k12_reference", "k3", "k3_sd", "k3_reference"), "1/min"),
        **judged_estimates("k12", "1/min"),
        **judged_estimates("k3", "1/min"),
        "si": "",
        **dict.fromkeys(("m_acid", "p_acid", "m_filter", "p_filter", "m_outlet", "p_outlet"), "mmol/l"),
        **dict.fromkeys(("ph_acid", "ph_filter", "ph_outlet", "ph_acid_bias", "ph_outlet_bias"), "pH"),
        **dict.fromkeys(("ph_acid_predicted", "ph_outlet_predicted"), "pH"),
        "misfit": "",
    }
    SETPOINTS: ClassVar = ("acid_dose",)
    MODES: ClassVar = ("corrosive", "balanced", "scaling")
    THROUGHPUT: ClassVar = "flow"
    TICK_COST: ClassVar = 6.0
    ALERTS: ClassVar = (
        Rule(
            "si_limit",
            "Outlet water is scaling",
            "Check the acid dose, and the pH probes.",
            title_below="Outlet water is corrosive",
            subject="the saturation index",
            signals=("ph_outlet", "acid_dose"),
            estimate="si",
            keys=("si_limits",),
        ),
        Rule(
            "ph_offset",
            "pH is off the model",
            "The pH can't tell whether that is the probe, the water or a rate. Check the probe in a buffer.",
            "info",
            "model",
            unit="pH",
        ),
    )
    RESTART_KEYS: ClassVar = (
        *("estimator", "particles", "seed", "learn_bias", "ph_acid_bias", "ph_outlet_bias", "k12", "k3"),
        *("volumes", "inlet_m", "inlet_p", "ion_pairs", "ionic_strength", "kr", "k12_theta", "k3_theta"),
        *("plug_flow", "probe_lag", "wanders"),
    )

    warm_up: Duration = Duration(HOUR / 2)
    flap_window: Duration = Duration(6 * HOUR)

    volumes: Volumes = Volumes()
    plug_flow: Annotated[float, msgspec.Meta(ge=0, le=1)] = 0.0  # the share of the transport that doesn't mix
    probe_lag: NonNegative = 0.0  # seconds
    inlet_m: Annotated[float, msgspec.Meta(gt=0, le=100)] = 3.7  # mmol/l, like inlet_p and calcium
    inlet_p: Annotated[float, msgspec.Meta(ge=-100, le=100)] = -0.05
    calcium: Annotated[float, msgspec.Meta(gt=0, le=100)] = 2.0
    ionic_strength: Annotated[float, msgspec.Meta(ge=0, le=0.5)] = 0.01  # mol/l
    ion_pairs: bool = False
    kr: Annotated[float, msgspec.Meta(gt=0, le=10)] = 1.0  # 1/min
    k12: K12 = 0.1  # first guesses, at 15 °C
    k3: K3 = 3.0
    k12_theta: Theta = 1.0  # temperature laws: k = k(15 °C) θ^(t - 15)
    k3_theta: Theta = 1.0

    errors: Errors = Errors()
    wanders: bool = False  # the errors have been seen on this works, so a slow change is put down to them too

    estimator: Literal["ekf", "cascade", "paper"] = "ekf"
    ph_sd: Positive = 0.05
    process_sd: NonNegative = 0.0005  # mmol/l per √minute
    k12_walk: NonNegative | None = None  # per √minute; the default depends on the estimator
    k3_walk: NonNegative | None = None
    ph_acid_bias: float = 0.0  # what each probe reads too high
    ph_outlet_bias: float = 0.0
    learn_bias: bool = False
    particles: Annotated[int, msgspec.Meta(ge=10, le=5000)] | None = None
    seed: Annotated[int, msgspec.Meta(ge=0)] = 0

    target_si: float = 0.15
    si_limits: Range = (0.0, 0.3)
    acid_dose_limits: Range = (0.0, 1.0)  # mmol/l

    k12_reference: K12 | None = None  # at 15 °C
    k3_reference: K3 | None = None
    k12_band: Fraction | None = None
    k3_band: Fraction | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.inlet_p >= self.inlet_m:
            raise InputError("inlet_p must be less than inlet_m: their difference is the total carbon")
        if self.learn_bias and self.estimator != "ekf":
            raise InputError('learn_bias needs estimator = "ekf"')

    def check(self) -> None:
        config_checks.check(self)

    def bands(self) -> dict[str, Band]:
        given = {"k12": self.k12_band, "k3": self.k3_band}
        return {
            rate: Band(
                rate,
                width or USUAL_BAND,
                True,
                messages.CHECKS[rate],
                given=width is not None,
                titles=messages.TITLES[rate],
                signals=(messages.SEEN_AT[rate],),
                detector="step" if self.wanders and width is None else "cusum",
            )
            for rate, width in given.items()
        }

    def goal(self) -> Goal:
        return Goal("si", "Saturation index", self.si_limits)
