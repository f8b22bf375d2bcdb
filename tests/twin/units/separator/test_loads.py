"""A feed flow that changes, slugs of yeast, and advice that comes late."""

import numpy as np
import pytest

from replay.closed_loop import rehearse
from replay.realistic import Scenario
from tests.twin.support import configure, drive
from tests.twin.units.separator import trials
from tests.twin.units.separator.test_advice import INLET, RECIRC, steady
from tests.unlike import commission, unfitted
from twin.errors import InputError
from twin.spec.quantities import HOUR
from twin.units.separator import model
from twin.units.separator.study.unlike import CHANGING_FEED, SLUGS

QUICK = {"period": "10s"}


def fed(**keys):
    return configure("separator", [*steady(1.03), "feed_flow"], density_bias_reference=0.0, **QUICK, **keys)


def test_more_feed_counts_as_more_yeast_only_if_the_plant_file_says_so():
    signals = steady(1.025, recirc=0.5) | {"feed_flow": 12.1}
    for keys, more in (({}, 0), ({"operating_point": {"feed_flow": 10}, "feed_exponent": 0.5}, 0.1)):
        bias = drive(fed(**keys), signals).estimates["density_bias"][-1]
        assert bias == pytest.approx(-INLET * 0.025 * more, abs=1e-6)


def test_without_its_feed_flow_the_model_gives_no_advice():
    signals = steady(1.025, recirc=0.5, ticks=60) | {"feed_flow": np.repeat([np.nan, 11], 30)}
    trace = drive(fed(operating_point={"feed_flow": 11}), signals)
    assert set(trace.status[5:30]) == {"untrusted"} and trace.status[-1] == "ok"
    with pytest.raises(InputError, match=r"tags\.feed_flow"):
        configure("separator", operating_point={"feed_flow": 11}).check()


def test_a_changing_feed_is_fitted_and_is_no_drift():
    config = commission("separator", 1, sizes=CHANGING_FEED, keys=QUICK | trials.FEED_LOGGED).config
    assert config.feed_exponent == pytest.approx(1 - CHANGING_FEED["overload"], abs=0.05)
    assert "density_bias_drift" not in {x.alert for x in trials.false_alerts(config, 1, 2, CHANGING_FEED)}
    assert trials.fault_delays(config, 1, [50], CHANGING_FEED)[0] < 60


def test_the_fit_says_when_something_is_missing_from_the_model():
    assert "give its tag as feed_flow" in commission("separator", 3, sizes=CHANGING_FEED, keys=QUICK).said


def test_without_a_step_test_the_lags_are_kept_and_drift_is_monitored():
    config = commission("separator", 2, keys=QUICK, step_test=False).config
    assert model.response_time(config) == model.response_time(unfitted("separator"))
    assert trials.fault_delays(config, 2, [50])[0] < 60


def test_slugs_are_no_flapping():
    config = unfitted("separator", period="5s")
    assert "mode_flapping" not in {x.alert for x in trials.false_alerts(config, 1, 2, SLUGS)}


def test_a_loop_that_hunts_is_flapping():
    recirc = 0.4 * (np.arange(1500) // 50 % 2)
    lagged = np.convolve(recirc, np.append(np.zeros(6), np.exp(-np.arange(100) / 14) / 14.5))[: len(recirc)]
    signals = steady(1.04) | {"recirc_flow": recirc, "heavy_density": 1.07 + RECIRC * lagged}
    assert drive(configure("separator"), signals).fired("mode_flapping")


@pytest.mark.parametrize(
    ("keys", "status"),
    [
        ({"period": "20s"}, "ok"),
        ({"period": "60s"}, "untrusted"),
        ({"period": "60s", "model": {"recirc_flow": {"gain": RECIRC, "time_constant": 60}}}, "ok"),
        ({"period": "5s", "lateness": "90s"}, "untrusted"),
        ({"period": "5s", "emit_every": "3min"}, "untrusted"),
    ],
)
def test_advice_that_is_late_for_the_bowl_is_withheld(keys, status):
    assert drive(configure("separator", **keys), steady(1.025, recirc=0.5)).status[-1] == status


def test_a_black_boxs_response_time_is_its_mean_delay():
    taps, poles = model.discretise(unfitted("separator").model.recirc_flow, 1.0)
    armax = {"a": poles, "recirc_flow": taps, "heavy_flow": [0, -0.001], "inlet_density": [0, 0.05]}
    assert model.response_time(configure("separator", armax=armax)) == pytest.approx(5 + 14.26, abs=0.6)


def test_slow_advice_keeps_ahead_of_a_thinning_tank():
    sizes = {"lag": 60, "shot_every": HOUR}
    config = commission("separator", 2, sizes=sizes, keys={"period": "60s"}).config
    run = rehearse(config, Scenario(2, sizes=sizes), 2 * trials.cycle(2), True)
    assert run.coverage > 0.8 and run.within(run.advised) > 0.95
