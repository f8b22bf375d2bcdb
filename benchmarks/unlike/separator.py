"""The separator on plants that are not its model, and on some that are. A seed takes half a CPU-minute."""

import numpy as np

from benchmarks.unlike import Figure, measured, table
from tests.twin.support import configure, drive, rmse, simulate
from tests.twin.units.separator import trials
from tests.unlike import commission
from twin.identify.simulation.scenario import Upset
from twin.spec.quantities import HOUR, MINUTE

FIGURES = {
    "within": Figure("Within the limit, while advised", np.min),
    "always": Figure("Within the limit, all running time", np.min),
    "coverage": Figure("Running time with advice", np.min),
    "recirculation": Figure("Recirculation against the PI's", np.max, ".2f"),
    "scorecard": Figure("The scorecard's error", np.max),
    "minutes_left": Figure("Error of minutes_left, halfway", np.max),
}


def measure(seed: int) -> dict:
    return trials.followed(commission("separator", seed).config, seed)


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
