"""A decanter's keys in the plant file."""

from typing import Annotated, ClassVar, Literal

import msgspec

from twin.errors import InputError, suggest
from twin.spec.config import Goal, Signal, UnitConfig
from twin.spec.keys import Fraction, NonNegative, Positive, Range
from twin.spec.quantities import FLOW, MINUTE, SPEED, TORQUE, Duration, Units
from twin.spec.watching import Band


class Config(UnitConfig, frozen=True, kw_only=True):
    SIGNALS: ClassVar = {
        "torque": Signal(TORQUE, (-1e5, 1e6), measured=True, max_age=15 * MINUTE),
        "diff_speed": Signal(SPEED, (-100, 1000)),
        "feed_flow": Signal(FLOW, (-100, 1e5), required=False),
    }
    ESTIMATES: ClassVar = {"tau0": "Nm", "tau0_sd": "Nm", "tau0_reference": "Nm", "torque": "Nm"}
    SETPOINTS: ClassVar = ("diff_speed",)
    MODES: ClassVar = ("running",)
    ALERTS: ClassVar = ("mode_mismatch", "tau0_upset")
    RESTART_KEYS: ClassVar = ("estimator", "selector", "modes", "a", "b", "c")

    period: Duration = Duration(10)
    modes: dict[str, Positive] = {}  # τ0 of each mode, Nm  # noqa: RUF012
    mode_flows: dict[str, NonNegative] = {}  # feed flow of each mode, m3/h  # noqa: RUF012
    rated_torque: Positive | None = None  # Nm, for a torque logged in %

    a: float = 1909.86  # Nm per rad/s
    b: Positive = 0.062832  # 1/s
    c: float = -660.0  # Nm
    torque_sd: Positive = 250.0  # Nm
    noise_correlation: Annotated[float, msgspec.Meta(ge=0, lt=1)] = 0.8  # between samples 10 s apart
    tau0_walk: NonNegative = 25.0  # Nm per √minute
    estimator: Literal["kalman", "paper"] = "kalman"
    selector: Literal["cusum", "paper"] = "cusum"
    switch_threshold: Positive = 11.0

    target_torque: Positive = 2700.0  # Nm
    torque_tolerance: Fraction = 0.15  # of the target: "within limits" on the scorecard
    diff_speed_limits: Range = (0.5, 15.0)  # rpm
    diff_speed_rate: Positive = 1.0  # rpm per minute
    tau0_band: Fraction = 0.10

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

    @property
    def modes_known(self) -> tuple[str, ...]:
        return (*(self.modes or self.MODES), "stopped")

    def bands(self) -> dict[str, Band]:
        return {
            "tau0": Band("τ0", self.tau0_band, True, "An offset in the torque reading would look the same.")
        }

    def goal(self) -> Goal:
        margin = self.torque_tolerance * self.target_torque
        return Goal("torque", "Torque", (self.target_torque - margin, self.target_torque + margin))

    def units_of(self, name: str) -> Units:
        if name != "torque" or self.tags[name].unit != "%":
            return super().units_of(name)
        if self.rated_torque is None:
            raise InputError("tags.torque: a torque in % needs rated_torque, in Nm, on the unit")
        return {"%": (self.rated_torque / 100, 0.0)}
