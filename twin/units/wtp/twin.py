"""The water treatment twin: k12, k3, the water at each stage, and its tendency to corrode or to scale.

1. Take from the readings and the inputs what is known or believed of their errors (`budget`).
2. Foresee the readings, and make up for the pipe and the probes' lag (`passage`).
3. Advance the estimator.
4. Watch the rates (`wandering` or `evidence`), and the saturation index.
"""

import math
from functools import lru_cache

from twin.core import contract
from twin.core.alerts import Alerts
from twin.core.compiled import Array, kernel
from twin.core.contract import Advice, Values
from twin.core.drift import Reference
from twin.spec.quantities import HOUR, MINUTE
from twin.units.wtp import advisor, budget, chemistry, model, passage
from twin.units.wtp.config import RATES, Config
from twin.units.wtp.estimator import Estimator, JointFilter
from twin.units.wtp.evidence import Evidence
from twin.units.wtp.model import M0, M1, M2, P0, P1, P2
from twin.units.wtp.particles import Cascade
from twin.units.wtp.wandering import Wandering

WATERS = (*(f"{x}_{tank}" for tank in ("acid", "filter", "outlet") for x in ("m", "p", "ph")), "si")
SI_HYSTERESIS = 0.02
SETTLING = 10  # ticks after a start, during which the filter's index is mostly its prior
ASSESS_EVERY = HOUR / 2
SENSIBLE = 6.0  # times the plant file's rate, either way
SENSELESS = (
    "{} is many times off the plant file's, which points to a probe or the raw water and not to the process. "
    "Check the probes, and fit the model with `twinctl fit`."
)


@kernel
def _waters(x: Array, copy: Array, water: Array) -> tuple[float, ...]:
    """`WATERS`. The outlet trails the last tank by as much as the copy's does."""
    m, p = x[M2] + copy[passage.M_OUT] - copy[M2], x[P2] + copy[passage.P_OUT] - copy[P2]
    acid = x[M0], x[P0], chemistry.ph(x[M0], x[P0], water)
    sand = x[M1], x[P1], chemistry.ph(x[M1], x[P1], water)
    return acid + sand + (m, p, chemistry.ph(m, p, water), chemistry.saturation_index(m, p, water))


