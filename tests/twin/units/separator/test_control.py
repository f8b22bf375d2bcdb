"""The MPC and the PID cascade in closed loop, on a simulated separator."""

import numpy as np
import pytest

from tests.twin.support import configure
from twin.units.separator.config import Lag
from twin.units.separator.study.analysis import batch, cascade, robustness
from twin.units.separator.study.analysis.batch import Recipe, simulate
from twin.units.separator.study.analysis.rig import Mpc

REFERENCE = Recipe(1.040, 1.003, 45 * 60, ideal_flows=True)
USUAL = (2.0, 0.0)
CONFIG = configure("separator")


def under_mpc(**keys):
    config = configure("separator", **keys)
    return simulate(config, REFERENCE, Mpc(config, USUAL, REFERENCE.inlet_start))


@pytest.mark.parametrize(("flows", "minutes"), [(USUAL, 8.1), ((2.0, 1.5), 36.2)])
def test_reference_batch_with_fixed_flows(flows, minutes):
    run = simulate(CONFIG, REFERENCE, lambda *_: flows)
    assert run.first(run.density < 1.065) == pytest.approx(minutes, abs=0.1)


def test_reference_batch_under_the_mpc():
    run = under_mpc(preset="paper")
    events = {
        8.3: run.recirc_flow > 0.01,
        36.2: run.recirc_flow > 1.499,
        37.1: run.heavy_flow < 1.95,
        42.4: run.heavy_flow < 1.701,
        42.9: run.density < 1.0648,
    }
    assert [*map(run.first, events.values())] == pytest.approx(list(events), abs=0.1)
    assert run.heavy_flow.min() >= 1.7 - 1e-9 and run.recirc_flow.max() <= 1.5 + 1e-9


def test_a_light_slack_loses_the_density_early():
    run = under_mpc(preset="paper", weights={"slack": 10**0.5})
    assert run.first(run.density < 1.0648) < 42


@pytest.mark.parametrize("flags", ["", "--ideal-flows", "--seed 1"])
def test_the_mpc_outlasts_the_cascade(analyze, flags):
    found = analyze(f"batch --json {flags}")["outcomes"]
    held = [found[name]["held_until"] for name in ("none", "cascade", "mpc")]
    assert held == pytest.approx([8.4, 36.5, 42.9], abs=0.2)


def test_at_the_ultimate_gain_proportional_control_starts_to_oscillate():
    plan = Recipe(1.02, 1.02, 1500)
    limit = batch.ultimate(CONFIG, plan)

    def density(share):
        at_rest = 1.070 + 0.7525 * (1.02 - 1.040) + 0.0116 * 0.4
        settings = cascade.Settings(share * limit.gain, np.inf)
        return simulate(
            CONFIG, plan, cascade.DensityLoop(CONFIG, settings, at_rest, (2, 0.4), at_rest)
        ).density

    calm, ringing = density(0.9)[-400:], density(1.05)[-400:]
    assert np.ptp(ringing) > 20 * np.ptp(calm)
    rises = np.flatnonzero(np.diff(np.sign(ringing - ringing.mean())) > 0)
    assert np.diff(rises).mean() == pytest.approx(limit.period, rel=0.05)


def test_the_pid_does_not_wind_up():
    pid, settings = cascade.Pid((0, 1), 1.0, 0.5, 0.0), cascade.Settings(1, 10)
    assert [pid.step(settings, 0.2, 0) for _ in range(1000)][-1] == 1
    assert pid.step(settings, -0.01, 0) < 0.85


def test_the_valves_settings_follow_the_pump():
    assert [*map(cascade.valve_settings, (0, 70, 100))] == [(12, 2.5, 0.4), (14, 2.25, 0.7), (16, 2, 1)]


def test_the_flow_loops_reach_their_set_points():
    loops = cascade.FlowLoops(CONFIG, USUAL)
    assert [loops((1.8, 1.5)) for _ in range(120)][-1] == pytest.approx((1.8, 1.5), abs=1e-3)


