"""False drift alerts and delays, on simulation with the defaults.

The thousand days of each kind take about half an hour; `python -m benchmarks.drift 100 wtp` takes a hundred
of one.
"""

import sys
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from benchmarks.support import poisson_bound
from tests.twin.trials import ONE_MODE, WITH_FLOW, detection, false_alerts
from twin.kinds import BUILT_IN
from twin.spec.quantities import DAY
from twinctl.terminal import table

RUN_DAYS, LEARNING, RUNS = 50, 2, 60
CHANGES = [
    ("tau0", 0.15, "one mode", ONE_MODE),
    ("tau0", 0.15, "two modes, with the feed flow", WITH_FLOW),
    ("tau0", 0.15, "two modes, torque alone", {}),
    ("k12", 0.3, "", {}),
    ("k3", 0.3, "", {}),
    ("tau0", 0.2, "over 10 days, with the feed flow", WITH_FLOW | {"ramp": 10 * DAY}),
    ("k12", 0.4, "over 10 days", {"ramp": 10 * DAY}),
    ("k3", 0.4, "over 10 days", {"ramp": 10 * DAY}),
]


def main(days: int, kinds: Sequence[str]) -> None:
    with ProcessPoolExecutor() as pool:
        rows = []
        for parameter, size, note, keys in CHANGES:
            runs = RUNS // 6 if "ramp" in keys else RUNS
            sizes = [size * (-1) ** seed for seed in range(runs)]
            delays, alone = np.transpose(
                list(pool.map(partial(detection, parameter, **keys), sizes, range(runs)))
            )
            times = (f"{np.percentile(delays, share, method='lower'):,.0f}" for share in (50, 90))
            rows.append([f"{parameter} ±{size:.0%} {note}", runs, *times, f"{alone.mean():.0%}"])
        table(["change", "runs", "median delay, min", "90th percentile", "named alone"], rows)
        rows, seeds = [], range(max(days // RUN_DAYS, 1))
        for kind in kinds:
            # The drift monitor doesn't depend on the advice, so a warm-up without end saves the MPC's time.
            trial = partial(
                false_alerts, kind, RUN_DAYS + LEARNING, **{"warm_up": "999d"} if kind == "separator" else {}
            )
            count, watched = sum(map(len, pool.map(trial, seeds))), len(seeds) * RUN_DAYS
            rows.append([kind, watched, count, f"{30 * poisson_bound(count) / watched:.2f}"])
        table(["with stops and gaps", "days", "false alerts", "a month, 95% bound"], rows)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000, sys.argv[2:] or BUILT_IN)
