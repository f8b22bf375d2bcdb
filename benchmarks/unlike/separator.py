"""The separator on plants that are not its model, and on some that are. A seed takes a CPU-minute."""

from collections import Counter

import numpy as np

from benchmarks.unlike import Figure, measured, table
from tests.twin.support import configure, drive, rmse, simulate
from tests.twin.units.separator import trials
from tests.unlike import commission
from twin.identify.simulation.scenario import Upset
from twin.spec.quantities import HOUR, MINUTE
from twin.units.separator.study.unlike import CHANGING_FEED, SLUGS

FIGURES = {
    "within": Figure("Within the limit, while advised", np.min),
    "always": Figure("Within the limit, all running time", np.min),
    "coverage": Figure("Running time with advice", np.min),
    "recirculation": Figure("Recirculation against the PI's", np.max, ".2f"),
    "scorecard": Figure("The scorecard's error", np.max),
    "minutes_left": Figure("Error of minutes_left, halfway", np.max),
}
VARIED = {  # the plant's sizes, the plant file's keys, and whether there is a step test
    "a changing feed": (CHANGING_FEED, {"period": "5s", **trials.FEED_LOGGED}, True),
    "slugs, small shots and gas": (SLUGS, {"period": "5s"}, True),
    "no step test": ({}, {"period": "5s"}, False),
    "a period of 20 s": ({}, {"period": "20s"}, True),
    "a period of a minute": ({}, {"period": "60s"}, True),
    "a period of a minute, and a slow bowl": ({"lag": 60, "shot_every": HOUR}, {"period": "60s"}, True),
}
BATCHES = 3  # of four hours, in which alerts are counted


def measure(seed: int) -> dict:
    return trials.followed(commission("separator", seed).config, seed)


def varied(name: str, seeds: range) -> None:
    """One line for one of `VARIED`, over all seeds."""
    (sizes, keys, step_test), runs, alerts, delays = VARIED[name], [], Counter(), []
    for seed in seeds:
        config = commission("separator", seed, sizes=sizes, keys=keys, step_test=step_test).config
        runs.append(trials.followed(config, seed, sizes=sizes))
        alerts.update(change.alert for change in trials.false_alerts(config, seed, BATCHES, sizes))
        delays += trials.fault_delays(config, seed, sizes=sizes)
    advised = [run for run in runs if run["coverage"]]
    print(f"\nWith {name}: advice on {len(advised)} of {len(runs)} plants")
    if advised:
        ours, theirs = np.transpose([run["within"] for run in advised])
        print(f"  advised {min(run['coverage'] for run in advised):.0%} of the time or more")
        for who, shares in (("advice", ours), ("the PI", theirs), ("advice less the PI", ours - theirs)):
            print(f"  within the limit, {who}: median {np.median(shares):.1%}, worst {shares.min():.1%}")
    print(f"  alerts in {BATCHES * len(runs)} healthy batches under the PI: {dict(alerts)}")
    print(f"  faults detected within an hour: {np.sum(np.less(delays, 60))} of {len(delays)}", flush=True)


def matched(seed: int) -> tuple[float, float]:
    """A batch of the twin's own model, whose bias steps by 0.003: the RMSE, and the minutes to tell it."""
    config, onset = configure("separator", density_bias_reference=0.0), round(2 * HOUR)
    plant = simulate(config, 4 * HOUR, seed, [Upset("density_bias", 0.003 * (-1) ** seed, onset)])
    trace = drive(config, plant.signals)
    errors = (trace.estimates["heavy_density"] - plant.truth["heavy_density"])[300:onset]
    told = min(trace.fired("density_bias_drift"), default=np.inf)
    return 1000 * rmse(errors), (told - onset) / MINUTE


def main(seeds: range) -> None:
    table("Separator", FIGURES, measured(measure, seeds))
    errors, delays = np.transpose([matched(seed) for seed in seeds])
    print(f"\nMatched, median and worst: density RMSE {np.median(errors):.3f}, {errors.max():.3f} kg/m3")
    print(f"A step of the bias is told after {np.median(delays):.0f}, {delays.max():.0f} min")
    for name in VARIED:
        varied(name, seeds)
