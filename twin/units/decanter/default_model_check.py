"""Does the default model describe this machine?

Until a fit or the user gives `c`, the model is the paper's machine. The misfit can't show that this is
another one, because τ0 absorbs any steady error. So the default is believed only while both of these hold:

1. The machine works near the paper's point, in its torque and in τ0.
2. Its torque answers the speed. Across each move, the model has to foretell the torque's change about as well
   as "it stays where it was" does.

What passes both is a machine near the paper's point whose speed stands still.
"""

import math

from twin.units.decanter.config import PAPER_LEVELS, PAPER_TORQUE, Config

TORQUE_STRETCH, TAU0_STRETCH = 2.0, 1.7  # factors, to either side
CREEPING = 0.5  # rpm: the paper's model is not believed if it wants a slower scroll
MOVES = 30  # that are remembered
WORSE, EVIDENCE = 2.0, 4.0  # the ratio of squared errors, and the log-likelihood, that refute the model

FIT = "run a step test, and fit the model with `twinctl fit`."
ELSEWHERE = f"This machine works far from where the default model holds. Check `target_torque`, {FIT}"
NO_ANSWER = f"The torque doesn't answer the speed as the default model says. Check the speed's unit, {FIT}"


class DefaultModelCheck:
    """`gain` is in Nm per rpm."""

    STATE = ("torque", "share", "moves", "with_model", "without")

    def __init__(self, config: Config, gain: float) -> None:
        # Levels that a fit found with the default gain say nothing for that gain. The user's own do.
        levels = [*PAPER_LEVELS, *(() if config.fitted.period else config.modes.values())]
        target = config.target_torque
        self.levels = max(min(levels) / TAU0_STRETCH, target - gain * CREEPING), max(levels) * TAU0_STRETCH
        self.torques = max(target, PAPER_TORQUE) / TORQUE_STRETCH, target * TORQUE_STRETCH
        self.least = config.torque_sd / 2  # of a move's effect: less may be the speed's rounding
        self.moves = self.with_model = self.without = 0.0  # a count, and two sums of squared errors
        self.interrupt()

    def interrupt(self) -> None:
        """The next sample can't be compared with the last."""
        self.torque = self.share = math.nan

    def add(self, torque: float, share: float) -> None:
        """Take in a sample of a full bowl, with the part of it that the model puts down to the speed."""
        change, foretold = torque - self.torque, share - self.share
        self.torque, self.share = torque, share
        if abs(foretold) > self.least:
            keep, floor = 1 - 1 / MOVES, (self.least / 2) ** 2
            self.moves = keep * self.moves + 1
            self.with_model = keep * self.with_model + (change - foretold) ** 2 + floor
            self.without = keep * self.without + change**2 + floor

    def inhibit_reason(self, tau0: float, torque: float) -> str | None:
        """Why the default model isn't believed at these estimates, if it isn't."""
        if not (self.levels[0] < tau0 < self.levels[1] and self.torques[0] < torque < self.torques[1]):
            return ELSEWHERE
        worse = self.with_model > WORSE * self.without
        if worse and self.moves / 2 * math.log(self.with_model / self.without) > EVIDENCE:
            return NO_ANSWER
        return None
