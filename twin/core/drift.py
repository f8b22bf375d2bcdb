"""Drift: has a parameter left the band around its reference?

A filter's estimate is too slow to ask, and its errors are too correlated. So the watch looks at residuals:
the reading minus what the model predicts *at the reference*. If the parameter stood at an edge of its band,
the residual would average some `edge`. For each side, Page's CUSUM adds up the excess over that edge,

    S ← max(0, S + 2 edge (residual - edge) / variance)

and a drift is S reaching the threshold h. With the parameter at its reference, that happens by chance about
once in e^h excursions. Inside the band S falls on average, and outside it rises, however slowly the
parameter got there. Where the inputs hide the parameter, `edge` is zero and S stands still.

`variance` is the long-run variance: n times the variance of a mean of n residuals. For correlated noise it
is many times the variance of one sample, and `Noise` measures it.
"""

import math

from twin.core.alerts import Alerts, clock_time
from twin.spec.config import UnitConfig

RETURN_AT = 0.7  # a drift resolves inside this share of the band, so one at the edge doesn't flap


class Noise:
    """Long-run variance from the differences between the means of consecutive blocks.

    Differences ignore a ramp, and clipping leaves a step as one mild outlier. The configured variance
    stands until the data clearly contradicts it. With none configured, the data alone decides.
    """

    STATE = ("count", "total", "previous", "blocks", "measured")
    BLOCK, MEMORY = 40, 60

    def __init__(self, configured: float = 0.0) -> None:
        self.configured = configured
        self.interrupt()
        self.blocks, self.measured = (4 if configured else 0), configured

    @property
    def variance(self) -> float:
        """NaN while too little is known."""
        if self.blocks < 3:
            return math.nan
        # Blocks of finite length miss some of the correlation, hence the 1.3.
        return 1.3 * self.measured + 1e-30 if self.measured >= 1.6 * self.configured else self.configured

    def interrupt(self) -> None:
        """What follows doesn't continue what came before."""
        self.count, self.total, self.previous = 0, 0.0, math.nan

    def add(self, residual: float) -> None:
        self.count += 1
        self.total += residual
        if self.count >= self.BLOCK:
            mean, self.count, self.total = self.total / self.count, 0, 0.0
            if not math.isnan(self.previous):
                sample = self.BLOCK * (mean - self.previous) ** 2 / 2
                if self.blocks >= 3:
                    sample = min(sample, 9 * self.variance)
                self.blocks = min(self.blocks + 1, self.MEMORY)
                self.measured += (sample - self.measured) / self.blocks
            self.previous = mean


class Cusum:
    """One side's evidence, with when it began to mount and how large the shift has been lately."""

    STATE = ("score", "onset", "shift", "weight")

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.score, self.onset, self.shift, self.weight = 0.0, 0, 0.0, 0.0

    def add(self, now: int, evidence: float, threshold: float, residual: float, edge: float) -> None:
        if self.score == 0:
            if evidence <= 0:
                return
            self.onset = now
        # No one sample is proof, and the cap lets the score fall again as soon as an upset is over.
        step = max(-threshold / 4, min(evidence, threshold / 3))
        self.score = min(self.score + step, 2 * threshold)
        self.shift += residual * edge
        self.weight += edge * edge
        if self.score <= 0:
            self.reset()

    @property
    def edges(self) -> float:
        """The least-squares size of the shift since its onset, in multiples of the edge."""
        return self.shift / self.weight if self.weight else 0.0


class DriftWatch:
    """Raises and resolves one alert from a stream of residuals."""

    STATE = ("noise", "up", "down", "back", "side")

    def __init__(self, parameter: str, variance: float, config: UnitConfig, alerts: Alerts) -> None:
        self.name, self.band, self.alerts = f"{parameter}_drift", config.bands()[parameter], alerts
        self.parameter = parameter
        self.threshold, self.persistence = config.drift_threshold, config.drift_after.ms
        self.noise = Noise(variance)
        self.up, self.down, self.back = Cusum(), Cusum(), Cusum()
        self.side = 0  # +1 or -1 while firing

    @property
    def suspicion(self) -> float:
        """From 0, for no sign of drift, to 1 or more at the threshold."""
        return 1.0 if self.side else max(self.up.score, self.down.score) / self.threshold

    def update(self, residual: float, upper: float, lower: float, reference: float) -> None:
        """Take in a residual. `upper` and `lower` are its expected values at the band's two edges."""
        self.noise.add(residual)
        variance = self.noise.variance
        waiting = "It is learning the noise." if math.isnan(variance) else None
        self.alerts.watches.report(self.parameter, waiting)
        if waiting:
            return
        if self.side:
            edge = upper if self.side > 0 else lower
            evidence = 2 * (1 - RETURN_AT) * edge * (RETURN_AT * edge - residual) / variance
            if self._proves(self.back, evidence, residual, edge):
                self._resolve()
        elif self._proves(self.up, 2 * upper * (residual - upper) / variance, residual, upper):
            self._fire(+1, self.up, reference)
        elif self._proves(self.down, 2 * lower * (residual - lower) / variance, residual, lower):
            self._fire(-1, self.down, reference)

    def pause(self) -> None:
        """Forget half-made evidence, because the residuals before and after a stop don't add up."""
        self.noise.interrupt()
        for cusum in (self.up, self.down, self.back):
            cusum.reset()

    def _proves(self, cusum: Cusum, evidence: float, residual: float, edge: float) -> bool:
        """Is the threshold passed, by a shift that has outlasted an upset and is still there?"""
        now = self.alerts.now
        cusum.add(now, evidence, self.threshold, residual, edge)
        return cusum.score >= self.threshold and evidence > 0 and now - cusum.onset >= self.persistence

    def _fire(self, side: int, cusum: Cusum, reference: float) -> None:
        label, width, relative, caveat = self.band
        size = cusum.edges * width
        amount, band = (f"{size:.0%}", f"{width:.0%}") if relative else (f"{size:.2g}", f"{width:.3g}")
        message = (
            f"{label} is about {amount} {'above' if side > 0 else 'below'} its reference of {reference:.4g} "
            f"(band ±{band}), since about {clock_time(cusum.onset)}. {caveat}"
        )
        self.alerts.fire(self.name, message, onset=cusum.onset, size=side * size)
        self.side = side
        self.pause()

    def _resolve(self) -> None:
        since = clock_time(self.back.onset)
        self.alerts.resolve(
            self.name, f"{self.band.label} has been back inside its band since about {since}."
        )
        self.side = 0
        self.pause()


class Reference:
    """A parameter's reference: the plant file's, or else the mean over a learning period of running time."""

    STATE = ("seconds", "total", "count")

    def __init__(self, given: float | None, config: UnitConfig) -> None:
        self.given, self.learn_for = given, float(config.learn_for)
        self.seconds, self.total, self.count = 0.0, 0.0, 0

    @property
    def value(self) -> float:
        """NaN while it is being learnt."""
        if self.given is not None:
            return self.given
        return self.total / self.count if self.count and self.seconds >= self.learn_for else math.nan

    def learn(self, estimate: float, seconds: float) -> float:
        """Count `seconds` of running at this estimate, and return `value`."""
        if self.given is None and (self.seconds < self.learn_for or not self.count):
            self.seconds += seconds
            if self.seconds > self.learn_for / 4:  # the first quarter lets the filter settle
                self.total += estimate
                self.count += 1
        return self.value
