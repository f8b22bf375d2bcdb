"""The water treatment twin: k12, k3, the water at each stage, and its tendency to corrode or to scale.

1. Take from the readings and the inputs what is known or believed of their errors (`budget`).
2. Foresee the readings, and make up for the pipe and the probes' lag (`transport`).
3. Advance the estimator.
4. Monitor the rates (`gap_monitor` or `model_bank`), and the saturation index.
"""

import math
from typing import ClassVar, NamedTuple

from twin.alerts.messages import against_limit
from twin.alerts.registry import Alerts, Seen
from twin.core import contract
from twin.core.compiled import Array, kernel
from twin.core.contract import Advice, Values
from twin.core.drift import Reference
from twin.spec.quantities import HOUR, MINUTE
from twin.units.wtp import advisor, budget, chemistry, messages, model, transport
from twin.units.wtp.config import RATES, Config
from twin.units.wtp.estimator import Belief, Estimator, JointFilter
from twin.units.wtp.gap_monitor import GapMonitor
from twin.units.wtp.model import M0, M1, M2, P0, P1, P2
from twin.units.wtp.model_bank import ModelBank
from twin.units.wtp.particles import Cascade

SI_HYSTERESIS, SI_DELAY = 0.02, 10 * MINUTE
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
    m, p = x[M2] + copy[transport.M_OUT] - copy[M2], x[P2] + copy[transport.P_OUT] - copy[P2]
    acid = x[M0], x[P0], chemistry.ph(x[M0], x[P0], water)
    sand = x[M1], x[P1], chemistry.ph(x[M1], x[P1], water)
    return acid + sand + (m, p, chemistry.ph(m, p, water), chemistry.saturation_index(m, p, water))


