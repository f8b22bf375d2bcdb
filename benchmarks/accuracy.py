"""The estimators' accuracy on simulation: the decanter's reference day, and the wtp's three filters."""

import numpy as np

from tests.twin.support import MODES, configure, drive, rmse, simulate
from tests.twin.units.decanter.test_twin import CHANGES, SETTLED, reference_day
from twin.identify.simulation.scenario import Upset
from twin.spec.quantities import DAY
from twinctl.terminal import table


def decanter(name: str, **keys: str) -> list[object]:
    config = configure("decanter", modes=MODES, **keys)
    days = [(tau0, drive(config, signals)) for tau0, signals in map(reference_day, range(100))]
    exact = np.array([ticks for _, trace in days if len(ticks := trace.switches()) == 2])
    errors = np.array([trace.estimates["tau0"] - tau0 for tau0, trace in days])
    held = np.abs(errors) <= 1.96 * np.array([trace.estimates["tau0_sd"] for _, trace in days])
    return [
        name,
        len(exact),
        f"{np.median(exact - CHANGES) / 6:.1f}",
        f"{rmse(errors[:, SETTLED]):.0f}",
        f"{held.mean():.0%}",
    ]


def wtp(estimator: str, runs: int = 20) -> list[list[object]]:
    """Two days from a start 40% off, and then a step of +30% in one parameter."""
    rows = []
    for name in ("k12", "k3"):
        errors, held, minutes = [], [], []
        for seed in range(runs):
            block, off = (
                simulate(configure("wtp"), 3 * DAY, seed, [Upset(name, 0.3, 2 * DAY)]),
                1 + 0.4 * (-1) ** seed,
            )
            config = configure("wtp", estimator=estimator, k12=0.1 * off, k3=3 * off, seed=seed)
            found, truth = drive(config, block.signals).estimates, block.truth[name]
            errors.append(found[name][2879] / truth[0] - 1)
            held.append(np.abs(found[name] - truth) <= 1.96 * found[f"{name}_sd"])
            minutes.append(next(iter(np.flatnonzero(found[name][2880:] > 1.2 * truth[0])), np.inf))
        shares = (
            f"{np.mean(np.array(held)[:, span]):.0%}" for span in (slice(1440, 2880), slice(3600, None))
        )
        rows.append([estimator, name, f"{rmse(errors):.1%}", f"{np.median(minutes) / 60:.1f}", *shares])
    return rows


if __name__ == "__main__":
    table(
        ["decanter, 100 days", "with two switches", "median delay, min", "τ0 RMSE, Nm", "95% interval holds"],
        [decanter("default"), decanter("paper", estimator="paper", selector="paper")],
    )
    table(
        [
            "wtp, 20 runs",
            "",
            "RMSE at 2 days",
            "hours to ⅔ of the step",
            "interval holds, day 2",
            "12 h after the step",
        ],
        [row for estimator in ("ekf", "cascade", "paper") for row in wtp(estimator)],
    )
