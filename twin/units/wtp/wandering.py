"""A works that wanders, block by block: share out the gap from the model, and ask the watch on each rate."""

import math

import numpy as np

from twin.core.alerts import Alerts
from twin.core.compiled import Array
from twin.spec.quantities import HOUR, MINUTE
from twin.units.wtp import budget, passage, telling
from twin.units.wtp.config import PROBES, RATES, Config
from twin.units.wtp.rates import SLOW, RateWatch
from twin.units.wtp.residuals import ACID, ACID_GAP, EASED_GAP, FED_GAP, OUTLET, OUTLET_GAP, Residuals

BLOCK, SMOOTHING = 5 * MINUTE, HOUR
ROWS = {"k12": [ACID_GAP, ACID_GAP, ACID], "k3": [FED_GAP, EASED_GAP, OUTLET]}  # what each watch is given
USUAL_WALK = 0.005  # pH in an hour, where the fit hasn't measured it
SETTLED = 2.5  # residence times
NOTABLE, NOTABLE_AFTER = 2.0, 6 * HOUR  # sds of the budget


class Wandering:
    """Raises `ph_offset`, an `info` for a gap that is large and yet within the budget."""

    STATE = ("residuals", "watches", "ticks", "anchor", "settling", "unsettled", "gap", "misfit")

    def __init__(self, config: Config, alerts: Alerts, errors: budget.Budget) -> None:
        self.config, self.alerts, self.errors = config, alerts, errors
        self.length = max(round(BLOCK / config.period), 1)  # of a block, in ticks
        self.block = self.length * float(config.period)
        self.residuals, self.delays = Residuals(config), passage.delays_of(config)
        self.watches = {rate: RateWatch(rate, config, alerts, self.block) for rate in RATES}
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
        for watch, seconds in zip(self.watches.values(), self.settling, strict=True):
            watch.hold(seconds)

    def calibrated(self, signal: str) -> None:
        """The first probe feeds the second's residual, so its step has to pass through that too."""
        if signal in PROBES:
            self.gap[PROBES.index(signal)] = math.nan
            self.unsettled = self.settling[1]
            own = 3 * self.config.probe_lag + 2 * self.block
            self.watches["k3"].hold(self.settling[1] if signal == "ph_acid" else own)
            self.watches["k3"].recalibrate()
            if signal == "ph_acid":
                self.watches["k12"].hold(own)
                self.watches["k12"].recalibrate()

    def step(
        self, drive: Array, water: Array, ph_acid: float, ph_outlet: float, references: tuple[float, float]
    ) -> None:
        """Take a tick's readings, free of the plant file's biases."""
        self.residuals.step(drive, water, ph_acid, ph_outlet)
        self.ticks += 1
        if self.ticks >= self.length:
            self.ticks = 0
            if self.anchor != list(self.residuals.rates):
                self.restart(drive, water)
            self._time(drive)
            self.unsettled = max(self.unsettled - self.block, 0.0)
            self._close(self.residuals.block(), drive, water, references)

    def values(self) -> list[float]:
        """Each rate with its share of the gap; NaN while its probe is unread."""
        shares = self.errors.shares
        return [
            math.nan if watch.steps.starved else self.anchor[i] * math.exp(shares.item(i))
            for i, watch in enumerate(self.watches.values())
        ]

    def _time(self, drive: Array) -> None:
        """A flow near zero would make it wait for weeks."""
        self.settling = [min(SETTLED * MINUTE * x, 12 * HOUR) for x in passage.residence(drive, self.delays)]

    def _close(self, means: Array, drive: Array, water: Array, references: tuple[float, float]) -> None:
        errors, weight = self.errors, 1 - math.exp(-self.block / SMOOTHING)
        block, gap = means.tolist(), np.zeros(2)
        for i, (row, probe) in enumerate(zip((ACID_GAP, OUTLET_GAP), errors.probes.values(), strict=True)):
            old, new = self.gap.item(i), block[row]
            if new == new:
                self.gap[i] = old = old + weight * (new - old) if old == old else new
            if old == old:
                gap[i] = old - probe.found
        k12_steps, k3_steps = (watch.moved + watch.accepted for watch in self.watches.values())
        first, first_sd, second, second_sd = errors.share_out(
            gap, (k12_steps, k3_steps), *self.residuals.rates, drive, water
        )
        for i, (rate, excess, sd) in enumerate((("k12", first, first_sd), ("k3", second, second_sd))):
            watch, slope = self.watches[rate], errors.H.item(i, i)
            if not watch.steps.seconds:
                self._assume(rate, slope / self.anchor[i])
            watch.update(means[ROWS[rate]], slope, excess, sd, math.isnan(references[i]))
        sds, rate, gap_left = max(
            (abs(first) / first_sd, "k12", first), (abs(second) / second_sd, "k3", second)
        )
        self.misfit = sds / SLOW
        notable = sds > NOTABLE * (0.7 if "ph_offset" in self.alerts.firing else 1)
        self.alerts.watch("ph_offset", notable, NOTABLE_AFTER, lambda: telling.offset(rate, gap_left), "info")

    def _assume(self, rate: str, gain: float) -> None:
        """A random walk scatters about a day's mean by twice what it moves in an hour."""
        hours = self.config.wander[rate].hours if rate in self.config.wander else None
        walk = USUAL_WALK if hours is None else abs(gain) * hours / 2
        probes = 1.0 if rate == "k12" else 1.4  # the first probe's noise is fed to the second's residual
        self.watches[rate].steps.assume(probes * self.config.ph_sd**2 / self.length, walk**2)
