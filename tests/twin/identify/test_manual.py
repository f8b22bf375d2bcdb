"""A step test is told from a controller's moves, on the plants that are not the models."""

import numpy as np
import pytest

from replay.realistic import Rig, Scenario, unlike_plant
from tests.unlike import unfitted
from twin.identify.commissioning import told_apart
from twin.identify.record import Record, ages
from twin.spec.quantities import HOUR


def parts(kind, seconds, scenario):
    """Hours of test and of healthy running."""
    config = unfitted(kind)
    rig = Rig(config, scenario)
    steps = [rig.step(None) for _ in range(round(seconds / config.period))]
    signals = {}
    for name in (x for x, signal in config.SIGNALS.items() if signal.measured or x in config.SETPOINTS):
        x = np.array([samples.get(config.tags[name].tag) for _, samples, _ in steps], float)
        signals[name] = x if config.SIGNALS[name].measured else x[np.arange(len(x)) - ages(np.isfinite(x))]
    running = np.array([moment.running for *_, moment in steps])
    record = told_apart(config, Record.regular(float(config.period), signals).where(running))
    return [len(part) * config.period / HOUR for part in (record.test, record.healthy)]


@pytest.mark.parametrize("kind", ["column", "decanter", "separator", "wtp"])
def test_a_step_test_is_found_before_ordinary_running(kind):
    lasts = unlike_plant(kind).TEST
    test, healthy = parts(kind, 3 * lasts, Scenario(1, step_test=True))
    assert 0.2 < test * HOUR / lasts < 1.2
    assert healthy > test


@pytest.mark.parametrize(
    ("kind", "hours", "scenario"),
    [
        ("decanter", 48, Scenario(5)),
        ("wtp", 48, Scenario(2)),
        ("separator", 5, Scenario(6)),  # it answers each shot
        ("separator", 7, Scenario(2, sizes={"stiction": 0.04})),
    ],
)
def test_a_controllers_moves_are_no_test(kind, hours, scenario):
    assert parts(kind, hours * HOUR, scenario)[0] == 0
