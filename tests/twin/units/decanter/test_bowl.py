"""A bowl is empty after a start or a flush, however the twin learns of it."""

import numpy as np
import pytest

from tests.twin.support import configure, drive

LAG, IDLE = 400, 500
MODEL = {"a": 0.0, "b": 1 / LAG, "c": -600 / LAG * 30 / np.pi, "torque_sd": 60.0, "modes": {"fed": 4500}}
FLUSH = slice(1000, 1018)


def flushed():
    """Three minutes without feed, after which the bowl fills from nothing."""
    since = 10.0 * (np.arange(2000) - FLUSH.stop)
    cake = np.where(np.arange(2000) < FLUSH.start, 1, -np.expm1(-np.maximum(since, 0) / LAG))
    feed = np.full(2000, 19.0)
    feed[FLUSH] = 0
    torque = IDLE + (2700 - IDLE) * cake + np.random.default_rng(0).normal(0, 60, 2000)
    return cake, {"torque": torque, "diff_speed": 3.0, "feed_flow": feed}


@pytest.mark.parametrize(
    "keys",
    [{"running": {"tag": "feed_flow", "above": 1}}, {"optional": ["feed_flow"]}, {}],
    ids=["by the running condition", "by the feed flow", "by the torque"],
)
def test_a_filling_bowl_gets_no_advice_and_teaches_nothing(keys):
    cake, signals = flushed()
    trace = drive(configure("decanter", **MODEL, **keys), signals)
    advised = np.array(trace.status) == "ok"
    assert np.sum(advised & (cake < 0.9)) <= 1
    assert advised[FLUSH.stop + 150 :].all()
    assert trace.estimates["tau0"][FLUSH.start :] == pytest.approx(4500, abs=150)
    assert {alert.name for _, alert in trace.alerts} <= {"mode_change"}


def test_an_unfitted_twin_waits_for_the_torque_to_level_off():
    cake, signals = flushed()
    trace = drive(configure("decanter", running={"tag": "feed_flow", "above": 1}), signals)
    assert cake[np.array(trace.status) == "ok"].min() > 0.9
    assert trace.status[-1] == "ok"


def test_one_low_spike_is_no_flush():
    torque = flushed()[1]["torque"][: FLUSH.start]
    torque[500] = 0
    trace = drive(configure("decanter", **MODEL), {"torque": torque, "diff_speed": 3.0})
    assert set(trace.status[200:]) == {"ok"}
    assert trace.estimates["tau0"][500] == pytest.approx(4500, abs=60)
