import numpy as np

from tests.twin.support import MODES, configure, drive, simulate
from twin.core.unit import Unit
from twin.spec.quantities import DAY, HOUR


def changes(trace, name):
    return [alert for _, alert in trace.alerts if alert.name == name]


def test_a_stuck_probe():
    config = configure("decanter", modes=MODES)
    signals = simulate(config, 4 * HOUR).signals
    signals["torque"][100:900] = 2700.0
    fired, resolved = changes(drive(config, signals), "sensor_stuck")
    assert (fired.onset, resolved.state) == (1_000_000, "resolved")
    assert "exactly 2700" in fired.message


def test_a_stale_input_withholds_advice_until_it_is_back():
    unit, statuses = Unit(configure("decanter", modes=MODES)), []
    for tick in range(200):
        lost = 100 <= tick < 150
        statuses.append(
            unit.tick(tick * 10_000, [2700.0 + tick % 3, np.nan if lost else 2.5], [1] * lost).status
        )
    assert [statuses[i] for i in (0, 99, 100, 149, 150)] == ["warming_up", "ok", "stale", "stale", "ok"]
    fired, resolved = unit.alerts.changes
    assert (fired.name, resolved.state) == ("sensor_stale", "resolved")
    assert "diff_speed" in fired.message


def test_two_probes_disagree_and_a_third_names_the_culprit():
    signals, rng = simulate(configure("wtp"), DAY).signals, np.random.default_rng(1)
    signals |= {tag: signals["ph_acid"] + rng.normal(0, 0.05, 1440) for tag in "ABC"}
    signals["B"][700:] += 0.2
    for tags, words in (("AB", "B reads 0.1"), ("ABC", "B reads 0.1")):
        (alert,) = changes(drive(configure("wtp", tags={"ph_acid": list(tags)}), signals), "ph_acid_disagree")
        assert f"UTC: {words}" in alert.message
        assert alert.tags[0] == "B"
        assert 700 < alert.onset / 60_000 < 760
    assert not changes(drive(configure("wtp", tags={"ph_acid": ["A", "C"]}), signals), "ph_acid_disagree")


def test_flapping_replaces_the_alerts_on_each_change():
    config = configure("decanter", running={"tag": "on", "above": 0})
    on = np.r_[np.tile(np.repeat([1, 0], 40), 8), np.ones(500)]
    trace = drive(config, {"on": on, "torque": 2700 + np.arange(len(on)) % 2, "diff_speed": 2.5})
    assert [alert.state for alert in changes(trace, "mode_flapping")] == ["firing", "resolved"]
    assert [alert.state for alert in changes(trace, "mode_change")] == ["firing", "resolved"] * 5
