import math

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from scipy import signal

from tests.twin.support import MODES, configure, drive, rmse, simulate
from twin.core import kalman
from twin.errors import InputError
from twin.identify.simulation.scenario import Upset
from twin.units.decanter.advisor import Advisor
from twin.units.decanter.estimator import Estimator, PaperEstimator
from twin.units.decanter.model import discretise

CONFIG = configure("decanter", modes=MODES)
CHANGES = (552, 2118)
SETTLED = np.r_[120:552, 552 + 120 : 2118, 2118 + 120 : 2695]  # from 20 min after each change


def reference_day(seed):
    """The paper's schedule: 2,695 samples of 10 s, with τ0 moving at once."""
    rng, ticks = np.random.default_rng(seed), np.arange(2695)
    tau0 = np.where((ticks >= CHANGES[0]) & (ticks < CHANGES[1]), 6050.0, 5450.0)
    noise = signal.lfilter([0.6], [1, -0.8], rng.normal(0, 250, 2795))[100:]
    return tau0, {"torque": tau0 - 1100 * 2.5 + noise, "diff_speed": 2.5}


@pytest.fixture(scope="module")
def days():
    return [(tau0, drive(CONFIG, signals)) for tau0, signals in map(reference_day, range(100))]


def test_the_step_response():
    model, x, torques = discretise(CONFIG), 0.0, []
    for _ in range(5):
        torques.append(model.torque(x, 1.0))
        x = model.advance(x, 1.0)
    assert torques == pytest.approx([200.0, -406.5, -730.0, -902.6, -994.7], abs=0.06)
    assert model.gain == pytest.approx(-1100, abs=0.1)


@pytest.mark.parametrize("period", [1, 10, 300])
def test_the_discretisation_is_scipys(period):
    model = discretise(configure("decanter", period=f"{period}s", a=900.0, b=0.02, c=-300.0))
    A, B, C, D, _ = signal.cont2discrete(signal.tf2ss([900, -300], [1, 0.02]), period)
    ours = [model.phi, model.h * model.gamma, model.d]
    assert ours == pytest.approx([A.item(), (C @ B).item() * math.pi / 30, D.item() * math.pi / 30])


@pytest.mark.parametrize(
    ("c", "gain"), [(-660.0, (-0.00112302, 0.12388987)), (500.0, (0.00198998, 0.24321618))]
)
def test_the_papers_steady_gain(c, gain):
    config = configure("decanter", estimator="paper", c=c)
    f = PaperEstimator(config, discretise(config), 5450.0)
    for _ in range(500):
        f.step(5450.0, 0.0, 0.0, 0.0)
    _, cov = kalman.predict(f.mean, f.cov, f.F, f.drive, f.Q)
    assert cov @ f.H / (f.H @ cov @ f.H + f.R) == pytest.approx(gain, rel=1e-4)


def test_the_filter_is_filterpys_also_across_missing_samples():
    ours, theirs = Estimator(CONFIG, discretise(CONFIG), 5000.0), KalmanFilter(2, 1)
    theirs.x, theirs.P, theirs.F, theirs.Q = ours.mean.copy(), ours.cov.copy(), ours.F, ours.Q
    theirs.H, theirs.R = ours.H[None], np.array([[ours.R]])
    for tick, torque in enumerate(reference_day(0)[1]["torque"][:700]):
        ours.step(torque if tick % 7 else math.nan, 0.0, 0.0, 0.0)
        theirs.predict()
        theirs.update(torque if tick % 7 else None)
        assert ours.mean == pytest.approx(theirs.x)
    assert ours.cov == pytest.approx(theirs.P)


def test_two_switches_a_day_within_five_minutes(days):
    switches = [trace.switches() for _, trace in days]
    exact = np.array([ticks for ticks in switches if len(ticks) == 2])
    assert len(exact) >= 95
    assert np.median(exact - CHANGES) * 10 <= 5 * 60


def test_tau0_is_accurate_and_its_interval_honest(days):
    errors = np.array([trace.estimates["tau0"] - tau0 for tau0, trace in days])
    assert rmse(errors[:, SETTLED]) <= 100
    assert (
        np.mean(np.abs(errors) <= 1.96 * np.array([trace.estimates["tau0_sd"] for _, trace in days])) >= 0.88
    )


def test_a_change_of_mode_is_no_drift_and_no_upset(days):
    assert {alert.name for _, trace in days for _, alert in trace.alerts} == {"mode_change"}


