import numpy as np
import pytest
import tomlkit
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from tests.twin.support import WTP_INPUTS, configure, drive, rmse, simulate
from twin.errors import InputError
from twin.identify.simulation.scenario import Upset
from twin.plant import parse_plant
from twin.units.wtp import advisor, chemistry, model
from twin.units.wtp.config import Config
from twin.units.wtp.estimator import JointFilter

WATER = chemistry.Water().at(15)
CONSTANT = {name: {"constant": value} for name, value in WTP_INPUTS.items()}
NO_ERRORS = dict.fromkeys(("calibration", "probe_drift", "raw_ph", "raw_alkalinity", "ammonium"), 0.0)
STILL = {"k12_walk": 0.0, "k3_walk": 0.0, "errors": NO_ERRORS}  # as the reference accuracies assume


def probes(x):
    return chemistry.ph(x[0], x[1], WATER), chemistry.ph(x[5], x[6], WATER)


def final_estimates(runs, days, guess, plant=None, **keys):
    """Each estimate at the end of each run on the default plant; `guess(rng)` scales the first guesses."""
    ends = []
    for seed in range(runs):
        rng, truth = np.random.default_rng(seed), configure("wtp", tags=CONSTANT, **plant or {})
        block = simulate(truth, days * 86_400, seed)
        config = configure("wtp", tags=CONSTANT, k12=0.1 * guess(rng), k3=3 * guess(rng), seed=seed, **keys)
        estimates = drive(config, block.signals).estimates
        ends.append({name: x[-1] for name, x in estimates.items()} | {"true_si": block.truth["si"][-1]})
    return {name: np.array([end[name] for end in ends]) for name in ends[0]}


def anywhere_within_twice(rng):
    return 2 ** rng.uniform(-1, 1)


def coverage(ends, name, truth):
    return np.mean(np.abs(ends[name] - truth) <= 1.96 * ends[f"{name}_sd"])


def test_the_steady_state():
    x = model.settled(0.1, 3.0, model.drive_of(configure("wtp"), *WTP_INPUTS.values()))
    assert x[[0, 1, 4, 5, 6]] == pytest.approx([3.5, -0.15, 0.00125, 3.44375, -0.20625])
    assert probes(x) == pytest.approx((7.7140, 7.5815), abs=1e-4)
    assert chemistry.saturation_index(x[5], x[6], WATER) == pytest.approx(0.199, abs=1e-3)


def test_the_noise_free_reference_trajectory():
    config, seen = configure("wtp"), {}
    x = model.settled(0.1, 3.0, model.drive_of(config, 3600, 0.05, 0.005, 15))
    for minute in range(480):
        dose, ammonium = (0.05, 0.35)[minute // 60 % 2], (0.005, 0.035)[minute // 240]
        model.advance(x, 0.1, 3.0, model.drive_of(config, 3600, dose, ammonium, 15), 1.0)
        seen[minute + 1] = probes(x)
    expected = [7.5865, 7.8927, 7.9670, 7.6182, 7.5347, 7.4364]
    assert [*seen[70], *seen[300], *seen[480]] == pytest.approx(expected, abs=1e-4)


def test_an_hour_in_one_tick_is_scipys_solution():
    def slopes(_, x):
        m0, p0, m1, p1, r, m2, p2 = x
        acid_tank = (3.3 - m0) / 10, (-0.45 - p0) / 10 - 0.2 * (p0 + 0.05)
        sand_filter = (m0 - m1) / 15 - 2 * r, (p0 - p1) / 15 - 2 * r, (0.03 - r) / 15 - r
        return *acid_tank, *sand_filter, (m1 - m2) / 30, (p1 - p2) / 30

    x = np.array([3.7, 0, 3.6, -0.1, 0, 3.5, -0.2])
    expected = solve_ivp(slopes, (0, 60), x, rtol=1e-10, atol=1e-12).y[:, -1]
    model.advance(x, 0.2, 2.0, model.drive_of(configure("wtp"), 3600, 0.4, 0.03, 15), 60.0)
    assert x == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("keys", "runs", "limits"),
    [
        (STILL | {"ph_sd": 0.05}, 30, (0.0016, 0.08, 0.01)),
        (STILL | {"ph_sd": 0.2}, 30, (0.0065, 0.28, 0.02)),
        ({"ph_sd": 0.05, "estimator": "cascade"}, 8, (0.002, 0.08, None)),
        ({"ph_sd": 0.2, "estimator": "cascade"}, 8, (0.007, 0.30, None)),
        ({"ph_sd": 0.05, "estimator": "paper"}, 12, (0.005, 0.25, None)),
    ],
)
def test_accuracy_after_a_day(keys, runs, limits):
    ends = final_estimates(runs, 1, anywhere_within_twice, {"ph_sd": keys["ph_sd"]}, **keys)
    assert rmse(ends["k12"] - 0.1) <= limits[0]
    assert rmse(ends["k3"] - 3) <= limits[1]
    if limits[2]:
        assert rmse(ends["si"] - ends["true_si"]) <= limits[2]
        assert (coverage(ends, "k12", 0.1) + coverage(ends, "k3", 3)) / 2 >= 0.88


