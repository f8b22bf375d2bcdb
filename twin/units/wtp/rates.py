"""The alert on one rate of a works that wanders. Sudden and slow change are watched apart.

    Sudden  A step in the residual (`sudden`). It stands until a step back. After a day the wander has covered
            it, so unless it is large it carries on as `info`.
    Slow    A gap from the model of over `SLOW` standard deviations of the budget of errors, for hours.

Either is told again when it grows or turns, so a standing alert hides nothing.
"""

import math

from twin.core.alerts import Alerts, Severity
from twin.core.compiled import Array
from twin.core.limits import clamp
from twin.core.telling import LEARNING
from twin.spec.quantities import DAY, HOUR
from twin.units.wtp import telling
from twin.units.wtp.config import USUAL_BAND, Config
from twin.units.wtp.sudden import Step, StepWatch

SLOW, BACK, SLOW_AFTER = 4.0, 2.5, 2 * HOUR
LEAST = {"k12": 0.9, "k3": 0.6}  # bands: the smallest step that is told. One of k3 is still arriving then.
BLIND = 3.0  # bands: the largest step that may go unseen
WORSE_AT, ACCEPTING = 1.5, 2 * HOUR
FURTHEST = 2.5  # the logarithm of the largest ratio by which a rate is taken to have moved


def _bounded(logarithm: float) -> float:
    return clamp(logarithm, (-FURTHEST, FURTHEST))


class RateWatch:
    """Raises, tells again and resolves `<rate>_drift`."""

    STATE = (
        *("steps", "moved", "accepted", "onset", "origin", "seen", "compared"),
        *("slow", "doubted", "wait", "blind"),
    )

    def __init__(self, rate: str, config: Config, alerts: Alerts, block: float) -> None:
        self.rate, self.name, self.alerts, self.block = rate, f"{rate}_drift", alerts, block
        self.silent = config.bands()[rate].given  # the shared watch tells, and this one serves the budget
        self.steps = StepWatch(config, block)
        self.moved = self.accepted = 0.0  # logarithms of ratios: the steps that stand, and those relearnt
        self.onset = 0  # of the last step
        self.origin = self.seen = math.nan  # the residual before it and its size, in pH
        self.compared = 0.0  # seconds for which the residual is still held against that origin
        self.slow = 0.0  # the gap as it was last told
        self.doubted = 0.0  # seconds for which the gap has contradicted that
        self.wait = 0.0  # seconds until the residual has settled
        self.blind = False

    def hold(self, seconds: float) -> None:
        """The residual is about to move for a known reason."""
        self.steps.interrupt()
        self.wait, self.doubted = max(self.wait, seconds), 0.0
        self._report(telling.SETTLING)

    def update(self, means: Array, slope: float, gap: float, sd: float, learning: bool) -> None:
        """Take in a block. `slope` is the pH for a unit of the rate's logarithm.

        `gap` is what the known steps leave unexplained, and `sd` is what the budget allows it. While the
        reference is `learning`, the gap is taken for the rate's own.
        """
        if self.wait > 0:
            self.wait -= self.block
            return
        reach = USUAL_BAND * abs(slope)
        self.blind = self.steps.smallest > BLIND * reach * (0.8 if self.blind else 1)
        step = self.steps.add(self.alerts.now, means, LEAST[self.rate] * reach, self.moved * slope)
        if step and not self.blind:
            self._take(step, slope)
        elif self.moved:
            self._follow(abs(self.moved * slope) > SLOW * sd)
        if learning and not self.blind:
            share = min(self.block / ACCEPTING, 0.5)
            self.accepted = _bounded(self.accepted + share * self._logarithm(gap, slope))
        elif not self.blind:
            self._watch_slowly(gap, sd, slope)
        self._report(self._waiting() or (LEARNING if learning else None))

    def recalibrate(self) -> None:
        """If the probe was the cause of a recent step, then its calibration takes that back."""
        if self.alerts.now - self.onset < 1000 * DAY:
            self.compared = HOUR

    def relearn(self) -> None:
        """What was told is taken for the rate's own. The alert is resolved already."""
        self.accepted = _bounded(self.accepted + self.moved)
        self.moved = self.slow = self.doubted = 0.0

    def _waiting(self) -> str | None:
        if self.blind:
            return telling.HIDDEN[self.rate]
        return telling.UNREAD if self.steps.starved else None

    def _logarithm(self, gap: float, slope: float) -> float:
        """Of the ratio that explains a gap. The pH goes with the logarithm of k12, and with k3 itself."""
        return _bounded(gap / slope if self.rate == "k12" else math.log(max(1 + gap / slope, 1e-9)))

    def _take(self, step: Step, slope: float) -> None:
        size, before = self._logarithm(step.size, slope), self.moved
        self.moved = _bounded(before + size)
        unsure = max(abs(before) / 2, LEAST[self.rate] * USUAL_BAND, self.steps.smallest / abs(slope))
        if before * size < 0 and abs(math.expm1(self.moved)) < min(unsure, 0.6 * abs(size)):
            self._end_step(f"{self.rate} has stepped back to where it was.")
            return
        self.onset, self.seen, self.compared = step.onset, step.size, 2 * HOUR
        self.origin = math.nan if before else step.origin
        total = math.expm1(self.moved)
        self._tell(
            telling.stepped(self.rate, math.expm1(size), step.size, step.onset, total), total, step.onset
        )

    def _follow(self, large: bool) -> None:
        """A step stands, and no other has come."""
        if self.compared > 0:
            self.compared -= self.block
            if (self.steps.level - self.origin) / self.seen < 0.25:
                self._end_step(f"{telling.SEEN_AT[self.rate]} is back where it was before the change.")
                return
        standing, covered = self.alerts.firing.get(self.name), self.alerts.now - self.onset > 1000 * DAY
        if covered and not (large or self.slow) and standing and standing["severity"] != "info":
            size = math.expm1(self.moved)
            self._tell(telling.unverifiable(self.rate, size, self.onset), size, self.onset, "info")

    def _end_step(self, message: str) -> None:
        self.moved = 0.0
        self.steps.interrupt()
        if not self.slow:
            self._resolve(message)

    def _watch_slowly(self, gap: float, sd: float, slope: float) -> None:
        further = abs(gap) > SLOW * sd and (gap * self.slow <= 0 or abs(gap) > WORSE_AT * abs(self.slow))
        back = bool(self.slow) and abs(gap) < BACK * sd
        self.doubted = self.doubted + self.block if further or back else 0.0
        if self.doubted < SLOW_AFTER:
            return
        self.doubted, self.slow = 0.0, gap * further
        if further:
            size, onset = math.expm1(self._logarithm(gap, slope)), self.alerts.now - round(1000 * SLOW_AFTER)
            self._tell(telling.crept(self.rate, gap, size, onset), size, onset)
        elif not self.moved:
            self._resolve("The pH is back within what the probes and the water explain.")

    def _tell(self, message: str, size: float, onset: int, severity: Severity = "warning") -> None:
        if self.silent:
            return
        standing = self.alerts.firing.get(self.name)
        if standing and standing["severity"] == severity:
            self.alerts.worsen(self.name, message, size, onset)
        else:
            self._resolve(f"It carries on as {severity}.")
            self.alerts.fire(self.name, message, severity, onset, size)

    def _resolve(self, message: str) -> None:
        if not self.silent:
            self.alerts.resolve(self.name, message)

    def _report(self, reason: str | None) -> None:
        if not self.silent:
            self.alerts.watches.report(self.rate, reason)
