"""Evidence that a residual has shifted.

If a parameter stood at an edge of its band, the residual would average some `edge`. For each side, Page's
CUSUM adds up the excess over that edge,

    S ← max(0, S + 2 edge (residual - edge) / variance)

and a shift is S reaching the threshold h. With the parameter at its reference, that happens by chance about
once in e^h excursions. Inside the band S falls on average, and outside it rises, however slowly the
parameter got there. Where the inputs hide the parameter, `edge` is zero and S stands still.

`variance` is the long-run variance: n times the variance of a mean of n residuals. For correlated noise it
is many times the variance of one sample, and `Noise` measures it.
"""

import math


class Spikes:
    """Passes a sample only if it is within reach of the one before. So a step costs one sample."""

    STATE = ("previous", "jitter")

    def __init__(self) -> None:
        self.previous = math.nan
        self.jitter = 0.0  # the mean distance between neighbours

    def passes(self, sample: float, edge: float) -> bool:
        """`edge` is a change that would matter, and so is no spike."""
        leap, self.previous = abs(sample - self.previous), sample
        limit = 20 * self.jitter + 4 * edge
        if leap <= limit:
            self.jitter += (leap - self.jitter) / 50
            return True
        if leap == leap:
            self.jitter += (limit or leap) / 50
        return False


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
        """Take in the next residual."""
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
        """Forget the evidence."""
        self.score = self.shift = self.weight = 0.0
        self.onset = 0

    def add(self, now: int, evidence: float, threshold: float, residual: float, edge: float) -> None:
        """Take in one sample's log-likelihood ratio."""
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
