"""Sudden change in a residual that wanders.

The raw water and the probes move the pH as far as a fault does, but over days. A fault that takes minutes
stands out if the residual just after a moment is held against that just before it. Short windows suit a clean
probe on restless water, and long ones the reverse, so several are tried. Each learns how large its difference
is on the healthy works, whatever the cause of that.

A difference over the threshold is a suspect. It is a step if the residual is still there after `drift_after`.
"""

import math
from typing import NamedTuple

import numpy as np

from twin.core.compiled import Array, kernel
from twin.spec.config import UnitConfig
from twin.spec.quantities import DAY, HOUR

WINDOWS = np.array([(2, 1), (4, 2), (3, 5), (4, 11), (6, 6), (12, 6)])  # blocks on each side, and between
HISTORY, LATEST = 30, 4  # blocks that are kept, and that give the present level
RESIDUAL, ALTERNATIVE, EXPECTED = range(3)  # the rows of the history
AT_FIRST, MEMORY = DAY / 3, 7 * DAY  # the running that the first guess of a variance counts as, and the most
CLIP = 3.0  # sd, on a difference that is learnt from
STRICT = 0.92  # of the sds that `drift_threshold` stands for: a suspect has yet to last, so it takes fewer
HOLDS = 0.85  # the share of the threshold that must last
BACK = 0.75  # of the threshold, and of a standing step: what a step back needs
USUAL_MOVE, GAIN_DOUBT = 0.07, 0.3  # when the model's pH moves by more than this, so much of it may be wrong


class Step(NamedTuple):
    """In pH."""

    size: float
    origin: float  # the residual before it
    onset: int


@kernel
def _mean(x: Array) -> float:
    """Of what is known, if that is at least half."""
    total, count = 0.0, 0
    for value in x:
        if not math.isnan(value):
            total, count = total + value, count + 1
    return total / count if 2 * count > len(x) else math.nan


@kernel
def _shift(rows: Array, newest: Array) -> None:
    for row in range(len(rows)):
        for i in range(HISTORY - 1):
            rows[row, i] = rows[row, i + 1]
        rows[row, HISTORY - 1] = newest[row]


@kernel
def _learn(differences: Array, variances: Array, weight: float) -> None:
    """From the oldest differences. A step takes time to arrive, and must not raise its own threshold."""
    for i in range(len(WINDOWS)):
        if not math.isnan(differences[i, 0]):
            square = min(differences[i, 0] ** 2, CLIP**2 * variances[i])
            variances[i] += weight * (square + 1e-12 - variances[i])


@kernel
def _scan(history: Array, differences: Array, variances: Array, least: float) -> tuple[int, float, float]:
    """Note each window's difference. Returns the most surprising: which, its sds, and its excuse."""
    _shift(differences, np.full(len(WINDOWS), math.nan))
    best, most, excuse = -1, 0.0, 0.0
    for i in range(len(WINDOWS)):
        width, start = WINDOWS[i, 0], HISTORY - 2 * WINDOWS[i, 0] - WINDOWS[i, 1]
        one, other = [
            _mean(history[row, HISTORY - width :]) - _mean(history[row, start : start + width])
            for row in (RESIDUAL, ALTERNATIVE)
        ]
        if math.isnan(one + other):
            continue
        difference = 0.0 if one * other < 0 else one if abs(one) < abs(other) else other
        low, high = math.inf, -math.inf
        for expected in history[EXPECTED]:
            if not math.isnan(expected):
                low, high = min(low, expected), max(high, expected)
        doubt, sd = GAIN_DOUBT * max(high - low - USUAL_MOVE, 0.0), math.sqrt(variances[i])
        if abs(difference) - doubt > max(abs(most) * sd, least):
            best, most, excuse = i, math.copysign(abs(difference) - doubt, difference) / sd, doubt
        if doubt < sd:
            differences[i, HISTORY - 1] = one
    return best, most, excuse


