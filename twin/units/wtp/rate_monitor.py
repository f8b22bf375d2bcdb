"""The alert on one rate of a works that wanders. Sudden and slow change are detected apart.

    Sudden  A step in the residual (`detect.step`). It counts until the residual returns, by a step or
            slowly. After a day the wander has covered it, so unless it is large the alert carries on as
            `info`. Steps add up only as far as the residual still shows the earlier ones.
    Slow    A gap from the model of over `SLOW` standard deviations of the budget of errors, for hours.

Nothing is judged during a `pause`. Afterwards the residual is compared with its level before, since a filter
that doesn't recover from a backwash has stepped too.

Sizes are logarithms of the rate's ratio to its reference.
"""

import math
from statistics import fmean
from typing import ClassVar

from twin.alerts.registry import Alerts, Seen
from twin.alerts.watches import LEARNING, Reason
from twin.core.validity import BACK_AT
from twin.detect.finding import CLEARS_AT, Finding
from twin.detect.step import LATEST, StepDetector
from twin.numeric import clamp, known
from twin.spec.quantities import DAY, HOUR
from twin.units.wtp import messages
from twin.units.wtp.config import USUAL_BAND, Config

SLOW, SLOW_AFTER = (
    4.0,
    2 * HOUR,
)  # a Shewhart limit, one more than usual since the budget's sizes are judgement
NOTABLE = 2.0  # standard deviations of the budget: a control chart's warning limit
LEAST = {"k12": 0.9, "k3": 0.6}  # bands: the smallest step that counts. One of k3 is still arriving then.
UNOBSERVABLE = 3.0  # bands: if the detector would miss a step of this size, the rate counts as unmonitored
ACCEPTING = 2 * HOUR  # in which a gap becomes the rate's own, while its reference is learnt
FURTHEST = (-2.5, 2.5)  # a factor of 12 either way: beyond it the model is wrong, not the rate
RETURNED = 0.25  # of the steps: with less than this left in the residual, they are over
CHANCE = 3.0  # standard deviations of the wander, which must not be taken for a return
RECENT = 12 * HOUR
RETURNS_IN = {
    "k12": 2 * HOUR,
    "k3": RECENT,
}  # a slow return is awaited so long at least: a filter takes hours


