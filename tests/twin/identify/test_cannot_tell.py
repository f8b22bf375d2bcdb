"""Records that can't tell a parameter must say so, keep the old value and name a test."""

import math

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks import fit_plants as plants
from benchmarks.fit_study import fit_signals, flat_trial
from tests.twin.support import configure
from twin.errors import InputError
from twin.identify import wording
from twin.spec.quantities import DAY, HOUR
from twin.units.wtp.study.simulator import Simulator


def untold(fit):
    kept = [x for x in fit.estimates if x.verdict == "can't tell"]
    assert all((x.value == x.old or math.isnan(x.old)) and math.isnan(x.low) and x.remedy for x in kept)
    return {x.name for x in kept}


def assert_nothing_told(fit, reason=""):
    assert len(untold(fit)) == len(fit.estimates) > 0
    assert not fit.changes
    assert reason in " ".join(wording.remedies(fit.estimates))


@pytest.mark.parametrize("kind", plants.PLANTS)
def test_constant_signals(kind):
    plant = plants.PLANTS[kind](rng := np.random.default_rng(0))
    signals = {name: np.full(500, x[0]) for name, x in plant.run(rng, HOUR).signals.items()}
    assert_nothing_told(fit_signals(plant.config, signals), "never changes")


@pytest.mark.parametrize("kind", plants.PLANTS)
def test_a_handful_of_samples(kind):
    plant = plants.PLANTS[kind](rng := np.random.default_rng(0))
    signals = {name: x[:12] for name, x in plant.run(rng, HOUR).signals.items()}
    assert_nothing_told(fit_signals(plant.config, signals), "a fit needs at least 40")


@pytest.mark.parametrize("kind", ["decanter", "column", "separator"])
@pytest.mark.parametrize("seed", range(1000, 1004))
def test_noise_around_a_level(kind, seed):
    assert_nothing_told(flat_trial(kind, seed, (8 if kind == "decanter" else 1) * HOUR), "Step test")


@pytest.mark.parametrize("set_point_steps", [0, 3])
def test_a_column_under_its_pi(set_point_steps):
    plant = plants.column(rng := np.random.default_rng(1))
    noise, integral, seen = rng.normal(0, 0.1, 9000), [2400.0], []
    set_point = 20 + set_point_steps * plants.stairs(rng, 9000, 1200)

    def control(k, y):
        seen.append(y + noise[k])
        integral.append(integral[-1] + set_point[k] - seen[-1])
        return set_point[k] - seen[-1] + 0.005 * integral[-2]

    signals = plants.column_response(plant.parameters, control, 9000).signals | {"turbidity": np.array(seen)}
    fit = fit_signals(plant.config, {name: x[3000:] for name, x in signals.items()})
    assert_nothing_told(fit, "the loop is closed")


@pytest.mark.parametrize("meter_sd", [0, 0.01])
def test_a_decanter_under_torque_control(meter_sd):
    rng, x, speeds, torques = np.random.default_rng(2), 0.0, [0.0], []
    for noise in plants.correlated(rng, 4000, 250, 0.8):
        torques.append((-780 * x + 1909.86 * speeds[-1]) * math.pi / 30 + noise)
        x = 0.53349 * x + 7.42477 * speeds[-1]
        speeds.append(speeds[-1] + 5e-5 * torques[-1])
    signals = {"torque": 2700 + np.array(torques), "diff_speed": rng.normal(speeds[:-1], meter_sd) + 2.5}
    assert_nothing_told(fit_signals(configure("decanter"), signals), "the loop is closed")


def test_a_value_whose_interval_is_wide_beside_a_kept_one_is_called_rough():
    """Small, slow steps show the steady gain c / b, but not b."""
    rng = np.random.default_rng(0)
    speed = 2.5 + 0.15 * plants.stairs(rng, 8640, 240)
    torque = 5450 - 1100 * speed + plants.correlated(rng, 8640, 250, 0.8)
    fit = fit_signals(configure("decanter"), {"torque": torque, "diff_speed": speed})
    assert "b" in untold(fit)
    assert fit["c"].low < 2 * fit["c"].high < 0
    assert wording.parameter_row(fit["c"])[-1] == "fitted roughly"


