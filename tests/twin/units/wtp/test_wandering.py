"""The twin of a works that wanders, with one thing at a time done to a quiet simulated plant."""

import numpy as np
import pytest

from tests.twin.support import WTP_INPUTS, configure, drive, simulate
from twin.core.unit import Unit
from twin.identify.simulation.scenario import Upset
from twin.spec.quantities import DAY, HOUR

CONSTANT = {name: {"constant": value} for name, value in WTP_INPUTS.items()}
QUIET = {"ph_sd": 0.01, "process_sd": 0.0001, "tags": CONSTANT}
FITTED = {"wanders": True, "k12_reference": 0.1, "k3_reference": 3.0, "learn_for": "4h"}


def run(seconds, upsets=(), journal=(), **keys):
    """The trace, and the unit at its end. `journal` has (second, entry)."""
    config = configure("wtp", **QUIET | FITTED | keys)
    signals = simulate(configure("wtp", **QUIET), seconds, 1, upsets).signals
    unit = Unit(config)
    for second, entry in journal:
        unit.journal.defer({"time": round(1000 * second), **entry})
    return drive(config, signals, unit), unit


def told(trace):
    """(hours, alert) of each change above `info`."""
    return [(second / HOUR, alert) for second, alert in trace.alerts if alert.severity != "info"]


def calibration(second, probe):
    return second, {"action": "calibrated", "signal": probe}


@pytest.mark.parametrize(("rate", "probe", "size"), [("k12", "ph_acid", -0.3), ("k3", "ph_outlet", 0.3)])
def test_a_step_is_told_with_what_was_seen_and_resolves_when_it_goes(rate, probe, size):
    trace, _ = run(16 * HOUR, [Upset(rate, size, 6 * HOUR, 12 * HOUR)])
    (start, fired), (end, resolved) = told(trace)
    assert (fired.name, fired.state, resolved.state) == (f"{rate}_drift", "firing", "resolved")
    assert 6 < start < 8 and 12 < end < 14.5
    assert fired.size == pytest.approx(size, abs=0.1)
    assert f"({probe}) fell by 0.0" in fired.message and "in a buffer first" in fired.message
    assert trace.estimates[rate][700] / trace.estimates[rate][300] - 1 == pytest.approx(size, abs=0.08)


def test_a_standing_alert_is_told_again_when_it_worsens():
    trace, _ = run(12 * HOUR, [Upset("k12", 0.3, 5 * HOUR), Upset("k12", 0.5, 9 * HOUR)])
    first, second = (alert for _, alert in told(trace))
    assert second.again and (first.size, second.size) == pytest.approx((0.3, 0.8), abs=0.12)


def test_after_a_day_a_small_step_carries_on_as_info():
    trace, unit = run(31 * HOUR, [Upset("k12", 0.3, 5 * HOUR)])
    assert [alert.state for _, alert in told(trace)] == ["firing", "resolved"]
    assert unit.alerts.firing["k12_drift"]["severity"] == "info"


def test_a_probes_usual_drift_is_no_alert_and_lies_within_the_interval():
    trace, _ = run(DAY, [Upset("ph_acid_bias", 0.04, 0, ramp=DAY)])
    assert not told(trace)
    assert abs(trace.estimates["k12"][-1] - 0.1) < 1.96 * trace.estimates["k12_sd"][-1] < 0.09


def test_a_slow_change_beyond_the_budget_is_told_and_stops_the_advice():
    trace, _ = run(2 * DAY, [Upset("ph_outlet_bias", -0.35, 0, ramp=2 * DAY)], si_limits=[-1, 1])
    alerts = {alert.name: alert for _, alert in trace.alerts}
    assert alerts["ph_offset"].severity == "info" and "can't tell" in alerts["ph_offset"].message
    assert "(ph_outlet) reads 0." in alerts["k3_drift"].message and "k12_drift" not in alerts
    assert "model_mismatch" in alerts and trace.status[-1] == "untrusted"


