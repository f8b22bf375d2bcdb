"""`fit` on settlers with pumps of different sizes, a feed that steps, and step tests that fall short."""

import re

import numpy as np
import pytest

from benchmarks.fit_study import fit_signals
from replay.closed_loop import rehearse
from replay.realistic import Scenario
from tests.twin.support import configure, simulate
from tests.unlike import commission
from twin.spec.quantities import DAY, HOUR, MINUTE

SEED, CLEAN, KEYS = 1, ("fouling",), {"period": "10s"}
UNEQUAL = {"feed_pump_size": 0.7, "discharge_pump_size": 1.6, "feed_steps": 0.15}


def fitted(sizes, healthy=DAY, **more):
    return commission("column", SEED, off=CLEAN, sizes=sizes, healthy=healthy, keys=KEYS, **more)


@pytest.mark.parametrize(
    "sizes",
    [
        UNEQUAL | {"feed_steps_in_test": 0},
        {"feed_pump_size": 2.5, "feed_steps": 0.2, "feed_hold": 1.5 * HOUR, "feed_well": 4 * MINUTE},
        {"feed_pump_size": 1.5, "feed_steps": 0.2, "feed_well": 30 * MINUTE},
    ],
    ids=["feed held in the test", "feed steps hide the test", "late feed"],
)
def test_unequal_pumps_are_fitted_and_the_advice_beats_the_pi(sizes):
    config, _, said = fitted(sizes)
    assert "is missing" not in said
    ratio = sizes["feed_pump_size"] / sizes.get("discharge_pump_size", 1)
    assert config.feed_weight == pytest.approx(ratio, rel=0.15)  # more feed also brings more solids
    assert (config.feed_lag or 0) == pytest.approx(sizes.get("feed_well", 0), rel=0.35)
    advice, own = (rehearse(config, Scenario(SEED, CLEAN, sizes), 8 * HOUR, x) for x in (True, False))
    assert advice.coverage > 0.99 and not advice.fired and not own.fired
    assert advice.within(advice.advised) >= max(own.within(own.running), 0.99)


def test_healthy_running_alone_gives_the_weight_and_the_reference_and_sizes_the_test():
    config, _, said = fitted(UNEQUAL, step_test=False)
    assert config.feed_weight == pytest.approx(0.7 / 1.6, rel=0.15)
    assert config.offset_reference is not None and config.wander["offset"].hours < 1
    assert set(config.sources.values()) == {"paper"}
    step, hold = re.search(r"by about ([\d.]+) Hz, then .* each level for (\d+) min", said).groups()
    assert 0.5 < float(step) < 1.3 and 12 < int(hold) < 40  # the plant file's model would ask for 150 min


def test_a_test_that_falls_short_is_named_and_the_one_asked_for_succeeds():
    said = fitted({"test_step": 0.4, "test_hold": 5 * MINUTE}, healthy=6 * HOUR).said
    assert "is missing" not in said and "was not enough" in said
    step, hold = re.search(r"by about ([\d.]+) Hz, then .* each level for (\d+) min", said).groups()
    config = fitted({"test_step": float(step), "test_hold": int(hold) * MINUTE}, healthy=6 * HOUR).config
    assert set(config.sources.values()) == {"fitted"}


def test_a_meters_noise_is_not_taken_for_moves_of_the_feed():
    config = configure("column", period="5s")
    fit = fit_signals(config, simulate(config, DAY).signals)
    assert "feed_weight" not in fit.changes and "rising" in fit.changes
    assert "feed_pump hardly moves" in fit["feed_weight"].remedy


def test_a_feed_that_acts_the_wrong_way_is_refuted():
    config = configure("column", period="5s")
    signals = simulate(config, DAY).signals
    moves = np.repeat(np.random.default_rng(0).uniform(-3, 3, 12), 1440)
    swapped = {"feed_pump": signals["feed_pump"] - moves, "discharge_pump": signals["discharge_pump"] + moves}
    fit = fit_signals(config, signals | swapped)
    assert fit["feed_weight"].verdict == "refuted" and "feed_weight" not in fit.changes