def test_a_column_that_only_rises_keeps_the_falling_model():
    plant = plants.column(rng := np.random.default_rng(3))
    signals, truth = plants.column_response(plant.parameters, lambda k, y: 8 + 2 * (k // 1000), 5000)
    fit = fit_signals(plant.config, signals | {"turbidity": rng.normal(truth["turbidity"], 0.1)})
    assert untold(fit) == {"falling.a", "falling.b", "falling.c", "falling.delay", "feed_weight"}
    assert "falling" not in fit.changes
    assert fit["rising.b"].value == pytest.approx(plant.parameters["rising.b"], rel=0.02)


def separator_with(structure="grey", **inputs):
    """Two hours of the default separator, with some of its tested inputs replaced."""
    rng, config = np.random.default_rng(4), configure("separator")
    signals = {"heavy_flow": 2 + 0.2 * plants.stairs(rng, 7200, 100, (-1, 1))}
    signals["recirc_flow"] = 0.6 + 0.5 * plants.stairs(rng, 7200, 100, (-1, 1))
    signals["inlet_density"] = 1.03 + 0.005 * plants.stairs(rng, 7200, 100, (-1, 1))
    signals |= {name: make(signals) for name, make in inputs.items()}
    density = plants.density(plants.THESIS_LAGS, 1.07, signals)
    return fit_signals(config, signals | {"heavy_density": rng.normal(density, 3e-4)}, model=structure)


def lag_of(name, keys=("gain", "time_constant", "dead_time")):
    return {f"model.{name}.{key}" for key in keys}


def test_a_separator_input_that_never_moves():
    fit = separator_with(inlet_density=lambda _: np.full(7200, 1.03))
    assert untold(fit) == lag_of("inlet_density")
    assert "model.inlet_density.gain" in fit["operating_point.heavy_density"].given


def test_a_ramp_tells_a_gain_but_no_lag():
    fit = separator_with(inlet_density=lambda _: np.linspace(1.04, 1.003, 7200))
    assert untold(fit) == lag_of("inlet_density", ("time_constant", "dead_time"))
    assert fit["model.inlet_density.gain"].value == pytest.approx(0.7525, rel=0.01)


@pytest.mark.parametrize("structure", ["arx", "armax"])
def test_a_black_box_invents_no_delay_for_a_ramp(structure):
    fit = separator_with(structure, inlet_density=lambda _: np.linspace(1.04, 1.003, 7200))
    assert not any(x.name.startswith("armax.inlet_density") for x in fit.estimates)
    written = fit.changes["armax"]
    response = lfilter(written["inlet_density"], written["a"], np.ones(30))
    assert response == pytest.approx(0.7525 * (1 - np.exp(-np.arange(30))), rel=0.01)


def test_a_ramp_alone_gives_no_black_box():
    inputs = {
        "heavy_flow": lambda _: np.full(7200, 2.0),
        "recirc_flow": lambda _: np.zeros(7200),
        "inlet_density": lambda _: np.linspace(1.04, 1.003, 7200),
    }
    assert "it takes steps of an input" in separator_with(None, **inputs).notes[-1]
    with pytest.raises(InputError, match="no ARX model fits this record"):
        separator_with("arx", **inputs)


def test_inputs_that_move_in_step():
    fit = separator_with(recirc_flow=lambda signals: 2.5 * signals["heavy_flow"] - 4.4)
    assert untold(fit) == lag_of("heavy_flow") | lag_of("recirc_flow")
    assert "in step with heavy_flow" in fit["model.recirc_flow.gain"].remedy


def wtp_with(dose, ammonium=0.02, **truth):
    class Dosed(Simulator):
        def inputs(self, seconds):
            levels = {"flow": 3600, "acid_dose": dose(seconds), "ammonium": ammonium, "temperature": 15}
            return {name: np.zeros(len(seconds)) + x for name, x in levels.items()}

    signals = Dosed(configure("wtp", **truth), np.random.default_rng(5)).run(np.arange(0, DAY, 60.0)).signals
    return fit_signals(configure("wtp"), signals)


def steps(seconds):
    return np.where(seconds // HOUR % 2, 0.35, 0.05)


def test_a_probe_bias_under_constant_dosing():
    fit = wtp_with(lambda _: 0.2, ph_acid_bias=0.1)
    assert untold(fit) == {"ph_acid_bias", "ph_outlet_bias", "k12_theta", "k3_theta"}
    assert "Step test: move the acid dose" in fit["ph_acid_bias"].remedy
    assert "ph_acid_bias" in fit["k12"].given


def test_the_named_test_settles_the_bias():
    fit = wtp_with(steps, ph_acid_bias=0.1)
    assert fit["ph_acid_bias"].value == pytest.approx(0.1, abs=0.01)
    assert fit["k12"].value == pytest.approx(0.1, rel=0.1)
    assert not any("bias" in name for name in fit["k12"].given)


def test_a_true_probe_is_confirmed_and_left_alone():
    fit = wtp_with(steps)
    assert fit["ph_acid_bias"].verdict == "confirmed"
    assert "ph_acid_bias" not in fit.changes


def test_k12_needs_a_dose_and_k3_needs_ammonium():
    assert {"k12", "k3"} & untold(wtp_with(lambda _: 0.0)) == {"k12"}
    assert {"k12", "k3"} & untold(wtp_with(steps, ammonium=0.0)) == {"k3"}


def test_raw_water_that_is_not_the_plant_files_is_pointed_out():
    fit = wtp_with(lambda _: 0.0, ammonium=0.0, inlet_p=-0.6)
    assert_nothing_told(fit)
    assert "Check inlet_m, inlet_p" in fit.notes[0]
