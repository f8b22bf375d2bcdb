"""The water works: the fit, the advice beside the works' own PI, and the intervals.

`python -m benchmarks.unlike.wtp FIRST COUNT` runs only the short trials of `CASES`, on so many seeds.
"""

import sys
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from benchmarks.unlike import Figure, measured, table
from replay.closed_loop import Rehearsal, rehearse
from replay.realistic import Scenario
from tests.unlike import commission, unfitted
from twin.identify import scoring
from twin.identify.simulation.unlike import draw
from twin.spec.quantities import DAY
from twin.units.wtp.config import RATES
from twin.units.wtp.study.unlike import SIZES

DAYS = 30
FIGURES = {
    "k12_error": Figure("k12 from the one-day test, off by", np.max),
    "within": Figure("true SI within limits", np.min),
    "coverage": Figure("advice given", np.min),
    "scorecard": Figure("scorecard off by", np.max),
    **{f"{rate}_held": Figure(f"95% interval holds {rate}", np.min) for rate in RATES},
    **{f"{rate}_width": Figure(f"its half width, {rate}", np.max, ".0%") for rate in RATES},
    "alerts": Figure("alerts a month, healthy", np.max, ".1f"),
    "standing": Figure("some alert stands", np.max),
}
CASE_DAYS = 6
SMALL = dict.fromkeys(("acid_volume", "filter_volume", "main_volume"), 0.6)
WASHED, PAUSE = {"wash_every": 1.5}, {"tag": "wash", "above": 0.5, "for": "6h"}
POOR = {"calibration": 0.1, "probe_drift": 0.01, "probe_noise": 0.03}  # within 0.2 when just calibrated
CASES = {  # the plant's sizes, the plant file's keys, and the days of healthy running; with None, no fit
    "tanks at 60%": (SMALL | {"calibrated_first": 1}, {}, 5),
    "backwashes, with `pause`": (WASHED, {"pause": PAUSE}, 5),
    "backwashes, without": (WASHED, {}, 5),
    "probes good to 0.2": (POOR, {}, 14),
    "a pump that delivers 60%": ({"pump_delivery": 0.6}, {}, 5),
    "never fitted": ({}, {}, None),
}
CASE_FIGURES = {name: FIGURES[name] for name in ("within", "coverage", "k3_held", "k3_width", "alerts")}


def intervals(run: Rehearsal) -> dict[str, float]:
    """How often each rate's 95% interval holds the truth, and its median half width over the estimate."""
    found = {}
    for rate in RATES:
        estimate, half = run.estimates[rate], 1.96 * run.estimates[f"{rate}_sd"]
        found[f"{rate}_held"] = np.mean(np.abs(estimate - run.truth[rate]) <= half)
        found[f"{rate}_width"] = np.nanmedian(half / estimate)
    return found


def predicted(run: Rehearsal) -> float:
    """The scorecard's share from the days under the PI, with the probes vouched for; NaN if it has none."""
    columns = {name: run.truth[name] for name in ("flow", "temperature", "ph_outlet_measured")}
    columns |= {**run.estimates, "ammonium": run.truth["lab_ammonium"]}
    ran = {name: x[run.status == "ok"].tolist() for name, x in columns.items()}
    share = scoring.predict(run.config, [ran | {"ph_outlet_checked": [1.0] * len(ran["si"])}]).share
    return np.nan if share is None else share


def measure_case(case: str, seed: int) -> dict[str, float | Sequence[float]]:
    sizes, keys, healthy = CASES[case]
    config = (
        commission("wtp", seed, sizes=sizes, keys=keys, healthy=healthy * DAY).config
        if healthy
        else unfitted("wtp", **keys)
    )
    scenario = Scenario(seed, sizes=sizes)
    followed, ignored = (rehearse(config, scenario, CASE_DAYS * DAY, follow) for follow in (True, False))
    return {
        "within": (followed.within(followed.advised), ignored.within(followed.advised)),
        "coverage": followed.coverage,
        **intervals(ignored),
        "alerts": (followed.alerts_a_month, ignored.alerts_a_month),
    }


def cases(seeds: Sequence[int], names: Iterable[str] = CASES) -> None:
    for case in names:
        found = measured(partial(measure_case, case), seeds)
        table(f"Water works, {case}, {CASE_DAYS} days each", CASE_FIGURES, found)


def main(seeds: Sequence[int]) -> None:
    def measure(seed: int) -> dict[str, float | Sequence[float]]:
        config = commission("wtp", seed).config
        followed, ignored = (rehearse(config, Scenario(seed), DAYS * DAY, follow) for follow in (True, False))
        within = followed.within(followed.advised)
        return {
            "k12_error": abs(config.k12 / draw(SIZES, seed)["k12"] - 1),
            "within": (within, ignored.within(ignored.running)),
            "coverage": followed.coverage,
            "scorecard": abs(predicted(ignored) - within),
            **intervals(ignored),
            "alerts": (followed.alerts_a_month, ignored.alerts_a_month),
            "standing": (followed.standing, ignored.standing),
        }

    table(f"Water works, {DAYS} days each", FIGURES, measured(measure, seeds))
    cases(seeds)


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    cases(range(first, first + count))
