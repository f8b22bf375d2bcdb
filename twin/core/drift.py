"""The alert on a parameter's drift, for any kind. `twin.detect.drift` has the method.

A twin calls `observe` on every tick if it can read the parameter off one sample. Otherwise it calls `update`
with each residual, and `wait` while it has none to give.
"""

import math
from collections.abc import Callable, Collection
from typing import ClassVar, NamedTuple

from twin.alerts.messages import against_normal
from twin.alerts.registry import Alerts, Seen
from twin.alerts.watches import LEARNING, NO_SAMPLES, Reason
from twin.core.reference import Reference
from twin.detect.baseline import Baseline
from twin.detect.drift import SUDDEN, DriftDetector
from twin.detect.finding import Finding
from twin.detect.wander import HOURS
from twin.spec.config import UnitConfig
from twin.spec.quantities import HOUR
from twin.spec.watching import Band, Wander

__all__ = ["Drift", "DriftWatch", "Reference"]

STARVED = 3  # hours without a sample
UNOBSERVABLE = Reason("unobservable", "The samples are too few or too noisy to show a drift within days.")
REASONS: dict[str | None, Reason] = {
    "learning": Reason("learning", "It is learning the noise, which takes 160 samples."),
    "settling": Reason("settling", "A probe has been calibrated. Monitoring resumes within an hour."),
    "unobservable": UNOBSERVABLE,
}


class Drift(NamedTuple):
    """What a kind's own `describe` makes a sentence of. The figures are in the parameter's unit."""

    band: Band
    shift: float  # signed, from the reference plus the baseline
    reach: float  # of the band in force
    reference: float
    baseline: float  # how far healthy wander had taken the parameter from its reference
    onset: int
    slow: bool
    again: str  # "worse" or "turned" if the alert is active already, and otherwise empty
    size: float  # the shift as the alert gives it: a fraction of the reference, if the band is one