class StepWatch:
    """Finds the steps in one probe's residual, from the means of blocks."""

    STATE = (
        *("history", "differences", "variances", "seconds"),
        *("side", "origin", "needed", "onset", "waited", "idle"),
    )

    def __init__(self, config: UnitConfig, block: float) -> None:
        self.block, self.threshold = block, STRICT * math.sqrt(2 * config.drift_threshold)
        self.persistence = max(config.drift_after, LATEST * block)
        self.history = np.full((3, HISTORY), math.nan)
        self.differences = np.full((len(WINDOWS), HISTORY), math.nan)  # that are yet to be learnt from
        self.variances, self.seconds = np.zeros(len(WINDOWS)), 0.0  # of the differences, and how long learnt
        self.side = 0  # of the suspect, if there is one
        self.origin = self.needed = self.waited = 0.0
        self.onset = 0
        self.idle = 0  # blocks since the last two in a row with a sample

    def assume(self, noise: float, hourly: float) -> None:
        """First guesses, from the variances of a block's noise and of an hour's random walk."""
        width, between = WINDOWS.T
        self.variances = 2 * noise / width + hourly * (between + 2 * width / 3) * self.block / HOUR
        self.seconds = AT_FIRST

    @property
    def level(self) -> float:
        """The residual at present."""
        return _mean(self.history[RESIDUAL, -LATEST:])

    @property
    def smallest(self) -> float:
        """About the smallest step that it would find."""
        return self.threshold * math.sqrt(min(self.variances.tolist()))

    @property
    def starved(self) -> bool:
        """Has it gone a whole history's length without a difference to judge?"""
        return self.idle > HISTORY

    def interrupt(self) -> None:
        """What follows can't be held against what came before."""
        self.history[:] = self.differences[:] = math.nan
        self.side = 0

    def add(self, now: int, means: Array, least: float, standing: float) -> Step | None:
        """Take in a block, and return a step of at least this size once it has lasted.

        `means` has the residual, the same on another reading of the inputs, and the model's pH. A step must
        show on both readings. One that takes back a `standing` step is likelier, and needs less.
        """
        _shift(self.history, means)
        self.idle = min(self.idle + 1, HISTORY + 1) if math.isnan(means[0] + self.history[0, -2]) else 0
        if self.side:
            return self._confirm(least)
        self.seconds = min(self.seconds + self.block, MEMORY)
        _learn(self.differences, self.variances, self.block / self.seconds)
        window, surprise, excuse = _scan(self.history, self.differences, self.variances, least / 2)
        ease = BACK if surprise * standing < 0 else 1.0
        if abs(surprise) > ease * self.threshold:
            width, between = WINDOWS[window].tolist()
            self.side, self.waited = (1 if surprise > 0 else -1), 0.0
            self.origin = self._before(width, width + between)
            needed = HOLDS * self.threshold * math.sqrt(self.variances[window])
            if abs(surprise) <= self.threshold:
                needed = max(ease * needed, BACK * abs(standing))
            self.needed = excuse + needed
            away = self.side * (self.history[RESIDUAL, ::-1] - self.origin) > self.needed / 2
            self.onset = now - round(1000 * self.block * min(int(away.argmin()) + 0.5, width + between))
        return None

    def _before(self, width: int, ago: int) -> float:
        """The level until so many blocks ago. A short window was picked for its noise, so add to it."""
        earlier = self.history[RESIDUAL, :-ago]
        longer = _mean(earlier[-max(width, LATEST + 1) :])
        return longer if longer == longer else _mean(earlier[-width:])

    def _confirm(self, least: float) -> Step | None:
        self.waited += self.block
        if self.waited < self.persistence:
            return None
        side, self.side, size = self.side, 0, self.level - self.origin
        last = self.history.item(RESIDUAL, -1) - self.origin
        if side * size > max(self.needed, least) and not side * last < side * size / 2:
            self.interrupt()
            return Step(size, self.origin, self.onset)
        # An upset that has passed would look like a step back when it reached the earlier window.
        upset = np.abs(self.history[RESIDUAL] - self.origin) > 1.5 * self.needed
        self.history[:EXPECTED, upset] = math.nan
        return None