def test_the_defaults_recover_from_a_start_forty_percent_off():
    ends = final_estimates(25, 2, lambda rng: float(rng.choice([0.6, 1.4])))
    for name, truth in (("k12", 0.1), ("k3", 3.0)):
        assert np.abs(ends[name] / truth - 1).max() <= 0.1
        assert coverage(ends, name, truth) >= 0.88


def test_spikes_and_gaps_do_no_harm():
    config, rng = configure("wtp", **STILL), np.random.default_rng(0)
    signals = simulate(config, 86_400).signals
    for probe in ("ph_acid", "ph_outlet"):
        signals[probe] += rng.choice([0, 1, np.nan], 1440, p=[0.94, 0.01, 0.05])
    estimates = drive(config, signals).estimates
    assert (estimates["k12"][-1], estimates["k3"][-1]) == pytest.approx((0.1, 3.0), rel=0.04)


def test_with_no_dose_k12_holds_and_its_sd_grows():
    config = configure("wtp", tags=CONSTANT | {"acid_dose": {"constant": 0.0}})
    estimates = drive(config, simulate(config, 2 * 86_400).signals).estimates
    assert estimates["k12"][-1] == pytest.approx(0.1, rel=0.15)
    assert estimates["k12_sd"][-1] / estimates["k12"][-1] > estimates["k12_sd"][600] / estimates["k12"][600]


@pytest.mark.parametrize(("dose", "mode"), [(0.0, "scaling"), (0.22, "balanced"), (0.6, "corrosive")])
def test_the_mode_and_the_advised_dose(dose, mode):
    config = configure("wtp", tags=CONSTANT | {"acid_dose": {"constant": dose}})
    trace = drive(config, simulate(config, 43_200).signals)
    assert trace.modes[-1] == mode
    assert bool(trace.fired("si_limit")) == (mode != "balanced")
    usual = model.drive_of(config, *WTP_INPUTS.values())
    assert advisor.steady_si(trace.advice[-1]["acid_dose"], 0.1, 3.0, usual, WATER) == pytest.approx(
        0.15, abs=0.03
    )


def test_the_gate_ignores_a_spike_and_yields_to_a_lasting_jump():
    config = configure("wtp", ph_sd=0.02)
    ekf, usual = JointFilter(config), model.drive_of(config, *WTP_INPUTS.values())
    ekf.restart(usual, 0)

    def believed(reading, ticks):
        for _ in range(ticks):
            ekf.step(usual, WATER, reading, np.nan)
        return probes(ekf.belief().x)[0]

    assert believed(7.714, 300) == pytest.approx(7.714, abs=0.001)
    assert believed(7.87, 4) == pytest.approx(7.714, abs=0.001)
    assert believed(7.87, 600) == pytest.approx(7.87, abs=0.01)


@pytest.mark.parametrize(
    ("target", "limits"), [(0.15, (0, 1)), (-1.5, (0, 20)), (0.9, (0, 1)), (-2, (0, 0.3))]
)
def test_the_dose_is_scipys_root_or_the_nearer_limit(target, limits):
    usual, (low, high) = model.drive_of(configure("wtp"), *WTP_INPUTS.values()), map(float, limits)

    def excess(dose):
        return advisor.steady_si(dose, 0.1, 3.0, usual, WATER) - target

    expected = low if excess(low) < 0 else high if excess(high) > 0 else brentq(excess, low, high)
    assert advisor.dose_for(float(target), low, high, 0.1, 3.0, usual, WATER) == pytest.approx(
        expected, abs=1e-5
    )


def test_advice_is_withheld_while_a_probe_is_senseless_and_returns():
    config = configure("wtp", tags=CONSTANT)
    trace = drive(config, simulate(config, 86_400, 0, [Upset("ph_outlet_bias", 0.6, 14_400, 28_800)]).signals)
    assert [trace.status[minute] for minute in (230, 470, -1)] == ["ok", "untrusted", "ok"]
    assert trace.fired("model_mismatch")


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("acid_dose_limits", [-5, -1], "never negative"),
        ("acid_dose_limits", [5, 15], "mg/l"),
        ("target_si", 50, "index near 0"),
        ("si_limits", [7.2, 8.5], "neither a pH"),
        ("ph_acid_bias", 1e300, "reads too high"),
        ("calcium", 80, "divide mg/l"),
        ("errors", {"ammonium": 20}, "not a percentage"),
    ],
)
def test_an_impossible_key_is_refused_with_its_likely_cause(key, value, cause):
    tags = {name: name for name in Config.SIGNALS}
    with pytest.raises(InputError, match=f"{key}.*{cause}"):
        parse_plant(tomlkit.dumps({"units": {"works": {"kind": "wtp", key: value, "tags": tags}}}))
