"""The column's twin on settlers that are not its model."""

from collections.abc import Iterable

import numpy as np
from msgspec import structs

from benchmarks.unlike import Figure, measured, table
from replay.closed_loop import Rehearsal, rehearse
from replay.realistic import Scenario
from tests.twin.units.column.support import predicted, pump_moves, tuned
from tests.unlike import commission
from twin.identify import acceptance, commissioning
from twin.spec.quantities import DAY
from twin.units.column.config import Config

CLEAN = ("fouling",)
FOLLOWED, FOULING = DAY / 2, 7 * DAY
WEEKS_PERIOD = "5s"  # the week of fouling runs on the model converted to this, to save time
FIGURES = {
    "within": Figure("Within limits, with a clean probe", np.min),
    "move": Figure("Pump's move a tick, rms, Hz", np.max, ".3f"),
    "coverage": Figure("Running time with advice", np.min),
    "within_tuned": Figure("Within limits, with the gains of `tune`", np.min),
    "move_tuned": Figure("Pump's move a tick with those, rms, Hz", np.max, ".3f"),
    "missed": Figure("Scorecard's prediction less the truth, size", np.max),
    "exposed": Figure("Days until a lab sample exposes fouling", np.max, ".1f"),
    "held": Figure("Turbidity within its 95% interval, under fouling", np.min),
}


def measure(seed: int) -> dict:
    """One plant, commissioned with a probe that fouls."""
    config = commission("column", seed).config
    clean = Scenario(seed, CLEAN)
    followed = rehearse(config, clean, FOLLOWED, follow=True)
    sharper = rehearse(structs.replace(config, **tuned(config)), clean, FOLLOWED, follow=True)
    own = rehearse(config, clean, FOLLOWED, follow=False)
    fouled = rehearse(slower(config), Scenario(seed), FOULING, follow=False)
    same_hours, share = own.seconds < FOLLOWED, predicted(followed).share
    return {
        "within": (followed.within(followed.advised), own.within(same_hours)),
        "move": (pump_moves(followed), pump_moves(own, same_hours)),
        "coverage": followed.coverage,
        "within_tuned": sharper.within(sharper.advised),
        "move_tuned": pump_moves(sharper),
        "missed": np.nan if share is None else abs(share - followed.within(followed.advised)),
        "exposed": fouled.delay("turbidity_lab_mismatch", 0) / DAY,
        "held": _held(fouled),
    }


def slower(config: Config) -> Config:
    changed = acceptance.applied(config, {"period": WEEKS_PERIOD})
    return acceptance.applied(changed, commissioning.converted(changed))


def _held(run: Rehearsal) -> float:
    errors = np.abs(run.estimates["turbidity"] - run.truth["turbidity"])
    return float(np.mean(errors <= 1.96 * run.estimates["turbidity_sd"]))


def main(seeds: Iterable[int]) -> None:
    """About a minute a seed."""
    table("Column", FIGURES, measured(measure, seeds))
