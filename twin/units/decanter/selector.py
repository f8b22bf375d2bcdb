"""Which mode's τ0 explains the torque?

Both selectors take `level`, the torque less the speed's share: τ0 plus noise, or NaN without a sample.
`choice` is an index into the modes, or None while undecided.
"""

import math

from twin.numeric import clamp
from twin.spec.quantities import MINUTE
from twin.units.decanter.config import Config
from twin.units.decanter.model import Model

MOST_PER_SAMPLE = 5.0  # log-likelihood that one sample may carry, so that a spike can't switch the mode
FIRST_THRESHOLD, FIRST_DEADLINE = 7.0, 10 * MINUTE
SIGMAS = 3.0  # of the wander


class CusumSelector:
    """Each mode's score is its log-likelihood lead over the current mode, never below zero.

    The errors are whitened first: e = (level - τ0) - ρ (previous level - τ0). The first choice goes to the
    mode that leads all others clearly, or to the best at a deadline. Where τ0 wanders as far as the
    middle between two levels, the mode would flap. So it has to go further: beyond the wander, or else three
    quarters of the way.
    """

    STATE = ("choice", "scores", "previous", "rho", "waited")

    def __init__(self, config: Config, model: Model) -> None:
        self.config, self.decay, self.levels = config, model.rho, list(config.modes.values())
        self.twice_noise = 2 * config.torque_sd**2
        self.restart()

    def restart(self) -> None:
        self.choice: int | None = None
        self.scores = [0.0] * len(self.levels)
        self.previous, self.rho, self.waited = 0.0, 0.0, 0.0

    def step(self, level: float, wander: float = 0.0) -> None:
        self.rho *= self.decay  # the correlation with the last sample, however long ago that was
        if math.isnan(level):
            return None
        rho, choice = self.rho, self.choice
        whitened, kept, twice_variance = level - rho * self.previous, 1 - rho, self.twice_noise * (1 - rho**2)
        costs = [(whitened - kept * tau0) ** 2 / twice_variance for tau0 in self.levels]
        most = min(costs) + MOST_PER_SAMPLE
        self.previous, self.rho = level, 1.0
        if choice is None:
            return self._choose_first([min(cost, most) for cost in costs])
        current, scores = min(costs[choice], most), self.scores
        for i, cost in enumerate(costs):
            if i != choice:
                lead = current - (cost if cost < most else most)
                if wander:
                    gap = abs(self.levels[i] - self.levels[choice])
                    beyond = clamp(SIGMAS * wander - gap / 2, (0, gap / 4))
                    lead -= 2 * kept**2 * gap * beyond / twice_variance
                scores[i] = max(0.0, scores[i] + lead)
        return self._choose_best() if max(scores) > self.config.switch_threshold else None

    def _choose_first(self, costs: list[float]) -> None:
        self.scores = [score - cost for score, cost in zip(self.scores, costs, strict=True)]
        self.waited += self.config.period
        best, *others = sorted(self.scores, reverse=True)
        if not others or best - others[0] > FIRST_THRESHOLD or self.waited > FIRST_DEADLINE:
            self._choose_best()

    def _choose_best(self) -> None:
        self.choice = self.scores.index(max(self.scores))
        self.scores = [0.0] * len(self.levels)


class PaperSelector:
    """The nearest mode gets each sample's vote. Votes are low-passed over 5 min, and 70% of them switch.

    With two modes numbered 1 and 2, that is the paper's switching at 1.7 and 1.3.
    """

    STATE = ("choice", "scores", "votes")

    def __init__(self, config: Config, model: Model) -> None:
        self.levels, self.weight = list(config.modes.values()), 1 - math.exp(-config.period / (5 * MINUTE))
        self.restart()

    def restart(self) -> None:
        self.choice: int | None = None
        self.scores, self.votes = [0.0] * len(self.levels), 0

    def step(self, level: float, wander: float = 0.0) -> None:
        if math.isnan(level):
            return
        vote = min(range(len(self.levels)), key=lambda i: abs(level - self.levels[i]))
        self.votes += 1
        weight = max(self.weight, 1 / self.votes)  # a plain mean until the filter is full
        self.scores = [score + weight * ((i == vote) - score) for i, score in enumerate(self.scores)]
        if max(self.scores) > 0.7 and self.votes * self.weight >= 0.5:
            self.choice = self.scores.index(max(self.scores))
