"""A few trials of each kind. benchmarks/drift.py runs the thousand days."""

import numpy as np
import pytest

from tests.twin.support import MODES, configure, drive, simulate
from tests.twin.trials import ONE_MODE, WITH_FLOW, detection, false_alerts
from twin.identify.simulation.scenario import Upset
from twin.spec.quantities import DAY, HOUR

REFERENCES = {"k12_reference": 0.1, "k3_reference": 3.0}


@pytest.mark.parametrize(
    ("kind", "days", "keys"),
    [
        ("decanter", 10, {}),
        ("wtp", 31, {}),
        ("signal", 31, {}),
        ("column", 1, {"offset_reference": 0.0}),
        ("separator", 1, {"density_bias_reference": 0.0}),
    ],
)
def test_under_one_false_alert_a_month_through_stops_and_gaps(kind, days, keys):
    assert len(false_alerts(kind, days, seed=2, **keys)) < days / 30


@pytest.mark.parametrize(
    ("parameter", "size", "minutes", "keys"),
    [("tau0", 0.15, 30, WITH_FLOW), ("tau0", 0.15, 30, ONE_MODE), ("k12", 0.3, 90, {}), ("k3", 0.3, 150, {})],
)
def test_a_step_is_caught_in_time_and_only_its_parameter_is_named(parameter, size, minutes, keys):
    delays, alone = np.transpose(
        [detection(parameter, size * (-1) ** seed, seed, **keys) for seed in range(14)]
    )
    assert np.median(delays) <= minutes
    assert np.mean(alone) >= 0.85


@pytest.mark.parametrize(
    ("parameter", "size", "keys"), [("tau0", 0.2, WITH_FLOW), ("k12", 0.4, {}), ("k3", -0.4, {})]
)
def test_a_ramp_over_ten_days_is_caught_near_the_edge_of_the_band(parameter, size, keys):
    minutes, alone = detection(parameter, size, seed=0, ramp=10 * DAY, **keys)
    assert 2.5 < minutes / 1440 < 6.5  # it is halfway to the edge on day 2.5, and there on day 5
    assert alone


def test_a_drift_fires_once_with_its_size_direction_and_onset_and_resolves():
    config = configure("wtp", **REFERENCES)
    trace = drive(
        config, simulate(config, 2 * DAY, upsets=[Upset("k12", -0.4, 10 * HOUR, 30 * HOUR)]).signals
    )
    (_, fired), (end, resolved) = (change for change in trace.alerts if change[1].name.endswith("_drift"))
    assert (fired.name, fired.state, resolved.state) == ("k12_drift", "firing", "resolved")
    assert fired.size == pytest.approx(-0.4, abs=0.12)
    assert fired.onset / 1000 == pytest.approx(10 * HOUR, abs=HOUR / 3)
    assert "below 0.100" in fired.message and "bias in it would look the same" in fired.message
    assert 30 * HOUR < end < 40 * HOUR


@pytest.mark.parametrize(("theta", "alerts"), [(1.0, True), (1.05, False)])
def test_a_temperature_law_keeps_the_seasons_from_alarming(theta, alerts):
    summer = [Upset("temperature", 10, DAY / 2, ramp=2 * DAY)]
    signals = simulate(configure("wtp", k12_theta=1.05, k3_theta=1.05), 3 * DAY, upsets=summer).signals
    assert (
        bool(drive(configure("wtp", k12_theta=theta, k3_theta=theta, **REFERENCES), signals).fired())
        == alerts
    )


def test_a_short_upset_is_not_a_drift():
    config = configure("decanter", modes=MODES)
    trace = drive(config, simulate(config, 4 * HOUR, upsets=[Upset("tau0", -0.25, HOUR, HOUR + 600)]).signals)
    assert [(alert.name, alert.state) for _, alert in trace.alerts] == [
        ("tau0_upset", s) for s in ("firing", "resolved")
    ]
