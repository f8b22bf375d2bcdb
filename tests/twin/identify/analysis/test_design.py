"""Step tests, relative gains, sizing and the balance, against textbook results and first principles."""

import math

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import integrate, signal

from twin.identify.analysis import prbs
from twin.identify.analysis.rga import pairing, relative_gains
from twin.units.separator.model import dry_fraction
from twin.units.separator.study.analysis import sizing
from twin.units.separator.study.analysis.balance import balance, density

WOOD_BERRY = "rga --gains 12.8,-18.9;6.6,-19.4"


@given(st.floats(2, 500), st.floats(1, 20), st.floats(0, 100), st.integers(1, 3))
def test_a_prbs_is_white_over_the_plants_band(fastest, ratio, dead_time, inputs):
    slowest = fastest * ratio
    design = prbs.design(fastest, slowest, dead_time, 1.0, inputs)
    low, high = 2 * np.pi * np.array(design.band_hz)
    assert low <= 1.0001 / (3 * slowest) and high >= 1.9999 / fastest
    spectra = np.fft.fft(design.levels, axis=0)
    correlations = np.fft.ifft(spectra * spectra[:, :1].conj(), axis=0).real.round()
    assert correlations[1:, 0].tolist() == [-1] * (len(spectra) - 1)
    assert (correlations[:, 1:].argmax(axis=0) * design.hold > 5 * slowest + dead_time - design.hold).all()


def test_a_separators_test_keeps_its_limits_and_foretells_the_density(analyze):
    found = analyze("prbs --amplitude 0.3 --out test.csv --json")
    seconds, heavy, recirc = np.loadtxt("test.csv", delimiter=",", skiprows=1).T
    assert set(heavy[:-1]) == {1.7, 2.3} and set(recirc[:-1]) == {0.45, 1.05}

    t = np.arange(seconds[-1] + 1)

    def response(flow, gain, lag, delay):
        held = np.append(0, flow - flow[-1])[np.searchsorted(seconds, t - delay, side="right")]
        return signal.lsim(([gain], [lag, 1]), held, t, interp=False)[1]

    y = 1.070 + 0.0116 * 0.75 + response(heavy, -0.0131, 11.1851, 0) + response(recirc, 0.0116, 14.2646, 5)
    assert found["excursion"] == pytest.approx([y.min(), y.max()], abs=1e-6)


def test_a_columns_test_surrounds_its_target(analyze):
    low, high = analyze("prbs --unit column1 --json")["excursion"]
    assert 12 < low < 19 and 21 < high < 28


def test_a_test_for_any_lag(analyze):
    found = analyze("prbs --time-constant 5min --dead-time 30s --amplitude 2 --cycles 1 --json")
    assert (found["hold_seconds"], found["bits"]) == (420, 15)
    assert set(found["schedule"]["change"]) == {-2, 0, 2}


def test_wood_and_berrys_column(analyze):
    found = analyze(f"{WOOD_BERRY} --time-constants 16.7,21;10.9,14.4 --dead-times 1,3;7,3 --hz 0.01 --json")
    assert np.array(found["rga"]) == pytest.approx(np.array([[2.01, -1.01], [-1.01, 2.01]]), abs=0.005)
    assert found["pairing"] == {"y1": "u1", "y2": "u2"}
    s = 0.02j * np.pi
    ratio = 18.9 * 6.6 / (12.8 * 19.4) * np.exp(-6 * s) * (16.7 * s + 1) * (14.4 * s + 1)
    expected = 1 / (1 - ratio / ((21 * s + 1) * (10.9 * s + 1)))
    assert complex(found["dynamic"]["real"][0][0], found["dynamic"]["imag"][0][0]) == pytest.approx(expected)


@given(arrays(int, (3, 3), elements=st.integers(-9, 9), fill=st.nothing()))
def test_relative_gains_sum_to_one_whatever_the_units(gains):
    assume(abs(np.linalg.det(gains)) > 0.5)
    found = relative_gains(gains * 1.0)
    assert [*found.sum(axis=0), *found.sum(axis=1)] == pytest.approx([1] * 6)
    assert relative_gains(gains * np.outer([1e-6, 1, 1e6], [1e-3, 1, 50])) == pytest.approx(found, abs=1e-6)


def test_pairing_avoids_negative_entries():
    assert pairing(relative_gains(np.array([[1.0, 2], [3, 4]]))) == [(0, 1), (1, 0)]


def test_a_separators_relative_gains_are_shares_of_authority(analyze):
    authority = np.square([0.0131 * 0.6, 0.0116 * 1.5])
    assert analyze("rga --json")["rga"][0] == pytest.approx(authority / authority.sum())


def test_a_particle_of_the_cut_size_just_crosses_the_gap_between_two_discs():
    stack, slurry = sizing.Stack(80, 0.2, 0.07, 35, 5000), sizing.Slurry(4e-6, 1080, 1000, 2e-3)
    diameter = sizing.size(stack, slurry, 20).cut_size_um / 1e6
    angle, omega, flow = math.radians(35), 5000 * 2 * math.pi / 60, 20 / 3600 / 80

    def crossed(r):
        """The share of a gap of any width, for each metre of radius."""
        across = diameter**2 * 80 * omega**2 * r / (18 * 2e-3) * math.cos(angle)
        inward = flow / (2 * math.pi * r) * math.sin(angle)
        return across / inward

    assert integrate.quad(crossed, 0.07, 0.2)[0] == pytest.approx(1)


def test_sizing_in_round_numbers(analyze):
    stack = "--discs 100 --outer-radius 160 --inner-radius 10 --half-angle 45 --rpm 6000"
    found = analyze(f"size {stack} --diameter 10 --particle-density 1180 --viscosity 1 --json")
    assert found["settling_mm_h"] == pytest.approx(9.80665e-6 * 3.6e6)
    assert found["kq"] == pytest.approx(0.412 * (2048 - 1))


def test_the_balance_is_where_its_differential_equation_comes_to_rest():
    found = balance(11, 2.0, 0.5, 1.005, 10, 1.06)

    def change(_, x):
        return (dry_fraction(1.005) * 11 + 0.5 * x - 2.0 * x) / 3.6 / 10

    run = integrate.solve_ivp(change, (0, 1000), [0], t_eval=[found.time_constant_seconds, 1000], rtol=1e-8)
    assert found.in_range
    assert run.y[0] / found.dry_fraction == pytest.approx([1 - 1 / math.e, 1], rel=1e-4)
    assert (density(0.10), density(0.1937)) == pytest.approx((1.0325, 1.065), abs=5e-5)


@pytest.mark.parametrize(
    ("flags", "reason"),
    [("", "can't be pumped"), ("--recirc-flow 1.5", "more than pure yeast"), ("--recirc-flow 2", "piles up")],
)
def test_the_balance_says_when_it_is_out_of_range(analyze, flags, reason):
    text = analyze(f"balance {flags}")
    assert text.startswith("Out of range") and reason in text


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("prbs --amplitude 0.5", "the most is 0.3"),
        ("rga --gains 1,2;2,4", "singular"),
        ("rga --gains 1,2;3", "not a matrix"),
        (f"{WOOD_BERRY} --dead-times 1,2", "2 rows of 2"),
        ("rga --hz 2", "ends at 0.5 Hz"),
        ("rga --unit column1", "column1 is a column"),
        ("size --inner-radius 200", "inner radius"),
        ("size --particle-density 900", "denser"),
        ("balance --inlet-density 1040", "inlet density"),
    ],
)
def test_bad_input(analyze, words, message):
    assert message in analyze(words, code=2)
