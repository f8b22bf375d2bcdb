"""The separator on plants that are not its model. A seed takes about a CPU-minute."""

import numpy as np

from benchmarks.unlike import Figure, measured, table
from tests.twin.units.separator import trials
from tests.unlike import commission

FIGURES = {
    "within": Figure("Within the limit, while advised", np.min),
    "always": Figure("Within the limit, all running time", np.min),
    "coverage": Figure("Running time with advice", np.min),
    "recirculation": Figure("Recirculation against the PI's", np.max, ".2f"),
    "scorecard": Figure("The scorecard's error", np.max),
    "minutes_left": Figure("Error of minutes_left, halfway", np.max),
    "false": Figure("Alerts in six four-hour batches", np.max, ".0f"),
    "found": Figure("Faults told within an hour", np.min, ".0%"),
    "delay": Figure("Their median delay, min", np.max, ".0f"),
}


def measure(seed: int) -> dict:
    config = commission("separator", seed).config
    delays = trials.fault_delays(config, seed)
    return trials.followed(config, seed) | {
        "false": len(trials.false_alerts(config, seed)),
        "found": np.mean(np.array(delays) <= 60),
        "delay": np.median(delays),
    }


def main(seeds: range) -> None:
    table("Separator", FIGURES, measured(measure, seeds))
