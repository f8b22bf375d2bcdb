"""What can be said about some gains on one column, and the whole tuning from grid to verdicts."""

from typing import NamedTuple

from twin.units.column import advisor
from twin.units.column.config import Config
from twin.units.column.study.gains import quiet_kp
from twin.units.column.study.tuning import frozen, response, search
from twin.units.column.study.tuning.lmi import FORMS, Certifier, Form
from twin.units.column.study.tuning.loop import Column, Gains, Schedule
from twin.units.column.study.tuning.search import Limits, Progress, Region, quietly
from twin.units.column.study.tuning.switching import Cycle, destabilising_cycle

RIPPLE_RUN = 4  # times a step's duration
NOT_YOURS = "Until `twinctl fit` replaces the paper's, this says nothing of your column."
WHOSE = {"paper": "the paper's column", "fitted": "the fitted one", "plant file": "the plant file's own"}


class Assessment(NamedTuple):
    """All that is known of one set of gains."""

    name: str
    schedule: Schedule
    form: Form  # the one that gives the verdict
    certificates: dict[Form, bool]
    cost: float  # the bound, infinite if there is none
    margins: tuple[frozen.Margins | None, ...]  # rising and falling, each with its own gains
    cycle: Cycle | None
    steps: tuple[response.Step, ...]  # up to the set point and back down; none if the loop is unstable
    ripple: response.Ripple | None

    @property
    def certified(self) -> bool:
        return self.certificates[self.form]

    @property
    def stable_alone(self) -> bool:
        return all(self.margins)

    @property
    def integrates(self) -> bool:
        return all(gains.ki for gains in self.schedule)

    @property
    def unstable(self) -> bool:
        return self.cycle is not None or (self.integrates and not self.stable_alone)

    @property
    def verdict(self) -> str:
        verdict = f"{'' if self.certified else 'not '}certified by {self.form.title()}'s form"
        return f"{verdict}, and unstable" if self.unstable else verdict

    @property
    def reason(self) -> str:
        holding = " and ".join(f"{form.title()}'s" for form, holds in self.certificates.items() if holds)
        if self.certified:
            return f"Stable for every sequence of directions, by {holding} form."
        if holding:
            return f"The chosen certificate doesn't reach these gains, but {holding} proves them stable."
        if not self.integrates:
            return "With ki = 0 the error doesn't return to zero, so no certificate applies."
        if not self.stable_alone:
            failing = [name for name, margin in zip(Column._fields, self.margins, strict=True) if not margin]
            return f"Not stable even without switching, while {' or '.join(failing)}."
        if self.cycle:
            return (
                f"Stable in each direction alone, but repeating {self.cycle.rising} ticks rising and "
                f"{self.cycle.falling} falling grows by a factor of {self.cycle.growth:.6f} a tick."
            )
        return "Stable in each direction alone. Under switching, neither stability nor instability is shown."


class Study:
    """One column, its set point, and the terms on which gains are judged."""

    def __init__(
        self,
        config: Config,
        form: Form = "moon",
        weight: float | None = None,
        step: float | None = None,
        delay: int | None = None,
    ) -> None:
        """`delay` is the ticks that advice takes to arrive, by default the twin's."""
        self.config, self.form = config, form
        self.delay = config.advice_delay if delay is None else delay
        self.column = column = Column(config.rising.delayed(self.delay), config.falling.delayed(self.delay))
        self.weight = search.default_weight(column) if weight is None else weight
        self.high = config.target_turbidity
        self.low = self.high - (step or abs(self.high) / 2 or 1.0)
        self.certifiers = {form: Certifier(column, form) for form in FORMS}

    @property
    def basis(self) -> str:
        """What every verdict rests on."""
        rising, falling = (WHOSE[source] for source in self.config.sources.values())
        whose = rising if rising == falling else f"{rising} while rising and {falling} while falling"
        text = (
            f"The model is {whose}, per tick of {self.config.period}, "
            f"with {self.delay} ticks more of delay for the advice to arrive."
        )
        return f"{text} {NOT_YOURS}" if "paper" in self.config.sources.values() else text

    @property
    def controllable(self) -> bool:
        """Integral action needs the sign of b, so no one PI can serve two signs."""
        return self.column.rising.b * self.column.falling.b > 0

    @property
    def configured(self) -> Schedule:
        return Schedule(*(Gains(*advisor.gains(self.config, rising)) for rising in (True, False)))

    def assess(self, name: str, schedule: Schedule) -> Assessment:
        holds = {form: certifier.certify(schedule) is not None for form, certifier in self.certifiers.items()}
        bounded = holds[self.form] and len(schedule.distinct) == 1  # with two pairs, w isn't the summed error
        cost = self.certifiers[self.form].cost(schedule, self.weight) if bounded else float("inf")
        margins = tuple(map(frozen.margins, self.column, schedule))
        steps: tuple[response.Step, ...] = ()
        cycle, ripple = None, None
        if all(margins):
            cycle = None if any(holds.values()) else destabilising_cycle(self.column, schedule)
            ticks = response.duration(self.column, schedule)
            long_run = response.step(self.column, schedule, self.low, self.high, RIPPLE_RUN * ticks)
            steps, ripple = self._steps(schedule, ticks), response.ripple(long_run)
        return Assessment(name, schedule, self.form, holds, cost, margins, cycle, steps, ripple)

    def grid(self, points: int, limits: Limits) -> search.Grid:
        return search.fitted_grid(self.certifiers[self.form], points, limits)

    def survey(self, grid: search.Grid, form: Form, progress: Progress = quietly) -> Region:
        """Costs come only with the form that gives the verdict."""
        weight = self.weight if form == self.form else None
        return search.survey(self.certifiers[form], grid, weight, progress)

    def tune(self, region: Region, limits: Limits, progress: Progress = quietly) -> dict[str, Assessment]:
        """The guaranteed-cost gains, if there are any, and the others to compare them with."""
        certifier, found = self.certifiers[self.form], {}
        amigo = Gains(*(search.rounded(gain, 3) for gain in frozen.amigo(self.column)))
        starts = search.ranked(region), search.detuned(amigo, limits)
        progress(0)
        if best := search.least_cost(certifier, starts, self.weight, limits):
            progress(0.3)
            ticks = response.duration(self.column, Schedule(best, best))
            pair = search.split(certifier, best, lambda schedule: self._error(schedule, ticks), limits)
            progress(0.8)
            found["tuned"] = self.assess("guaranteed cost", Schedule(best, best))
            found["per_direction"] = self.assess("per direction", pair)
        return found | {
            "amigo": self.assess("AMIGO", Schedule(amigo, amigo)),
            "plant_file": self.assess("plant file", self.configured),
        }

    @property
    def quiet_kp(self) -> float:
        """The size of kp above which the meter's noise, through the twin's filter, shakes the pump."""
        return search.rounded(quiet_kp(self.config), 2)

    def _steps(self, schedule: Schedule, ticks: int) -> tuple[response.Step, ...]:
        moves = (self.low, self.high), (self.high, self.low)
        return tuple(response.step(self.column, schedule, *move, ticks) for move in moves)

    def _error(self, schedule: Schedule, ticks: int) -> float:
        return sum(response.quality(step).error for step in self._steps(schedule, ticks))