class Twin(contract.Twin):
    """See the module."""

    STATE = (
        *("mode", "drive", "celsius", "ticks", "stood", "assessed", "watched"),
        *("estimator", "references", "evidence", "forecast", "budget", "wandering"),
    )

    def __init__(self, config: Config, alerts: Alerts) -> None:
        self.config, self.alerts, self.water = config, alerts, model.water_of(config)
        self.estimator: Estimator = JointFilter(config) if config.estimator == "ekf" else Cascade(config)
        self.references = {rate: Reference(getattr(config, f"{rate}_reference"), config) for rate in RATES}
        self.evidence = Evidence(config, alerts)
        self.forecast = passage.Forecast(config)
        self.budget = budget.Budget(config)
        self.wandering = Wandering(config, alerts, self.budget) if config.wanders else None
        self.watched = " ".join(
            self.evidence.watched
        )  # the rates that were the shared watch's on the last tick
        self.mode: str | None = None
        self.celsius, self.ticks = model.LAW_CELSIUS, 0
        self.drive = model.drive_of(config, 0.0, 0.0, 0.0, self.celsius)  # as held since the last tick
        self.stood = 0  # ticks for which the dose hasn't moved
        self.assessed = math.nan  # seconds since the budget was

    def restart(self, signals: Values, seconds: float) -> None:
        self.drive, self.mode, self.ticks = self._drive(signals), None, 0
        self.celsius = signals["temperature"]
        self.budget.pass_time(seconds, signals["ammonium"])
        self.estimator.restart(self._corrected(), seconds / MINUTE)
        self.evidence.restart()
        self.forecast.restart()
        if self.wandering:
            self.wandering.restart(self.drive, self._water())

    def step(self, signals: Values) -> None:
        self.celsius = signals["temperature"]
        water, drive, before, period = (
            self._water(),
            self._corrected(),
            self.estimator.belief(),
            self.config.period,
        )
        acid_error, outlet_error = self.budget.probe_errors()
        ph_acid, ph_outlet = signals["ph_acid"] - acid_error, signals["ph_outlet"] - outlet_error
        acid, outlet = ph_acid - before.biases[0], ph_outlet - before.biases[1]
        acid_trails, outlet_trails = self.forecast.step(before.k12, before.k3, drive, water, acid, outlet)
        self.estimator.step(drive, water, ph_acid + acid_trails, ph_outlet + outlet_trails)
        belief = self.estimator.belief()
        references = (
            self.references["k12"].learn(belief.k12, period),
            self.references["k3"].learn(belief.k3, period),
        )
        # A lab's finding is no step of the process, so the watches aren't told of it.
        first, second = self.budget.probes.values()
        self.budget.pass_time(period, signals["ammonium"])
        if self.wandering:
            self._hand_over(self.wandering)
            read = signals["ph_acid"] + first.undone, signals["ph_outlet"] + second.undone
            self.wandering.step(
                self.drive, water, read[0] - belief.biases[0], read[1] - belief.biases[1], references
            )
        elif not (assessed := self.assessed + period) < ASSESS_EVERY:
            self.budget.assess(belief.k12, belief.k3, drive, water)
            self.assessed = 0.0
        else:
            self.assessed = assessed
        self.ticks += self.ticks < SETTLING
        if self.ticks >= SETTLING or self.ticks * period >= self.config.warm_up:
            if self.evidence.watched:
                readings = acid + first.found + acid_trails, outlet + second.found + outlet_trails
                self.evidence.step(drive, water, readings, belief, references)
            self._classify(_waters(belief.x, self.forecast.calm, water)[-1])
        self.stood = self.stood + 1 if signals["acid_dose"] == self.drive.item(model.DOSE) else 0
        self.drive = self._drive(signals)

    def estimates(self) -> Values:
        belief, errors, forecast = self.estimator.belief(), self.budget, self.forecast
        k12_law, k3_law = self.drive.item(model.K12_FACTOR), self.drive.item(model.K3_FACTOR)
        acid_error, outlet_error = errors.probe_errors()
        acid_bias, outlet_bias = belief.biases[0] + acid_error, belief.biases[1] + outlet_error
        waters = _waters(belief.x, forecast.calm, self._water()) if self.ticks else [math.nan] * len(WATERS)
        misfit = forecast.misfit
        return dict(
            zip(WATERS, waters, strict=True),
            k12=k12_law * belief.k12,
            k12_sd=k12_law * math.hypot(belief.k12_sd, errors.k12_sd * belief.k12),
            k12_reference=k12_law * self.references["k12"].value,
            k3=k3_law * belief.k3,
            k3_sd=k3_law * math.hypot(belief.k3_sd, errors.k3_sd * belief.k3),
            k3_reference=k3_law * self.references["k3"].value,
            ph_acid_bias=acid_bias,
            ph_outlet_bias=outlet_bias,
            ph_acid_predicted=forecast.acid + acid_bias,
            ph_outlet_predicted=forecast.outlet + outlet_bias,
            misfit=max(misfit, self.wandering.misfit) if self.wandering else misfit,
        )

    def advise(self, signals: Values) -> Advice:
        config, belief = self.config, self.estimator.belief()
        for rate, ratio in (("k12", belief.k12 / config.k12), ("k3", belief.k3 / config.k3)):
            if not 1 / SENSIBLE < ratio < SENSIBLE:
                return Advice.untrusted(SENSELESS.format(rate))
        low, high = config.acid_dose_limits
        target = advisor.dose_for(
            config.target_si, low, high, belief.k12, belief.k3, self._corrected(), self._water()
        )
        move = advisor.next_move(config, signals["acid_dose"], target, self.stood)
        return Advice({"acid_dose": move, "acid_dose_target": target})

    def _corrected(self) -> Array:
        return (
            budget.corrected(self.drive, self.budget.shares, self.budget.raw)
            if self.wandering
            else self.drive
        )

    def _hand_over(self, wandering: Wandering) -> None:
        """A band has been set or removed, so another watch has the rate, and begins without an alert."""
        if (watched := " ".join(self.evidence.watched)) != self.watched:
            for rate in set(watched.split()) ^ set(self.watched.split()):
                self.alerts.resolve(
                    f"{rate}_drift", "The plant file has changed its band; this is judged anew."
                )
                getattr(self.evidence, rate).relearn()
                wandering.watches[rate].relearn()
            self.watched = watched

    def _drive(self, signals: Values) -> Array:
        return model.drive_of(
            self.config, signals["flow"], signals["acid_dose"], signals["ammonium"], signals["temperature"]
        )

    def _water(self) -> Array:
        return _water_at(self.water, self.celsius)

    def _classify(self, si: float) -> None:
        """The index must pass a limit by the hysteresis to change the mode, either way."""
        if not math.isfinite(si):
            raise FloatingPointError("the saturation index is not finite")
        low, high = self.config.si_limits
        if self.mode is not None:
            low += SI_HYSTERESIS if self.mode == "corrosive" else -SI_HYSTERESIS
            high -= SI_HYSTERESIS if self.mode == "scaling" else -SI_HYSTERESIS
        self.mode = "corrosive" if si < low else "scaling" if si > high else "balanced"

        def describe() -> str:
            low, high = self.config.si_limits
            return f"The outlet water is {self.mode}: its SI is {si:.2f}, outside {low:g} to {high:g}."

        self.alerts.watch("si_limit", self.mode != "balanced", 10 * MINUTE, describe)


_water_at = lru_cache(maxsize=64)(chemistry.Water.at)  # asked three times a tick
