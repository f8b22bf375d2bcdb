import math

import numpy as np
import pytest

from tests.twin.support import WTP_INPUTS, configure, drive
from twin.units.wtp import chemistry, model, transport

WATER = chemistry.Water().at(15)


def stepped(config, minutes, flow=3600.0):
    """A copy on each minute after a step of the dose."""
    copy = transport.settled(0.1, 3.0, model.drive_of(config, flow, 0.05, 0.02, 15), WATER)
    after, rows = model.drive_of(config, flow, 0.35, 0.02, 15), [copy.copy()]
    for _ in range(minutes):
        transport.advance(copy, 0.1, 3.0, after, WATER, transport.delays_of(config), 1.0)
        rows.append(copy.copy())
    return np.array(rows)


@pytest.mark.parametrize(("flow", "delay"), [(3600.0, 24), (1800.0, 48)])
def test_the_pipe_delays_the_water_by_its_volume_over_the_flow(flow, delay):
    rows = stepped(configure("wtp", plug_flow=0.8), 150, flow)
    assert rows[delay:, transport.M_OUT] == pytest.approx(rows[:-delay, model.M2], abs=0.001)


def test_a_lagging_probe_trails_by_its_time_constant():
    """The area between a first-order lag's input and its output is the lag times the whole move."""
    rows = stepped(configure("wtp", probe_lag=150), 200)
    true, read = rows[:, transport.TRUE_ACID], rows[:, transport.READ_ACID]
    assert (true - read).sum() / (true[-1] - true[0]) == pytest.approx(2.5, rel=0.02)


def test_a_long_pipe_does_not_make_k3_swing():
    volumes = {"transport": 7200}
    config = configure("wtp", plug_flow=0.95, volumes=volumes, ph_sd=0.01, k3=4.0, k3_reference=3.0)
    noise = np.random.default_rng(0).normal(0, 0.01, (2, 1440))
    signals = WTP_INPUTS | {"ph_acid": 7.714 + noise[0], "ph_outlet": 7.5815 + noise[1]}
    k3 = drive(config, signals).estimates["k3"]
    assert math.isclose(k3[-1], 3.0, rel_tol=0.05) and k3[60:].min() > 2.4
