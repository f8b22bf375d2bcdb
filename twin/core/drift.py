"""Drift: has a parameter gone further from its reference than a healthy plant goes?

A filter's estimate is too slow to ask, and its errors are too correlated. So the watch looks at residuals:
the reading minus what the model predicts *at the reference*. It asks two questions of them.

    Sudden  Has the parameter left the band around where it has been lately? A CUSUM on each side says so
            (twin.core.cusum). The band is widened until the wander over hours stays inside it.
    Slow    Has a whole day lain further from the reference than days wander (twin.core.wander)?

A band that the user has set is a limit: it stays on the reference, at its width, and the first question is
the only one. The same holds on a plant that doesn't wander.

While the alert stands, two more CUSUMs look for a return and for a worsening. Each tests against the drift's
present size, so a large drift is not slow to clear.

A twin calls `observe` on every tick if it can read the parameter off one sample. Otherwise it calls `update`
with each residual, and `wait` while it has none to give.
"""

import math
from collections.abc import Callable, Collection
from statistics import median

from twin.core.alerts import Alerts, clock_time
from twin.core.course import Course
from twin.core.cusum import Cusum, Noise, Spikes
from twin.core.reference import Reference
from twin.core.telling import BLIND, LEARNING, LEARNING_NOISE, RECALIBRATED, STARVED, Drift, sentence
from twin.core.wander import HOURS
from twin.spec.config import UnitConfig
from twin.spec.quantities import HOUR
from twin.spec.watching import Wander

__all__ = ["RETURN_AT", "Cusum", "Drift", "DriftWatch", "Noise", "Reference"]

RETURN_AT = 0.7  # a drift resolves inside this share of the band, so one at the edge doesn't flap
WORSE_AT = 1.5  # times the size that was told, and at least a band more
SUDDEN, SLOW = 3.2, 5.0  # standard deviations of the wander
PATIENCE = 3 * HOURS  # a watch that needs more hours than this for a drift of two bands is blind


