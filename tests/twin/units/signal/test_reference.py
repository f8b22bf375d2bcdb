"""What a signal's level is held against: a learnt reference, or a regression on other tags."""

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.fit_study import fit_signals
from tests.twin.support import configure, drive
from twin.core.reconfigure import reconfigured
from twin.core.unit import Unit
from twin.spec.quantities import DAY

INPUTS = ("input1", "input2", "input3")


def level(rows, value):
    return np.random.default_rng(0).normal(value, value / 100, rows)


@pytest.mark.parametrize("band", [0.1, "auto"])
@pytest.mark.parametrize("source", [{"tag": "FT2", "unit": "l/s"}, {"tag": "FT1", "unit": "m3/h"}])
def test_another_tag_or_unit_of_measure_has_a_reference_of_its_own(band, source):
    keys = {"period": "10min", "level_band": band}
    old = configure("signal", tags={"value": {"tag": "FT1", "unit": "l/s"}}, **keys)
    new, unit = configure("signal", tags={"value": source}, **keys), Unit(old)
    before = drive(old, {"FT1": level(720, 5)}, unit)
    after = drive(new, {source["tag"]: level(720, 50)}, reconfigured(unit, new), 720)
    assert before.estimates["level_reference"][-1] == pytest.approx(5, rel=0.02)
    assert after.estimates["level_reference"][-1] == pytest.approx(50, rel=0.02)
    assert after.alerts == []


def test_one_wild_sample_is_not_in_the_reference():
    value = level(4 * 1440, 5)
    value[1500] = 32767
    trace = drive(configure("signal"), {"value": value})
    assert trace.estimates["level_reference"][-1] == pytest.approx(5, rel=0.01)
    assert trace.alerts == []


def bearing(days, seed):
    """It warms by 0.4 K for each % of load, after half an hour, and follows the air. Input 3 is noise."""
    rng, rows = np.random.default_rng(seed), days * 288
    load = np.repeat(rng.uniform(30, 90, days * 4), 72)
    air = 15 + lfilter([0.5], [1, -0.99], rng.normal(size=rows))
    keep = np.exp(-5 / 30)
    value = 30 + 0.4 * lfilter([1 - keep], [1, -keep], load - load[0]) + 0.4 * load[0] + 0.9 * air
    inputs = dict(zip(INPUTS, (load, air, rng.normal(size=rows)), strict=True))
    return {"value": value + rng.normal(0, 0.3, rows), **inputs}


@pytest.fixture(scope="module")
def changes():
    signals = bearing(14, seed=0)
    signals["value"][1000:1050] += 20  # an upset, which is not to be learnt
    return fit_signals(configure("signal", INPUTS, period="5min"), signals).changes


def test_a_regression_finds_the_gains_and_the_lag_and_drops_what_explains_nothing(changes):
    terms = changes["regression"]
    assert {name: term["gain"] for name, term in terms.items()} == pytest.approx(
        {"input1": 0.4, "input2": 0.9}, rel=0.03
    )
    assert terms["input1"]["lag"] == "30min"


@pytest.mark.parametrize("band", [{"level_band": "auto"}, {"level_band_absolute": 2}])
def test_the_residual_shows_a_fault_that_the_load_hides(changes, band):
    signals = bearing(14, seed=1)
    signals["value"][10 * 288 :] += 4
    fitted = drive(configure("signal", INPUTS, period="5min", **band, **changes), signals)
    (time, first), *_ = fitted.alerts
    assert 10 < time / DAY < 10.05 and first.size == pytest.approx(4, abs=1)
    assert fitted.fired("level_drift")
    alone = drive(configure("signal", period="5min", level_band="auto"), signals)
    assert [time for time, _ in alone.alerts if 10 < time / DAY < 11] == []


def test_far_from_the_fitted_range_nothing_is_judged_and_it_says_so(changes):
    signals, config = bearing(5, seed=1), configure("signal", INPUTS, period="5min", **changes)
    signals["input1"][1200:] = 400
    unit = Unit(config)
    assert drive(config, signals, unit).alerts == []
    assert "input1 is far from where it was fitted" in unit.alerts.watches.reasons["level"].text
