"""A quick form of the benchmark on a works that is not the model."""

import re

import numpy as np
import pytest

from replay.closed_loop import rehearse
from replay.realistic import Scenario
from tests.unlike import commission, unfitted
from twin.identify.acceptance import applied
from twin.identify.simulation.scenario import Upset
from twin.identify.simulation.unlike import draw
from twin.spec.quantities import DAY, HOUR
from twin.units.wtp.study.unlike import SIZES

SEED = 2
TRUE = draw(SIZES, SEED)


@pytest.fixture(scope="module")
def config():
    return commission("wtp", SEED, healthy=5 * DAY).config


def test_the_fit_finds_the_lag_the_pipe_and_the_rates(config):
    assert config.wanders
    assert (config.k12, config.k3) == pytest.approx((TRUE["k12"], TRUE["k3"]), rel=0.2)
    assert config.probe_lag == pytest.approx(TRUE["probe_lag"], abs=25)
    assert config.plug_flow == pytest.approx(TRUE["plug_flow"], abs=0.1)


def test_the_lag_alone_does_not_bend_k12():
    off = [name for name, size in SIZES.items() if size.off is not None and name != "probe_lag"]
    fitted = commission("wtp", SEED, off=off, healthy=0).config
    assert fitted.k12 == pytest.approx(TRUE["k12"], rel=0.08)


def test_followed_the_water_is_within_limits_and_the_intervals_hold(config):
    run = rehearse(config, Scenario(SEED), 3 * DAY, follow=True)
    assert run.within(run.advised) >= 0.98 and run.coverage >= 0.9 and not run.fired
    assert np.abs(np.diff(run.actual["acid_dose"][120:])).max() < 0.01
    for rate in ("k12", "k3"):
        estimate, half = run.estimates[rate], 1.96 * run.estimates[f"{rate}_sd"]
        assert np.mean(np.abs(estimate - run.truth[rate]) <= half) >= 0.85
        assert np.median(half / estimate) <= 0.9


def test_each_step_is_named_within_four_hours(config):
    faults = [Upset("k3", -0.3, 12 * HOUR), Upset("k12", -0.3, 24 * HOUR)]
    run = rehearse(config, Scenario(SEED, faults=faults), 30 * HOUR, follow=False)
    assert [told.alert for told in run.fired] == ["k3_drift", "k12_drift"]
    assert all(run.delay(f"{x.parameter}_drift", x.start, "down") <= 4 * HOUR for x in faults)


def test_tanks_that_work_smaller_than_drawn_are_fitted_and_no_probe_is_blamed():
    small = dict.fromkeys(("acid_volume", "filter_volume", "main_volume"), 0.6)
    fitted, _, said = commission("wtp", SEED, sizes=small, healthy=0)
    volumes = fitted.volumes
    assert (volumes.acid, volumes.filter, volumes.transport) == pytest.approx((360, 540, 1080), rel=0.12)
    assert (fitted.ph_acid_bias, fitted.ph_outlet_bias) == (0, 0) and "short-circuits" in said
    run = rehearse(fitted, Scenario(SEED, sizes=small), DAY, follow=True)
    assert run.within(run.advised) >= 0.98 and run.coverage >= 0.9


@pytest.mark.parametrize("calibrated", [0, 1])
def test_a_weak_dosing_pump_is_not_written_as_the_probes_bias(calibrated):
    sizes = {"pump_delivery": 0.5, "calibrated_first": calibrated}
    fitted, _, said = commission("wtp", SEED, sizes=sizes, healthy=0)
    assert (fitted.ph_acid_bias, fitted.ph_outlet_bias) == (0, 0) and fitted.wanders
    assert ("had just been calibrated" in said) == (fitted.k12_reference is None) == bool(calibrated)


def test_the_step_test_that_is_asked_for_suits_the_works():
    keys = {"volumes": {"acid": 2400, "filter": 3600, "transport": 7200}, "acid_dose_limits": [0.1, 0.3]}
    said = commission("wtp", SEED, step_test=False, healthy=DAY, keys=keys | {"wanders": True}).said
    assert re.search(r"between 0.1 and 0.3 mmol/l every 3.\d h, for 3.\d d", " ".join(said.split()))


WASHED = {"wash_every": 1, "wash_loss": 0.5, "wash_recovery": 2.5}


def test_backwashes_do_not_add_up(config):
    run = rehearse(config, Scenario(SEED, sizes=WASHED), 4.5 * DAY, follow=False)
    assert [told.state for told in run.told if told.alert == "k3_drift"] == ["firing", "resolved"] * 4
    assert run.estimates["k3"][-1] == pytest.approx(run.truth["k3"][-1], rel=0.25)


def test_nor_do_they_if_the_fit_took_them_for_wander():
    sizes = {"wash_every": 1.5}
    fitted = commission("wtp", 105, sizes=sizes, healthy=5 * DAY).config
    run = rehearse(fitted, Scenario(105, sizes=sizes), 5.5 * DAY, follow=False)
    assert (
        np.nanmin(run.estimates["k3_judged"] / run.estimates["k3_reference"]) > 0.4
    )  # each wash leaves half


def test_with_pause_a_backwash_is_quiet_unless_the_filter_does_not_recover(config):
    paused = applied(config, {"pause": {"tag": "wash", "below": 3, "for": "6h"}})
    lost = Upset("k3", -0.5, 2 * DAY + 16 * HOUR)  # an hour into the third
    run = rehearse(paused, Scenario(SEED, sizes=WASHED, faults=[lost]), 3 * DAY, follow=False)
    assert [(told.alert, told.direction) for told in run.fired] == [("k3_drift", "down")]
    assert run.delay("k3_drift", lost.start) < 6 * HOUR and run.coverage > 0.95


def test_the_interval_of_k3_holds_with_a_probe_far_beyond_the_budget(config):
    run = rehearse(config, Scenario(SEED, sizes={"calibration": 0.25}), 12 * HOUR, follow=False)
    estimate, half = run.estimates["k3"][-1], 1.96 * run.estimates["k3_sd"][-1]
    assert 0.6 * estimate < abs(estimate - run.truth["k3"][-1]) < half  # the usual half width would miss


def test_an_unfitted_works_does_not_take_its_wander_for_drift():
    assert not rehearse(unfitted("wtp"), Scenario(1), 3 * DAY, follow=False).fired