class DriftWatch:
    """Raises, tells again and resolves the alert `<parameter>_drift`, and says whether it is looking."""

    STATE = (
        *("noise", "spikes", "course", "up", "down", "back", "worse"),
        *("side", "told", "size", "lingers", "learning", "sight", "before", "offset", "offset_for"),
    )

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
        describe: Callable[[Drift], str] = sentence,
    ) -> None:
        """`variance` is the residuals' long-run variance, or 0 to learn it.

        The calibration of one of `probes` puts a step in the residual, which the watch then discounts. A
        plant with another pace has another `hour`, in seconds, and its day is 24 of those.
        """
        self.parameter, self.name, self.band = parameter, f"{parameter}_drift", config.bands()[parameter]
        self.alerts, self.probes, self.sudden, self.describe = alerts, probes, sudden, describe
        self.threshold, self.persistence = config.drift_threshold, config.drift_after.ms
        self.noise, self.spikes = Noise(variance), Spikes()
        self.course = Course(config.wander.get(parameter, Wander()), max(hour, config.period))
        self.up, self.down, self.back, self.worse = Cusum(), Cusum(), Cusum(), Cusum()
        self.side = 0  # +1 or -1 while firing
        self.told = self.size = 0.0  # of the drift, as last told and at present, in the parameter's unit
        self.lingers = 0  # until when a drift that has resolved may still show in a filter
        self.learning = False  # the reference is unknown
        self.sight = 1.0  # the share of the threshold that a drift of two bands would gather in an hour
        self.before = math.nan  # where the parameter stood, while a calibration's step is being measured
        self.offset, self.offset_for = 0.0, ""  # that step, and the reference that it corrects
        self.fitted = repr((getattr(config, f"{parameter}_reference", None), config.fitted))
        self.spread = math.nan  # of the healthy parameter about the baseline; NaN until it is worked out

    @property
    def suspicion(self) -> float:
        """From 0, for no sign of drift, to 1 or more at the threshold, and while a filter may still lag."""
        if self.side or self.alerts.now < self.lingers:
            return 1.0
        return max(self.up.score, self.down.score) / self.threshold

    def reach(self, reference: float) -> float:
        """The band in force against sudden change, from its middle to an edge, in the parameter's unit."""
        if self.spread != self.spread:
            self._review()
        return max(self.band.reach(reference), self.sudden * self.spread)

    def observe(self, sample: float, reference: float) -> None:
        """Take in one noisy reading of the parameter itself. It, or the reference, may be unknown."""
        if sample != sample:
            if self.alerts.now - self.course.last > 3 * self.course.hour and self.course.due is not None:
                self.wait(STARVED)
        elif reference == reference:
            edge = self.band.reach(reference)
            self.update(sample - reference, edge, -edge, reference)
        else:
            self.learning = True
            self.wait(LEARNING)
            if self.spikes.passes(sample, self.band.reach(self.spikes.previous)):
                self.noise.add(sample)
                if self.course.add(self.alerts.now, sample, 1.0):
                    self.course.close(self.noise.variance, healthy=False)
                    self._review()

    def update(self, residual: float, upper: float, lower: float, reference: float) -> None:
        """Take in a residual. `upper` and `lower` are its expected values at the edges of `band`."""
        if self.learning:
            self._begin(reference)
        if self.spread != self.spread:
            self._review()
        course, reach, edge = self.course, self.band.reach(reference), (upper - lower) / 2
        if not reach:
            return self.wait(BLIND)
        if not self.spikes.passes(residual, abs(edge)):
            return None
        gain = edge / reach
        residual -= gain * self.offset
        self.noise.add(residual)
        variance = self.noise.variance
        over = course.add(self.alerts.now, residual, gain)
        if variance != variance:
            self.wait(LEARNING_NOISE)
        elif self.before == self.before:
            return self._recalibrate(over, variance, reach)
        else:
            self.alerts.watches.report(self.parameter, None if self.sight * PATIENCE >= 1 else BLIND)
            width = max(reach, self.sudden * self.spread)
            shift = residual if self.band.given else residual - gain * course.baseline
            if self.side:
                along = self.side * (upper if self.side > 0 else -lower) / reach
                self._follow(shift, along, variance, width, reference)
            else:
                upper, lower = upper * width / reach, lower * width / reach
                for side, cusum, edge in ((+1, self.up, upper), (-1, self.down, lower)):
                    evidence = 2 * edge * (shift - edge) / variance
                    if (evidence > 0 or cusum.score) and self._proves(cusum, evidence, shift, edge):
                        self._tell(side, cusum.edges * width, width, cusum.onset, reference)
                        break
        return self._close_hour(variance, reference) if over and course.count else None

    def wait(self, reason: str) -> None:
        """Say that the watch isn't looking, why, and what it waits for. The next `update` ends that."""
        self.alerts.watches.report(self.parameter, reason)

    def pause(self) -> None:
        """Forget half-made evidence of a drift: the residuals before and after a stop don't add up."""
        self.noise.interrupt()
        self.course.resume(self.alerts.now)
        self.up.reset()
        self.down.reset()

    def relearn(self) -> None:
        """The present state is the new normal. What is known of the noise and the wander still holds."""
        self._turn_to(0)
        self.course.forget()
        self.course.wander.interrupt()
        self.offset, self.before = 0.0, math.nan
        self.wait(LEARNING)

    def calibrated(self, signal: str) -> None:
        """Stop judging until the step in the reading has been measured."""
        if signal in self.probes and not self.learning:
            course = self.course
            if math.isnan(self.before):
                known = [mean for mean in (course.mean, course.latest) if mean == mean]
                self.before = min(known, key=abs, default=0.0)
            self.pause()
            course.begin()
            self.offset = 0.0
            self.wait(RECALIBRATED)

    def _begin(self, reference: float) -> None:
        """The reference has been learnt, so samples give way to residuals."""
        self.learning, self.spread = False, math.nan
        self.course.forget()
        self.course.wander.shift(-reference)
        self.spikes.previous -= reference
        self.pause()

    def _review(self) -> None:
        """Work out what changes only by the hour, or with the plant file."""
        wander = self.course.wander
        self.spread = 0.0 if self.band.given else math.hypot(wander.hours, wander.days / 2)
        if self.offset_for != self.fitted:
            self.offset, self.offset_for = 0.0, self.fitted

    def _recalibrate(self, over: bool, variance: float, reach: float) -> None:
        """A step toward the reference is the probe's error gone. What takes it further away is discounted."""
        course = self.course
        if course.weight and (over or (course.count >= 10 and variance / course.weight < (reach / 8) ** 2)):
            low, high = sorted((0.0, self.before))
            excess = course.mean - max(low, min(course.mean, high))
            if abs(excess) > 2 * math.sqrt(variance / course.weight):
                self.offset = excess
            course.forget()
            course.wander.interrupt()
            self.before = math.nan
            self.pause()

    def _close_hour(self, variance: float, reference: float) -> None:
        course, width = self.course, self.reach(reference)
        if variance == variance:
            hours = 1 + (course.last - (course.due or course.last)) / course.hour
            sight = min(2 * width**2 * course.weight / variance / self.threshold, course.count / 3) / hours
            self.sight = min(sight, 1.0) if sight > self.sight else (self.sight + sight) / 2
        course.close(variance, healthy=not self.side)
        self._review()
        if self.side and course.recent:
            self.size = self.side * (median(course.recent) - (0 if self.band.given else course.baseline))
        elif not self.band.given and abs(day := course.day) > (width := self._slow_reach(reference)):
            course.baseline = 0.0
            onset = self.alerts.now - HOURS * course.hour
            self._tell(1 if day > 0 else -1, abs(day), width, onset, reference, slow=True)

    def _slow_reach(self, reference: float) -> float:
        wander = self.course.wander
        spread = math.sqrt(wander.days**2 + wander.hours**2 / 4 + 1.6 * wander.noise / HOURS)
        return max(self.band.reach(reference), SLOW * spread)

    def _follow(self, shift: float, along: float, variance: float, width: float, reference: float) -> None:
        """Watch a standing drift. `along` is the residual for each unit that it goes its own way."""
        if not self.told:  # it comes from a release that kept no size
            size = abs(self.alerts.firing[self.name]["size"] or 0) if self.name in self.alerts.firing else 0
            self.told = self.size = max(size * self.band.reach(reference) / self.band.width, width)
        home = min(RETURN_AT * width, max(self.size - 3 * self.spread, self.spread))
        evidence = 2 * max(self.size - home, (1 - RETURN_AT) * width) * along * (home * along - shift)
        if self._proves(self.back, evidence / variance, shift, along):
            if self.back.edges < -width:
                return self._tell(-self.side, -self.back.edges, width, self.back.onset, reference)
            since = clock_time(self.back.onset)
            message = f"{self.band.label} has been back inside its band since about {since}."
            self.alerts.resolve(self.name, message)
            self.lingers = self.alerts.now + 3 * self.course.hour
            return self._turn_to(0)
        further = max((WORSE_AT - 1) * self.told, width)
        evidence = 2 * further * along * (shift - (self.told + further) * along)
        if self._proves(self.worse, evidence / variance, shift, along):
            self._tell(self.side, self.worse.edges, width, self.worse.onset, reference)
        return None

    def _proves(self, cusum: Cusum, evidence: float, residual: float, edge: float) -> bool:
        """Is the threshold passed, by a shift that has outlasted an upset and is still there?"""
        now = self.alerts.now
        cusum.add(now, evidence, self.threshold, residual, edge)
        return cusum.score >= self.threshold and evidence > 0 and now - cusum.onset >= self.persistence

    def _tell(
        self, side: int, size: float, width: float, onset: int, reference: float, slow: bool = False
    ) -> None:
        baseline = 0.0 if self.band.given else self.course.baseline
        again = "" if not self.side else "worse" if side == self.side else "turned"
        drift = Drift(self.band, side * size, width, reference + self.offset, baseline, onset, slow, again)
        if self.name in self.alerts.firing:
            self.alerts.worsen(
                self.name, self.describe(drift), drift.size, None if again == "worse" else onset
            )
        else:
            self.alerts.fire(self.name, self.describe(drift), onset=onset, size=drift.size)
        self._turn_to(side)
        self.told = self.size = size

    def _turn_to(self, side: int) -> None:
        self.side, self.told = side, 0.0
        self.course.recent.clear()
        self.course.begin()
        self.back.reset()
        self.worse.reset()
        self.pause()
