"""A bank of open-loop models, which gives the shared drift monitors on k12 and k3 their residuals.

On a works that wanders those monitors serve only a band that is set, as a limit on the budget's value.

On one that holds still they get residuals. Noise-free copies of the plant run beside the real one, with one
parameter at its reference and at each edge of its band. They give each monitor its residual and its edges,
transients included.

k12 shows at the first probe, which k3 can't reach. k3 shows only at the second, which k12 reaches too, so
k3's copies are given the k12 of the moment: the filter's, or, while k12 looks to be on the move and the
filter lags, a quick reading of the first probe. That is what keeps a change of k12 from being blamed on k3.
"""

import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from twin.alerts.registry import Alerts
from twin.alerts.watches import LEARNING
from twin.core.compiled import Array, kernel
from twin.core.drift import DriftWatch
from twin.numeric import clamp
from twin.units.wtp import chemistry, messages, model
from twin.units.wtp.config import K12_RANGE, PROBES, RATES, Config
from twin.units.wtp.estimator import Belief
from twin.units.wtp.steadiness import Steadiness

QUICK_MINUTES = 15.0  # for a change of k12 to be known before it has reached the second probe
SHARE_SD = 0.05  # the noise of the budget's value, as a fraction
SUSPECT = 0.4  # of the threshold: more than a healthy CUSUM usually reaches


@kernel
def _run_copies(
    copies: Array, k12: tuple[float, ...], k3: tuple[float, ...], drive: Array, water: Array, minutes: float
) -> Array:
    """Advance the copies; the first three give the first probe's pH and the rest the second's."""
    readings = np.empty(len(copies))
    for i in range(len(copies)):
        model.advance(copies[i], k12[i], k3[i], drive, minutes)
        tank = model.M0 if i < 3 else model.M2
        readings[i] = chemistry.ph(copies[i, tank], copies[i, tank + 1], water)
    return readings


class ModelBank:
    """Feeds the `DriftWatch` on each rate that `GapMonitor` doesn't judge."""

    STATE = ("copies", "started", "quick", "k12", "k3", "steadiness")
    RENAMED: ClassVar = {"steadiness": None}

    def __init__(self, config: Config, alerts: Alerts) -> None:
        self.config, self.minutes, bands = config, config.period / 60, config.bands()
        self.alerts = alerts
        self.k12, self.k3 = self._watch("k12", PROBES[:1], alerts), self._watch("k3", PROBES, alerts)
        self.watched = [rate for rate in RATES if bands[rate].detector == "cusum"]
        self.copies, self.started = np.zeros((6, model.STATES)), False
        self.quick = math.nan  # k12, from the first probe's last minutes
        self.steadiness = {rate: Steadiness(config) for rate in RATES}
        self.unfitted = [x for x in RATES if not (bands[x].given or getattr(config, f"{x}_reference"))]

    def restart(self) -> None:
        """The copies begin again from the estimator's tanks."""
        self.started = False
        self.k12.pause()
        self.k3.pause()

    def step(
        self,
        drive: Array,
        water: Array,
        readings: tuple[float, float],
        belief: Belief,
        references: tuple[float, float],
    ) -> None:
        """`readings` are free of known bias. A reference that is still being learnt is NaN."""
        k12_reference, k3_reference = references
        k12 = belief.k12 if math.isnan(k12_reference) else k12_reference
        k3 = belief.k3 if math.isnan(k3_reference) else k3_reference
        if not self.started:
            self.copies[:], self.quick, self.started = belief.x, belief.k12, True
        wide12, wide3 = self.k12.band.width, self.k3.band.width
        now = self.quick if self.k12.suspicion > SUSPECT else belief.k12
        if offset := self.k12.offset:  # a calibration's step, which the estimate takes for k12's
            now -= clamp(now - k12, (min(offset, 0.0), max(offset, 0.0)))
        k12s = k12, k12 * (1 + wide12), k12 * (1 - wide12), now, now, now
        k3s = k3, k3, k3, k3, k3 * (1 + wide3), k3 * (1 - wide3)
        expected = _run_copies(self.copies, k12s, k3s, drive, water, self.minutes).tolist()
        if not self.alerts.paused:
            if math.isnan(k12_reference):
                self.steadiness["k12"].add(belief.k12, belief.k12_sd, readings[0] - expected[0])
            if math.isnan(k3_reference):
                self.steadiness["k3"].add(belief.k3, belief.k3_sd, readings[1] - expected[3])
        self._feed(self.k12, readings[0], k12_reference, *expected[:3])
        self._feed(self.k3, readings[1], k3_reference, *expected[3:])
        self._follow_k12(readings[0], k12, *expected[:3])

    def limit(self, values: Sequence[float], references: Sequence[float]) -> None:
        """Compare the budget's values of the rates with the bands that are set."""
        for watch, value, reference in zip((self.k12, self.k3), values, references, strict=True):
            if watch.parameter in self.watched:
                watch.observe(value, reference)

    def _watch(self, rate: str, probes: Sequence[str], alerts: Alerts) -> DriftWatch:
        config = self.config
        if config.wanders:
            return DriftWatch(rate, (SHARE_SD * getattr(config, rate)) ** 2, config, alerts)
        return DriftWatch(rate, config.ph_sd**2, config, alerts, probes=probes)

    def _feed(
        self, watch: DriftWatch, reading: float, reference: float, middle: float, upper: float, lower: float
    ) -> None:
        if reference != reference:
            watch.wait(LEARNING)
        elif watch.parameter in self.unfitted and any(x.wanders for x in self.steadiness.values()):
            watch.wait(messages.WANDERING)
        elif reading != reading:
            watch.observe(reading, reference)
        else:
            watch.update(reading - middle, upper - middle, lower - middle, reference)

    def _follow_k12(self, reading: float, k12: float, middle: float, upper: float, lower: float) -> None:
        """pH is close to linear in ln k12, and the copies give that line."""
        band = self.k12.band.width
        slope = (upper - lower) / math.log((1 + band) / (1 - band))
        if slope > self.config.ph_sd / 5 and not math.isnan(reading):
            seen = math.log(k12) + (reading - middle) / slope
            weight = 1 - math.exp(-self.minutes / QUICK_MINUTES)
            self.quick = clamp(
                self.quick * math.exp(clamp(weight * (seen - math.log(self.quick)), (-1, 1))), K12_RANGE
            )
