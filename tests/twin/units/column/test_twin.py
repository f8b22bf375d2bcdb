import numpy as np
import pytest

from tests.twin.support import configure, drive, rmse, simulate
from twin.core.unit import Unit
from twin.identify.simulation.scenario import Upset
from twin.units.column.model import Process, steady_input

CONFIG = configure("column")


@pytest.mark.parametrize("noise", [0.0, 0.05, 0.2, 0.5])
def test_the_direction_on_a_noisy_staircase(noise):
    levels = np.array([10, 13, 16, 12, 9, 14, 11, 15])
    u, rising = np.repeat(levels, 600), np.repeat(np.diff(levels, prepend=0) > 0, 600)
    for seed in range(5):
        feed = 30 + u + np.random.default_rng(seed).normal(0, noise, len(u))
        trace = drive(CONFIG, {"turbidity": 16.2, "feed_pump": feed, "discharge_pump": 30})
        assert np.mean((trace.modes == "rising") == rising) >= 0.97


def test_the_offset_takes_up_a_plant_that_is_off_model():
    block = simulate(CONFIG, 4 * 3600, upsets=[Upset("offset", 4.0, 0)])
    estimates = drive(CONFIG, block.signals).estimates
    errors = (estimates["turbidity"] - block.truth["turbidity"])[3600:]
    assert np.mean(estimates["offset"][3600:]) == pytest.approx(4.0, abs=0.3)
    assert abs(errors.mean()) < 0.01
    assert rmse(errors) < CONFIG.turbidity_sd / 2


def test_ignored_advice_does_not_wind_up():
    trace = drive(CONFIG, {"turbidity": np.full(20_000, 15.0), "feed_pump": 35, "discharge_pump": 27})
    assert trace.advice[-1]["discharge_pump"] == pytest.approx(27 - CONFIG.ki * 5, abs=1e-3)


def test_followed_advice_reaches_the_target():
    u = steady_input(CONFIG.falling, 10.0)
    process, unit = Process(CONFIG.rising, CONFIG.falling, 10.0, u, False), Unit(CONFIG)
    discharge, turbidity = 35 - u, []
    for tick in range(4000):
        if advice := unit.tick(tick * 1000, [process.y, 35.0, discharge], ()).advice:
            discharge = advice["discharge_pump"]
        turbidity.append(process.step(35 - discharge))
    assert np.abs(np.array(turbidity[2500:]) - 20).max() < 1
