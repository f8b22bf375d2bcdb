"""The periodogram, and the filters that it proposes."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

from tests.twin.support import configure, simulate
from twin.errors import InputError
from twin.identify.analysis.spectrum import Peak, peaks, periodogram
from twin.units.separator import ripple
from twin.units.separator.study.analysis.filters import propose

SECONDS = np.arange(7200.0)


def sine(hz, amplitude, seconds=SECONDS):
    return amplitude * np.sin(2 * np.pi * hz * seconds)


def noise(seed=0):
    return np.random.default_rng(seed).normal(size=len(SECONDS))


def export(seconds, values):
    times = np.datetime64("2026-05-08T00:00:00") + seconds.astype("timedelta64[s]")
    Path("export.csv").write_text("time,OUT\n" + "".join(map("{}Z,{:.6f}\n".format, times, values)))


def test_the_spectrum_is_welchs():
    _, expected = signal.welch(noise(), nperseg=1024, detrend="linear")
    assert periodogram(SECONDS, noise()).density == pytest.approx(expected)


@pytest.mark.parametrize("period", [0.1, 1, 60])
@pytest.mark.parametrize("frequency", [0.02, 0.1337, 0.263, 0.48])
def test_a_sine_under_the_noise_is_found(frequency, period):
    values = sine(frequency, 0.8) + noise() + SECONDS / 100
    [peak] = peaks(periodogram(period * SECONDS, values))
    assert peak.hz * period == pytest.approx(frequency, abs=2e-4)
    assert peak.amplitude == pytest.approx(0.8, rel=0.1)


def test_gaps_bad_samples_and_jitter_do_not_move_the_peak():
    rng = np.random.default_rng(1)
    seconds = SECONDS + rng.uniform(-0.05, 0.05, len(SECONDS)) + 1e9 * (SECONDS > 3000)
    values = np.where(rng.random(len(seconds)) < 0.02, np.nan, sine(0.263, 2, seconds) + noise())
    [peak] = peaks(periodogram(seconds, values))
    assert peak[:2] == (pytest.approx(0.263, abs=5e-4), pytest.approx(2, rel=0.1))


def test_noise_drift_and_flat_lines_have_no_peaks():
    shapes = [noise, lambda seed: noise(seed).cumsum(), lambda seed: 0 * SECONDS + seed]
    found = [peaks(periodogram(SECONDS, shape(seed))) for shape in shapes for seed in range(20)]
    assert not any(found)


def test_samples_too_uneven_are_refused():
    seconds = np.random.default_rng(0).exponential(size=len(SECONDS)).cumsum() ** 3
    with pytest.raises(InputError, match="evenly spaced"):
        periodogram(seconds[:70], noise()[:70])


def test_the_proposal_for_the_thesiss_ripple_is_the_thesiss_filter():
    notch, low_pass = propose([Peak(0.263, 1, 30)], 1)
    assert low_pass.keys["cutoff_hz"] == 0.1
    assert low_pass.delay_seconds == pytest.approx(5.0, abs=0.05)
    assert notch.delay_seconds < low_pass.delay_seconds / 4


def test_two_ripples_need_the_low_pass():
    best, _ = propose([Peak(0.263, 1, 30), Peak(0.15, 0.5, 30)], 1)
    assert best.keys["ripple_filter"] == "butterworth"
    left = signal.sosfilt(
        ripple.design(configure("separator", **best.keys)), sine(0.263, 1) + sine(0.15, 0.5)
    )
    assert np.abs(left[1000:]).max() < 0.003


def test_from_an_export_to_keys_that_remove_the_ripple(analyze):
    density = simulate(configure("separator", ripple_hz=0.21), len(SECONDS)).signals["heavy_density"]
    export(SECONDS, density)
    keys = tomllib.loads(analyze("periodogram export.csv").partition("plant file:")[2])
    assert keys["ripple_hz"] == 0.21
    left = signal.sosfilt(ripple.design(configure("separator", **keys)), sine(0.21, 1))
    assert np.abs(left[1000:]).max() < 0.01


def test_a_slow_export_is_warned_of(analyze, caplog):
    export(SECONDS[::5], (sine(0.263, 1) + noise())[::5])
    assert analyze("periodogram export.csv --json")["peaks"][0]["hz"] == pytest.approx(0.063, abs=0.001)
    assert "alias" in caplog.text


def test_a_ripple_too_fast_for_the_twin_gets_no_filter(analyze):
    export(SECONDS, sine(0.263, 1) + noise())
    assert "can't filter this" in analyze("periodogram export.csv", 'period = "10s"')


def test_bad_input(analyze):
    export(SECONDS[:20], noise()[:20])
    assert "OUT: a periodogram needs 64" in analyze("periodogram export.csv", code=2)
    assert "did you mean 'OUT'" in analyze("periodogram export.csv --tag OUTT", code=2)