class Twin(contract.Twin):
    """See the module."""

    STATE = (
        *("mode", "drive", "celsius", "ticks", "stood", "assessed"),
        *("estimator", "references", "bank", "prediction", "budget", "gaps"),
    )
    RENAMED: ClassVar = {"bank": "evidence", "prediction": "forecast", "gaps": "wandering"}

    def __init__(self, config: Config, alerts: Alerts) -> None:
        self.config, self.alerts, self.water = config, alerts, model.water_of(config)
        self.period, self.ticks_old = float(config.period), advisor.ticks_old(config)
        self.estimator: Estimator = JointFilter(config) if config.estimator == "ekf" else Cascade(config)
        self.references = {rate: Reference(getattr(config, f"{rate}_reference"), config) for rate in RATES}
        # The pH goes with k3 itself, so a probe's error leaves a low estimate no less in doubt.
        self.usual_k3 = config.k3_reference or config.k3
        self.bank = ModelBank(config, alerts)
        self.prediction = transport.Prediction(config)
        self.budget = budget.Budget(config)
        self.gaps = GapMonitor(config, alerts, self.budget) if config.wanders else None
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
        self.bank.restart()
        self.prediction.restart()
        if self.gaps:
            self.gaps.restart(self.drive, self.water.at(self.celsius))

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
        acid_trails, outlet_trails = self.prediction.step(before.k12, before.k3, drive, water)
        if not (self.gaps and self.gaps.unsettled):
            # A backwash may undo all that nitrification does to the pH, faster than the estimate follows.
            washed = abs(self.budget.H.item(1, budget.K3)) if self.alerts.paused else 0.0
            self.prediction.compare(acid, outlet, washed)
        self.estimator.step(drive, water, ph_acid + acid_trails, ph_outlet + outlet_trails)
        belief, _, waters = self._view(water)
        references = (
            self.references["k12"].learn(belief.k12, period),
            self.references["k3"].learn(belief.k3, period),
        )
        self.budget.pass_time(period, signals["ammonium"])
        # A lab's finding is no step of the process, so the monitors don't get it.
        first, second = self.budget.probes.values()
        self._give_references(references)
        if self.gaps:
            read = signals["ph_acid"] + first.undone, signals["ph_outlet"] + second.undone
            biases = belief.biases
            self.gaps.step(self.drive, water, read[0] - biases[0], read[1] - biases[1])
        else:
            self.assessed += period
            if not self.assessed < ASSESS_EVERY:
                self.budget.assess(belief.k12, max(belief.k3, self.usual_k3), drive, water)
                self.assessed = 0.0
        self.ticks += self.ticks < SETTLING
        if self.ticks >= SETTLING or self.ticks * period >= self.config.warm_up:
            if self.gaps and self.bank.watched:
                self.bank.limit(self.gaps.values(), references)
            elif self.bank.watched:
                readings = acid + first.found + acid_trails, outlet + second.found + outlet_trails
                self.bank.step(drive, water, readings, belief, references)
            self._classify(waters[-1])
        self.stood = self.stood + 1 if signals["acid_dose"] == self.drive.item(model.DOSE) else 0
        self.drive = self._drive(signals)

    def estimates(self) -> Values:
        (belief, _, waters), errors, prediction = self.view or self._view(), self.budget, self.prediction
        k12_law, k3_law = self._laws()
        acid_error, outlet_error = errors.probe_errors()
        acid_bias, outlet_bias = belief.biases[0] + acid_error, belief.biases[1] + outlet_error
        m_acid, p_acid, ph_acid, m_filter, p_filter, ph_filter, m_outlet, p_outlet, ph_outlet, si = (
            waters if self.ticks else [math.nan] * len(waters)
        )
        misfit = prediction.misfit
        if self.gaps and (self.gaps.misfit > misfit or misfit != misfit):
            misfit = self.gaps.misfit
        return {
            "k12": k12_law * belief.k12,
            "k12_sd": k12_law * math.hypot(belief.k12_sd, errors.k12_sd * belief.k12),
            "k12_reference": k12_law * self.references["k12"].value,
            "k3": k3_law * belief.k3,
            "k3_sd": k3_law * math.hypot(belief.k3_sd, errors.k3_sd * max(belief.k3, self.usual_k3)),
            "k3_reference": k3_law * self.references["k3"].value,
            **self._judged("k12", k12_law),
            **self._judged("k3", k3_law),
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
            "ph_acid_predicted": prediction.acid + acid_bias,
            "ph_outlet_predicted": prediction.outlet + outlet_bias,
            "misfit": misfit,
        }

    def advise(self, signals: Values) -> Advice:
        config, (belief, water, _) = self.config, self.view or self._view()
        if not config.k12 / SENSIBLE < belief.k12 < config.k12 * SENSIBLE:
            return Advice.untrusted(messages.senseless("k12"))
        if not config.k3 / SENSIBLE < belief.k3 < config.k3 * SENSIBLE:
            return Advice.untrusted(messages.senseless("k3"))
        limits = low, high = config.acid_dose_limits
        target = advisor.dose_for(
            config.target_si, low, high, belief.k12, belief.k3, self._corrected(), water
        )
        move = advisor.next_move(signals["acid_dose"], target, self.stood, self.ticks_old, limits)
        return Advice({"acid_dose": move, "acid_dose_target": target})

    def _view(self, water: Array | None = None) -> View:
        belief, water = self.estimator.belief(), self.water.at(self.celsius) if water is None else water
        self.view = View(belief, water, _waters(belief.x, self.prediction.calm, water))
        return self.view

    def _corrected(self) -> Array:
        errors = self.budget
        return budget.corrected(self.drive, errors.shares, errors.raw) if self.gaps else self.drive

    def _give_references(self, references: tuple[float, float]) -> None:
        """The rates are judged at 15 °C, and published at the water's temperature."""
        self.bank.k12.scale, self.bank.k3.scale = laws = self._laws()
        if self.gaps:
            for monitor, law, reference in zip(self.gaps.rates.values(), laws, references, strict=True):
                monitor.normal = law * reference

    def _laws(self) -> tuple[float, float]:
        return self.drive.item(model.K12_FACTOR), self.drive.item(model.K3_FACTOR)

    def _judged(self, rate: str, law: float) -> dict[str, float]:
        if self.gaps and rate not in self.bank.watched:
            return self.gaps.rates[rate].estimates(law * self.references[rate].value)
        return getattr(self.bank, rate).estimates(law)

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

        def describe() -> Seen:
            limits = self.config.si_limits
            text = against_limit("the saturation index", si, limits, "")
            return Seen(text, si, *limits, title=f"Outlet water is {self.mode}")

        outside = self.mode != "balanced"
        if outside and self.gaps and "si_limit" not in self.alerts.firing:
            low, high = self.config.si_limits
            outside = not low - SI_DOUBT <= si <= high + SI_DOUBT
        self.alerts.watch("si_limit", outside, SI_DELAY, describe, value=si)
