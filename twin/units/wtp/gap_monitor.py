"""A works that wanders, block by block: share out the gap from the model, and monitor each rate."""

import math
from collections import deque
from typing import ClassVar

import numpy as np

from twin.alerts.registry import Alerts, Seen
from twin.arrays import Array
from twin.detect.finding import Finding
from twin.detect.step import HISTORY
from twin.numeric import known
from twin.spec.quantities import HOUR, MINUTE
from twin.units.wtp import budget, messages, transport
from twin.units.wtp.config import PROBES, RATES, Config
from twin.units.wtp.rate_monitor import NOTABLE, SLOW, RateMonitor
from twin.units.wtp.residuals import ACID, ACID_GAP, EASED_GAP, FED_GAP, OUTLET, OUTLET_GAP, Residuals

BLOCK, SMOOTHING = 5 * MINUTE, HOUR
# For each rate: its residual, the same on another reading of the inputs, and the model's pH.
ROWS = {"k12": (ACID_GAP, ACID_GAP, ACID), "k3": (FED_GAP, EASED_GAP, OUTLET)}
# When the model's pH moves by more than this, so much of the move may be wrong. Without that allowance, step
# tests of the dose on eight simulated works raised 62 false alerts and not 2.
USUAL_MOVE, GAIN_ERROR = 0.07, 0.3
USUAL_WALK = 0.005  # pH in an hour, where the fit hasn't measured it
LEAST_WALK = 0.002  # a short record can measure next to none
SETTLED = 2.5  # residence times, which leave 8% of a change
NOTABLE_AFTER = 6 * HOUR  # longer than any transient of the works


class GapMonitor:
    """Raises `ph_offset`, an `info` for a gap that is large and yet within the budget."""

    STATE = ("residuals", "rates", "modelled", "ticks", "anchor", "settling", "unsettled", "gap", "misfit")
    RENAMED: ClassVar = {"rates": "watches", "modelled": None}

    def __init__(self, config: Config, alerts: Alerts, errors: budget.Budget) -> None:
        self.config, self.alerts, self.errors = config, alerts, errors
        self.length = max(round(BLOCK / config.period), 1)  # of a block, in ticks
        self.block = self.length * float(config.period)
        self.residuals, self.delays = Residuals(config), transport.delays_of(config)
        self.rates = {rate: RateMonitor(rate, config, alerts, self.block) for rate in RATES}
        self.modelled = {rate: deque[float](maxlen=HISTORY) for rate in RATES}  # the model's pH, by block
        self.ticks = 0
        self.anchor = [math.nan, math.nan]  # the rates that the copies have run on
        self.settling = [0.0, 0.0]  # seconds in which a change upstream passes each probe
        self.unsettled = 0.0  # seconds until a jump of the shares has passed through the estimator
        self.gap = np.full(2, math.nan)  # of each probe from the model, smoothed
        self.misfit = math.nan

    def restart(self, drive: Array, water: Array) -> None:
        """The tanks' contents are unknown until they have been flushed."""
        self.residuals.restart(drive, water)
        self.anchor = list(self.residuals.rates)
        self._time(drive)
        self.unsettled = self.settling[1]
        for monitor, seconds in zip(self.rates.values(), self.settling, strict=True):
            monitor.hold(seconds)

    def calibrated(self, signal: str) -> None:
        """The first probe feeds the second's residual, so its step has to pass through that too."""
        if signal in PROBES:
            self.gap[PROBES.index(signal)] = math.nan
            self.unsettled = self.settling[1]
            own = 3 * self.config.probe_lag + 2 * self.block
            self.rates["k3"].hold(self.settling[1] if signal == "ph_acid" else own)
            self.rates["k3"].recalibrate()
            if signal == "ph_acid":
                self.rates["k12"].hold(own)
                self.rates["k12"].recalibrate()

    def step(self, drive: Array, water: Array, ph_acid: float, ph_outlet: float) -> None:
        """Take a tick's readings, free of the plant file's biases."""
        self.residuals.step(drive, water, ph_acid, ph_outlet)
        self.ticks += 1
        if self.ticks >= self.length:
            self.ticks = 0
            if self.anchor != list(self.residuals.rates):
                self.restart(drive, water)
            self._time(drive)
            self.unsettled = max(self.unsettled - self.block, 0.0)
            self._close(self.residuals.block(), drive, water)

    def values(self) -> list[float]:
        """Each rate with its share of the gap; NaN while its probe is unread."""
        shares = self.errors.shares
        return [
            math.nan if monitor.steps.starved else self.anchor[i] * math.exp(shares.item(i))
            for i, monitor in enumerate(self.rates.values())
        ]

    def _time(self, drive: Array) -> None:
        """A flow near zero would make it wait for weeks."""
        self.settling = [
            min(SETTLED * MINUTE * x, 12 * HOUR) for x in transport.residence(drive, self.delays)
        ]

    def _close(self, means: Array, drive: Array, water: Array) -> None:
        errors, weight = self.errors, 1 - math.exp(-self.block / SMOOTHING)
        block, gap = means.tolist(), np.zeros(2)
        for i, (row, probe) in enumerate(zip((ACID_GAP, OUTLET_GAP), errors.probes.values(), strict=True)):
            old, new = self.gap.item(i), block[row]
            if new == new:
                self.gap[i] = old = old + weight * (new - old) if old == old else new
            if old == old:
                gap[i] = old - probe.found
        k12_steps, k3_steps = (monitor.moved + monitor.accepted for monitor in self.rates.values())
        first, first_sd, second, second_sd = errors.share_out(
            gap, (k12_steps, k3_steps), *self.residuals.rates, drive, water
        )
        for i, (rate, excess, sd) in enumerate((("k12", first, first_sd), ("k3", second, second_sd))):
            monitor, slope = self.rates[rate], errors.H.item(i, i)
            self._assume(rate, slope / self.anchor[i])
            residual, witness, modelled = (block[row] for row in ROWS[rate])
            monitor.update((residual, witness), self._allowed(rate, modelled), slope, excess, sd)
        self._watch_offset(
            *max(
                (first, first_sd, "ph_acid"), (second, second_sd, "ph_outlet"), key=lambda x: abs(x[0]) / x[1]
            )
        )

    def _allowed(self, rate: str, modelled: float) -> float:
        """How much of a change in the residual the model's own error may explain, after a large move."""
        recent = self.modelled[rate]
        recent.extend(known([modelled]))
        return GAIN_ERROR * max(max(recent, default=0) - min(recent, default=0) - USUAL_MOVE, 0.0)

    def _watch_offset(self, gap: float, sd: float, probe: str) -> None:
        self.misfit, limit = abs(gap) / sd / SLOW, NOTABLE * sd

        def describe() -> Seen:
            text = f"{messages.reads(self.config.named(probe), gap)}."
            return Seen(text, gap, -limit, limit, tags=self.config.tags[probe].tags)

        if not self.alerts.paused:
            self.alerts.judge("ph_offset", Finding(abs(gap) / sd, NOTABLE), gap, NOTABLE_AFTER, describe)

    def _assume(self, rate: str, gain: float) -> None:
        """A random walk scatters about a day's mean by twice what it moves in an hour."""
        hours = self.config.wander[rate].hours if rate in self.config.wander else None
        walk = USUAL_WALK if hours is None else abs(gain) * hours / 2
        probes = 1.0 if rate == "k12" else 1.4  # the first probe's noise is fed to the second's residual
        monitor = self.rates[rate]
        monitor.walk = max(walk, LEAST_WALK)
        if not monitor.steps.seconds:
            monitor.steps.assume(probes * self.config.ph_sd**2 / self.length, walk**2)
