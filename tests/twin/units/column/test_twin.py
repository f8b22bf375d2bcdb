import json

import numpy as np
import pytest

from streams.processor import Processor
from tests.twin.support import configure, drive, rmse, simulate
from twin.core import kalman
from twin.core.unit import Unit
from twin.errors import InputError
from twin.identify.simulation.scenario import Upset
from twin.units.column.estimator import Estimator
from twin.units.column.model import Process, steady_input

CONFIG = configure("column")


def alive(turbidity):
    """A reading that never changes is a frozen probe, which withholds the advice."""
    return np.random.default_rng(0).normal(turbidity, 1e-4)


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
    trace = drive(CONFIG, {"turbidity": alive(np.full(20_000, 15.0)), "feed_pump": 35, "discharge_pump": 27})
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


@pytest.mark.parametrize("delay", [0, 1, 7])
def test_a_step_shows_one_tick_after_the_delay(delay):
    """y[k+1] = a y[k] + b u[k - delay] gives y[step + delay + n] = b (1 - a^n) / (1 - a), for n ≥ 0."""
    a, b, step, ticks = 0.8, 0.5, 20, np.arange(60)
    derived = b * (1 - a ** np.maximum(ticks - step - delay, 0)) / (1 - a)
    model, u = {"a": a, "b": b, "c": 0.0, "delay": delay}, 1.0 * (ticks >= step)
    config = configure("column", rising=model, falling=model)
    only_the_first = np.where(ticks == 0, 0.0, np.nan)
    estimates = drive(
        config, {"turbidity": only_the_first, "feed_pump": 30 + u, "discharge_pump": 30}
    ).estimates
    process = Process(config.rising, config.falling, 0.0, 0.0, True)
    assert estimates["turbidity"] == pytest.approx(derived, abs=1e-9)
    assert estimates["turbidity_predicted"][1:] == pytest.approx(derived[1:], abs=1e-9)
    assert [process.step(x) for x in u[:-1]] == pytest.approx(derived[1:])


def test_the_filter_agrees_with_the_matrix_form():
    model, estimator, rng = CONFIG.falling, Estimator(CONFIG), np.random.default_rng(0)
    estimator.restart(11.0, 0)
    estimator.step(20.0, 11.0, model)
    mean, cov = np.array(estimator.mean), np.array(estimator.cov)
    F, drive_ = np.array([[model.a, 1 - model.a], [0, 1]]), np.array([11 * model.b + model.c, 0])
    for y in np.where(rng.random(300) < 0.2, np.nan, rng.normal(20, 0.1, 300)):
        estimator.step(y, 11.0, model)
        kalman.step(mean, cov, F, drive_, np.eye(2) * 1e-4, np.array([1.0, 0]), 0.01, y)
    assert estimator.mean == pytest.approx(mean)
    assert np.array(estimator.cov) == pytest.approx(cov)


def test_a_spike_does_not_move_the_pump_and_a_real_jump_is_followed():
    turbidity = np.repeat([20.0, 32767, 20, 26], [600, 1, 299, 100])
    trace = drive(CONFIG, {"turbidity": turbidity, "feed_pump": 35, "discharge_pump": 24})
    assert max(abs(advice["discharge_pump_change"]) for advice in trace.advice[590:890]) < 0.01
    assert trace.estimates["turbidity"][-1] == pytest.approx(26, abs=0.3)


@pytest.mark.parametrize(("gain", "trusted"), [(1, True), (1.25, True), (3, False), (-1, False)])
def test_advice_is_withheld_from_a_column_that_answers_otherwise(gain, trusted):
    """The first error to one side may pass for a change of load."""
    signals = simulate(CONFIG, 3 * 3600).signals
    trace = drive(CONFIG, signals | {"turbidity": 30 + gain * (signals["turbidity"] - 20)})
    assert np.mean(np.array(trace.status[5400:]) == ("ok" if trusted else "untrusted")) > 0.9
    assert bool(trace.fired("model_mismatch")) != trusted


@pytest.mark.parametrize("size", [8, -8])
def test_a_sudden_change_of_load_is_no_mismatch(size):
    trace = drive(CONFIG, simulate(CONFIG, 3 * 3600, upsets=[Upset("offset", size, 7200)]).signals)
    assert set(trace.status[100:]) == {"ok"}


@pytest.mark.parametrize(("target", "reading"), [(200, 200), (2, 2), (20, 70), (20, -3)])
def test_senseless_estimates_withhold_the_advice_until_they_end(target, reading):
    config = configure("column", target_turbidity=target)
    steady = {"feed_pump": 35, "discharge_pump": 35 - steady_input(config.falling, 20)}
    trace = drive(config, {"turbidity": alive(np.repeat([float(reading), 20], [1000, 11_000])), **steady})
    assert set(trace.status[100:1000]) == {"untrusted"}
    assert trace.status[-1] == "ok"


def test_gains_that_are_unstable_on_the_model_give_no_advice():
    for kp, status in ((6, "ok"), (7, "untrusted")):  # the limit is 7.1 without the advice's own delay
        config = configure("column", kp=kp, ki=0.009)
        assert (
            drive(config, {"turbidity": np.full(99, 20.0), "feed_pump": 35, "discharge_pump": 24}).status[-1]
            == status
        )


@pytest.mark.parametrize(("period", "lateness"), [(1, 5), (1, 0), (10, 5), (2, 5), (5, 5)])
def test_the_advice_delay_is_what_the_processor_takes(period, lateness):
    config = configure("column", period=f"{period}s", lateness=f"{lateness}s")
    processor, values = Processor("unit", config), dict.fromkeys(config.SIGNALS, 20.0)
    processor.process([json.dumps({"time": k * period * 1000, "values": values}).encode() for k in range(31)])
    assert config.advice_delay == 31 - processor.time // config.period.ms  # tick 31 is the first to show it


@pytest.mark.parametrize(
    "keys",
    [
        {"discharge_pump_limits": [-5, -1]},
        {"discharge_pump_limits": [0, 3000]},
        {"target_turbidity": -20},
        {"turbidity_sd": 500},
        {"offset_reference": 1e300},
        {"rising": {"a": 0.9, "b": 1e300, "c": 0, "delay": 1}},
        {"period": "10s", "fitted": {"period": "1s"}},
    ],
    ids=str,
)
def test_what_cannot_be_right_is_refused_by_its_key(keys):
    with pytest.raises(InputError, match=f"^{next(iter(keys))}: "):
        configure("column", **keys).check()
