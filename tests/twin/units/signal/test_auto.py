"""`level_band = "auto"` on a tag with a daily cycle, a season and correlated noise of 1."""

import numpy as np
import pytest
from msgspec import json
from scipy.signal import lfilter

from tests.twin.support import configure, drive
from twin.core import state
from twin.core.journal import Entry
from twin.core.unit import Unit
from twin.spec.quantities import DAY, HOUR, Duration

AUTO = configure("signal", level_band="auto", period="10min")


def healthy(days, config=AUTO, seed=0):
    """The time in days, and the tag."""
    day = np.arange(0, days * DAY, config.period) / DAY
    noise = lfilter([0.8], [1, -0.6], np.random.default_rng(seed).normal(size=len(day)))
    return day, 100 + 8 * np.sin(2 * np.pi * day) + 0.1 * day + noise


def told(value, config=AUTO, unit=None, first=0):
    """(day, alert) of each telling."""
    trace = drive(config, {"value": value}, unit, first)
    return [(time / DAY, alert) for time, alert in trace.alerts if alert.state == "firing"]


@pytest.mark.parametrize(("period", "days"), [("1min", 8), ("10min", 60), ("1h", 120), ("1d", 300)])
def test_a_cycle_a_season_and_spikes_raise_nothing_and_a_step_does(period, days):
    config = configure("signal", level_band="auto", period=period)
    day, value = healthy(days, config)
    value[[5, len(day) // 2]] = 32767
    step = 0.9 * days
    alerts = told(value + 25 * (day >= step), config)
    assert step <= alerts[0][0] <= step + max(5 * Duration.parse(period), HOUR / 6) / DAY
    assert alerts[0][1].size > 10


def test_half_an_hour_is_an_excursion_every_time_and_no_drift():
    config = configure("signal", level_band="auto", period="2min")
    day, value = healthy(24, config)
    starts = np.arange(6, 24, 2.3)
    for start in starts:
        value[(day >= start) & (day < start + 1 / 48)] -= 12
    trace = drive(config, {"value": value})
    assert {alert.name for _, alert in trace.alerts} == {"level_excursion"}
    assert [alert.state for _, alert in trace.alerts] == ["firing", "resolved"] * len(starts)
    minutes = (np.array([time for time, _ in trace.alerts]).reshape(-1, 2) - starts[:, None] * DAY) / 60
    assert (minutes[:, 0] < 10).all() and (minutes[:, 1] < 50).all()


def test_a_ramp_is_a_drift_that_is_told_again_as_it_grows_and_resolves_on_its_repair():
    day, value = healthy(46)
    trace = drive(AUTO, {"value": value - 2 * (day - 25) * ((day > 25) & (day < 40))})
    drifts = [(time / DAY, alert) for time, alert in trace.alerts if time < 40 * DAY or "drift" in alert.name]
    (first, fired), *worse, (last, resolved) = drifts
    assert {alert.name for _, alert in drifts} == {"level_drift"}
    assert first < 31 and fired.size < 0 and "lower than normal since before" in fired.message
    assert worse and all(alert.again and alert.size < 1.5 * fired.size for _, alert in worse)
    assert resolved.state == "resolved" and last < 40.5


def test_a_rough_spell_is_told_as_it_begins_and_not_all_through():
    day, value = healthy(20)
    storm = (day > 12) * lfilter([0.8], [1, -0.6], np.random.default_rng(5).normal(0, 7, len(day)))
    days = [day for day, _ in told(value + storm)]
    assert days and max(days) < 12.6


def test_a_probe_that_was_stuck_for_weeks_is_not_held_to_that():
    day, value = healthy(40)
    value[(day > 8) & (day < 30)] = 100
    assert [day for day, _ in told(value) if day > 34] == []


def test_it_says_that_it_is_not_watching_until_it_has_a_band():
    _, value = healthy(5)
    unit = Unit(AUTO)
    early = drive(AUTO, {"value": value[:200]}, unit)
    assert unit.alerts.watches.reasons["level"].code == "learning"
    assert np.isnan(early.estimates["level_band"]).all()
    assert drive(AUTO, {"value": value[200:]}, unit, 200).estimates["level_band"][-1] > 0
    assert unit.alerts.watches.reasons["level"] is None


@pytest.mark.parametrize("entry", [{"action": "calibrated", "signal": "value"}, {"action": "relearn"}, None])
def test_a_step_that_the_journal_explains_is_no_drift(entry):
    day, value = healthy(22)
    value += 20 * (day >= 15)
    unit, now = Unit(AUTO), 15 * 144 + (6 if entry == {"action": "relearn"} else 0)
    told(value[:now], unit=unit)
    if entry:
        unit.heed(Entry(time=unit.alerts.now, **entry))
    names = {alert.name for _, alert in told(value[now:], unit=unit, first=now)}
    assert names == (set() if entry else {"level_excursion", "level_drift"})


def test_a_restart_from_its_state_changes_nothing():
    day, value = healthy(14)
    value += 20 * (day >= 9)
    unit, alerts = Unit(AUTO), []
    for first in range(0, len(day), 37):
        alerts += told(value[first : first + 37], unit=unit, first=first)
        saved, unit = json.decode(json.encode(state.dump(unit))), Unit(AUTO)
        assert state.load(unit, saved) == []
    assert alerts == told(value) != []
