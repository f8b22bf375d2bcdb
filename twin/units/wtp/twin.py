"""The water treatment twin: k12, k3, the water at each stage, and its tendency to corrode or to scale.

1. Take from the readings and the inputs what is known or believed of their errors (`budget`).
2. Foresee the readings, and make up for the pipe and the probes' lag (`passage`).
3. Advance the estimator.
4. Watch the rates (`wandering` or `evidence`), and the saturation index.
"""

import math
from typing import NamedTuple

from twin.core import contract
from twin.core.alerts import Alerts
from twin.core.compiled import Array, kernel
from twin.core.contract import Advice, Values
from twin.core.drift import Reference
from twin.spec.quantities import HOUR, MINUTE
from twin.units.wtp import advisor, budget, chemistry, model, passage, telling
from twin.units.wtp.config import RATES, Config
from twin.units.wtp.estimator import Belief, Estimator, JointFilter
from twin.units.wtp.evidence import Evidence
from twin.units.wtp.model import M0, M1, M2, P0, P1, P2
from twin.units.wtp.particles import Cascade
from twin.units.wtp.wandering import Wandering

SI_HYSTERESIS = 0.02
SI_DOUBT = 0.05  # what the probe and the raw water put in the index of a works that wanders
SETTLING = 10  # ticks after a start, during which the filter's index is mostly its prior
ASSESS_EVERY = HOUR / 2
SENSIBLE = 6.0  # times the plant file's rate, either way


class View(NamedTuple):
    """What a tick's estimates and advice both rest on."""

    belief: Belief
    water: Array
    waters: tuple[float, ...]


