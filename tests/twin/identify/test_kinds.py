"""What is particular to the fit of each kind, on simulated data."""

import msgspec
import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks import fit_plants as plants
from benchmarks.fit_study import applied, fit_signals, true_config
from tests.twin.support import MODES, configure, drive
from twin.core.unit import Unit
from twin.errors import InputError
from twin.identify import wording
from twin.identify.record import Span
from twin.spec.quantities import HOUR
from twin.units.separator import model


def decanter_day(tau0, seed=0):
    """The paper's dynamics, as its discrete matrices, under steps of 1 rpm."""
    rng = np.random.default_rng(seed)
    moves = plants.stairs(rng, len(tau0), 15, (-1, 1))
    share = np.pi / 30 * (1909.86 * moves - 780 * lfilter([0, 7.42477], [1, -0.53349], moves))
    torque = tau0 - 2.5 * 1100 + share + plants.correlated(rng, len(tau0), 250, 0.8)
    return {"torque": torque, "diff_speed": 2.5 + moves}


def levels(fit):
    return pytest.approx(fit.changes["modes"], abs=120)


@pytest.mark.parametrize(("upset", "why"), [(9000, "belonging to no mode"), (3000, "while the bowl filled")])
def test_decanter_modes_are_found_unaided_and_an_upset_is_left_out(upset, why):
    """At a τ0 of 3000 the torque is all but gone, as in a flush."""
    tau0 = np.repeat([5000, 7000, upset, 7000, 6000], [1500, 700, 70, 700, 1500])
    fit = fit_signals(configure("decanter"), decanter_day(tau0))
    assert levels(fit) == {"mode_1": 5000, "mode_2": 6000, "mode_3": 7000}
    assert any(why in note for note in fit.notes)


def test_decanter_modes_come_from_the_feed_flow_when_the_torque_could_not_tell_them():
    high = np.arange(6000) // 1000 % 2
    signals = decanter_day(5800 - 100 * high) | {"feed_flow": 19.0 + 4 * high}
    flows = {"low_feed": 18, "high_feed": 24}
    fit = fit_signals(configure("decanter", ["feed_flow"], modes=MODES, mode_flows=flows), signals)
    assert levels(fit) == {"low_feed": 5800, "high_feed": 5700}
    assert fit.changes["modes"]["low_feed"] > fit.changes["modes"]["high_feed"]
    assert fit.changes["mode_flows"] == {"low_feed": 19, "high_feed": 23}


def test_decanter_modes_come_from_time_ranges():
    signals, hour = decanter_day(np.repeat([5000, 9000, 6500], 1440)), 3_600_000
    spans = [Span("night", 0, 4 * hour), Span("day", 8 * hour, 12 * hour)]
    assert levels(fit_signals(configure("decanter"), signals, spans=spans)) == {"night": 5000, "day": 6500}
    with pytest.raises(InputError, match="overlaps"):
        fit_signals(configure("decanter"), signals, spans=[*spans, Span("dawn", 3 * hour, 5 * hour)])


def column_test(seed, hold, choices=(-1, -0.5, 0, 0.5, 1), sd=0.1):
    plant = plants.column(rng := np.random.default_rng(seed))
    u = 12 + 4 * plants.stairs(rng, 10_000, hold, choices)
    signals, truth = plants.column_response(plant.parameters, lambda k, y: u[k], len(u))
    return plant, signals | {"turbidity": rng.normal(truth["turbidity"], sd)}


@pytest.mark.parametrize("seed", range(3))
def test_a_column_without_noise_is_recovered_exactly(seed):
    plant, signals = column_test(seed, 600, sd=0)
    fit = fit_signals(plant.config, signals)
    for name, true in plant.parameters.items():
        assert name == "turbidity_sd" or fit[name].value == pytest.approx(true, rel=1e-3), name
    assert not wording.cautions(fit)


@pytest.mark.parametrize("seed", range(3))
def test_a_quick_two_level_test_finds_the_long_delay(seed):
    plant, signals = column_test(seed, 60, (-1, 1))
    fit = fit_signals(plant.config, signals)
    assert abs(fit["rising.delay"].value - plant.parameters["rising.delay"]) <= 1
    assert fit["rising.b"].value == pytest.approx(plant.parameters["rising.b"], rel=0.05)


