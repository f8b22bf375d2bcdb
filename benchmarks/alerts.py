"""False alerts and detection on mismatched plants, each commissioned by the manual and left to its own PI.

Every alert above `info` counts as false on a healthy plant, and so does each time that one is raised again.
`python -m benchmarks.alerts KIND --seeds N` runs one kind. No threshold was set on the seeds from 200 up.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.support import poisson_bound
from benchmarks.unlike.column import CLEAN, FOULING, slower
from replay.closed_loop import Rehearsal, rehearse
from replay.realistic import Scenario
from tests.twin.units.decanter.trials import fault_delay
from tests.twin.units.separator import trials
from tests.unlike import commission
from twin.identify.simulation.scenario import Upset
from twin.spec.config import UnitConfig
from twin.spec.quantities import DAY, HOUR, MINUTE
from twin.units.wtp.config import RATES
from twinctl.terminal import table

MONTH = 30 * DAY
Trials = tuple[Rehearsal, list[float]]  # a healthy run, and the seconds until each fault was named


def decanter(config: UnitConfig, seed: int) -> Trials:
    """The cake is 30% stiffer or softer."""
    return rehearse(config, Scenario(seed), MONTH, False), [fault_delay(config, seed, x) for x in range(8)]


def wtp(config: UnitConfig, seed: int) -> Trials:
    """Each rate goes up and down by 30%, at any hour, and comes back half a day later."""
    rng = np.random.default_rng([seed, 1])
    cases = rng.permutation([(rate, size) for rate in range(2) for size in (3, -3)]).tolist()
    starts = [DAY * (0.5 + 2 * i + rng.uniform()) for i in range(len(cases))]
    faults = [
        Upset(RATES[i], size / 10, at, at + DAY / 2) for (i, size), at in zip(cases, starts, strict=True)
    ]
    run = rehearse(config, Scenario(seed, faults=faults), max(starts) + 5 * HOUR, False)
    delays = [run.delay(f"{x.parameter}_drift", x.start, "up" if x.size > 0 else "down") for x in faults]
    return rehearse(config, Scenario(seed), MONTH, False), delays


def separator(config: UnitConfig, seed: int) -> Trials:
    """The yeast packs worse by 0.004 kg/dm3. The healthy run is six batches of four hours."""
    healthy = rehearse(config, Scenario(seed, sizes=trials.LONG), 6 * trials.cycle(seed, trials.LONG), False)
    return healthy, [MINUTE * delay for delay in trials.fault_delays(config, seed)]


def column(config: UnitConfig, seed: int) -> Trials:
    """The solids settle 30% less. The healthy run is a week in which the probe fouls."""
    fault = Upset("settling", -0.3, DAY / 2)
    run = rehearse(config, Scenario(seed, CLEAN, faults=[fault]), fault.start + 2 * HOUR, False)
    return rehearse(slower(config), Scenario(seed), FOULING, False), [
        run.delay("offset_drift", fault.start, "up")
    ]


KINDS = {
    "decanter": (decanter, 8),
    "wtp": (wtp, 4),
    "separator": (separator, 1),
    "column": (column, 2),
}  # hours


class Result(NamedTuple):
    fitted: bool
    false: int
    days: float
    delays: list[float]


def measure(kind: str, seed: int) -> Result:
    config = commission(kind, seed).config
    healthy, delays = KINDS[kind][0](config, seed)
    false = sum(config.rule(one.alert).topic != "lab" for one in healthy.fired)  # a fouled probe is off
    result = Result(
        bool(config.fitted.range), false, len(healthy.seconds) * healthy.config.period / DAY, delays
    )
    print(kind, seed, result._replace(delays=np.round(np.array(delays) / MINUTE).tolist()), flush=True)
    return result


def row(kind: str, results: list[Result]) -> list[object]:
    false, days = sum(x.false for x in results), sum(x.days for x in results)
    delays, hours = np.concatenate([x.delays for x in results]), KINDS[kind][1]
    found = f"{np.sum(delays <= hours * HOUR)} of {len(delays)} within {hours} h"
    bound, fitted = poisson_bound(false) * 30 / days, f"{sum(x.fitted for x in results)} of {len(results)}"
    return [
        kind,
        fitted,
        f"{false} in {days:.0f} days",
        f"{bound:.2f}",
        found,
        f"{np.median(delays) / MINUTE:.0f}",
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", metavar="KIND", help=", ".join(KINDS))
    parser.add_argument("--seeds", type=int, default=10, help="how many plants (default: %(default)s)")
    parser.add_argument("--first", type=int, default=200, help="the first seed")
    args = parser.parse_args()
    seeds = range(args.first, args.first + args.seeds)
    with ProcessPoolExecutor() as pool:
        rows = [row(kind, list(pool.map(partial(measure, kind), seeds))) for kind in args.kinds or KINDS]
    table(["kind", "fitted", "false alerts", "a month, 95% bound", "faults found", "median delay, min"], rows)
