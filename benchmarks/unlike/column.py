"""The column's twin on settlers that are not its model."""

from collections.abc import Iterable

import numpy as np
from msgspec import structs

from benchmarks.unlike import Figure, measured, table
from replay.closed_loop import Rehearsal, rehearse
from replay.realistic import Scenario
from tests.twin.support import rmse
from tests.twin.units.column.support import predicted, pump_moves, tuned
from tests.unlike import commission
from twin.identify import acceptance, commissioning
from twin.identify.simulation.scenario import Upset
from twin.identify.simulation.unlike import Size, draw
from twin.spec.quantities import DAY, HOUR, MINUTE
from twin.units.column.config import Config

CLEAN = ("fouling",)
FOLLOWED, FOULING = DAY / 2, 7 * DAY
WEEKS_PERIOD = "5s"  # the week of fouling and the unequal pumps run at this period, to save time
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
PUMPS = {  # these switch on what the default plant lacks
    "feed_pump_size": Size(0.7, 2.5),
    "discharge_pump_size": Size(0.8, 1.6),
    "feed_steps": Size(0.1, 0.2),
    "feed_hold": Size(1.5 * HOUR, 4 * HOUR),
}
PUMP_FIGURES = {
    "coverage": FIGURES["coverage"],
    "within": FIGURES["within"],
    "error": Figure("Turbidity's rms error from the target", np.max, ".2f"),
    "move": FIGURES["move"],
    "warnings": Figure("Warnings in both runs", np.max, ".0f"),
    "weight": Figure("`feed_weight` over the ratio of the pumps' sizes", np.max, ".2f"),
    "missed": FIGURES["missed"],
    "fault": Figure("Minutes until 30% worse settling is detected", np.max, ".0f"),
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


def measure_pumps(seed: int) -> dict:
    """One plant with unequal pumps and a stepping feed.

    By its seed, it may also have a feed well, a feed that is held in the step test, or ratio control.
    """
    sizes = draw(PUMPS, seed) | {
        "feed_well": (0, 4 * MINUTE, 20 * MINUTE)[seed % 3],
        "feed_steps_in_test": seed % 2,
        "ratio_control": float(seed % 3 == 0),
    }
    config = commission("column", seed, off=CLEAN, sizes=sizes, keys={"period": WEEKS_PERIOD}).config
    followed, own = (rehearse(config, Scenario(seed, CLEAN, sizes), DAY, x) for x in (True, False))
    worse = Scenario(seed, CLEAN, sizes, [Upset("settling", -0.3, 3 * HOUR)])
    share = predicted(followed).share
    return {
        "coverage": followed.coverage,
        "within": (followed.within(followed.advised), own.within(own.running)),
        "error": tuple(rmse(run.truth["turbidity"] - config.target_turbidity) for run in (followed, own)),
        "move": (pump_moves(followed), pump_moves(own)),
        "warnings": len(followed.fired) + len(own.fired),
        "weight": (config.feed_weight or 1) * sizes["discharge_pump_size"] / sizes["feed_pump_size"],
        "missed": np.nan if share is None else abs(share - followed.within(followed.advised)),
        "fault": rehearse(config, worse, 6 * HOUR, False).delay("offset_drift", 3 * HOUR, "up") / MINUTE,
    }


def slower(config: Config) -> Config:
    changed = acceptance.applied(config, {"period": WEEKS_PERIOD})
    return acceptance.applied(changed, commissioning.converted(changed))


def _held(run: Rehearsal) -> float:
    errors = np.abs(run.estimates["turbidity"] - run.truth["turbidity"])
    return float(np.mean(errors <= 1.96 * run.estimates["turbidity_sd"]))


def main(seeds: Iterable[int]) -> None:
    """About a minute a seed."""
    seeds = list(seeds)
    table("Column", FIGURES, measured(measure, seeds))
    table("Column with unequal pumps and a stepping feed", PUMP_FIGURES, measured(measure_pumps, seeds))
