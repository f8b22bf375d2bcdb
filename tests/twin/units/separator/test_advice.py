"""The advice against derivations by hand, and when it is withheld."""

import numpy as np
import pytest

from tests.twin.support import configure, drive
from twin.errors import InputError
from twin.plant import parse_plant
from twin.units.separator import model
from twin.units.separator.advisor import Advisor
from twin.units.separator.study.analysis.rig import Bowl

HEAVY, RECIRC, INLET = -0.0131, 0.0116, 0.7525  # the thesis's gains
CONFIG = configure("separator")


def steady(inlet, recirc=0.0, heavy=2.0, bias=0.0, ticks=40):
    density = 1.07 + INLET * (inlet - 1.04) + RECIRC * recirc + HEAVY * (heavy - 2) + bias
    flows = {"heavy_flow": heavy, "recirc_flow": recirc}
    return {"heavy_density": density + np.zeros(ticks), "inlet_density": inlet, **flows}


@pytest.mark.parametrize("bias", [-0.002, 0.002])
def test_the_target_makes_up_what_the_meter_lacks(bias):
    signals = steady(1.025, recirc=0.5, bias=bias)
    advice = drive(CONFIG, signals).advice[-1]
    lacking = 1.065 + 0.0018 - signals["heavy_density"][-1]
    assert advice["recirc_flow_target"] == pytest.approx(0.5 + lacking / RECIRC)
    assert advice["heavy_flow_target"] == 2


def test_the_heavy_flow_makes_up_what_full_recirculation_cannot():
    signals = steady(1.012, recirc=1.5, bias=-0.001)
    advice = drive(CONFIG, signals).advice[-1]
    lacking = 1.065 + 0.0018 - signals["heavy_density"][-1]
    assert advice["recirc_flow_target"] == 1.5
    assert advice["heavy_flow_target"] == pytest.approx(2 + lacking / HEAVY)


def test_a_move_weighs_its_size_against_its_distance_from_the_target():
    """With the density far above its limit and one move, each flow's cost is a parabola.

    The move takes 19 ticks and is held for 48: weight² (u - now)² / 19 + 48 pull² (u - target)².
    """
    config = configure("separator", moves=1, weights={"heavy_move": 200})
    advice = drive(config, steady(1.05, recirc=1.0, heavy=2.1, ticks=31)).advice[-1]
    for name, now, target, weight, pull in (("recirc_flow", 1, 0, 20, 0.3), ("heavy_flow", 2.1, 2, 200, 10)):
        move = (target - now) * 48 * pull**2 / (48 * pull**2 + weight**2 / 19)
        assert advice[f"{name}_target"] == target
        assert (advice[name] - now, advice[f"{name}_change"]) == pytest.approx([move / 19] * 2)


def test_a_curved_model_rests_on_the_aim_at_its_targets():
    config = configure("separator", curvature={"flows": 30, "inlet_density": -30, "heavy_density": -5})
    curved = model.build(config)
    for inlet in (1.025, 1.012):
        u = np.array([2.0, 0.3, inlet])
        advice = Advisor(config, curved).advise(curved.settled(u), u - curved.u0, -0.001).values
        targets = advice["heavy_flow_target"], advice["recirc_flow_target"]
        assert Bowl(curved, targets, inlet).density - 0.001 == pytest.approx(1.0668, abs=1e-9)


def test_advice_that_is_not_followed_grows_until_a_sticky_valve_would_move():
    advice = drive(CONFIG, steady(1.025, recirc=0.55, ticks=300)).advice
    assert 0 < advice[30]["recirc_flow_change"] < 0.02 < advice[-1]["recirc_flow_change"] <= 0.0451


def test_a_shot_is_waited_out_and_not_learnt():
    signals = steady(1.03, recirc=0.5, ticks=900)
    signals["heavy_density"][300:] -= 0.027 * np.exp(-np.arange(600) / 30)
    trace = drive(CONFIG, signals)
    assert set(trace.status[300:380]) == {"warming_up"} and set(trace.status[450:]) == {"ok"}
    assert np.abs(trace.estimates["density_bias"]).max() < 0.001
    assert [alert.name for _, alert in trace.alerts if alert.severity != "info"] == []