def test_spikes_sparse_samples_and_an_upset_leave_the_column_within_its_intervals():
    plant, signals = column_test(3, 600)
    signals["turbidity"][7000:8500] += 5 * np.hanning(1500)
    signals["turbidity"][500::400] += 30
    signals["turbidity"][np.arange(10_000) % 5 > 0] = np.nan
    fit = fit_signals(plant.config, signals)
    for name in ("rising.b", "falling.b"):
        assert fit[name].low < plant.parameters[name] < fit[name].high < 2 * fit[name].low
    assert any("spikes" in note for note in fit.notes)


@pytest.fixture(scope="module")
def separator():
    plant = plants.separator(rng := np.random.default_rng(6))
    return plant, plant.run(rng, 2 * HOUR).signals


def closed_loop(config, lags, level, ticks=1200):
    """Follow the twin's advice on the true plant, while the inlet density falls by 0.01."""
    twin = Unit(config)
    inputs = {"heavy_flow": [2.0], "recirc_flow": [0.0], "inlet_density": [1.04]}
    for tick in range(ticks):
        density = plants.density(lags, level, {name: np.array(u + u[-1:]) for name, u in inputs.items()})[-1]
        advice = twin.tick(tick * 1000, [density, *(u[-1] for u in inputs.values())], ()).advice
        recirc, heavy = (advice["recirc_flow"], advice["heavy_flow"]) if advice else (0.0, 2.0)
        for u, value in zip(inputs.values(), (heavy, recirc, max(1.04 - tick * 1.25e-5, 1.03)), strict=True):
            u.append(value)
    return density, recirc


@pytest.mark.parametrize("structure", ["grey", "arx", "armax"])
def test_the_mpc_holds_the_density_on_each_fitted_model(separator, structure):
    plant, signals = separator
    fit = fit_signals(plant.config, signals, model=structure)
    config = applied(plant.config, fit)
    assert (config.armax is None) == (structure == "grey")
    assert structure != "arx" or config.armax.c == (1,)

    keys, level = ("gain", "time_constant", "dead_time"), plant.parameters["operating_point.heavy_density"]
    lags = {name: [plant.parameters[f"model.{name}.{key}"] for key in keys] for name in plants.THESIS_LAGS}
    slack = 0.1 if structure == "arx" else 0.02  # a sensor's noise biases ARX
    assert model.build(config).gains() == pytest.approx([lag[0] for lag in lags.values()], rel=slack)
    limit = level - 0.01 * lags["inlet_density"][0] + 0.4 * lags["recirc_flow"][0]  # takes 0.4 t/h to hold
    density, recirc = closed_loop(
        msgspec.structs.replace(config, min_density=limit, density_margin=0.0), lags, level
    )
    assert density == pytest.approx(limit, abs=2e-4)
    assert recirc == pytest.approx(0.4, abs=0.05)


def test_the_grey_box_is_preferred_while_it_is_right(separator):
    plant, signals = separator
    fit = fit_signals(plant.config, signals)
    assert fit.changes["armax"] is None
    assert [check.model.partition("(")[0] for check in fit.rivals] == ["ARX", "ARMAX"]
    assert all(check.simulation > fit.checks[0].simulation - 5 for check in fit.rivals)


def test_spikes_dont_count_against_the_old_file(separator):
    plant, signals = separator
    spiky = signals["heavy_density"] + 0.1 * (np.arange(2 * HOUR) % 300 == 150)
    (check,) = fit_signals(true_config(plant), signals | {"heavy_density": spiky}, model="grey").checks
    assert check.before == pytest.approx(check.simulation, abs=0.5)


def test_a_black_box_takes_over_when_the_response_rings():
    rng = np.random.default_rng(7)
    heavy, poles = 0.2 * plants.stairs(rng, 5000, 60, (-1, 0, 1)), [1, -1.8, 0.86]
    density = 1.07 + lfilter([0, 0, 0, -0.06 * 0.02], poles, heavy - heavy[0]) - 0.02 * heavy[0]
    signals = {"heavy_flow": 2 + heavy, "recirc_flow": np.zeros(5000), "inlet_density": np.full(5000, 1.04)}
    signals["heavy_density"] = rng.normal(density, 1e-4)
    fit = fit_signals(configure("separator"), signals)
    assert fit.checks[0].model.startswith(("ARX", "ARMAX"))
    assert not fit.rivals[0].cross["heavy_flow"].passes

    config = applied(configure("separator"), fit)
    assert model.build(config).gains() == pytest.approx([-0.02, 0.0116, 0.7525], rel=0.02)  # two are kept
    trace = drive(config, signals)
    assert np.std((trace.estimates["heavy_density"] - density)[300:]) < 1e-4
