"""A decanter's keys in the plant file."""

from itertools import pairwise
from typing import Annotated, ClassVar, Literal, TypeAlias

import msgspec

from twin.alerts.rule import Rule
from twin.errors import InputError, suggest
from twin.spec.config import Goal, Signal, UnitConfig
from twin.spec.keys import Fraction, NonNegative, Positive, Range
from twin.spec.quantities import FLOW, MINUTE, SPEED, TORQUE, Duration, Units
from twin.spec.watching import Band, judged_estimates

PAPER_GAIN = -660.0  # c, Nm
PAPER_LEVELS = (5450.0, 6050.0)  # τ0, Nm, that go with it
PAPER_TORQUE = 2700.0  # Nm
CHECK_FEED = "Check the feed and the polymer."
TAU0_BAND, WANDERING_BAND = 0.10, 0.06  # the least; a measured wander says better what is healthy
LOADS = ("feed_flow", "feed_solids", "polymer_flow")
SOLIDS: Units = {
    "%": (1, 0),
    "g/l": (0.1, 0),
    "kg/m3": (0.1, 0),
    "mg/l": (1e-4, 0),
}  # at the density of water

Curve: TypeAlias = list[tuple[float, float]]  # a load, and the Nm that it adds to τ0


class Config(UnitConfig, frozen=True, kw_only=True):
    """The defaults describe the paper's machine."""

    SIGNALS: ClassVar = {
        "torque": Signal(TORQUE, (-1e5, 1e6), measured=True, max_age=15 * MINUTE, label="torque"),
        "diff_speed": Signal(SPEED, (-100, 1000), label="differential speed"),
        "feed_flow": Signal(FLOW, (-100, 1e5), required=False, label="feed flow"),
        "feed_solids": Signal(SOLIDS, (-1, 100), required=False, label="feed solids"),
        "polymer_flow": Signal(FLOW, (-100, 1e5), required=False, label="polymer flow"),
    }
    ESTIMATES: ClassVar = {
        "tau0": "Nm",
        "tau0_sd": "Nm",
        "tau0_reference": "Nm",
        "tau0_band": "Nm",
        **judged_estimates("tau0", "Nm"),
        "torque": "Nm",
        "torque_predicted": "Nm",
        "misfit": "",
    }
    SETPOINTS: ClassVar = ("diff_speed",)
    MODES: ClassVar = ("running",)
    ALERTS: ClassVar = (
        Rule(
            "mode_mismatch",
            "Torque doesn't match the feed flow",
            "Check the feed, and its flow meter.",
            topic="model",
            signals=("torque", "feed_flow"),
            estimate="tau0",
            keys=("modes", "mode_flows"),
        ),
        Rule(
            "tau0_upset",
            "Cake suddenly stiffer",
            CHECK_FEED,
            topic="upset",
            title_below="Cake suddenly softer",
            unit="Nm",
            relative=True,
            signals=("torque",),
            estimate="tau0",
            keys=("tau0_band", "modes"),
        ),
        Rule(
            "polymer_lost",
            "Polymer flow has stopped",
            "Check the polymer pump, its make-up unit and its flow meter.",
            unit="m3/h",
            signals=("polymer_flow",),
        ),
    )
    RESTART_KEYS: ClassVar = ("estimator", "selector", "modes", "loads", "a", "b", "c")

    period: Duration = Duration(10)
    modes: dict[str, Positive] = {}  # τ0 of each mode, Nm  # noqa: RUF012
    mode_flows: dict[str, NonNegative] = {}  # feed flow of each mode, m3/h  # noqa: RUF012
    loads: dict[str, Curve] = {}  # by signal  # noqa: RUF012
    rated_torque: Positive | None = None  # Nm, for a torque logged in %

    a: float = 1909.86  # Nm per rad/s
    b: Positive = 0.062832  # 1/s
    c: float = PAPER_GAIN  # Nm
    torque_sd: Positive = 250.0  # Nm
    noise_correlation: Annotated[float, msgspec.Meta(ge=0, lt=1)] = 0.8  # between samples 10 s apart
    tau0_walk: NonNegative = 25.0  # Nm per √minute
    estimator: Literal["kalman", "paper"] = "kalman"
    selector: Literal["cusum", "paper"] = "cusum"
    switch_threshold: Positive = 11.0

    target_torque: Positive = PAPER_TORQUE  # Nm
    torque_tolerance: Fraction = 0.15  # of the target: "within limits" on the scorecard
    diff_speed_limits: Range = (0.5, 15.0)  # rpm
    diff_speed_rate: Positive = 1.0  # rpm per minute
    tau0_band: Fraction | None = None  # left out, as wide as the wander needs

    def __post_init__(self) -> None:
        super().__post_init__()
        if abs(self.c) < 1e-6:
            raise InputError("c: 0 is impossible; the differential speed would have no lasting effect")
        if "stopped" in self.modes:
            raise InputError("modes: 'stopped' is reserved for the `running` condition")
        if len(set(self.modes.values())) < len(self.modes):
            raise InputError("modes: two modes have the same τ0, and nothing could tell them apart")
        for mode in self.mode_flows:
            if mode not in self.modes:
                raise InputError(f"mode_flows: unknown mode {mode!r}; {suggest(mode, self.modes)}")
        if self.mode_flows and (len(self.mode_flows) < len(self.modes) or "feed_flow" not in self.tags):
            raise InputError("mode_flows: needs a flow for every mode, and the feed_flow tag")
        for name, curve in self.loads.items():
            if name not in LOADS:
                raise InputError(f"loads: unknown load {name!r}; {suggest(name, LOADS)}")
            if name not in self.tags:
                raise InputError(f"loads.{name}: needs the {name} tag")
            if len(curve) < 2 or not all(0 <= x[0] < y[0] for x, y in pairwise(curve)):
                raise InputError(f"loads.{name}: give two or more points [load, Nm], from the least load up")
        if self.mode_flows and "feed_flow" in self.loads:
            raise InputError("loads.feed_flow: τ0 already follows the feed flow by mode_flows; remove one")

    def check(self) -> None:
        most_torque, most_speed = self.SIGNALS["torque"].valid[1], self.SIGNALS["diff_speed"].valid[1]
        target, (slowest, fastest) = self.target_torque, self.diff_speed_limits
        in_nm = "torques here are in Nm, not kNm or %"
        faults = {
            "target_torque": (
                (target < 100 and 3 * target < self.torque_sd, f"{target:g} is lost in the noise; {in_nm}"),
                (target > most_torque, f"{target:g} is more than any scroll bears; {in_nm}"),
                (target > (self.rated_torque or target), f"it is above rated_torque; {in_nm}"),
            ),
            "torque_sd": (
                (
                    self.torque_sd > 3 * target,
                    "the noise dwarfs target_torque; remove the key, and fit again",
                ),
            ),
            "tau0_walk": ((self.tau0_walk > 10 * target, "τ0 can't move so fast; it is in Nm per √minute"),),
            "modes": tuple(
                (
                    not target / 20 < tau0 < most_torque,
                    f"{name} = {tau0:g} is far from target_torque; {in_nm}",
                )
                for name, tau0 in self.modes.items()
            ),
            "loads": tuple(
                (not all(abs(nm) < most_torque for _, nm in curve), f"{name} adds more than any scroll bears")
                for name, curve in self.loads.items()
            ),
            "diff_speed_limits": (
                (slowest < 0 and self.c < 0, "the scroll would run backwards; give speeds from 0 up, in rpm"),
                (
                    max(-slowest, fastest) >= most_speed,
                    "that is a bowl's speed; give the differential, in rpm",
                ),
            ),
            "b": ((not 1e-5 <= self.b <= 10, f"{self.b:g} is no bowl's rate; b is 1 / its lag in seconds"),),
            "a": ((abs(self.a) > 10 * most_torque, "no scroll answers so strongly; it is in Nm per rad/s"),),
            "c": ((abs(self.c / self.b) > 10 * most_torque, "no scroll answers so strongly; check c and b"),),
        }
        for key, rules in faults.items():
            for broken, cause in rules:
                if broken:
                    raise InputError(f"{key}: {cause}")

    @property
    def has_default_gain(self) -> bool:
        """Neither a fit nor the user has said how this machine answers to its speed."""
        return self.c == PAPER_GAIN

    @property
    def modes_known(self) -> tuple[str, ...]:
        return (*(self.modes or self.MODES), "stopped")

    def rules(self) -> dict[str, Rule]:
        rules = super().rules()
        if "polymer_flow" not in self.tags:
            del rules["polymer_lost"]
        return rules

    def bands(self) -> dict[str, Band]:
        caveat = f"{CHECK_FEED} An offset in the torque reading would look the same."
        titles = "Cake stiffer than normal", "Cake softer than normal"
        wanders = "tau0" in self.wander and (self.wander["tau0"].hours or 0) > self.torque_sd / 2
        width = self.tau0_band or (WANDERING_BAND if wanders else TAU0_BAND)
        return {"tau0": Band("τ0", width, True, caveat, given=self.tau0_band is not None, titles=titles)}

    def goal(self) -> Goal:
        margin = self.torque_tolerance * self.target_torque
        return Goal("torque", "Torque", (self.target_torque - margin, self.target_torque + margin))

    def units_of(self, name: str) -> Units:
        if name != "torque" or self.tags[name].unit != "%":
            return super().units_of(name)
        if self.rated_torque is None:
            raise InputError("tags.torque: a torque in % needs rated_torque, in Nm, on the unit")
        return {"%": (self.rated_torque / 100, 0.0)}
