"""The detectors by themselves, against textbook results and signals whose truth is known."""

import math

import numpy as np
import pytest
from scipy.signal import lfilter

from tests.twin.support import configure, drive
from twin.alerts import alarm
from twin.detect.allan import LongRunVariance
from twin.detect.cusum import Cusum
from twin.detect.finding import Finding
from twin.detect.step import StepDetector
from twin.spec.quantities import DAY


def run_length(shift, threshold, limit, rng):
    cusum = Cusum(threshold)
    for count in range(1, 10**6):
        if cusum.update(count, rng.normal(shift), (1.0, 1.0), limit, 1.0, False).confirmed:
            return count
    return math.inf


@pytest.mark.parametrize("shift", [0.3, 0.5])
def test_the_cusums_delay_is_siegmunds(shift):
    """D. Siegmund, "Sequential analysis": the average run length of a one-sided CUSUM, with k = limit."""
    limit, threshold, rng = 0.15, 9, np.random.default_rng(0)
    excess, barrier = shift - limit, threshold / (2 * limit) + 1.166
    expected = (math.exp(-2 * excess * barrier) + 2 * excess * barrier - 1) / (2 * excess**2)
    lengths = [run_length(shift, threshold, limit, rng) for _ in range(300)]
    assert np.mean(lengths) == pytest.approx(expected, rel=0.08)


def test_the_size_of_a_known_drift_follows_it_through_a_gain():
    cusum, rng = Cusum(13), np.random.default_rng(0)
    for size in (3.0, 20.0, -4.0, 0.0):
        for time in range(300):
            gain = 2.0 if size > 0 else 0.5
            finding = cusum.update(time, rng.normal(gain * size, 0.3), (2.0, 0.5), 1.0, 0.09, True)
        assert finding.size == pytest.approx(size, abs=0.3)


def test_the_long_run_variance_of_correlated_noise_is_measured_through_a_ramp_and_a_step():
    noise, rows = LongRunVariance(), np.arange(20_000)
    values = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=len(rows)))
    for value in values + rows / 1000 + 500 * (rows > 10_000):
        noise.add(value)
    assert noise.variance == pytest.approx(1 / (1 - 0.8) ** 2, rel=0.35)


def steps(change, witness=None, allowed=0.0):
    """(block, size) of each step that is found in four days of a random walk with noise."""
    rng, detector = np.random.default_rng(0), StepDetector(13, 1200, 300)
    healthy = np.cumsum(rng.normal(0, 0.2, len(change))) + rng.normal(0, 0.5, len(change))
    detector.assume(0.25, 12 * 0.04)
    pairs = zip(healthy + change, healthy + (change if witness is None else witness), strict=True)
    found = (
        (block, detector.update(300_000 * block, *pair, 1.0, allowed)) for block, pair in enumerate(pairs)
    )
    return [(block, finding.size) for block, finding in found if finding]


BLOCKS = np.arange(4 * 288)


def test_a_step_is_found_and_the_same_change_over_days_is_not():
    ((block, size),) = steps(6.0 * (BLOCKS >= 900))
    assert 900 < block < 910 and size == pytest.approx(6, abs=1.5)
    assert steps(6.0 * BLOCKS / 288) == []


def test_an_upset_that_has_passed_is_no_step_either_way():
    assert steps(30.0 * ((BLOCKS >= 900) & (BLOCKS < 903))) == []


def test_a_step_must_show_in_the_witness_and_exceed_what_is_allowed():
    step = 6.0 * (BLOCKS >= 900)
    assert steps(step, witness=0 * step) == steps(step, allowed=5.0) == []


@pytest.mark.parametrize(
    ("size", "raised_at", "change"),
    [
        *((0.9, None, None), (1.1, None, "raise"), (-1.1, None, "raise")),
        *((0.8, 1.1, None), (0.6, 1.1, "clear"), (2.0, 1.1, None), (2.2, 1.1, "raise")),
        *((5.9, 4.0, None), (6.1, 4.0, "raise"), (-0.8, 4.0, None), (-1.1, 4.0, "raise")),
    ],
)
def test_the_state_machine(size, raised_at, change):
    assert alarm.change(Finding(size, 1.0), raised_at) == change


def test_a_daily_backwash_widens_the_automatic_limit_in_its_own_hour_alone():
    config = configure("signal", level_band="auto", period="2min")
    day = np.arange(0, 16 * DAY, config.period) / DAY
    value = 100 + np.random.default_rng(0).normal(size=len(day)) + 30 * (abs(day % 1 - 0.27) < 0.007)
    starts = np.arange(8, 16, 2.0) + 0.7
    for start in starts:
        value[(day >= start) & (day < start + 1 / 48)] += 12
    raised = np.array(drive(config, {"value": value}).fired("level_excursion")) / DAY
    assert raised == pytest.approx(starts, abs=0.01)
