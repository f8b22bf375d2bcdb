"""A step in a signal that wanders: the moving sum test (MOSUM), at several scales.

Wander can move a signal as far as a fault does, but it takes days over it. A fault that takes minutes stands
out if the mean just after a moment is compared with the mean just before it. Short windows suit a clean
sensor on a restless process, and long ones the reverse, so several are tried. Each learns its own point of
the Allan variance: how large its difference is while all is well, whatever the cause of that.

A difference over the threshold is a suspect. It is a step if the signal is still there after a delay.
"""

import math
from typing import ClassVar

from twin.detect import allan
from twin.detect.finding import Finding
from twin.numeric import known
from twin.spec.quantities import DAY, HOUR

# Blocks in each window, and between the two. With five minutes to a block, they suit a change that takes from
# minutes to an hour to arrive.
WINDOWS = ((2, 1), (4, 2), (3, 5), (4, 11), (6, 6), (12, 6))
HISTORY = max(2 * width + between for width, between in WINDOWS)
LATEST = 4  # blocks that give the present level
AT_FIRST, MEMORY = DAY / 3, 7 * DAY  # the running that a variance's first guess counts as, and the most
# A Gaussian difference of √(2h) standard deviations has the log-likelihood ratio h. A suspect has yet to
# last, which is evidence too, so it takes a little less, and what is left of it after the delay a little less
# again.
SUSPECT, LASTING = 0.92, 0.85
PASSED = 1.5  # times the least step: an upset that went so far and has passed is left out of the history


def _mean(values: list[float]) -> float:
    """Of what is known, if that is more than half."""
    if (total := sum(values)) == total:
        return total / len(values)
    return sum(some) / len(some) if 2 * len(some := known(values)) > len(values) else math.nan


class StepDetector:
    """Takes the means of blocks of `block` seconds. `threshold` is a log-likelihood ratio."""

    STATE = (
        *("signal", "witness", "unlearnt", "variances", "seconds"),
        *("side", "origin", "needed", "onset", "waited", "idle"),
    )
    RENAMED: ClassVar = dict.fromkeys(("signal", "witness", "unlearnt"))

    def __init__(self, threshold: float, delay: float, block: float) -> None:
        self.block, self.threshold = block, SUSPECT * math.sqrt(2 * threshold)
        self.delay = max(delay, LATEST * block)
        self.interrupt()
        self.variances, self.seconds = [0.0] * len(WINDOWS), 0.0  # of the differences, and how long learnt
        self.origin = self.needed = self.waited = 0.0
        self.onset = 0
        self.idle = 0  # blocks since the last two in a row with a sample

    def assume(self, noise: float, hourly: float) -> None:
        """First guesses, from the variances of a block's noise and of an hour's random walk."""
        walk = hourly * self.block / HOUR
        self.variances = [2 * noise / width + walk * (between + 2 * width / 3) for width, between in WINDOWS]
        self.seconds = AT_FIRST

    @property
    def level(self) -> float:
        """The signal at present."""
        return _mean(self.signal[-LATEST:])

    @property
    def smallest(self) -> float:
        """About the smallest step that it would find."""
        return self.threshold * math.sqrt(min(self.variances))

    @property
    def starved(self) -> bool:
        """Has it gone a whole history's length without a difference to judge?"""
        return self.idle > HISTORY

    def interrupt(self) -> None:
        """What follows can't be compared with what came before."""
        self.signal, self.witness = [math.nan] * HISTORY, [math.nan] * HISTORY
        self.unlearnt = [[math.nan] * len(WINDOWS)] * HISTORY  # each block's differences
        self.side = 0  # of the suspect, if there is one

    def update(self, time: int, value: float, witness: float, least: float, allowed: float) -> Finding | None:
        """Take in a block, and return a step of at least `least` once it has lasted.

        `witness` is the same signal worked out another way, and a step must show in both: on a water works,
        without it 300 simulated days had 25 false alerts and not 1. So much of a difference is `allowed` for
        other reasons.
        """
        self.signal, self.witness = [*self.signal[1:], value], [*self.witness[1:], witness]
        self.idle = min(self.idle + 1, HISTORY + 1) if math.isnan(value + self.signal[-2]) else 0
        if self.side:
            return self._confirm(least)
        window, surprise = self._scan(least / 2, allowed)
        if abs(surprise) > self.threshold:
            width, between = WINDOWS[window]
            self.side, self.waited = (1 if surprise > 0 else -1), 0.0
            self.origin = _mean(self.signal[-2 * width - between : -width - between])
            self.needed = allowed + LASTING * self.threshold * math.sqrt(self.variances[window])
            away = [self.side * (x - self.origin) > self.needed / 2 for x in reversed(self.signal)]
            self.onset = time - round(
                1000 * self.block * min([*away, False].index(False) + 0.5, width + between)
            )
        return None

    def _scan(self, least: float, allowed: float) -> tuple[int, float]:
        """The window with the most surprising difference, and that in standard deviations."""
        self.seconds = min(self.seconds + self.block, MEMORY)
        self.variances = [  # from the oldest: a step arrives slowly, and must not raise its own threshold
            allan.updated(old, x * x + 1e-12, self.block / self.seconds) if x == x else old
            for old, x in zip(self.variances, self.unlearnt[0], strict=True)
        ]
        best, most, differences = 0, 0.0, []
        for window, (width, between) in enumerate(WINDOWS):
            earlier, sd = slice(-2 * width - between, -width - between), math.sqrt(self.variances[window])
            one, other = (_mean(x[-width:]) - _mean(x[earlier]) for x in (self.signal, self.witness))
            differences.append(one if allowed < sd else math.nan)
            if one * other > 0 and (size := min(abs(one), abs(other)) - allowed) > max(abs(most) * sd, least):
                best, most = window, math.copysign(size / sd, one)
        self.unlearnt = [*self.unlearnt[1:], differences]
        return best, most

    def _confirm(self, least: float) -> Finding | None:
        self.waited += self.block
        if self.waited < self.delay:
            return None
        side, self.side, size = self.side, 0, self.level - self.origin
        is_passing = side * (self.signal[-1] - self.origin) < side * size / 2
        if side * size > (limit := max(self.needed, least)) and not is_passing:
            self.interrupt()
            return Finding(size, limit, self.onset)
        # An upset that has passed would look like a step back when it reached the earlier window.
        self.signal = [math.nan if abs(x - self.origin) > PASSED * self.needed else x for x in self.signal]
        return None
