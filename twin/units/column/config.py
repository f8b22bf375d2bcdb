"""A sedimentation column's keys in the plant file."""

import math
from typing import Annotated, ClassVar, TypeVar

import msgspec

from twin.arrays import Array
from twin.errors import InputError
from twin.spec.config import Goal, Signal, UnitConfig
from twin.spec.keys import Fraction, Keys, NonNegative, Positive, Range
from twin.spec.quantities import ANY, FREQUENCY, MINUTE, Duration
from twin.spec.watching import Band, judged_estimates

Hz = TypeVar("Hz", float, Array)


class Dynamics(Keys, frozen=True, kw_only=True):
    """One direction's model, per tick: y[k+1] = a y[k] + b u[k - delay] + c."""

    a: Fraction
    b: float
    c: float
    delay: Annotated[int, msgspec.Meta(ge=0, le=10_000)]

    def __post_init__(self) -> None:
        if abs(self.b) < 1e-12:
            raise InputError("b = 0 is impossible; the pumps would have no effect")

    @property
    def gain(self) -> float:
        """Turbidity per Hz, once settled."""
        return self.b / (1 - self.a)

    @property
    def response(self) -> float:
        """Ticks until two thirds of a step have shown."""
        return self.delay + 1 / (1 - self.a)

    def delayed(self, ticks: int) -> "Dynamics":
        """The same, with the input arriving so much later."""
        return msgspec.structs.replace(self, delay=self.delay + ticks)

    def resampled(self, ticks: float) -> "Dynamics":
        """The same column, per tick of a period that is so many of the present ones."""
        a = max(self.a**ticks, 1e-6)
        b, c = (float(f"{x * (1 - a) / (1 - self.a):.7g}") for x in (self.b, self.c))
        return Dynamics(a=round(a, 12), b=b, c=c, delay=round(self.delay / ticks))


PAPER = {
    "rising": Dynamics(a=0.9962, b=0.0046, c=0.0189, delay=50),
    "falling": Dynamics(a=0.9942, b=0.0084, c=0.0245, delay=1),
}
PAPERS_LEVEL = 20.0  # the turbidity that the paper's column runs at
WEIGHTS = (0.02, 50.0)  # of the feed pump; beyond these, one of the tags is in another unit