@kernel
def _waters(x: Array, copy: Array, water: Array) -> tuple[float, ...]:
    """M, P and pH of each stage, and the index. The outlet trails the last tank as the copy's does."""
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
        self.period, self.ticks_old = float(config.period), advisor.ticks_old(config)
        self.estimator: Estimator = JointFilter(config) if config.estimator == "ekf" else Cascade(config)
        self.references = {rate: Reference(getattr(config, f"{rate}_reference"), config) for rate in RATES}
        self.evidence = Evidence(config, alerts)
        self.forecast = passage.Forecast(config)
        self.budget = budget.Budget(config)
        self.wandering = Wandering(config, alerts, self.budget) if config.wanders else None
        self.watched = self.evidence.watched  # as on the last tick
        self.mode: str | None = None
        self.celsius, self.ticks = model.LAW_CELSIUS, 0
        self.drive = model.drive_of(config, 0.0, 0.0, 0.0, self.celsius)  # as held since the last tick
        self.stood = 0  # ticks for which the dose hasn't moved
        self.assessed = math.nan  # seconds since the budget was
        self.view: View | None = None  # follows from the state, and is dropped when that changes

    def restart(self, signals: Values, seconds: float) -> None:
        self.drive, self.mode, self.ticks, self.view = self._drive(signals), None, 0, None
        self.celsius = signals["temperature"]
        self.budget.pass_time(seconds, signals["ammonium"])
        self.estimator.restart(self._corrected(), seconds / MINUTE)
        self.evidence.restart()
        self.forecast.restart()
        if self.wandering:
            self.wandering.restart(self.drive, self.water.at(self.celsius))

    def calibrated(self, signal: str) -> None:
        """The estimator may forget a bias."""
        self.view = None

    def step(self, signals: Values) -> None:
        before, drive, period = (self.view or self._view()).belief, self._corrected(), self.period
        self.celsius = signals["temperature"]
        water = self.water.at(self.celsius)
        acid_error, outlet_error = self.budget.probe_errors()
        ph_acid, ph_outlet = signals["ph_acid"] - acid_error, signals["ph_outlet"] - outlet_error
        acid, outlet = ph_acid - before.biases[0], ph_outlet - before.biases[1]
        acid_trails, outlet_trails = self.forecast.step(before.k12, before.k3, drive, water)
        if not (self.wandering and self.wandering.unsettled):
            self.forecast.judge(acid, outlet)
        self.estimator.step(drive, water, ph_acid + acid_trails, ph_outlet + outlet_trails)
        belief, _, waters = self._view(water)
        references = (
            self.references["k12"].learn(belief.k12, period),
            self.references["k3"].learn(belief.k3, period),
        )
        self.budget.pass_time(period, signals["ammonium"])
        # A lab's finding is no step of the process, so the watches aren't told of it.
        first, second = self.budget.probes.values()
        if self.watched != self.evidence.watched:
            self._hand_over()
        if self.wandering:
            read = signals["ph_acid"] + first.undone, signals["ph_outlet"] + second.undone
            biases = belief.biases
            self.wandering.step(self.drive, water, read[0] - biases[0], read[1] - biases[1], references)
        else:
            self.assessed += period
            if not self.assessed < ASSESS_EVERY:
                self.budget.assess(belief.k12, belief.k3, drive, water)
                self.assessed = 0.0
        self.ticks += self.ticks < SETTLING
        if self.ticks >= SETTLING or self.ticks * period >= self.config.warm_up:
            if self.wandering and self.watched:
                self.evidence.limit(self.wandering.values(), references)
            elif self.watched:
                readings = acid + first.found + acid_trails, outlet + second.found + outlet_trails
                self.evidence.step(drive, water, readings, belief, references)
            self._classify(waters[-1])
        self.stood = self.stood + 1 if signals["acid_dose"] == self.drive.item(model.DOSE) else 0
        self.drive = self._drive(signals)

    def estimates(self) -> Values:
        (belief, _, waters), errors, forecast = self.view or self._view(), self.budget, self.forecast
        k12_law, k3_law = self.drive.item(model.K12_FACTOR), self.drive.item(model.K3_FACTOR)
        acid_error, outlet_error = errors.probe_errors()
        acid_bias, outlet_bias = belief.biases[0] + acid_error, belief.biases[1] + outlet_error
        m_acid, p_acid, ph_acid, m_filter, p_filter, ph_filter, m_outlet, p_outlet, ph_outlet, si = (
            waters if self.ticks else [math.nan] * len(waters)
        )
        misfit = forecast.misfit
        if self.wandering and (self.wandering.misfit > misfit or misfit != misfit):
            misfit = self.wandering.misfit
        return {
            "k12": k12_law * belief.k12,
            "k12_sd": k12_law * math.hypot(belief.k12_sd, errors.k12_sd * belief.k12),
            "k12_reference": k12_law * self.references["k12"].value,
            "k3": k3_law * belief.k3,
            "k3_sd": k3_law * math.hypot(belief.k3_sd, errors.k3_sd * belief.k3),
            "k3_reference": k3_law * self.references["k3"].value,
            "si": si,
            "m_acid": m_acid,
            "p_acid": p_acid,
            "m_filter": m_filter,
            "p_filter": p_filter,
            "m_outlet": m_outlet,
            "p_outlet": p_outlet,
            "ph_acid": ph_acid,
            "ph_filter": ph_filter,
            "ph_outlet": ph_outlet,
            "ph_acid_bias": acid_bias,
            "ph_outlet_bias": outlet_bias,
            "ph_acid_predicted": forecast.acid + acid_bias,
            "ph_outlet_predicted": forecast.outlet + outlet_bias,
            "misfit": misfit,
        }

    def advise(self, signals: Values) -> Advice:
        config, (belief, water, _) = self.config, self.view or self._view()
        if not config.k12 / SENSIBLE < belief.k12 < config.k12 * SENSIBLE:
            return Advice.untrusted(telling.senseless("k12"))
        if not config.k3 / SENSIBLE < belief.k3 < config.k3 * SENSIBLE:
            return Advice.untrusted(telling.senseless("k3"))
        limits = low, high = config.acid_dose_limits
        target = advisor.dose_for(
            config.target_si, low, high, belief.k12, belief.k3, self._corrected(), water
        )
        move = advisor.next_move(signals["acid_dose"], target, self.stood, self.ticks_old, limits)
        return Advice({"acid_dose": move, "acid_dose_target": target})

    def _view(self, water: Array | None = None) -> View:
        belief, water = self.estimator.belief(), self.water.at(self.celsius) if water is None else water
        self.view = View(belief, water, _waters(belief.x, self.forecast.calm, water))
        return self.view

    def _corrected(self) -> Array:
        errors = self.budget
        return budget.corrected(self.drive, errors.shares, errors.raw) if self.wandering else self.drive

    def _hand_over(self) -> None:
        """A band has been set or removed, so another watch has the rate, and begins without an alert."""
        for rate in RATES:
            if self.wandering and (rate in self.watched) != (rate in self.evidence.watched):
                self.alerts.resolve(f"{rate}_drift", telling.HANDED_OVER)
                getattr(self.evidence, rate).relearn()
                self.wandering.watches[rate].relearn()
        self.watched = self.evidence.watched

    def _drive(self, signals: Values) -> Array:
        return model.drive_of(
            self.config, signals["flow"], signals["acid_dose"], signals["ammonium"], signals["temperature"]
        )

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

        outside = self.mode != "balanced"
        if outside and self.wandering and "si_limit" not in self.alerts.firing:
            low, high = self.config.si_limits
            outside = not low - SI_DOUBT <= si <= high + SI_DOUBT
        self.alerts.watch("si_limit", outside, 10 * MINUTE, describe)
