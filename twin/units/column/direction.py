"""Is the input rising or falling?

The sign of its last change would follow the noise, and a dead band on that change would miss a slow ramp.
So filter the input, remember its extreme since the last turn, and turn when it has come back from that
extreme by eight standard deviations of the filtered noise.
"""

import math

ALPHA = 0.1
TURN = 8 * math.sqrt(ALPHA / (2 - ALPHA))  # in standard deviations of the raw noise
FIRST_SD, LEAST_SD = 0.2, 0.005  # Hz
MEAN_ABS_DIFFERENCE = 2 / math.sqrt(math.pi)  # of two standard normal samples


class Direction:
    """Follows the input, and keeps the answer in `rising`."""

    STATE = ("rising", "filtered", "extreme", "previous", "noise", "count", "age")

    def __init__(self, input_sd: float | None) -> None:
        self.given, self.noise, self.count = input_sd, FIRST_SD, 3
        self.restart(math.nan, True)

    def restart(self, u: float, rising: bool) -> None:
        self.rising, self.filtered, self.extreme, self.previous, self.age = rising, u, u, u, 0

    def step(self, u: float) -> None:
        if self.age < 1 / ALPHA:  # a plain mean until the filter is full; one raw sample is no extreme
            self.age += 1
            self.extreme = self.filtered = self.filtered + (u - self.filtered) / self.age
        else:
            self.filtered += ALPHA * (u - self.filtered)
        back = self.extreme - self.filtered if self.rising else self.filtered - self.extreme
        if back < 0:
            self.extreme = self.filtered
        elif back > TURN * (self.given or self._learn_noise(u)):
            self.rising, self.extreme = not self.rising, self.filtered
        self.previous = u

    def _learn_noise(self, u: float) -> float:
        """The mean size of the input's changes, clipped so that real steps count for little."""
        self.count = min(self.count + 1, 500)
        change = min(abs(u - self.previous) / MEAN_ABS_DIFFERENCE, 4 * self.noise)
        self.noise = max(self.noise + (change - self.noise) / self.count, LEAST_SD)
        return 1.1 * self.noise