class Config(UnitConfig, frozen=True, kw_only=True):
    """The defaults are the paper's column, at one tick a second."""

    SIGNALS: ClassVar = {
        "turbidity": Signal(ANY, (-100, 1e5), measured=True, max_age=15 * MINUTE, label="turbidity"),
        "feed_pump": Signal(FREQUENCY, (-1000, 1000), label="feed pump"),
        "discharge_pump": Signal(FREQUENCY, (-1000, 1000), label="discharge pump"),
    }
    ESTIMATES: ClassVar = dict.fromkeys(
        (
            "turbidity",
            "turbidity_sd",
            "offset",
            "offset_sd",
            "offset_reference",
            "offset_band",
            *judged_estimates("offset", ""),
            "turbidity_predicted",
            "misfit",
        ),
        "",
    )
    SETPOINTS: ClassVar = ("discharge_pump",)
    MODES: ClassVar = ("rising", "falling")
    ROUTINE_MODES: ClassVar = MODES
    RESTART_KEYS: ClassVar = ("rising", "falling", "feed_weight", "feed_lag")

    period: Duration = Duration(1)
    warm_up: Duration = Duration(MINUTE)
    flap_window: Duration = Duration(2 * MINUTE)

    rising: Dynamics = PAPER["rising"]
    falling: Dynamics = PAPER["falling"]
    # Hz of discharge that balance one Hz of feed. Left out, it is 1 and the advice has no feedforward.
    feed_weight: Annotated[float, msgspec.Meta(ge=WEIGHTS[0], le=WEIGHTS[1])] | None = None
    feed_lag: Duration | None = None  # how much more slowly the feed acts than the discharge
    turbidity_sd: Positive = 0.1
    probe_error: Annotated[float, msgspec.Meta(ge=0, le=1)] = 0.02  # sd of its calibration, as a share
    process_sd: NonNegative = 0.01  # per tick, like offset_walk
    offset_walk: NonNegative = 0.01
    input_sd: Positive | None = None  # Hz of noise on the input u; learnt if left out

    target_turbidity: float = 20.0
    turbidity_tolerance: Fraction = 0.1  # of the target: "within limits" on the scorecard
    kp: float = 2.0
    ki: float = 0.012  # per tick
    kp_falling: float | None = None  # gains while falling, if they differ
    ki_falling: float | None = None
    discharge_pump_limits: Range = (0.0, 60.0)  # Hz

    offset_reference: float | None = None
    offset_band: Positive | None = None  # left out, it is at least 3 and allows for the wander

    @property
    def advice_delay(self) -> int:
        """Ticks from a reading until the advice on it shows in the pump's setting."""
        return max(math.ceil(self.lateness.ms / self.period.ms), 1) + 1

    @property
    def scale(self) -> float:
        """The size of the turbidity, even where the target is zero."""
        return max(abs(self.target_turbidity), 30 * self.turbidity_sd)

    @property
    def sources(self) -> dict[str, str]:
        """Whose model each direction has: "paper", "fitted", or "plant file" if it was written in."""

        def source(model: Dynamics, paper: Dynamics) -> str:
            if model.b == paper.b or math.isclose(model.gain, paper.gain, rel_tol=1e-6):  # or converted
                return "paper"
            return "fitted" if self.fitted.period else "plant file"

        return {name: source(getattr(self, name), paper) for name, paper in PAPER.items()}

    def net_input(self, feed: Hz, discharge: Hz) -> Hz:
        """The model's input u, in Hz of the discharge pump."""
        return (self.feed_weight or 1.0) * feed - discharge

    def check(self) -> None:
        """Refuse what no column can be, and coefficients of another period."""
        (low, high), most = self.discharge_pump_limits, self.SIGNALS["turbidity"].valid[1]
        if self.fitted.period and self.fitted.period != self.period:
            raise InputError(
                f"period: rising, falling and ki are per tick of {self.fitted.period} (fitted.period), "
                f"not of {self.period}; set it back, or run `twinctl fit` again, which converts them"
            )
        if not 0 <= low < high <= self.SIGNALS["discharge_pump"].valid[1]:
            raise InputError(
                "discharge_pump_limits: give the least and the most frequency, from 0 to 1000 Hz"
            )
        if not 0 <= self.target_turbidity <= most:
            raise InputError(
                f"target_turbidity: no probe reads that; give it in the tag's unit, from 0 to {most:g}"
            )
        if self.turbidity_sd > self.target_turbidity > 0:
            raise InputError("turbidity_sd: the noise is larger than the target; are both in the tag's unit?")
        if abs(self.offset_reference or 0) > most:
            raise InputError("offset_reference: it is beyond any reading; give it in the turbidity's unit")
        for name, model in (("rising", self.rising), ("falling", self.falling)):
            if max(abs(model.b), abs(model.c)) / (1 - model.a) > 100 * most:
                raise InputError(f"{name}: it settles beyond any reading; b and c are per tick, like a")

    def bands(self) -> dict[str, Band]:
        caveat = "Check the feed and the flocculant. A fouled turbidity probe would look the same."
        titles = "Solids settle worse than normal", "Solids settle better than normal"
        label, width = "the turbidity's offset from the model", self.offset_band
        return {"offset": Band(label, width or 3.0, False, caveat, given=width is not None, titles=titles)}

    def unit_of(self, name: str) -> str:
        return super().unit_of("turbidity" if name.startswith(("offset", "turbidity")) else name)

    def goal(self) -> Goal:
        margin = self.turbidity_tolerance * abs(self.target_turbidity)
        return Goal(
            "turbidity", "Turbidity", (self.target_turbidity - margin, self.target_turbidity + margin)
        )
