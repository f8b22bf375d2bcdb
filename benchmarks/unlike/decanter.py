"""The decanter: the advice beside the plant's PI, the scorecard, false alerts, and a cake 30% off."""

from collections.abc import Iterable

import numpy as np

from benchmarks.unlike import Figure, measured, table
from tests.twin.units.decanter.trials import advice, fault_delay, healthy
from tests.unlike import commission
from twin.spec.quantities import DAY, HOUR

FAULTS = 8  # on each plant
FIGURES = {
    "within": Figure("within limits, while advice is given", np.min),
    "peak": Figure("peak torque, Nm", np.max, ".0f"),
    "peak_ratio": Figure("the same, over the PI's", np.max, ".2f"),
    "coverage": Figure("running time with advice", np.min),
    "scorecard": Figure("error of the scorecard's prediction", np.max),
    "false": Figure("false alerts a month", np.max, ".1f"),
    "standing": Figure("time with a false alert standing", np.max),
    "told": Figure("faults told within 8 h", np.min, ".0%"),
    "delay": Figure("median delay, h", np.max, ".1f"),
}


def measure(seed: int) -> dict:
    config = commission("decanter", seed).config
    delays = np.array([fault_delay(config, seed, trial) for trial in range(FAULTS)]) / HOUR
    faults = {"told": np.mean(delays <= 8), "delay": np.median(delays)}
    return advice(config, seed, 3 * DAY) | healthy(config, seed, 30 * DAY) | faults


def main(seeds: Iterable[int]) -> None:
    found = measured(measure, seeds)
    table("Decanter", FIGURES, found)
    told, false = (np.mean([seed[name] for seed in found]) for name in ("told", "false"))
    print(f"\nIn all: {told:.0%} of {FAULTS * len(found)} faults told, and {false:.1f} false alerts a month.")
