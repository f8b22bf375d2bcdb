"""The decanter: the advice beside the plant's PI, and the scorecard."""

from collections.abc import Iterable

import numpy as np

from benchmarks.unlike import Figure, measured, table
from tests.twin.units.decanter.trials import advice
from tests.unlike import commission
from twin.spec.quantities import DAY

FIGURES = {
    "within": Figure("within limits, while advice is given", np.min),
    "peak": Figure("peak torque, Nm", np.max, ".0f"),
    "peak_ratio": Figure("the same, over the PI's", np.max, ".2f"),
    "coverage": Figure("running time with advice", np.min),
    "scorecard": Figure("error of the scorecard's prediction", np.max),
}


def measure(seed: int) -> dict:
    return advice(commission("decanter", seed).config, seed, 3 * DAY)


def main(seeds: Iterable[int]) -> None:
    table("Decanter", FIGURES, measured(measure, seeds))