def test_the_papers_selector_takes_about_six_minutes():
    config = configure("decanter", modes=MODES, selector="paper")
    switches = [drive(config, reference_day(seed)[1]).switches() for seed in range(20)]
    delays = np.array([ticks for ticks in switches if len(ticks) == 2]) - CHANGES
    assert len(delays) >= 19
    assert np.median(delays) / 6 == pytest.approx(6.3, abs=0.7)


def test_any_number_of_modes():
    config = configure("decanter", modes={"a": 4000, "b": 5000, "c": 5700, "d": 7000})
    block = simulate(config, 86_400)
    assert np.mean(drive(config, block.signals).modes == block.modes) > 0.97


def test_the_feed_flow_tells_a_drift_from_another_mode():
    flows = {"low_feed": 19, "high_feed": 23}
    config = configure("decanter", ["feed_flow"], modes=MODES, mode_flows=flows)
    trace = drive(config, simulate(config, 5 * 3600, upsets=[Upset("tau0", 0.14, 3600)]).signals)
    assert set(trace.modes) == {"low_feed"}
    assert trace.fired("mode_mismatch")
    assert trace.fired("tau0_drift")


def test_a_change_of_mode_adds_the_variance_of_half_the_jump():
    """τ0 is at either level with even odds, so its variance about their middle is (distance / 2)²."""
    config = configure("decanter", ["feed_flow"], modes=MODES, mode_flows={"low_feed": 19, "high_feed": 23})
    torque = np.where(np.arange(110) < 100, 2700.0, np.nan)
    flow = np.where(np.arange(110) < 105, 19.0, 23.0)
    trace = drive(config, {"torque": torque, "diff_speed": 2.5, "feed_flow": flow})
    walk = config.tau0_walk**2 * 10 / 60
    gained = np.diff(trace.estimates["tau0_sd"][103:107] ** 2)
    assert gained == pytest.approx([walk, walk + np.var(list(MODES.values())), walk])


@pytest.mark.parametrize("lateness", [5, 25, 60])
def test_late_changes_add_up_to_the_target_without_overshoot(lateness):
    advise = Advisor(configure("decanter", lateness=f"{lateness}s"), -1100).advise
    late = math.ceil(lateness / 10)
    speeds = [2.0] * (late + 1)
    for _ in range(200):
        seen = speeds[-1 - late]
        speeds.append(speeds[-1] + advise(5450, seen)[0] - seen)
    assert max(speeds) <= 2.5 + 1e-9
    assert speeds[-1] == pytest.approx(2.5)


def test_advice_that_the_speed_doesnt_answer_shrinks_and_still_points_to_the_target():
    torque = 3100 + np.random.default_rng(0).normal(0, 250, 1000)
    speed = np.where(np.arange(1000) < 999, 2.5, 2.51)
    advice = drive(configure("decanter"), {"torque": torque, "diff_speed": speed}).advice[100:]
    changes = np.array([x["diff_speed_change"] for x in advice])
    ways = np.array([x["diff_speed_target"] for x in advice]) - speed[100:]
    assert np.all(changes * ways > 0)
    assert changes[:180].sum() < 2 * ways.mean()  # in half an hour
    assert changes[-1] == pytest.approx(ways[-1] / 4)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"target_torque": 2.7}, "target_torque.*not kNm"),
        ({"target_torque": 5000, "rated_torque": 4000}, "target_torque.*above rated_torque"),
        ({"modes": {"low": 5.45}}, "modes.*not kNm"),
        ({"torque_sd": 13_400}, "torque_sd.*fit again"),
        ({"diff_speed_limits": [-5, -1]}, "diff_speed_limits.*backwards"),
        ({"diff_speed_limits": [2000, 3000]}, "diff_speed_limits.*bowl's speed"),
        ({"b": 400}, "b.*lag in seconds"),
        ({"c": -1e300}, "c.*so strongly"),
    ],
)
def test_an_impossible_key_is_refused_with_its_likely_cause(keys, cause):
    with pytest.raises(InputError, match=cause):
        configure("decanter", **keys).check()


def test_advice_aims_at_the_steady_torque_within_its_limits():
    advise = Advisor(CONFIG, -1100).advise
    assert advise(5450, 2.42) == pytest.approx((2.44, 2.5))
    assert advise(7100, 2.5) == pytest.approx((2.5 + 1 / 6, 4.0))
    assert advise(1000, 0.0) == (0.5, 0.5)
