"""The shared methods, each against a textbook formula or a brute-force oracle."""

from itertools import combinations, pairwise

import numpy as np
import pytest
from scipy.optimize import curve_fit
from scipy.signal import lfilter

from twin.identify import armax, arx, lags, noise, pem, steps, validation
from twin.identify.record import Record


def decay(t, size, rate):
    return size * np.exp(-rate * t)


def test_the_search_and_its_intervals_agree_with_scipy_on_white_noise():
    t = np.tile(np.linspace(0, 5, 50), 80)
    y = np.random.default_rng(0).normal(decay(t, 3, 0.7), 0.1)
    unknowns, both = [pem.Unknown((name,), "", 1.0, 1.0) for name in "ab"], np.ones(2, bool)
    problem = pem.Problem(Record.regular(1, {"y": y}), unknowns, {"y": y}, lambda x: [decay(t, *x)], False)
    point = pem.minimise(problem, problem.old)
    theta, covariance = curve_fit(decay, t, y)
    errors = np.sqrt(np.diag(covariance))
    assert np.all(np.abs(point.theta - theta) < 0.2 * errors)
    ratios = pem.half_widths(pem.curvature(problem, point, both), both) / (noise.QUANTILE * errors)
    assert np.all((ratios > 0.99) & (ratios < 1.4))


def test_parameters_that_only_show_as_a_product_have_no_interval():
    u = np.random.default_rng(0).normal(size=500)
    y = np.random.default_rng(1).normal(2 * u + 1, 0.1)
    unknowns, free = [pem.Unknown((name,), "", 1.0, 1.0) for name in "abc"], np.ones(3, bool)
    problem = pem.Problem(Record.regular(1, {"y": y}), unknowns, {"y": y}, lambda x: [x[0] * x[1] * u + x[2]])
    widths = pem.half_widths(pem.curvature(problem, pem.minimise(problem, problem.old), free), free)
    assert np.isinf(widths).tolist() == [True, True, False]


def test_fits_ahead_follow_the_formula_for_autoregressive_noise():
    """k steps ahead, the error of AR(1) noise has the share 1 - ρ^2k of its variance."""
    y = lfilter([1], [1, -0.95], np.random.default_rng(0).normal(size=60_000))
    unknown = pem.Unknown(("level",), "", 0.0, 1.0)
    problem = pem.Problem(Record.regular(1, {"y": y}), [unknown], {"y": y}, lambda x: [np.full(len(y), x[0])])
    (check,) = validation.validate(problem, problem.old, np.ones(1, bool), {}, "level")
    assert check.ahead == pytest.approx(
        {k: 100 * (1 - (1 - 0.95 ** (2 * k)) ** 0.5) for k in check.ahead}, abs=2
    )
    assert check.auto.passes


def test_validation_does_not_see_the_held_out_samples():
    record = Record.regular(1, {"y": (y := np.random.default_rng(0).normal(size=800))})
    y += 50 * validation.held_out(record)
    problem = pem.Problem(
        record, [pem.Unknown(("x",), "", 9.0, 1.0)], {"y": y}, lambda x: [np.full(800, x[0])]
    )
    (check,) = validation.validate(problem, np.array([12.5]), np.ones(1, bool), {}, "level")
    assert check.simulated[0] == pytest.approx(0, abs=0.2)
    assert check.wanders


def test_cross_correlation_finds_a_missed_response_at_its_lag():
    moves, errors = np.random.default_rng(0).normal(size=(2, 3000))
    assert validation.correlation(errors, moves).passes
    missed = validation.correlation(errors + 0.3 * np.roll(moves, 7), moves)
    assert not missed.passes
    assert missed.values.argmax() == 7


@pytest.mark.parametrize("seed", range(8))
def test_pieces_are_the_best_partition(seed):
    rng, penalty = np.random.default_rng(seed), 3 * np.log(100)
    x = rng.normal(np.repeat(rng.normal(0, 5, 4), 3))

    def drawn(cuts):
        return np.concatenate([np.full(b - a, x[a:b].mean()) for a, b in pairwise([0, *cuts, 12])])

    partitions = [cuts for count in range(5) for cuts in combinations(range(1, 12), count)]
    best = min(partitions, key=lambda cuts: np.sum((x - drawn(cuts)) ** 2) + penalty * len(cuts))
    assert steps.pieces(x, 1.0) == pytest.approx(drawn(best))


def test_a_long_noisy_ramp_becomes_one_line_and_settings_are_left_alone():
    rng, line = np.random.default_rng(0), np.linspace(0, 30, 5000)
    record = Record.regular(1, {"u": line})
    assert np.abs(np.diff(steps.redrawn(record, rng.normal(line), ramps=True), 2)).max() < 1e-9
    settings = np.repeat(rng.uniform(size=25), 200)
    assert steps.redrawn(record, settings) is settings


def test_the_white_floor_ignores_ripple_and_drift():
    rng = np.random.default_rng(0)
    v = rng.normal(0, 0.3, 20_000) + np.sin(1.65 * np.arange(20_000)) + np.cumsum(rng.normal(0, 0.01, 20_000))
    sd, half = noise.floor(v)
    assert abs(sd - 0.3) < half < 0.01


@pytest.mark.parametrize(("search", "c"), [(arx.search, [1]), (armax.search, [1, 0.6])])
def test_orders_delays_and_coefficients_are_recovered(search, c):
    first, second, e = np.random.default_rng(0).normal(size=(3, 4000))
    a, taps = [1, -1.5, 0.7], ([0, 0, 1, 0.5], [0, 0, 0, 0, 0, -0.8, 0.4])
    y = lfilter(taps[0], a, first) + lfilter(taps[1], a, second) + lfilter(c, a, 0.3 * e) + 10
    found = search(Record.regular(1, {"y": y}), y, [first, second], 14)
    assert found.orders == (2, 2, (2, 5), len(c) - 1)
    for fitted, true in zip((found.a, *found.b, found.c), (a, *taps, c), strict=True):
        assert fitted == pytest.approx(true, abs=0.03)
    assert found.level == pytest.approx(10, abs=0.1)


def test_a_response_agrees_with_scipy_in_each_segment():
    u, b, a = np.random.default_rng(0).normal(size=60), [0, 0, 0.4, 0.2], [2, -1.6, 0.3]
    record = Record.regular(1, {"u": u}).where(~np.isin(np.arange(60), (1, 30)))
    u = record.signals["u"]
    expected = [0.6 / 0.7 * u[x][0] + lfilter(b, a, u[x] - u[x][0]) for x in record.segments]
    assert lags.respond(record, b, a, u) == pytest.approx(np.concatenate(expected))
