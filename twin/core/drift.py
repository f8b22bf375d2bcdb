"""Drift: has a parameter gone further from its reference than a healthy plant goes?

A filter's estimate is too slow to ask, and its errors are too correlated. So the monitor looks at residuals:
the reading minus what the model predicts *at the reference*. It asks two detectors about them.

    Sudden  Has the parameter left the band around where it has been lately? A CUSUM says so (`detect.cusum`).
            The band is widened until the wander over hours stays inside it.
    Slow    Has a whole day lain further from the reference than days wander (`detect.baseline`)?

A band that the user has set is a limit: it stays on the reference, at its width, and the first question is
the only one. The same holds on a plant that doesn't wander. While the alert is active, the band stays where
it was, and the CUSUM follows the drift's size.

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
from twin.detect.allan import LongRunVariance
from twin.detect.baseline import Baseline, discounted
from twin.detect.cusum import MOST_ADDED, PRECISION, Cusum
from twin.detect.finding import CLEARS_AT, Finding
from twin.detect.outliers import SpikeGate
from twin.detect.wander import HOURS
from twin.numeric import known
from twin.spec.config import UnitConfig
from twin.spec.quantities import HOUR
from twin.spec.watching import Band, Wander

__all__ = ["Drift", "DriftWatch", "Reference"]

SUDDEN = 3.2  # standard deviations of the wander: about one independent hour in 700 lies further out
SLOWEST = (
    3 * HOURS
)  # a monitor that needs more hours than this for a drift of two bands says that it can't see
STARVED = 3  # hours without a sample
CALIBRATION_SAMPLES = 10  # the fewest that measure a calibration's step

LEARNING_NOISE = Reason("learning", "It is learning the noise, which takes 160 samples.")
UNOBSERVABLE = Reason("unobservable", "The samples are too few or too noisy to show a drift within days.")
RECALIBRATED = Reason(
    "settling", "A probe has been calibrated. Monitoring resumes within an hour of running."
)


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

    STATE = (
        *("noise", "spikes", "baseline", "cusum", "held", "reference", "widen", "learning", "detectability"),
        *("before", "offset", "offset_for"),
    )
    RENAMED: ClassVar = {
        "baseline": "course",
        "detectability": "sight",
        **dict.fromkeys(("cusum", "held", "reference", "widen")),
    }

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
        self.alerts, self.probes, self.sudden, self.describe = alerts, probes, sudden, describe
        self.delay, self.unit = config.drift_after, config.unit_of(parameter)
        self.noise, self.spikes, self.cusum = (
            LongRunVariance(variance),
            SpikeGate(),
            Cusum(config.drift_threshold),
        )
        self.baseline = Baseline(config.wander.get(parameter, Wander()), max(hour, config.period))
        self.held = 0.0  # the limit that raised the active alert
        self.reference = math.nan  # as last given
        self.widen = 1.0  # a twin may say that the parameter wanders so many times as far at present
        self.learning = False  # the reference is unknown
        self.detectability = 1.0  # the share of the threshold that a drift of two bands gathers in an hour
        self.before = math.nan  # where the parameter stood, while a calibration's step is being measured
        self.offset, self.offset_for = 0.0, ""  # that step, and the reference that it corrects
        self.fitted = repr((getattr(config, f"{parameter}_reference", None), config.fitted))
        self.scale = 1.0  # on an alert's figures: a twin may publish a parameter at other conditions
        self.spread = math.nan  # of the healthy parameter about the baseline; NaN until it is worked out
        self._wander = 0.0
        self.names = tuple(f"{parameter}_{part}" for part in ("judged", "low", "high"))

    @property
    def active(self) -> bool:
        """Is the alert?"""
        return self.name in self.alerts.firing

    @property
    def suspicion(self) -> float:
        """From 0, for no sign of drift, to 1 at the threshold and while the alert is active."""
        return 1.0 if self.active else self.cusum.evidence

    @property
    def wander(self) -> float:
        """The standard deviation of the healthy parameter about its reference."""
        if self.spread != self.spread:
            self._review()
        return self._wander

    def reach(self, reference: float) -> float:
        """The band in force, from its middle to an edge, in the parameter's unit."""
        if self.spread != self.spread:
            self._review()
        is_held = self.held and self.active and not self.band.given
        least = self.band.reach(reference) if reference == reference else math.nan
        return max(least, self.held if is_held else self.widen * self.sudden * self.spread)

    def estimates(self, scale: float = 1.0) -> dict[str, float]:
        """The value that is judged, and its limits, for `watching.judged_estimates`."""
        normal, limit = self._normal(), self.reach(self.reference)
        judged, low, high = self.names
        return {
            judged: scale * (normal + self.cusum.size),
            low: scale * (normal - limit),
            high: scale * (normal + limit),
        }

    def observe(self, sample: float, reference: float) -> None:
        """Take in one noisy reading of the parameter itself. It, or the reference, may be unknown."""
        baseline = self.baseline
        if sample != sample:
            if self.alerts.now - baseline.last > STARVED * baseline.hour and baseline.due is not None:
                self.wait(NO_SAMPLES)
        elif reference == reference:
            edge = self.band.reach(reference)
            self.update(sample - reference, edge, -edge, reference)
        else:
            self.learning, self.reference = True, math.nan
            self.wait(LEARNING)
            if self.spikes.passes(sample, self.band.reach(self.spikes.previous)):
                self.noise.add(sample)
                if baseline.add(self.alerts.now, sample, 1.0):
                    baseline.close(self.noise.variance, healthy=False)
                    self._review()

    def update(self, residual: float, upper: float, lower: float, reference: float) -> None:
        """Take in a residual. `upper` and `lower` are its expected values at the edges of `band`."""
        if self.learning:
            self._begin(reference)
        self.reference, limit, least = reference, self.reach(reference), self.band.reach(reference)
        if not least:
            return self.wait(UNOBSERVABLE)
        if not self.spikes.passes(residual, abs(upper - lower) / 2):
            return None
        gains = upper / least, -lower / least
        gain = (gains[0] + gains[1]) / 2
        residual -= gain * self.offset
        self.noise.add(residual)
        variance, over = self.noise.variance, self.baseline.add(self.alerts.now, residual, gain)
        if variance != variance:
            self.wait(LEARNING_NOISE)
        elif self.before == self.before:
            return self._recalibrate(over, variance, least)
        else:
            self.alerts.watches.report(
                self.parameter, None if self.detectability * SLOWEST >= 1 else UNOBSERVABLE
            )
            self._test(residual - gain * self._wandered(), gains, limit, variance)
        return self._close_hour(variance, limit) if over and self.baseline.samples else None

    def wait(self, reason: Reason | str) -> None:
        """Say why the parameter isn't being monitored. The next `update` ends that."""
        self.alerts.watches.report(self.parameter, reason)

    def pause(self) -> None:
        """Forget half-made evidence of a drift: the residuals before and after a stop don't add up."""
        self.noise.interrupt()
        self.baseline.resume(self.alerts.now)
        self.cusum.reset()

    def relearn(self) -> None:
        """The present state is the new normal. What is known of the noise and the wander still holds."""
        self._start_over()
        self.offset, self.reference = 0.0, math.nan
        self.wait(LEARNING)

    def calibrated(self, signal: str) -> None:
        """Stop judging until the step in the reading has been measured."""
        if signal in self.probes and not self.learning:
            if math.isnan(self.before):
                self.before = min(
                    known((self.baseline.block.value, self.baseline.latest)), key=abs, default=0.0
                )
            self.pause()
            self.baseline.begin()
            self.offset = 0.0
            self.wait(RECALIBRATED)

    def _wandered(self) -> float:
        return 0.0 if self.band.given else self.baseline.level

    def _normal(self) -> float:
        """The middle of the band."""
        return self.reference + self.offset + self._wandered()

    def _size_unit(self) -> float:
        """What an alert's `size` is a multiple of."""
        return abs(self.reference) if self.band.relative else 1.0

    def _test(self, residual: float, gains: tuple[float, float], limit: float, variance: float) -> None:
        cusum, active = self.cusum, self.alerts.firing.get(self.name)
        if active and cusum.size != cusum.size:  # the alert is older than this CUSUM
            cusum.size, cusum.weight = (active["finding"] or 0.0) * self._size_unit(), math.inf
        finding = cusum.update(self.alerts.now, residual, gains, limit, variance, bool(active))
        if active:  # wander mustn't clear it, so it has to come back by more than wander moves
            back = max(abs(active["finding"] or 0.0) * self._size_unit() - 3 * self.spread, self.spread)
            self._judge(finding._replace(clears_at=min(CLEARS_AT, back / limit)))
        elif finding.confirmed:
            self._judge(finding)

    def _judge(self, finding: Finding, slow: bool = False) -> None:
        normal, shift, limit, scale = self._normal(), finding.size, finding.limit, self.scale
        size, value = shift / self._size_unit(), scale * (normal + shift)

        def describe() -> Seen:
            band, wandered = self.band, self._wandered()
            text = against_normal(
                band.label, scale * normal, scale * shift, scale * limit, self.unit, band.relative
            )
            if self.describe:
                last = self.alerts.firing[self.name]["size"] if self.active else None
                again, onset = (
                    "" if not last else "worse" if last * size > 0 else "turned",
                    finding.onset or self.alerts.now,
                )
                text = self.describe(
                    Drift(band, shift, limit, normal - wandered, wandered, onset, slow, again, size)
                )
            when = "since before" if slow else "since"
            return Seen(text, value, scale * (normal - limit), scale * (normal + limit), size, when=when)

        relative = finding._replace(size=size, limit=limit / self._size_unit())
        if self.alerts.judge(self.name, relative, value, self.delay, describe):
            self.held = limit
            self.baseline.recent.clear()
            self.baseline.begin()
            self.pause()

    def _close_hour(self, variance: float, limit: float) -> None:
        baseline = self.baseline
        if variance == variance:
            hours = 1 + (baseline.last - (baseline.due or baseline.last)) / baseline.hour
            gathered = 2 * limit**2 * baseline.block.count / variance / self.cusum.threshold
            share = min(gathered, MOST_ADDED * baseline.samples) / hours
            self.detectability = (
                min(share, 1.0) if share > self.detectability else (self.detectability + share) / 2
            )
        baseline.close(variance, healthy=not self.active)
        self._review()
        day = baseline.last_day(self.band.reach(self.reference))
        if day and abs(day.size) > day.limit and not (self.active or self.band.given):
            baseline.level, self.cusum.size = 0.0, day.size
            self._judge(day, slow=True)

    def _review(self) -> None:
        """Work out what changes only by the hour, or with the plant file."""
        wander = self.baseline.wander
        self.spread = 0.0 if self.band.given else math.hypot(wander.hours, wander.days / 2)
        self._wander = math.hypot(wander.hours, wander.days)
        if self.offset_for != self.fitted:
            self.offset, self.offset_for = 0.0, self.fitted

    def _begin(self, reference: float) -> None:
        """The reference has been learnt, so samples give way to residuals."""
        self.learning, self.spread = False, math.nan
        self.baseline.forget()
        self.baseline.wander.shift(-reference)
        self.spikes.previous -= reference
        self.pause()

    def _recalibrate(self, over: bool, variance: float, band: float) -> None:
        """Discount the step once it is measured: as well as a drift's size is, or for an hour."""
        block = self.baseline.block
        error = math.sqrt(variance / block.count) if block.count else math.inf
        if block.count and (
            over or (self.baseline.samples >= CALIBRATION_SAMPLES and error < PRECISION * band)
        ):
            if abs(step := discounted(self.before, block.value)) > 2 * error:
                self.offset = step
            size = block.value - self.offset
            self._start_over()
            self.cusum.size = size

    def _start_over(self) -> None:
        self.baseline.forget()
        self.baseline.wander.interrupt()
        self.before, self.cusum.size, self.cusum.weight = math.nan, math.nan, 0.0
        self.pause()