class RateMonitor:
    """Raises and resolves `<rate>_drift`, and keeps the sum of the rate's steps for the budget."""

    STATE = (
        *("steps", "moved", "accepted", "onset", "origin", "seen", "compared"),
        *("wait", "unobservable", "shown", "total", "before_pause", "paused_for"),
    )
    RENAMED: ClassVar = {"unobservable": "blind", "total": "seen"} | dict.fromkeys(
        ("shown", "before_pause", "paused_for")
    )

    def __init__(self, rate: str, config: Config, alerts: Alerts, block: float) -> None:
        self.rate, self.name, self.alerts, self.block = rate, f"{rate}_drift", alerts, block
        self.silent = config.bands()[rate].given  # a band that is set is judged by a `DriftWatch`
        self.probe = config.named(messages.SEEN_AT[rate])
        self.steps = StepDetector(config.drift_threshold, config.drift_after, block)
        self.moved = self.accepted = 0.0  # the steps so far, and those that were relearnt
        self.onset = 0  # of the last step
        self.seen = math.nan  # its size, in pH
        self.origin = self.total = math.nan  # the residual before the first step, and the steps' sum, in pH
        self.compared = 0.0  # seconds for which the residual is still compared with that origin
        self.wait = 0.0  # seconds until the residual has settled
        self.before_pause = [math.nan, math.nan]  # both residuals, until they have been compared
        self.paused_for = 0.0  # seconds since then
        self.walk = math.nan  # how far the residual wanders in an hour, in pH, which `GapMonitor` sets
        self.unobservable = False
        self.shown = [math.nan] * 3  # what was last judged, and its limits, as ratios to the reference
        self.normal = math.nan  # the reference at the water's temperature, which the twin sets

    def estimates(self, normal: float) -> dict[str, float]:
        """The value that is judged, and its limits, about this reference."""
        (judged, low, high), rate = self.shown, self.rate
        return {f"{rate}_judged": normal * judged, f"{rate}_low": normal * low, f"{rate}_high": normal * high}

    def hold(self, seconds: float) -> None:
        """The residual is about to move for a known reason."""
        self.steps.interrupt()
        self.wait, self.before_pause = max(self.wait, seconds), [math.nan, math.nan]
        self._report(messages.SETTLING)

    def update(
        self, residuals: tuple[float, float], allowed: float, slope: float, gap: float, sd: float
    ) -> None:
        """Take in a block. `slope` is the pH for a unit of the rate's logarithm.

        `gap` is what the known steps leave unexplained, and `sd` is what the budget allows it. While the
        reference is being learnt, the gap is taken for the rate's own.
        """
        if self.wait > 0:
            self.wait -= self.block
            return None
        if self.alerts.paused:
            return self._sit_out()
        band, before, learning = USUAL_BAND * abs(slope), self.moved, math.isnan(self.normal)
        # A k3 that has fallen has a smaller slope, but its return shows as well as its fall did.
        visible = UNOBSERVABLE * band / (min(math.exp(before), 1.0) if self.rate == "k3" else 1.0)
        self.unobservable = self.steps.smallest > visible * (BACK_AT if self.unobservable else 1)
        step = self.steps.update(self.alerts.now, *residuals, LEAST[self.rate] * band, allowed)
        if self.unobservable:
            return self._report(messages.HIDDEN[self.rate])
        if step:
            self._take(step, self.steps.origin, slope)
        elif self.paused_for:
            self._compare_across_pause(band, allowed, slope)
        elif self.moved and self.compared > 0:
            self.compared -= self.block
            if self._share_left(self.steps.level) < RETURNED:
                self._step_back()
        if gap / slope * self.moved < 0 and self._is_contradicted(gap, sd):
            self._step_back()
        if learning:
            share = min(self.block / ACCEPTING, 0.5)
            self.accepted = clamp(self.accepted + share * self._logarithm(gap / slope), FURTHEST)
        if not self.silent:
            slow = Finding(0.0 if learning else gap / slope, SLOW * sd / abs(slope))
            self._judge(slow, slope, stepped=self.moved != before)
        return self._report(messages.UNREAD if self.steps.starved else LEARNING if learning else None)

    def recalibrate(self) -> None:
        """If the probe was the cause of a recent step, then its calibration takes that back."""
        if self.alerts.now - self.onset < 1000 * DAY:
            self.compared = max(self.compared, HOUR)

    def relearn(self) -> None:
        """The steps are taken for the rate's own. The alert is resolved already."""
        self.accepted, self.moved = clamp(self.accepted + self.moved, FURTHEST), 0.0

    def _ratio(self, gap: float) -> float:
        """That explains a gap, given in slopes. The pH goes with the logarithm of k12, and with k3 itself."""
        return math.exp(min(gap, 50)) if self.rate == "k12" else 1 + gap

    def _logarithm(self, gap: float) -> float:
        return clamp(math.log(max(self._ratio(gap), 1e-9)), FURTHEST)

    def _levels(self) -> list[float]:
        """Both residuals at present, or NaN."""
        level, witness = self.steps.level, known(self.steps.witness[-LATEST:])
        return [level, fmean(witness) if witness and level == level else math.nan]

    def _sit_out(self) -> None:
        """A block of a pause. A step that was still a suspect is left for the comparison afterwards."""
        if not self.paused_for:
            levels = self._levels()
            suspected = levels[0] - self.steps.origin if self.steps.side else 0.0
            self.before_pause = [level - suspected for level in levels]
        self.paused_for += self.block
        self.steps.interrupt()

    def _compare_across_pause(self, band: float, allowed: float, slope: float) -> None:
        """As soon as there is a level again. The step must show in both residuals, and beyond the wander."""
        self.paused_for += self.block
        if math.isnan(self.steps.level):
            return
        one, other = (now - old for now, old in zip(self._levels(), self.before_pause, strict=True))
        wandered = self.steps.threshold * self.walk * math.sqrt(self.paused_for / HOUR)
        limit = max(math.hypot(self.steps.smallest, wandered) + allowed, band)
        if one * other > 0 and min(abs(one), abs(other)) > limit:
            onset = self.alerts.now - round(1000 * self.paused_for)
            self._take(Finding(one, limit, onset), self.before_pause[0], slope)
        self.paused_for = 0.0

    def _is_contradicted(self, gap: float, sd: float) -> bool:
        """By a gap the other way: one beyond its limit, or a notable one that about cancels the steps.

        So a pH that has crept away and jumps back onto the model has not stepped. The gap is smoothed, and
        takes hours to follow a step.
        """
        cancels = abs(gap) > NOTABLE * sd and abs(gap + self.total) < abs(gap) / 2
        return self.alerts.now - self.onset > 1000 * SLOW_AFTER and (cancels or abs(gap) > SLOW * sd)

    def _share_left(self, level: float) -> float:
        """How much of the steps so far a level of the residual shows. All, if that is unknown."""
        share = (level - self.origin) / self.total if self.total else math.nan
        return clamp(share, (0.0, 1.0)) if share == share else 1.0

    def _share_kept(self, origin: float) -> float:
        """Of the earlier steps, when another follows them. Old ones must show beyond the wander since."""
        left, age = self._share_left(origin), (self.alerts.now - self.onset) / 1000
        is_covered = age > RECENT and left * abs(self.total) < CHANCE * self.walk * math.sqrt(age / HOUR)
        return 0.0 if is_covered or left < RETURNED else left

    def _take(self, step: Finding, origin: float, slope: float) -> None:
        """`origin` is the residual just before the step."""
        size, before = self._logarithm(step.size / slope), self.moved
        if before * size > 0:
            left = self._share_kept(origin)
            if self.rate == "k3":  # the slope was that of a k3 with all of the earlier steps
                size = self._logarithm(step.size / slope * math.exp((1 - left) * before))
            before, self.total = left * before, left * self.total
        self.moved = clamp(before + size, FURTHEST)
        unsure = max(abs(before) / 2, LEAST[self.rate] * USUAL_BAND, self.steps.smallest / abs(slope))
        if before * size < 0 and abs(math.expm1(self.moved)) < min(unsure, 0.6 * abs(size)):
            return self._step_back()
        if not before:
            self.origin, self.total = origin, 0.0
        self.onset, self.seen, self.total = step.onset or 0, step.size, self.total + step.size
        hours = ((1 - RETURNED) * self.total / (CHANCE * self.walk)) ** 2  # until the wander could undo it
        self.compared = clamp(hours * HOUR, (RETURNS_IN[self.rate], DAY))
        if self._severity() == "info":
            self.alerts.resolve(self.name, "It is not over: the rate has stepped again.", "accepted")
        return None

    def _step_back(self) -> None:
        self.moved = 0.0
        self.steps.interrupt()

    def _judge(self, slow: Finding, slope: float, stepped: bool) -> None:
        """One alert has two findings. The slow one is judged when it is near its limit or beyond."""
        alerts, rate, normal = self.alerts, self.rate, self.normal
        near = abs(slow.size) > (1 if self.moved else CLEARS_AT) * slow.limit and slow.size * self.moved >= 0
        if near:
            finding = slow._replace(size=slow.size + self.moved)
            self.shown = [math.exp(self.moved) * self._ratio(x) for x in (slow.size, -slow.limit, slow.limit)]
        else:
            least = min(LEAST[rate] * USUAL_BAND, CLEARS_AT * abs(math.expm1(self.moved)) or 1)
            finding = Finding(math.expm1(self.moved), least, self.onset)
            self.shown = [math.exp(self.moved), 1 - least, 1 + least]
        value, low, high = (normal * ratio for ratio in self.shown)

        def describe() -> Seen:
            if near:
                size = math.expm1(self.moved + self._logarithm(slow.size))
                text = messages.crept(self.probe, slow.size * slope, slow.limit * abs(slope))
                return Seen(text, value, low, high, size, when="since before")
            text = messages.stepped(rate, value, finding.size, normal, self.probe, self.seen)
            return Seen(text, value, low, high, finding.size)

        alerts.judge(
            self.name, finding, value, SLOW_AFTER if near or not (stepped or self.moved) else 0, describe
        )
        is_covered = alerts.now - self.onset > 1000 * DAY and 0 < abs(self.moved) < slow.limit and not near
        if is_covered and self._severity() == "warning":
            seen = describe()
            alerts.announce(
                self.name, seen._replace(text=f"{seen.text} {messages.COVERED}", severity="info"), self.onset
            )
            alerts.firing[self.name]["finding"] = finding.size

    def _severity(self) -> str | None:
        return active["severity"] if (active := self.alerts.firing.get(self.name)) else None

    def _report(self, reason: Reason | None) -> None:
        if not self.silent:
            self.alerts.watches.report(self.rate, reason)
