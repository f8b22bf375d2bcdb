"""A watched signal's keys in the plant file."""

from typing import ClassVar, Literal

from twin.errors import InputError
from twin.spec.config import Goal, Signal, UnitConfig
from twin.spec.keys import Fraction, Keys, Positive, Range
from twin.spec.quantities import ANY, HOUR, MINUTE, Duration
from twin.spec.watching import Band

INPUTS = tuple(f"input{number}" for number in range(1, 7))
FINITE = (-1e15, 1e15)


class Term(Keys, frozen=True, kw_only=True):
    """One input's part in the prediction: `gain` times the input, after a first-order `lag`."""

    gain: float
    lag: Duration = Duration(0)


class Config(UnitConfig, frozen=True, kw_only=True):
    SIGNALS: ClassVar = {
        "value": Signal(ANY, FINITE, measured=True, max_age=3 * HOUR, stuck_after=6 * HOUR),
        **dict.fromkeys(INPUTS, Signal(ANY, FINITE, required=False)),
    }
    ESTIMATES: ClassVar = dict.fromkeys(
        ("level", "level_sd", "level_reference", "level_band", "value_predicted"), ""
    )
    SETPOINTS: ClassVar = ()
    MODES: ClassVar = ("running",)
    ALERTS: ClassVar = ("level_limit", "level_excursion")
    RESTART_KEYS: ClassVar = ("regression", "intercept")

    smoothing: Duration = Duration(30 * MINUTE)
    level_reference: float | None = None
    level_band: Fraction | Literal["auto"] = 0.1  # of the reference
    level_band_absolute: Positive | None = None  # in the tag's unit; takes level_band's place
    excursion_after: Duration = Duration(5 * MINUTE)
    behaviour: Literal["measurement", "setting", "state", "counter"] = "measurement"
    limits: Range | None = None
    regression: dict[str, Term] = {}  # by input  # noqa: RUF012
    intercept: float = 0.0

    def check(self) -> None:
        for name in self.regression:
            if name not in INPUTS or name not in self.tags:
                raise InputError(f"regression: {name!r} is no input of this unit; name its tag, or fit again")

    @property
    def automatic(self) -> bool:
        """Does the band come from the tag's own variation?"""
        return self.level_band == "auto" and self.level_band_absolute is None

    @property
    def tells_stops(self) -> bool:
        """Many drafted units share a stop, and each would tell of it."""
        return self.level_band != "auto"

    def may_stand_still(self, signal: str) -> bool:
        return self.behaviour != "measurement"

    def bands(self) -> dict[str, Band]:
        absolute, caveat = self.level_band_absolute, "A drifting instrument would look the same."
        if self.regression:
            caveat = "A drifting instrument would look the same, here or on an input."
        if isinstance(self.level_band, str):
            return {"level": Band("The level", absolute or 0.0, False, caveat, given=absolute is not None)}
        return {"level": Band("The level", absolute or self.level_band, absolute is None, caveat)}

    def goal(self) -> Goal | None:
        return Goal("level", "Level", self.limits) if self.limits else None