@pytest.mark.parametrize("stage", robustness.STAGES)
def test_the_mpc_settles_on_its_own_model(stage):
    rest = robustness.at_rest(CONFIG, stage)
    assert (rest.flows[1] == pytest.approx(1.5)) == (stage == "saturated")
    assert robustness.knock(CONFIG, rest, CONFIG.model.heavy_flow, CONFIG.model.recirc_flow)[0] == "settles"


@pytest.mark.parametrize(("feedback_time", "expected"), [("60s", "oscillates"), ("5min", "settles")])
def test_a_corner_of_the_box_does_the_same_in_an_independent_simulation(feedback_time, expected):
    config = configure("separator", feedback_time=feedback_time)
    heavy = Lag(gain=-0.1, time_constant=5, dead_time=10)
    recirc = Lag(gain=0.02, time_constant=5, dead_time=10)
    rest = robustness.at_rest(config, "saturated")
    behaviour, swing = robustness.knock(config, rest, heavy, recirc)

    start = rest.density - 0.0002
    flows, densities = [rest.flows] * 11, [start]
    for _ in range(3000):
        flows.append(rest.mpc(densities[-1], flows[-1], 1.04))
        steady = start + np.dot([-0.1, 0.02], np.subtract(flows[-11], rest.flows))
        densities.append(steady + (densities[-1] - steady) * np.exp(-1 / 5))
    assert behaviour == expected
    assert swing == pytest.approx(np.ptp(densities[-300:]), rel=0.1, abs=robustness.QUIET)


def test_a_density_that_rests_under_its_limit_has_not_settled():
    config = configure("separator", weights={"slack": 0.01})
    rest, lags = (
        robustness.at_rest(config, "recirculating"),
        (config.model.heavy_flow, config.model.recirc_flow),
    )
    behaviour, swing = robustness.knock(config, rest, *lags)
    assert rest.density < 1.064 and behaviour == "loses"
    assert "is lost" in robustness.verdict([robustness.Trial(*lags, "recirculating", behaviour, swing)])


@pytest.mark.parametrize("dead_time", [1, 2.5, 5])
@pytest.mark.parametrize("preset", ["default", "paper"])
def test_dead_time_in_the_heavy_flow_does_not_end_the_batch(dead_time, preset):
    heavy = {"gain": -0.0131, "time_constant": 11.1851, "dead_time": dead_time}
    run = under_mpc(preset=preset, model={"heavy_flow": heavy})
    assert run.first(run.density < 1.0648) > 42


def test_every_corner_of_the_thesiss_box_settles_and_that_is_no_proof(analyze):
    found = analyze("robustness --samples 2 --json")
    assert (found["method"], found["all_settle"], len(found["trials"])) == ("sampled", True, 2 * (64 + 2))
    assert "not a proof" in found["verdict"]


def test_a_spread_lies_round_the_model():
    box = robustness.box_around(CONFIG, 2)
    assert np.ravel(box[3:]) == pytest.approx([0.0058, 0.0232, 7.1323, 28.5292, 2.5, 11])


def test_a_fitted_polynomial_model_can_be_analysed(analyze):
    keys = "armax = { a = [1, -0.9], heavy_flow = [0, -0.0013], recirc_flow = [0, 0, 0, 0.0012], "
    keys += "inlet_density = [0, 0.075] }"
    found = analyze("batch --json", keys)["outcomes"]
    assert found["none"]["held_until"] < found["cascade"]["held_until"] < found["mpc"]["held_until"]
    assert analyze("rga --json", keys)["pairing"] == {"heavy_density": "recirc_flow"}
    assert "ARMAX" in analyze("robustness --spread 2", keys, code=2)


@pytest.mark.parametrize(
    ("words", "keys", "message"),
    [
        ("batch --duration 1s", "", "must last from 10 s"),
        ("batch --inlet-end 1003", "", "kg/dm3"),
        ("robustness --spread 0.5", "", "from 1 to 100"),
        ("batch", "model.recirc_flow = { gain = -0.01, time_constant = 10 }", "recirculation raises"),
    ],
)
def test_bad_input(analyze, words, keys, message):
    assert message in analyze(words, keys, code=2)
