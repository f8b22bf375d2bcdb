"""Has a parameter gone further from its reference than a healthy plant goes?

A filter's estimate is too slow to ask, and its errors are too correlated. So the detector looks at residuals:
the reading minus what the model predicts *at the reference*. It puts two tests to them.

    Sudden  Has the parameter left the band around where it has been lately? A CUSUM says so. The band is
            widened until the wander over hours stays inside it.
    Slow    Has a whole day lain further from the reference than days wander? That is a Shewhart test.

A fixed band is a limit: it stays on the reference, at its width, and the first test is the only one. The same
holds on a plant that doesn't wander. Once a drift is known, the band stays where it was, and the CUSUM
follows the drift's size. Sizes are in the parameter's unit, from the middle of the band.
"""

import math
from typing import ClassVar

from twin.detect.allan import LongRunVariance
from twin.detect.baseline import Baseline, discounted
from twin.detect.cusum import MOST_ADDED, PRECISION, Cusum
from twin.detect.finding import CLEARS_AT, Finding
from twin.detect.outliers import SpikeGate
from twin.detect.wander import HOURS
from twin.numeric import known

SUDDEN = 3.2  # standard deviations of the wander: about one independent hour in 700 lies further out
SLOWEST = 3 * HOURS  # if a drift of two bands would take more hours than this to find, it is unobservable
CALIBRATION_SAMPLES = 10  # the fewest that measure a calibration's step


class DriftDetector:
    """`variance` is the residuals' long-run variance, or 0 to learn it."""

    STATE = ("noise", "spikes", "baseline", "cusum", "held", "detectability", "before", "offset")
    RENAMED: ClassVar = {"baseline": "course", "detectability": "sight", "cusum": None, "held": None}

    def __init__(
        self, variance: float, threshold: float, baseline: Baseline, sudden: float, fixed: bool
    ) -> None:
        self.noise, self.spikes, self.cusum = LongRunVariance(variance), SpikeGate(), Cusum(threshold)
        self.baseline, self.sudden, self.fixed = baseline, sudden, fixed
        self.held = 0.0  # the limit that the known drift has passed
        self.detectability = 1.0  # the share of the threshold that a drift of two bands gathers in an hour
        self.before = math.nan  # where the parameter stood, while a calibration's step is being measured
        self.offset = 0.0  # that step

    @property
    def middle(self) -> float:
        """Of the band, as a distance from the reference."""
        return self.offset + (0.0 if self.fixed else self.baseline.level)

    @property
    def obstacle(self) -> str | None:
        """Why it couldn't find a drift at present, as a code."""
        if self.noise.blocks < self.noise.FEWEST:
            return "learning"
        return (
            "settling"
            if self.before == self.before
            else "unobservable"
            if self.detectability * SLOWEST < 1
            else None
        )

    def limit(self, least: float) -> float:
        """The band's half-width in force."""
        return least if self.fixed else max(least, self.held or self.sudden * self.baseline.wander.spread)

    def size(self, limit: float) -> float:
        """The estimate that is judged. With no drift known, it is NaN while its noise exceeds the limit."""
        is_known = self.held or self.cusum.weight * limit**2 >= self.noise.variance
        return self.cusum.size if is_known else math.nan

    def learn(self, time: int, sample: float, least: float) -> None:
        """Take in a sample of the parameter while its reference is unknown, for the noise and the wander."""
        if self.spikes.passes(sample, least):
            self.noise.add(sample)
            if self.baseline.add(time, sample, 1.0):
                self.baseline.close(self.noise.variance, healthy=False)

    def begin(self, time: int, reference: float) -> None:
        """The reference has been learnt, so samples give way to residuals."""
        self.baseline.forget()
        self.baseline.wander.shift(-reference)
        self.spikes.previous -= reference
        self.pause(time)

    def update(
        self, time: int, residual: float, gains: tuple[float, float], least: float, drift: float | None
    ) -> Finding | None:
        """`gains` are the CUSUM's, and `least` is the least band. `drift` is a reported drift's size."""
        gain, baseline, cusum = (gains[0] + gains[1]) / 2, self.baseline, self.cusum
        if not self.spikes.passes(residual, abs(gain) * least):
            return None
        self.noise.add(residual - gain * self.offset)
        variance, over = self.noise.variance, baseline.add(time, residual - gain * self.offset, gain)
        if drift is None:
            self.held = 0.0
        elif cusum.size != cusum.size:  # the drift was found before this CUSUM began
            cusum.size, cusum.weight = drift, math.inf
        if self.before == self.before and variance == variance:
            self._measure_calibration(time, over, variance, least)
            return None
        limit, finding = self.limit(least), None
        if variance == variance:
            finding = cusum.update(
                time, residual - gain * self.middle, gains, limit, variance, drift is not None
            )
        if finding and drift is not None:  # wander mustn't clear it, so it has to come back further than that
            spread = 0.0 if self.fixed else baseline.wander.spread
            finding = finding._replace(clears_at=min(CLEARS_AT, max(abs(drift) - 3 * spread, spread) / limit))
        if over:
            self._close_hour(variance, limit, healthy=drift is None)
            day = None if self.fixed or drift is not None else baseline.last_day(least)
            if day and abs(day.size) > day.limit:
                baseline.level, cusum.size, finding = 0.0, day.size, day
        return finding

    def changed(self, time: int, limit: float) -> None:
        """A drift past this limit has been reported, or with 0 its end. What follows is judged by itself."""
        self.held = limit
        self.baseline.recent.clear()
        self.baseline.begin()
        self.pause(time)

    def pause(self, time: int) -> None:
        """Forget half-made evidence: the residuals before and after a stop don't add up."""
        self.noise.interrupt()
        self.baseline.resume(time)
        self.cusum.reset()

    def expect_calibration(self, time: int) -> None:
        """Stop judging until the step in the reading has been measured."""
        if math.isnan(self.before):
            self.before = min(known((self.baseline.block.value, self.baseline.latest)), key=abs, default=0.0)
        self.pause(time)
        self.baseline.begin()
        self.offset = 0.0

    def start_over(self, time: int, offset: float = 0.0, size: float = math.nan) -> None:
        """The level is another. What is known of the noise and the wander still holds."""
        self.baseline.forget()
        self.baseline.wander.interrupt()
        self.before, self.offset, self.cusum.size, self.cusum.weight = math.nan, offset, size, 0.0
        self.pause(time)

    def _close_hour(self, variance: float, limit: float, healthy: bool) -> None:
        baseline, old = self.baseline, self.detectability
        if variance == variance:
            hours = 1 + (baseline.last - (baseline.due or baseline.last)) / baseline.hour
            gathered = 2 * limit**2 * baseline.block.count / variance / self.cusum.threshold
            share = min(gathered, MOST_ADDED * baseline.samples) / hours
            self.detectability = min(share, 1.0) if share > old else (old + share) / 2
        baseline.close(variance, healthy)

    def _measure_calibration(self, time: int, over: bool, variance: float, least: float) -> None:
        """Discount the step once it is measured: as well as a drift's size is, or for an hour."""
        block, is_enough = self.baseline.block, self.baseline.samples >= CALIBRATION_SAMPLES
        error = math.sqrt(variance / block.count) if block.count else math.inf
        if block.count and (over or (is_enough and error < PRECISION * least)):
            step = discounted(self.before, block.value)
            offset = step if abs(step) > 2 * error else 0.0
            self.start_over(time, offset, block.value - offset)
