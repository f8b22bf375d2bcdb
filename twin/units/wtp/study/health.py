"""How far a healthy works wanders from its model."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from msgspec import structs

from twin.arrays import Array
from twin.identify import wander
from twin.identify.record import Record
from twin.spec.quantities import DAY
from twin.units.wtp import budget
from twin.units.wtp.config import RATES, Config, Errors
from twin.units.wtp.study.runs import Run

NOTICEABLE, LEAST = 0.008, 2 * DAY  # pH of wander, and the running that it takes to tell


class Health:
    """The gaps of healthy running from a plant file's model, each as the rate that would explain it."""

    def __init__(self, config: Config, healthy: Record) -> None:
        self.config, self.run = config, Run(config, healthy)
        self.long_enough = len(healthy) * healthy.period >= LEAST

    @cached_property
    def slopes(self) -> Array:
        """Of both readings to each cause in the budget, at the usual inputs."""
        drive, water = (np.median(x, axis=0) for x in (self.run.drives, self.run.waters))
        return budget.slopes(np.zeros(budget.CAUSES), self.config.k12, self.config.k3, drive, water)[0]

    @cached_property
    def gaps(self) -> dict[str, wander.Healthy]:
        """In pH. The second probe's is without what the first one's explains."""
        if not len(self.run.record):
            return {}
        acid, outlet = np.array(list(self.run.observed.values())) - self.run.as_described()
        known, ticks = np.flatnonzero(np.isfinite(acid)), np.arange(len(acid))
        if len(known):
            transit = (self.run.residences[1] - self.run.residences[0]) / self.run.record.period
            passed_on = self.slopes[1, budget.RAW_PH] / self.slopes[0, budget.RAW_PH]
            outlet -= passed_on * np.interp(ticks - round(transit), known, acid[known])
        return {
            rate: wander.measure(x, self.run.record.period)
            for rate, x in zip(RATES, (acid, outlet), strict=True)
        }

    @property
    def wanders(self) -> bool:
        """False too if the running is too short to tell."""
        return self.long_enough and any(_spread(gap) > NOTICEABLE for gap in self.gaps.values())

    def table(self) -> dict[str, Any]:
        """The `wander` table, in the rates' units. A rate that hardly shows has none."""
        measured = {}
        for i, (rate, gap) in enumerate(self.gaps.items()):
            if abs(slope := self.slopes.item(i, i)) > NOTICEABLE:
                scale = getattr(self.config, rate) / abs(slope)
                hours, days = (None if x is None else scale * x for x in (gap.hours, gap.days))
                measured[rate] = wander.Healthy(None, hours, days)
        return wander.changes(self.config, measured)

    def errors(self) -> Errors:
        """The budget, with the raw water and the ammonium enlarged if it doesn't cover what was seen.

        A fortnight shows less than a year will, so nothing is ever made smaller.
        """
        errors, (acid, outlet) = self.config.errors, (_spread(gap) for gap in self.gaps.values())
        raw_ph = acid / abs(self.slopes.item(0, budget.RAW_PH))
        ammonium = outlet / max(abs(self.slopes.item(1, budget.AMMONIUM)), 0.05)
        return structs.replace(
            errors,
            raw_ph=max(errors.raw_ph, round(min(raw_ph, 1.0), 3)),
            ammonium=max(errors.ammonium, round(min(ammonium, 1.0), 2)),
        )


def _spread(gap: wander.Healthy) -> float:
    return math.hypot(gap.hours or 0.0, gap.days or 0.0)
