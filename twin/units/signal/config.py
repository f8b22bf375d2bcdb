"""A monitored signal's keys in the plant file."""

from dataclasses import replace
from typing import ClassVar, Literal

from twin.alerts import catalog
from twin.alerts.rule import Rule
from twin.errors import InputError
from twin.spec.config import Goal, Signal, UnitConfig
from twin.spec.keys import Fraction, Keys, Positive, Range
from twin.spec.quantities import ANY, HOUR, MINUTE, Duration
from twin.spec.watching import Band, judged_estimates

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
    ESTIMATES: ClassVar = {
        **dict.fromkeys(("level", "level_sd", "level_reference", "level_band", "value_predicted"), ""),
        **judged_estimates("level", ""),
        **judged_estimates("excursion", ""),
    }
    SETPOINTS: ClassVar = ()
    MODES: ClassVar = ("running",)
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
    def alerts_on_stops(self) -> bool:
        """Many drafted units share a stop, and each would raise an alert."""
        return self.level_band != "auto"

    def may_stand_still(self, signal: str) -> bool:
        return self.behaviour != "measurement"

    def label_of(self, signal: str) -> str:
        source = self.tags[signal]
        return source.label or (signal == "value" and self.label) or ", ".join(source.tags) or signal

    def unit_of(self, name: str) -> str:
        return super().unit_of("value" if name in self.ESTIMATES else name)

    def bands(self) -> dict[str, Band]:
        absolute, label = self.level_band_absolute, self.label_of("value")
        where = ", here or on an input," if self.regression else ""
        caveat = f"Check what has changed in the process. A drifting instrument{where} would look the same."
        titles = f"{label} higher than normal", f"{label} lower than normal"
        if isinstance(self.level_band, str) or absolute:
            width, relative = absolute or 0.0, False
        else:
            width, relative = self.level_band, True
        detector = "cusum" if not self.automatic else "shift" if self.behaviour == "measurement" else "none"
        return {
            "level": Band(
                self.named("value"), width, relative, caveat, not self.automatic, titles, (), detector
            )
        }

    def rules(self) -> dict[str, Rule]:
        label, unit = self.label_of("value"), self.unit_of("value")
        check = "Check the reading at the instrument, and what changed in the process at that time."
        limit = catalog.limit("level", self.named("value"), unit, check, "limits")
        limit = replace(limit, title=f"{label} too high", title_below=f"{label} too low", signals=("value",))
        excursion = replace(
            limit,
            name="level_excursion",
            title=f"{label} suddenly higher",
            title_below=f"{label} suddenly lower",
            topic="upset",
            estimate="excursion_judged",
            keys=("excursion_after", "drift_threshold", "level_band"),
        )
        return {limit.name: limit, excursion.name: excursion} | super().rules()

    def goal(self) -> Goal | None:
        return Goal("level", self.label_of("value"), self.limits) if self.limits else None
