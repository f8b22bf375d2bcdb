"""Is the bowl refilling?

A batch starts with the bowl full of water, and every shot ejects much of its yeast. For a minute or three the
density then lies far under the model's, and comes back by itself. That says nothing about the bias, and no
flow should chase it. No tag is needed to tell it: nothing else takes so much off the density so quickly.

A refill ends when the density is back, or when it has stopped rising. If it has stopped far down, the fall
was a real change, and is learnt as one. If it has stopped at the inlet's density, nothing is being separated,
as during cleaning in place, and the bowl counts as empty until the density rises.
"""

import math

from twin.spec.quantities import MINUTE
from twin.units.separator.config import Config
from twin.units.separator.config_checks import WATER

FALL = 0.12  # of the heavy phase's yeast: a smaller loss is no shot
BACK = 0.001  # kg/dm3 under the model
LOOK, RISING = 20.0, 0.0005  # seconds between looks, and the kg/dm3 that a refill gains in that time
LONGEST = 6 * MINUTE
AFTERMATH = 90.0  # seconds for which the plant's own loop still swings


def least_fall(config: Config) -> float:
    """The smallest sudden loss of density that is taken for a shot."""
    return max(FALL * (config.min_density - WATER), 6 * config.density_sd, 2 * BACK)


def watery(config: Config) -> float:
    """The density under which the heavy phase holds no yeast to speak of."""
    return WATER + FALL * (config.min_density - WATER)


class Refill:
    """Errors are the reading less the model's density and the bias."""

    STATE = ("filling", "empty", "starting", "learning", "lasted", "looked", "lowest", "aftermath")

    def __init__(self, config: Config) -> None:
        self.fall = least_fall(config)
        self.watery = watery(config)
        self.restart()

    def restart(self) -> None:
        """Begin a batch."""
        self.filling, self.empty = False, False
        self.starting = True  # the batch's bias isn't known yet, so nobody can say where "back" is
        self.learning = False  # the last fall was a real change, and the bias hasn't caught up with it
        self.lasted, self.looked = 0.0, 0.0  # seconds into the refill: now, and at the last look
        self.lowest = [math.nan, math.nan]  # the error and the density, since the last look
        self.aftermath = 0.0  # seconds left of it

    def step(self, seconds: float, raw_error: float, error: float, density: float, inlet: float) -> bool:
        """Take in a sample, and return `filling`. `error` and `density` are free of the ripple."""
        if self.filling:
            self._follow(seconds, raw_error, error, density, inlet)
        elif (raw_error < -self.fall and not self.learning) or density < self.watery:
            self.filling, self.lasted, self.looked, self.lowest = True, 0.0, 0.0, [error, density]
        elif self.aftermath or self.learning or self.starting:
            self.aftermath = max(self.aftermath - seconds, 0.0)
            self.learning &= error < -self.fall / 4
            self.starting = False
        return self.filling

    def _follow(self, seconds: float, raw_error: float, error: float, density: float, inlet: float) -> None:
        self.lasted += seconds
        lowest_error, lowest_density = min(self.lowest[0], error), min(self.lowest[1], density)
        self.lowest = [lowest_error, lowest_density]
        is_back = error > -BACK and raw_error > -self.fall / 2 and density >= self.watery
        if is_back and not self.starting and not self.empty:
            a_spike = self.lasted <= 2 * seconds and seconds <= LOOK / 4
            self.filling, self.aftermath = False, 0.0 if a_spike else AFTERMATH
        elif self.lasted >= self.looked + LOOK:
            rising = max(error - lowest_error, density - lowest_density) > RISING
            self.looked, self.lowest = self.lasted, [error, density]
            if density - inlet < self.fall and (self.empty or not rising or self.lasted > LONGEST):
                self.empty = True
            elif self.empty:  # yeast has come
                self.empty, self.starting, self.lasted, self.looked = False, True, 0.0, 0.0
            elif not rising or self.lasted > LONGEST:
                self.filling, self.learning = False, error < -self.fall / 2
                self.aftermath = 0.0 if self.learning else AFTERMATH