class DriftWatch:
    """Raises and resolves the alert `<parameter>_drift`, and says whether it is being monitored."""

    STATE = ("detector", "reference", "learning", "offset_for")
    RENAMED: ClassVar = {"detector": "", "reference": None}

    def __init__(
        self,
        parameter: str,
        variance: float,
        config: UnitConfig,
        alerts: Alerts,
        *,
        probes: Collection[str] = (),
        hour: float = HOUR,
        sudden: float = SUDDEN,
        describe: Callable[[Drift], str] | None = None,
    ) -> None:
        """`variance` is the residuals' long-run variance, or 0 to learn it.

        The calibration of one of `probes` puts a step in the residual, which is then discounted. A plant with
        another pace has another `hour`, in seconds, and its day is 24 of those.
        """
        self.parameter, self.name, self.band = parameter, f"{parameter}_drift", config.bands()[parameter]
        self.alerts, self.probes, self.describe = alerts, probes, describe
        self.delay, self.unit = config.drift_after, config.unit_of(parameter)
        baseline = Baseline(config.wander.get(parameter, Wander()), max(hour, config.period))
        self.detector = DriftDetector(variance, config.drift_threshold, baseline, sudden, self.band.given)
        self.reference, self.learning = math.nan, False  # as last given, and whether it was unknown
        self.fitted = repr((getattr(config, f"{parameter}_reference", None), config.fitted))
        self.offset_for = self.fitted  # the reference that a calibration's offset corrects
        self.scale = 1.0  # on an alert's figures: a twin may publish a parameter at other conditions
        self.names = tuple(f"{parameter}_{part}" for part in ("judged", "low", "high"))

    @property
    def active(self) -> bool:
        """Is the alert active?"""
        return self.name in self.alerts.firing

    @property
    def offset(self) -> float:
        """The step of the last calibration, which counts as part of the reference."""
        return self.detector.offset

    @property
    def suspicion(self) -> float:
        """From 0, for no sign of drift, to 1 at the threshold and while the alert is active."""
        return 1.0 if self.active else self.detector.cusum.evidence

    def reach(self, reference: float) -> float:
        """The band in force, from its middle to an edge, in the parameter's unit."""
        return self.detector.limit(self.band.reach(reference)) if reference == reference else math.nan

    def estimates(self, scale: float = 1.0) -> dict[str, float]:
        """The value that is judged, and its limits, for `watching.judged_estimates`."""
        normal, limit = scale * (self.reference + self.detector.middle), scale * self.reach(self.reference)
        judged, low, high = self.names
        size = self.detector.size(limit / scale)
        return {judged: normal + scale * size, low: normal - limit, high: normal + limit}

    def observe(self, sample: float, reference: float) -> None:
        """Take in one noisy reading of the parameter itself. It, or the reference, may be unknown."""
        if self.alerts.paused:
            self.pause()
        elif sample != sample:
            baseline = self.detector.baseline
            if self.alerts.now - baseline.last > STARVED * baseline.hour and baseline.due is not None:
                self.wait(NO_SAMPLES)
        elif reference == reference:
            edge = self.band.reach(reference)
            self.update(sample - reference, edge, -edge, reference)
        else:
            self.learning, self.reference = True, math.nan
            self.wait(LEARNING)
            self.detector.learn(self.alerts.now, sample, self.band.reach(self.detector.spikes.previous))

    def update(self, residual: float, upper: float, lower: float, reference: float) -> None:
        """Take in a residual. `upper` and `lower` are its expected values at the edges of `band`."""
        alerts, detector, least = self.alerts, self.detector, self.band.reach(reference)
        if alerts.paused:
            return self.pause()
        if self.learning:
            detector.begin(alerts.now, reference)
        if self.offset_for != self.fitted:
            detector.offset, self.offset_for = 0.0, self.fitted
        self.reference, self.learning = reference, False
        if not least:
            return self.wait(UNOBSERVABLE)
        active, unit = alerts.firing.get(self.name), abs(reference) if self.band.relative else 1.0
        known = (active["finding"] or 0.0) * unit if active else None
        finding = detector.update(alerts.now, residual, (upper / least, -lower / least), least, known)
        alerts.watches.report(self.parameter, REASONS.get(detector.obstacle))
        if finding and (finding.confirmed or active or self.name in alerts.pending):
            self._judge(finding, unit)
        return None

    def wait(self, reason: Reason | str) -> None:
        """Say why the parameter isn't being monitored. The next `update` ends that."""
        self.alerts.watches.report(self.parameter, reason)

    def pause(self) -> None:
        """Forget half-made evidence of a drift, as after a stop."""
        self.detector.pause(self.alerts.now)

    def relearn(self) -> None:
        """The present state is the new normal."""
        self.detector.start_over(self.alerts.now)
        self.reference, self.detector.held = math.nan, 0.0
        self.wait(LEARNING)

    def calibrated(self, signal: str) -> None:
        """Stop judging until the step in the reading has been measured."""
        if signal in self.probes and not self.learning:
            self.detector.expect_calibration(self.alerts.now)
            self.wait(REASONS["settling"])

    def _judge(self, finding: Finding, unit: float) -> None:
        """The alert's `size` is a multiple of `unit`."""
        alerts, band, middle = self.alerts, self.band, self.detector.middle
        normal, shift, limit = (
            self.scale * x for x in (self.reference + middle, finding.size, finding.limit)
        )
        size, onset = finding.size / unit, finding.onset or alerts.now

        def describe() -> Seen:
            text = against_normal(band.label, normal, shift, limit, self.unit, band.relative)
            slow = alerts.now - onset == HOURS * self.detector.baseline.hour
            if self.describe:
                last = alerts.firing[self.name]["size"] if self.active else None
                again, wandered = (
                    "" if not last else "worse" if last * size > 0 else "turned",
                    middle - self.offset,
                )
                text = self.describe(
                    Drift(band, shift, limit, normal - wandered, wandered, onset, slow, again, size)
                )
            return Seen(
                text, normal + shift, normal - limit, normal + limit, size, when="since" + " before" * slow
            )

        relative = finding._replace(size=size, limit=finding.limit / unit)
        if change := alerts.judge(self.name, relative, normal + shift, self.delay, describe):
            self.detector.changed(alerts.now, finding.limit * (change == "raise"))
