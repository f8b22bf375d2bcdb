"""Whatever a record is like, a fit ends with a valid plant file, a page and intervals around its values."""

import math

import numpy as np
import pytest

from benchmarks.fit_plants import PLANTS
from benchmarks.fit_study import applied
from dashboards.pages import fit_page
from twin import kinds
from twin.identify import wording
from twin.identify.record import Record, Request


def rough_record(plant, rng):
    """Short, cut up, sparse, coarse, stuck or unrelated to its inputs, by chance."""
    count, signals = int(rng.choice([45, 70, 200, 900])), {}
    for name, x in plant.run(rng, 2000 * plant.config.period, rng.random() < 0.5).signals.items():
        x, fate = x[:: rng.choice([1, 2])][:count].copy(), rng.integers(10)
        if fate == 0:
            x[rng.integers(count) :] = x[0]
        elif fate == 1:
            x = np.round(x / (x.std() or 1)) * x.std()
        elif fate == 2:
            x = rng.permutation(x)
        if plant.config.SIGNALS[name].measured and rng.random() < 0.4:
            x[rng.random(count) < rng.choice([0.05, 0.8])] = np.nan
        signals[name] = x
    record = Record.regular(float(plant.config.period), {name: signals[name] for name in plant.config.tags})
    return record.where(rng.random(count) >= rng.choice([0, 0, 0.02, 0.4]))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", PLANTS)
@pytest.mark.parametrize("seed", range(12))
def test_a_rough_record(kind, seed):
    plant = PLANTS[kind](rng := np.random.default_rng(seed))
    record = rough_record(plant, rng)
    fit = kinds.find(kind).fit().fit(plant.config, record, Request())
    assert applied(plant.config, fit).kind == kind
    for x in fit.estimates:
        assert x.verdict != "fitted" or (math.isfinite(x.value) and x.low <= x.value <= x.high), x
        assert "nan" not in wording.parameter_row(x)[1:4]
    if seed % 6 == 0:
        assert "Fit of u" in fit_page.render("u", "", plant.config, record, fit)