def test_a_bowl_that_separates_nothing_gets_no_advice():
    signals = steady(1.0, recirc=1.0, ticks=300) | {"heavy_density": np.full(300, 1.001)}
    assert set(drive(CONFIG, signals).status[40:]) == {"untrusted"}


def test_trust_goes_while_the_plant_answers_the_wrong_way_and_then_returns():
    ticks = np.arange(6000)
    recirc = np.where(ticks < 2400, ticks // 100 % 2 * 0.6, 0.0)
    lagged = np.convolve(recirc, np.exp(-np.arange(100) / 14) / 14.5)[: len(ticks)]
    trace = drive(CONFIG, steady(1.04) | {"recirc_flow": recirc, "heavy_density": 1.075 - RECIRC * lagged})
    assert "ok" not in trace.status[600:2400] and trace.status[-1] == "ok"
    assert len(trace.fired("model_mismatch")) == 1


@pytest.mark.parametrize("period", ["1s", "60s"])
def test_the_prediction_has_not_seen_its_sample(period):
    config, signals = configure("separator", period=period), steady(1.04, ticks=100)
    signals["heavy_density"][-1] += 0.003
    assert drive(config, signals).estimates["heavy_density_predicted"][-1] == pytest.approx(1.07, abs=1e-9)


def test_far_beyond_the_fitted_inlet_the_twin_says_nothing():
    config = configure(
        "separator", density_bias_reference=0.0, fitted={"range": {"inlet_density": [1.036, 1.04]}}
    )
    inlet = np.linspace(1.04, 1.01, 4501)  # 1.026 after 2100 s
    density = 1.07 + INLET * (inlet - 1.04) + 0.3 * np.minimum(inlet - 1.026, 0)
    trace = drive(config, steady(1.04) | {"inlet_density": inlet, "heavy_density": density})
    assert set(trace.status[40:2090]) == {"ok"} and set(trace.status[2120:]) == {"untrusted"}
    assert np.isnan(trace.estimates["minutes_left"]).all() and trace.fired() == []


def test_no_time_is_left_once_the_inlet_is_water():
    config = configure("separator", model={"inlet_density": {"gain": 0.2, "time_constant": 1}})
    inlet = np.linspace(1.04, 1.03, 601)
    signals = steady(1.04) | {"inlet_density": inlet, "heavy_density": 1.07 + 0.2 * (inlet - 1.04)}
    assert drive(config, signals).estimates["minutes_left"][-1] == pytest.approx(30, abs=0.1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("operating_point.heavy_density = 1070", "operating_point.heavy_density: .* kg/m3"),
        ("operating_point.inlet_density = 1.08", "swapped"),
        ("density_sd = 0.3", "density_sd: .* kg/m3"),
        ("heavy_flow_limits = [1700, 2300]", "heavy_flow_limits: .* kg/h"),
        ("recirc_flow_limits = [-1, 1]", "recirc_flow_limits: .* negative"),
        ("model.heavy_flow = { gain = 0.01, time_constant = 9 }", "model.heavy_flow.gain: .* wrong sign"),
        ("model.heavy_flow = { gain = -13.1, time_constant = 9 }", "model.heavy_flow.gain: .* kg/m3"),
        ("curvature.flows = 1e9", "curvature.flows"),
        (
            'fitted.period = "2s"\n'
            "armax = { a = [1], heavy_flow = [0, -0.01], recirc_flow = [0, 0.01], inlet_density = [0, 1] }",
            "armax: .* per tick of 2s",
        ),
    ],
)
def test_an_impossible_plant_file_is_refused_by_key(keys, message):
    tags = 'tags = { inlet_density = "A", heavy_density = "B", heavy_flow = "C", recirc_flow = "D" }'
    with pytest.raises(InputError, match=message):
        parse_plant(f'[units.s]\nkind = "separator"\n{tags}\n{keys}')
