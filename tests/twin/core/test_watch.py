"""The shared drift watch on a parameter that is read directly, once every five minutes."""

import math

import numpy as np
import pytest
from scipy.signal import lfilter

from tests.twin.support import configure
from twin.alerts.watches import LEARNING, NO_SAMPLES
from twin.core.alerts import Alerts
from twin.core.drift import UNOBSERVABLE, DriftWatch
from twin.core.reference import Reference
from twin.detect.cusum import Side
from twin.spec.quantities import DAY, HOUR

DAYS = np.arange(40 * 288) / 288


def watch(values, reference=100.0, given=True, **keys):
    """(day, alert) of each change, and why the watch isn't looking in the end. The band is ±5."""
    config, alerts = configure("signal", period="5min", level_band=0.05, **keys), Alerts(["level"])
    drift, changes = DriftWatch("level", 0.0, config, alerts), []
    drift.detector.fixed = given
    for row, value in enumerate(values.tolist()):
        alerts.now = 300_000 * row
        drift.observe(value, reference)
        while alerts.changes:
            changes.append((row / 288, alerts.changes.pop(0)))
    return changes, alerts.watches.reasons["level"]


def noisy(values, sd=1.0):
    return values + np.random.default_rng(0).normal(0, sd, len(values))


def test_no_one_sample_is_proof_and_the_score_falls_soon_after_an_upset():
    cusum = Side()
    cusum.add(0, 1e9, 12, 1.0, 1.0)
    cusum.add(1, 1e9, 12, 1.0, 1.0)
    assert 0 < cusum.score < 12
    for now in range(2, 1000):
        cusum.add(now, 1e9, 12, 1.0, 1.0)
    for now in range(1000, 1010):
        cusum.add(now, -3, 12, 0.0, 1.0)
    assert cusum.score == 0


def test_two_wild_samples_do_not_make_a_drift_of_a_shift_inside_the_band():
    values = noisy(np.full(1000, 104.0))
    values[600:602] = 122  # near enough to pass for a step
    assert watch(values, drift_after="0s")[0] == []


def test_the_reference_leaves_out_the_quarter_in_which_a_filter_settles():
    reference = Reference(None, configure("signal", learn_for="2d"))
    for minute in range(2880):  # so unsteady afterwards that the start is no outlier
        assert math.isnan(reference.value)
        reference.learn(13.0 if minute < 720 else 10 + 2 * math.sin(2 * math.pi * minute / 720), 60)
    assert reference.value == pytest.approx(10, abs=0.05)


def test_a_standing_drift_is_told_again_when_it_worsens_or_turns_and_resolves_soon():
    day = DAYS[: 14 * 288]
    changes, _ = watch(noisy(np.select([day < 2, day < 5, day < 8, day < 11], [100, 108, 160, 88], 100.0)))
    assert [time for time, _ in changes] == pytest.approx([2, 5, 8, 11], abs=2 * HOUR / DAY)
    assert [alert.size for _, alert in changes[:3]] == pytest.approx([0.08, 0.6, -0.12], abs=0.02)
    assert [(alert.state, alert.again) for _, alert in changes] == [
        *(("firing", False), ("firing", True), ("firing", True), ("resolved", False))
    ]


def test_wander_widens_a_default_band_and_not_one_that_the_user_set():
    shocks = np.random.default_rng(1).normal(size=(2, len(DAYS)))
    hours, days = lfilter([0.6], [1, -0.98], shocks[0]), lfilter([0.1], [1, -0.999], shocks[1])
    values = noisy(100 + hours + days + 30 * (DAYS > 39))
    keys = {"wander": {"level": {"hours": 3.0, "days": 2.0}}}
    assert [time for time, _ in watch(values, given=False, **keys)[0]] == pytest.approx([39], abs=0.1)
    assert len(watch(values, **keys)[0]) > 4


@pytest.mark.parametrize(
    ("values", "reference", "reason"),
    [
        (noisy(np.full(900, 100.0)), 100.0, None),
        (noisy(np.full(900, 100.0)), math.nan, LEARNING),
        (noisy(np.where(DAYS[:900] < 2, 100, math.nan)), 100.0, NO_SAMPLES),
        (noisy(np.full(900, 100.0), sd=200), 100.0, UNOBSERVABLE),
    ],
)
def test_it_says_why_it_is_not_watching(values, reference, reason):
    assert watch(values, reference)[1] == reason
