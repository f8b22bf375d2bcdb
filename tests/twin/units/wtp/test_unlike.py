"""A quick form of the benchmark on a works that is not the model."""

import numpy as np
import pytest

from replay.closed_loop import rehearse
from replay.realistic import Scenario
from tests.unlike import commission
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
