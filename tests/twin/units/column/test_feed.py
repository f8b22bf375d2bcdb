"""Pumps of different sizes, and a feed that steps: in the twin, the advice and the scorecard."""

import numpy as np
import pytest

from tests.twin.support import configure, drive, simulate
from twin.units.column.model import Process, steady_input
from twin.units.column.study import scorecard

MODEL = {"a": 0.98, "b": 0.03, "c": 0.04, "delay": 4}  # 12 Hz of u hold the target
STEP = np.repeat([20.0, 23.0], [300, 500])


def column(**keys):
    return configure("column", rising=MODEL, falling=MODEL, kp=0.5, ki=0.01, **keys)


def feedforward(feed, discharge=28.0, **keys):
    """The advised changes. With gains of zero, the feedforward is all that moves the pump."""
    config = configure("column", rising=MODEL, falling=MODEL, kp=0, ki=0, offset_walk=0, **keys)
    turbidity = np.where(np.arange(len(feed)) < 50, 20.0, np.nan)  # later ones would move the offset
    advice = drive(config, {"turbidity": turbidity, "feed_pump": feed, "discharge_pump": discharge}).advice
    assert advice[-1]
    return np.array([x["discharge_pump_change"] if x else 0.0 for x in advice])


def test_the_weight_keeps_a_feed_step_out_of_the_offset():
    config = column(feed_weight=2)
    process = Process(config.rising, config.falling, 20.0, 12.0, True)
    turbidity = [20.0, *(process.step(2 * feed - 28) for feed in STEP[:-1])]
    signals = {"turbidity": np.array(turbidity), "feed_pump": STEP, "discharge_pump": 28}
    trace = drive(config, signals)
    assert np.abs(trace.estimates["offset"]).max() < 0.01
    assert trace.advice[-1]["discharge_pump_target"] == pytest.approx(2 * 23 - 12, abs=0.01)


def test_the_pump_follows_the_feed_by_its_weight_and_only_if_that_is_given():
    assert feedforward(STEP, feed_weight=2).sum() == pytest.approx(6, abs=0.01)
    assert not feedforward(STEP, discharge=8.0).any()


def test_the_pump_waits_for_a_feed_that_acts_late():
    followed = np.cumsum(feedforward(STEP, feed_weight=2, feed_lag="200s"))
    assert followed[500] == pytest.approx(6 * (1 - np.exp(-1)), rel=0.05)


def test_a_spike_of_the_feed_meter_does_not_move_the_pump():
    assert not feedforward(np.repeat([20.0, 900, 20], [300, 1, 99]), feed_weight=2).any()


def test_a_change_of_feed_without_advice_is_not_passed_on_afterwards():
    """It comes in the last tick of the warm-up, so the plant's own controller has dealt with it."""
    assert not feedforward(np.repeat([20.0, 23.0], [60, 200]), feed_weight=2).any()


def test_feed_that_the_pump_could_not_follow_is_not_taken_back():
    """The step asks for 34 Hz. The way back must end at 28 Hz, and not 4 Hz below."""
    feed = np.repeat([20.0, 23.0, 20.0], [100, 100, 100])
    changes = feedforward(feed, feed_weight=2, discharge_pump_limits=[0, 30])
    assert changes[200:].sum() == pytest.approx(-2, abs=0.01)


def test_the_scorecard_follows_the_feed_as_the_advice_does():
    def peak(config, feed):
        ran = {
            "turbidity": [20.0],
            "discharge_pump": [28.0],
            "feed_pump": feed.tolist(),
            "offset": [0.0] * 800,
        }
        return np.abs(np.array(list(scorecard.closed_loop(config, ran))) - 20).max()

    assert peak(column(feed_weight=2), STEP) < peak(column(), 2 * STEP) / 2


def test_the_simulator_has_the_weight():
    config = column(feed_weight=2.5)
    signals = simulate(config, 3000).signals
    assert signals["feed_pump"].mean() == pytest.approx(14, abs=0.1)
    assert abs(drive(config, signals).estimates["offset"][-1]) < 0.3


def test_a_reference_far_from_zero_raises_no_drift_at_the_start():
    config = configure("column", period="10s", offset_reference=15)
    discharge = 35 - steady_input(config.falling, 5)
    turbidity = np.random.default_rng(0).normal(20, 0.1, 1500)
    trace = drive(config, {"turbidity": turbidity, "feed_pump": 35, "discharge_pump": discharge})
    assert not trace.fired("offset_drift")


@pytest.mark.parametrize(("step", "status"), [(0.5, "ok"), (3, "untrusted")])
def test_advice_that_is_too_late_for_the_feeds_steps_is_withheld_for_a_day(step, status):
    quick = {"a": 0.75, "b": 0.375, "c": 0.5, "delay": 0}
    config = configure("column", period="1min", rising=quick, falling=quick, kp=0.3, ki=0.1, feed_weight=2)
    feed = np.repeat([20, 20 + step], [100, 1500])
    turbidity = np.random.default_rng(0).normal(20, 0.1, len(feed))
    trace = drive(config, {"turbidity": turbidity, "feed_pump": feed, "discharge_pump": 2 * feed - 12})
    assert trace.status[99] == trace.status[-1] == "ok"
    assert set(trace.status[102:1500]) == {status}
