"""The documented path on a decanter that is not the model. The benchmark repeats it at length."""

import numpy as np
import pytest
from msgspec import structs

from replay.closed_loop import rehearse
from replay.realistic import Scenario
from tests.twin.support import configure, drive
from tests.twin.units.decanter.trials import COMPRESSED, WASHED, advice
from tests.unlike import commission
from twin.identify.simulation.scenario import Upset
from twin.spec.quantities import DAY, HOUR

SEED = 1


@pytest.fixture(scope="module")
def config():
    return commission("decanter", SEED, healthy=3 * DAY).config


def test_the_fit_finds_the_two_feeds_and_the_wander(config):
    assert len(config.mode_flows) == 2
    assert config.wander["tau0"].hours > config.torque_sd
    assert 200 < 1 / config.b < 800


def test_without_the_feed_flow_wander_is_not_taken_for_modes():
    tags = {"torque": "DEC1.TORQUE", "diff_speed": "DEC1.DIFF"}
    assert len(commission("decanter", 3, healthy=3 * DAY, keys={"tags": tags}).config.modes) == 1


def test_the_advice_is_fit_to_follow(config):
    figures = advice(config, SEED, DAY)
    assert figures["within"][0] >= 0.97
    assert figures["peak_ratio"] <= 1.1
    assert figures["coverage"] >= 0.75
    assert figures["scorecard"] <= 0.1


@pytest.mark.parametrize("feature", COMPRESSED | WASHED)
def test_it_is_also_with_a_compressed_speed_and_with_wash_water(config, feature):
    run = rehearse(config, Scenario(SEED, sizes=(COMPRESSED | WASHED)[feature]), 12 * HOUR, True)
    assert run.within(run.advised) == 1
    assert run.truth["torque"].max() < config.goal().limits[1]
    assert run.coverage >= 0.75
    assert feature in COMPRESSED or not run.fired  # a stale speed is an error in τ0


@pytest.mark.parametrize(("size", "direction"), [(0.3, "up"), (-0.3, "down")])
def test_starts_and_flushes_raise_nothing_and_a_fault_is_told(config, size, direction):
    start = DAY + 10 * HOUR
    run = rehearse(config, Scenario(SEED, faults=[Upset("cake", size, start)]), start + 4 * HOUR, False)
    assert run.fired[0].second > start
    assert run.delay("tau0_drift", start, direction) < 4 * HOUR


def test_a_model_that_does_not_explain_the_plant_is_untrusted(config):
    run = rehearse(structs.replace(config, c=20 * config.c), Scenario(SEED, step_test=True), 11 * HOUR, False)
    assert "model_mismatch" in {told.alert for told in run.fired}
    assert run.status[-30] == "untrusted"


@pytest.mark.parametrize(("size", "hours", "told"), [(850, 0.01, True), (600, 5, False)])
def test_a_level_is_a_drift_only_beyond_what_the_wander_may_reach(size, hours, told):
    keys = {"modes": {"fed": 5450}, "torque_sd": 60, "wander": {"tau0": {"hours": 200, "days": 0}}}
    rise = size * np.clip((np.arange(12 * 360) / 360 - 4) / hours, 0, 1)
    torque = 2700 + rise + np.random.default_rng(0).normal(0, 60, len(rise))
    trace = drive(configure("decanter", **keys), {"torque": torque, "diff_speed": 2.5})
    assert bool(trace.fired("tau0_drift")) == told
