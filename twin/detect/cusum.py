"""Page's cumulative sum test (CUSUM): has a parameter left a band?

If the parameter stood at an edge of the band, a residual would average some `edge`. For each side, the test
adds up the excess over that edge,

    S ← max(0, S + 2 edge (residual - edge) / variance)

and a change is S reaching the threshold h. With the parameter in the middle, that happens by chance about
once in e^h excursions (E. S. Page, "Continuous inspection schemes"). Inside the band S falls on average, and
outside it rises, however slowly the parameter got there. Where the inputs hide the parameter, `edge` is zero
and S stands still. `variance` is the long-run variance, so correlated noise proves no more than it should.

The size of the change is a recursive least-squares estimate, which starts again whenever the test finds a
change (F. Gustafsson, "Adaptive filtering and change detection"). Once the parameter is known to be outside,
the test is centred on that estimate. So a return or a worsening is found as quickly as the first change.
"""

import math

from twin.detect.finding import Finding

# Of the threshold: the most that one sample adds and takes away, and the most that S can be. So it takes
# three samples to prove a change, and S is back at zero eight samples after an upset.
MOST_ADDED, MOST_TAKEN, MOST = 1 / 3, 1 / 4, 2.0
PRECISION = 0.1  # of the band: the noise of the size, which is then a third of an alert's deadband


class Side:
    """One side's sum, with when it left zero, and the least-squares sums of the samples since."""

    STATE = ("score", "onset", "total", "weight")

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        """Forget the evidence."""
        self.score = self.total = self.weight = 0.0
        self.onset = 0

    def add(self, time: int, evidence: float, threshold: float, residual: float, gain: float) -> None:
        """Take in one sample's log-likelihood ratio."""
        if not self.score:
            self.onset = time
        step = max(-MOST_TAKEN * threshold, min(evidence, MOST_ADDED * threshold))
        self.score = min(self.score + step, MOST * threshold)
        self.total += gain * residual
        self.weight += gain * gain
        if self.score <= 0:
            self.reset()


class Cusum:
    """Sizes are distances from the middle of the band, in the parameter's unit."""

    STATE = ("up", "down", "size", "weight")

    def __init__(self, threshold: float) -> None:
        self.threshold = threshold
        self.up, self.down = Side(), Side()
        self.size, self.weight = math.nan, 0.0  # the estimate, and the sum of squared gains behind it

    @property
    def evidence(self) -> float:
        """From 0, for no sign of a change, to 1 at the threshold."""
        return max(self.up.score, self.down.score) / self.threshold

    def reset(self) -> None:
        """Forget half-made evidence."""
        self.up.reset()
        self.down.reset()

    def update(
        self,
        time: int,
        residual: float,
        gains: tuple[float, float],
        limit: float,
        variance: float,
        outside: bool,
    ) -> Finding:
        """A residual is `gains` times the parameter's distance: the first above the middle, the second below.

        `limit` is the band's half-width. `outside` says that the parameter is known to have left it.
        """
        size = self.size if self.size == self.size else 0.0
        centre = size if outside else 0.0
        expected = centre * gains[centre < 0]
        if gain := gains[size < 0]:
            enough = max(variance / (PRECISION * limit) ** 2, gain * gain / MOST_ADDED)
            self.weight = min(self.weight + gain * gain, enough)
            self.size = size = size + gain * (residual - gain * size) / self.weight
        for side, distance in ((self.up, centre + limit), (self.down, centre - limit)):
            gain = gains[distance < 0]
            edge = gain * distance - expected
            evidence = 2 * edge * (residual - expected - edge) / variance
            if evidence > 0 or side.score:
                side.add(time, evidence, self.threshold, residual, gain)
                if evidence > 0 and side.score >= self.threshold and side.weight:
                    self.size, self.weight, onset = side.total / side.weight, side.weight, side.onset
                    if outside:
                        self.reset()
                    return Finding(self.size, limit, onset)
        return Finding(size, limit, None, outside and not (self.up.score or self.down.score))
