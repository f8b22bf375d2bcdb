"""The water works: the fit, the advice beside the works' own PI, and the intervals."""

from collections.abc import Iterable, Sequence

import numpy as np

from benchmarks.unlike import Figure, measured, table
from replay.closed_loop import Rehearsal, rehearse
from replay.realistic import Scenario
from tests.unlike import commission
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


def main(seeds: Iterable[int]) -> None:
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
