"""Certificates on other columns: they are found, and they are true."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from tests.twin.units.column.tuning.support import (
    OTHERS,
    PAPER,
    column,
    dies_away,
    growth,
    matrix,
    radius,
    switched,
)
from twin.units.column.study.tuning import frozen, lmi, search
from twin.units.column.study.tuning.lmi import FORMS, Certifier
from twin.units.column.study.tuning.loop import Gains, Schedule, close_loop
from twin.units.column.study.tuning.proof import Functional, is_positive, proves

PLANTS = {"paper": PAPER, **OTHERS}


def gentle(plant):
    kp, ki = frozen.amigo(plant)
    return Schedule.single(kp, ki / 2)


@pytest.mark.parametrize("name", OTHERS)
def test_a_fair_region_is_certified_and_all_of_it_is_stable(name):
    plant = OTHERS[name]
    grid = search.fitted_grid(Certifier(plant), 5, search.Limits())
    moon, wirtinger = (search.survey(Certifier(plant, form), grid, None) for form in FORMS)
    assert moon.certified.sum() >= max(2, moon.stable.sum() / 5)
    assert (wirtinger.certified >= moon.certified).all()

    points = [(grid.kp[i], grid.ki[j]) for i, j in np.argwhere(wirtinger.certified)]
    assert dies_away(plant, [Schedule.single(*gains) for gains in points], 3000).all()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("pairs", [1, 2])
@pytest.mark.parametrize("name", ["paper", "short delay of 5", "equal delays", "a tick apart", "no delay"])
def test_the_functional_falls_at_every_tick(name, pairs, form):
    """V is summed term by term from its definition, along runs of the plain recursion."""
    plant = PLANTS[name]
    kp, ki = rising = gentle(plant).rising
    schedule = Schedule(rising, rising if pairs == 1 else Gains(1.2 * kp, 0.8 * ki))
    P, S1, S2 = Certifier(plant, form).certify(schedule)
    loop = close_loop(plant, schedule)

    y, u = (values[:, :, 0] for values in switched(plant, [schedule], 200))
    z = np.stack([y, -(u + kp * y) / ki], axis=-1)
    z = np.concatenate([z[1:], z[:-1]], axis=-1)[..., : len(loop.scaling)]
    eta, now = np.diff(z, axis=0), np.arange(60, 120)

    def square(x, M):
        return np.einsum("...i,ij,...j", x, M, x)

    V, g = 0, [z[now]]
    for near, far, first, second in zip(loop.knots, loop.knots[1:], S1, S2, strict=False):
        lags, moves = range(near + 1, far + 1), np.cumsum(square(eta, first), axis=0)
        V += sum(square(z[now - j], second) + moves[now - 1] - moves[now - j - 1] for j in lags)
        if form == "wirtinger":
            g.append(np.mean([z[now - j] for j in lags], axis=0))
    V += square(np.concatenate(g, axis=-1), P)
    seen = V[:-1] > 1e-12 * V[0]  # rounding rules below that
    assert seen.sum() > 50 and (np.diff(V, axis=0)[seen] < 0).all()


@pytest.mark.parametrize("name", ["paper", "short delay of 5"])
def test_the_cost_bound_holds_in_simulation(name):
    plant, weight = PLANTS[name], 1e-4
    schedule = gentle(plant)
    (kp, ki), longest = schedule.rising, plant.rising.delay
    ticks = [matrix(model, kp, ki, longest) for model in plant]
    costs = []
    for spell in (1, 40, 10_000):
        # The bound is a trace, so it covers these two constant histories together.
        x = np.vstack([np.eye(2), np.tile([-kp, -ki], (longest, 1))])
        total = 0
        for k in range(3000):
            total += (x[0] ** 2 + weight * x[1] ** 2).sum()
            x = ticks[k // spell % 2] @ x
        costs.append(total)
    bound = Certifier(plant).cost(schedule, weight)
    assert bound / 20 < max(costs) <= bound


@pytest.mark.parametrize("factor", [1e-7, -1, 1e7])
def test_the_units_of_the_input_do_not_matter(factor):
    certifier = Certifier(column((0.9962, 0.0046 * factor, 50), (0.9942, 0.0084 * factor, 1)))
    assert certifier.certify(Schedule.single(3 / factor, 0.046 / factor))
    assert not certifier.certify(Schedule.single(3 / factor, 0.047 / factor))


@pytest.mark.parametrize("faster", [10, 100])
@pytest.mark.parametrize("short", [1, 7])
def test_a_faster_tick_does_not_matter(faster, short):
    plant = column(
        (1 - 0.0038 / faster, 0.0046 / faster, 50 * faster), (1 - 0.0058 / faster, 0.0084 / faster, short)
    )
    certifier = Certifier(plant)
    assert certifier.certify(Schedule.single(3, 0.04 / faster))
    assert not certifier.certify(Schedule.single(7, 0.009 / faster))


def test_the_check_refuses_a_certificate_for_other_gains():
    schedule, Q = Schedule.single(2, 0.012), np.zeros((4, 4))
    functional = Certifier(PAPER).certify(schedule)
    assert proves(functional, close_loop(PAPER, schedule), Q)
    assert not proves(functional, close_loop(PAPER, Schedule.single(7, 0.009)), Q)
    for spoilt in (0 * functional.P, -functional.P, np.nan * functional.P):
        assert not proves(functional._replace(P=spoilt), close_loop(PAPER, schedule), Q)


def test_a_solver_that_claims_success_is_not_believed(monkeypatch):
    monkeypatch.setattr(lmi, "solve", lambda *_: Functional(np.eye(4), [np.eye(4)], [np.eye(4)]))
    certifier, schedule = Certifier(PAPER), Schedule.single(2, 0.012)
    assert certifier.certify(schedule) is None
    assert certifier.cost(schedule, 1e-4) == np.inf


def test_positive_means_positive_at_any_scale():
    scale = np.outer([1e-9, 1e9], [1e-9, 1e9])
    assert is_positive(scale * [[1, 0.999], [0.999, 1]])
    assert not is_positive(scale * [[1, 1], [1, 1]])


@settings(max_examples=300)
@given(st.floats(0.05, 0.999), st.integers(0, 30), st.floats(-0.3, 3), st.floats(-0.2, 1.5))
def test_frozen_stability_agrees_with_eigenvalues(a, delay, p, i):
    model = column((a, 0.5, delay), (a, 0.5, delay)).rising
    scale = 1 - a + 1 / (delay + 1)
    gains = Gains(2 * p * scale, 2 * i * scale / (delay + 1))
    rho = radius(matrix(model, *gains, delay))
    assume(abs(rho - 1) > 1e-7)
    assert frozen.is_stable(model, gains) == (rho < 1)


def test_the_delay_margin_is_the_delay_that_the_loop_can_take():
    further = int(frozen.margins(PAPER.rising, Gains(2, 0.012)).delay)
    radii = [
        growth(column(*[(0.9962, 0.0046, 50 + more)] * 2), 2, 0.012, 1, 0) for more in (further, further + 1)
    ]
    assert radii[0] < 1 < radii[1]
