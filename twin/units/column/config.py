"""A sedimentation column's keys in the plant file."""

from typing import Annotated, ClassVar

import msgspec

from twin.errors import InputError
from twin.spec.config import Goal, Signal, UnitConfig
from twin.spec.keys import Fraction, Keys, NonNegative, Positive, Range
from twin.spec.quantities import ANY, FREQUENCY, MINUTE, Duration
from twin.spec.watching import Band


class Dynamics(Keys, frozen=True, kw_only=True):
    """One direction's model, per tick: y[k+1] = a y[k] + b u[k - delay] + c."""

    a: Fraction
    b: float
    c: float
    delay: Annotated[int, msgspec.Meta(ge=0, le=10_000)]

    def __post_init__(self) -> None:
        if abs(self.b) < 1e-12:
            raise InputError("b = 0 is impossible; the pumps would have no effect")


class Config(UnitConfig, frozen=True, kw_only=True):
    SIGNALS: ClassVar = {
        "turbidity": Signal(ANY, (-100, 1e5), measured=True, max_age=15 * MINUTE),
        "feed_pump": Signal(FREQUENCY, (-1000, 1000)),
        "discharge_pump": Signal(FREQUENCY, (-1000, 1000)),
    }
    ESTIMATES: ClassVar = dict.fromkeys(
        ("turbidity", "turbidity_sd", "offset", "offset_sd", "offset_reference"), ""
    )
    SETPOINTS: ClassVar = ("discharge_pump",)
    MODES: ClassVar = ("rising", "falling")
    ROUTINE_MODES: ClassVar = MODES
    RESTART_KEYS: ClassVar = ("rising", "falling")

    period: Duration = Duration(1)
    warm_up: Duration = Duration(MINUTE)
    flap_window: Duration = Duration(2 * MINUTE)

    rising: Dynamics = Dynamics(a=0.9962, b=0.0046, c=0.0189, delay=50)
    falling: Dynamics = Dynamics(a=0.9942, b=0.0084, c=0.0245, delay=1)
    turbidity_sd: Positive = 0.1
    process_sd: NonNegative = 0.01  # per tick, like offset_walk
    offset_walk: NonNegative = 0.01
    input_sd: Positive | None = None  # Hz of noise on feed minus discharge; learnt if left out

    target_turbidity: float = 20.0
    turbidity_tolerance: Fraction = 0.1  # of the target: "within limits" on the scorecard
    kp: float = 2.0
    ki: float = 0.012  # per tick
    kp_falling: float | None = None  # gains while falling, if they differ
    ki_falling: float | None = None
    discharge_pump_limits: Range = (0.0, 60.0)  # Hz

    offset_reference: float | None = None
    offset_band: Positive = 3.0

    def bands(self) -> dict[str, Band]:
        caveat = "A fouled turbidity probe would look the same."
        return {"offset": Band("The offset", self.offset_band, False, caveat)}

    def goal(self) -> Goal:
        margin = self.turbidity_tolerance * abs(self.target_turbidity)
        return Goal(
            "turbidity", "Turbidity", (self.target_turbidity - margin, self.target_turbidity + margin)
        )
