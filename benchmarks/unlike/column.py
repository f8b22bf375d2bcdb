"""The column's twin on settlers that are not its model."""

from collections.abc import Iterable

import numpy as np
from msgspec import structs

from benchmarks.unlike import Figure, measured, table
from replay.realistic import Scenario
from replay.rehearsal import Rehearsal, rehearse
from tests.twin.units.column.support import predicted, pump_moves, tuned
from tests.unlike import commission
from twin.identify import commissioning, refutation
from twin.identify.simulation.scenario import Upset
from twin.spec.quantities import DAY, HOUR
from twin.units.column.config import Config

CLEAN = ("fouling",)
FOLLOWED, HEALTHY, FOULING, FAULT_LASTS = DAY / 2, DAY / 2, 7 * DAY, 2 * HOUR
WEEKS_PERIOD = "5s"  # the week of fouling runs on the model converted to this, to save time
FIGURES = {
    "within": Figure("Within limits, with a clean probe", np.min),
    "move": Figure("Pump's move a tick, rms, Hz", np.max, ".3f"),
    "coverage": Figure("Running time with advice", np.min),
    "within_tuned": Figure("Within limits, with the gains of `tune`", np.min),
    "move_tuned": Figure("Pump's move a tick with those, rms, Hz", np.max, ".3f"),
    "missed": Figure("Scorecard's prediction less the truth, size", np.max),
    "false": Figure("False alerts a month", np.max, ".1f"),
    "found": Figure("Minutes to tell 30% less settling", np.max, ".0f"),
    "exposed": Figure("Days until a lab sample exposes fouling", np.max, ".1f"),
    "held": Figure("Turbidity within its 95% interval, under fouling", np.min),
}


def measure(seed: int) -> dict:
    """One plant, commissioned with a probe that fouls."""
    config = commission("column", seed).config
    clean, fault = Scenario(seed, CLEAN), Upset("settling", -0.3, HEALTHY)
    followed = rehearse(config, clean, FOLLOWED, follow=True)
    sharper = rehearse(structs.replace(config, **tuned(config)), clean, FOLLOWED, follow=True)
    own = rehearse(config, Scenario(seed, CLEAN, faults=[fault]), HEALTHY + FAULT_LASTS, follow=False)
    fouled = rehearse(_slower(config), Scenario(seed), FOULING, follow=False)
    same_hours, share = own.seconds < FOLLOWED, predicted(followed).share
    others = [told for told in fouled.fired if told.alert != "turbidity_lab_mismatch"]
    false = len(others) + sum(told.second < HEALTHY for told in own.fired)
    return {
        "within": (followed.within(followed.advised), own.within(same_hours)),
        "move": (pump_moves(followed), pump_moves(own, same_hours)),
        "coverage": followed.coverage,
        "within_tuned": sharper.within(sharper.advised),
        "move_tuned": pump_moves(sharper),
        "missed": np.nan if share is None else abs(share - followed.within(followed.advised)),
        "false": false * 30 * DAY / (HEALTHY + FOULING),
        "found": own.delay("offset_drift", HEALTHY, "up") / 60,
        "exposed": fouled.delay("turbidity_lab_mismatch", 0) / DAY,
        "held": _held(fouled),
    }


def _slower(config: Config) -> Config:
    slower = refutation.applied(config, {"period": WEEKS_PERIOD})
    return refutation.applied(slower, commissioning.converted(slower))


def _held(run: Rehearsal) -> float:
    errors = np.abs(run.estimates["turbidity"] - run.truth["turbidity"])
    return float(np.mean(errors <= 1.96 * run.estimates["turbidity_sd"]))


def main(seeds: Iterable[int]) -> None:
    """About a minute a seed."""
    table("Column", FIGURES, measured(measure, seeds))