@pytest.mark.parametrize("probe", ["ph_acid", "ph_outlet"])
@pytest.mark.parametrize("wanders", [True, False])
def test_a_calibration_is_no_drift_once_it_is_in_the_journal(probe, wanders):
    step = [Upset(f"{probe}_bias", 0.04, 6 * HOUR)]
    assert run(10 * HOUR, step, wanders=wanders)[0].fired()
    assert not run(10 * HOUR, step, [calibration(6 * HOUR, probe)], wanders=wanders)[0].fired()


def test_a_calibration_that_takes_a_step_back_resolves_its_alert():
    fouled = [Upset("ph_acid_bias", 0.04, 5 * HOUR, 9 * HOUR)]
    _, unit = run(13 * HOUR, fouled, [calibration(9 * HOUR, "ph_acid")])
    assert not unit.alerts.firing


def test_a_calibration_removes_the_plant_files_bias():
    biased = [Upset("ph_outlet_bias", 0.15, 0, 4 * HOUR)]
    trace, _ = run(9 * HOUR, biased, [calibration(4 * HOUR, "ph_outlet")], ph_outlet_bias=0.15)
    assert trace.estimates["ph_outlet_bias"][[200, -1]] == pytest.approx([0.15, 0], abs=0.01)
    assert not told(trace)


def test_a_lab_sample_corrects_the_probe_and_so_the_index():
    biased, sample = [Upset("ph_outlet_bias", 0.07, 0)], {"action": "lab", "signal": "ph_outlet"}
    trace, _ = run(12 * HOUR, biased, [(6 * HOUR, sample | {"value": 7.5815})])
    before, after = np.abs(trace.estimates["si"][[350, -1]] - 0.199)
    assert after < before / 2 and not told(trace)


def test_relearn_makes_a_step_the_new_normal():
    trace, unit = run(16 * HOUR, [Upset("k12", 0.4, 5 * HOUR)], [(9 * HOUR, {"action": "relearn"})])
    assert [(round(hours), alert.state) for hours, alert in told(trace)][1:] == [(9, "resolved")]
    assert trace.estimates["k12_reference"][-1] == pytest.approx(0.14, rel=0.06)
    assert unit.alerts.watches.reasons == {"k12": None, "k3": None}


@pytest.mark.parametrize(("band", "names"), [(0.2, ["k12_drift"]), (0.5, [])])
def test_a_band_that_is_set_is_a_limit(band, names):
    trace, _ = run(10 * HOUR, [Upset("k12", 0.3, 5 * HOUR)], k12_band=band, k3_band=0.2)
    assert [alert.name for _, alert in told(trace)] == names


def test_a_rate_that_cannot_show_is_not_called_watched():
    tags = CONSTANT | {"ammonium": {"constant": 0.0}}
    config = configure("wtp", **QUIET | FITTED | {"tags": tags})
    drive(config, simulate(config, 6 * HOUR).signals, unit := Unit(config))
    assert unit.alerts.watches.reasons["k12"] is None
    assert "too little ammonium" in unit.alerts.watches.reasons["k3"].text


def test_a_start_on_other_raw_water_is_no_mismatch():
    config = configure("wtp", **QUIET | FITTED)
    plant = configure("wtp", **QUIET, inlet_p=0.0, k3=4.5)
    trace = drive(config, simulate(plant, 5 * HOUR).signals)
    assert not trace.fired("model_mismatch") and set(trace.status[40:]) == {"ok"}


@pytest.mark.parametrize("swing", [0.0, 0.05])
def test_an_unfitted_works_is_monitored_only_if_it_holds_still(swing):
    config = configure("wtp", **QUIET, period="5min")
    signals = simulate(config, 50 * HOUR).signals
    signals["ph_acid"] = signals["ph_acid"] + swing * np.sin(np.arange(600) / 60)
    drive(config, signals, unit := Unit(config))
    for reason in unit.alerts.watches.reasons.values():
        assert "twinctl fit" in reason.text if swing else reason is None
