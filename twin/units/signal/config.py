"""A watched signal's keys in the plant file."""

from typing import ClassVar

from twin.spec.config import Goal, Signal, UnitConfig
from twin.spec.keys import Fraction, Positive, Range
from twin.spec.quantities import ANY, HOUR, MINUTE, Duration
from twin.spec.watching import Band


class Config(UnitConfig, frozen=True, kw_only=True):
    SIGNALS: ClassVar = {
        "value": Signal(ANY, (-1e15, 1e15), measured=True, max_age=3 * HOUR, stuck_after=6 * HOUR)
    }
    ESTIMATES: ClassVar = dict.fromkeys(("level", "level_sd", "level_reference"), "")
    SETPOINTS: ClassVar = ()
    MODES: ClassVar = ("running",)
    ALERTS: ClassVar = ("level_limit",)
    RESTART_KEYS: ClassVar = ()

    smoothing: Duration = Duration(30 * MINUTE)
    level_reference: float | None = None
    level_band: Fraction = 0.1  # of the reference
    level_band_absolute: Positive | None = None  # in the tag's unit; takes level_band's place
    limits: Range | None = None

    def bands(self) -> dict[str, Band]:
        absolute, caveat = self.level_band_absolute, "A drifting instrument would look the same."
        return {"level": Band("The level", absolute or self.level_band, absolute is None, caveat)}

    def goal(self) -> Goal | None:
        return Goal("level", "Level", self.limits) if self.limits else None
