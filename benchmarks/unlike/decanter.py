"""The decanter: the advice beside the plant's PI, on the usual plant and on plants with one more feature.

`python -m benchmarks.unlike.decanter FEATURE...` runs only those features, on the seeds from 100 up.
"""

import argparse
from collections.abc import Iterable
from functools import cache

import numpy as np

from benchmarks.unlike import Figure, measured, table
from replay.closed_loop import rehearse
from replay.realistic import Scenario
from tests.twin.units.decanter.trials import COMPRESSED, SLOW, VARYING, WASHED, advice, named_test
from tests.unlike import commission
from twin.identify.simulation.scenario import Upset
from twin.spec.config import UnitConfig
from twin.spec.quantities import DAY, HOUR, MINUTE
from twin.units.decanter.study.unlike import UNIT

FIGURES = {
    "within": Figure("within limits, while advice is given", np.min),
    "peak": Figure("peak torque, Nm", np.max, ".0f"),
    "peak_ratio": Figure("the same, over the PI's", np.max, ".2f"),
    "coverage": Figure("running time with advice", np.min),
    "scorecard": Figure("error of the scorecard's prediction", np.max),
    "false": Figure("alerts in a healthy week", np.max, ".0f"),
    "found": Figure("of four faults, found within 8 h", np.min, ".0f"),
    "polymer": Figure("minutes until a polymer trip is named", np.max, ".0f"),
}
COARSE = {"period": "30s"}  # for the runs of weeks
ALL_LOADS = {"tags": {**UNIT["tags"], "feed_solids": "DEC1.DS", "polymer_flow": "DEC1.POLYMER"}}


@cache
def commissioned(seed: int) -> UnitConfig:
    return commission("decanter", seed).config


def usual(seed: int) -> dict:
    return advice(commissioned(seed), seed, 3 * DAY)


def compressed(seed: int) -> dict:
    """The seeds take the ways of storing the speed in turn."""
    return advice(commissioned(seed), seed, DAY, sizes=[*COMPRESSED.values()][seed % len(COMPRESSED)])


def washed(seed: int) -> dict:
    return advice(commissioned(seed), seed, DAY, sizes=[*WASHED.values()][seed % len(WASHED)])


def varying(seed: int, keys: dict = COARSE, sizes: dict = VARYING) -> dict:
    """After a healthy week, the cake is 30% stiffer or softer for 9 h on each of four days."""
    config = commission("decanter", seed, sizes=sizes, keys=keys).config
    starts = DAY * np.arange(7, 11) + HOUR * np.random.default_rng(seed).uniform(6, 12, 4)
    faults = [Upset("cake", 0.3 * (-1) ** i, at, at + 9 * HOUR) for i, at in enumerate(starts)]
    trip = Upset("polymer", -1, 11 * DAY + 10 * HOUR)
    run = rehearse(config, Scenario(seed, sizes=sizes, faults=[*faults, trip]), trip.start + HOUR, False)
    delays = [run.delay("tau0_drift", x.start, "up" if x.size > 0 else "down") for x in faults]
    figures = advice(config, seed, DAY, sizes=sizes) | {
        "false": sum(alert.second < 7 * DAY for alert in run.fired),
        "found": sum(delay <= 8 * HOUR for delay in delays),
    }
    if "polymer_flow" in config.tags:
        figures["polymer"] = run.delay("polymer_lost", trip.start) / MINUTE
    return figures


def all_loads(seed: int) -> dict:
    return varying(seed, COARSE | ALL_LOADS, VARYING | {"solids_fouling": 0.03})


def slow(seed: int) -> dict:
    """Fitted on the step test that `fit` names after the small one, if it names one."""
    keys = COARSE | {"diff_speed_limits": [2, 25]}
    config, _, said = commission("decanter", seed, healthy=DAY, keys=keys, **SLOW)
    if "Step test" in said:
        config = commission("decanter", seed, healthy=2 * DAY, keys=keys, **named_test(said)).config
    return advice(config, seed, DAY, **SLOW)


PLANTS = {measure.__name__: measure for measure in (usual, compressed, washed, varying, all_loads, slow)}


def main(seeds: Iterable[int], plants: Iterable[str] = PLANTS) -> None:
    seeds = list(seeds)
    for name in plants:
        found = measured(PLANTS[name], seeds)
        table(f"Decanter, {name}", {key: FIGURES[key] for key in found[0]}, found)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("features", nargs="+", choices=PLANTS)
    parser.add_argument("--seeds", type=int, default=10, help="how many plants (default: %(default)s)")
    args = parser.parse_args()
    main(range(100, 100 + args.seeds), args.features)
