"""The paper's column, against reference figures from a separate implementation."""

from itertools import product

import numpy as np
import pytest

from tests.twin.support import configure
from tests.twin.units.column.tuning.support import PAPER, dies_away, growth
from twin.units.column.study.tuning import frozen, response, search
from twin.units.column.study.tuning.lmi import Certifier
from twin.units.column.study.tuning.loop import Schedule
from twin.units.column.study.tuning.study import Study

AMIGO, DESIGN_1, DESIGN_2 = (1.06, 0.00527), (2.4, 0.018), (2.0, 0.012)
GRID = search.Grid([round(0.4 * i, 1) for i in range(1, 21)], [round(0.003 * i, 3) for i in range(1, 21)])


@pytest.fixture(scope="module")
def study():
    return Study(configure("column"), delay=0)


@pytest.fixture(scope="module")
def region(study):
    return study.survey(GRID, "moon")


@pytest.mark.parametrize(
    ("kp", "ki", "certified", "radii"),
    [
        (0.5, 0.002, True, (0.996806, 0.997861)),
        (1, 0.01, True, (0.996383, 0.992899)),
        (1, 0.02, True, (0.998130, 0.992986)),
        (*AMIGO, True, (0.995000, 0.995771)),
        (*DESIGN_2, True, (0.989412, 0.993887)),
        (*DESIGN_1, True, (0.989984, 0.991205)),
        (3, 0.035, True, (0.995575, 0.984273)),
        (4, 0.02, True, (0.994657, 0.995135)),
        (4.5, 0.01, True, (0.997934, 0.997979)),
        (2, 0.045, False, (0.999551, 0.988832)),
        (6, 0.02, False, (0.998165, 0.996832)),
        (0.5, 0.025, False, (0.999906, 0.995179)),
        (7, 0.009, False, (0.999747, 0.998808)),
        (1, 0.05, False, (1.001609, 0.993244)),
        (3, 0.07, False, (1.001422, 0.984589)),
        (8, 0.01, False, (1.001645, 0.998830)),
        (2, 0, False, (1, 1)),
        (2, -0.001, False, (1.000343, 1.000366)),
    ],
)
def test_verdicts(study, kp, ki, certified, radii):
    assert (growth(PAPER, kp, ki, 1, 0), growth(PAPER, kp, ki, 0, 1)) == pytest.approx(radii, abs=1e-6)
    found = study.assess("", Schedule.single(kp, ki))
    assert found.certificates == {"moon": certified, "wirtinger": certified}
    assert [margin is not None for margin in found.margins] == [rho < 1 for rho in radii]
    assert (found.cycle is not None) == ((kp, ki) in [(0.5, 0.025), (7, 0.009)])


@pytest.mark.parametrize(
    ("gains", "spells", "rate"), [((0.5, 0.025), (220, 50), 1.000124), ((7, 0.009), (80, 12), 1.000154)]
)
def test_switching_destabilises_gains_that_each_direction_allows(study, gains, spells, rate):
    assert growth(PAPER, *gains, *spells) == pytest.approx(rate, abs=1e-6)
    found = study.assess("", Schedule.single(*gains))
    assert found.stable_alone and found.verdict.endswith("unstable")
    assert growth(PAPER, *gains, *found.cycle[:2]) == pytest.approx(found.cycle.growth, abs=1e-9)


def test_the_defaults_are_the_reference_grid_and_weight(study):
    assert study.column == PAPER
    assert study.grid(20, search.Limits()) == GRID
    assert study.weight == 1e-4


def test_137_points_are_certified(region):
    assert region.stable.sum() == 267
    assert region.certified.sum(axis=1).tolist() == [5, 7, 9, 11, 13, 14, 15, 15, 15, 14, 12, 7] + [0] * 8
    assert np.isfinite(region.cost).sum() == region.certified.sum() == 137


def test_no_certified_point_is_unstable_in_simulation(region):
    schedules = [Schedule.single(*gains) for gains in search.ranked(region)]
    assert dies_away(PAPER, schedules, 6000).all()
    unstable = [(1, 0.05), (8, 0.01), (0.5, 0.025), (7, 0.009)]  # the simulation can tell
    assert not dies_away(PAPER, [Schedule.single(*gains) for gains in unstable], 6000).any()


@pytest.mark.parametrize(
    ("form", "kp", "largest_ki"),
    [
        *(("moon", *edge) for edge in [(0, 0.0103), (1, 0.0265), (3, 0.0466), (4.5, 0.0335), (5, 0.0129)]),
        *(("wirtinger", *edge) for edge in [(0, 0.0107), (1, 0.0291), (3, 0.0532), (5, 0.0434), (6, 0.0121)]),
    ],
)
def test_edge_of_the_region(study, form, kp, largest_ki):
    certify = study.certifiers[form].certify
    assert certify(Schedule.single(kp, largest_ki - 0.0002))
    assert not certify(Schedule.single(kp, largest_ki + 0.0002))


def test_wirtinger_certifies_58_more_points(study, region):
    rest = [Schedule.single(GRID.kp[i], GRID.ki[j]) for i, j in np.argwhere(region.certified == 0)]
    more = list(filter(study.certifiers["wirtinger"].certify, rest))
    assert len(more) == 195 - 137
    assert dies_away(PAPER, more, 6000).all()


def test_amigo():
    assert frozen.amigo(PAPER) == pytest.approx((1.05976, 0.0052667), rel=1e-5)


@pytest.mark.parametrize(
    ("weight", "on_grid", "trace", "off_grid", "least"),
    [(1e-3, DESIGN_1, 3669, (2.30, 0.0186), 3624), (1e-4, DESIGN_2, 560.3, (2.05, 0.0132), 554.7)],
)
def test_designs(region, weight, on_grid, trace, off_grid, least):
    certifier = Certifier(PAPER)
    costs = {gains: certifier.cost(Schedule.single(*gains), weight) for gains in search.ranked(region)[:40]}
    assert min(costs, key=costs.get) == on_grid
    assert costs[on_grid] == pytest.approx(trace, rel=0.01)
    best = search.least_cost(certifier, [[on_grid]], weight, search.Limits(phase_margin=0))
    assert best == pytest.approx(off_grid, rel=0.03)
    assert certifier.cost(Schedule(best, best), weight) == pytest.approx(least, rel=0.01)


def test_a_pair_for_each_direction_is_certified_and_follows_steps_better(study, region):
    found = study.tune(region, search.Limits())
    single, pair = found["tuned"], found["per_direction"]
    assert single.certified and pair.certified and len(pair.schedule.distinct) == 2
    errors = [sum(response.quality(step).error for step in item.steps) for item in (single, pair)]
    assert errors[1] < 0.8 * errors[0]
    assert dies_away(PAPER, [pair.schedule], 6000).all()


@pytest.mark.parametrize(
    ("gains", "levels", "overshoot", "settling", "after_300"),
    [
        (AMIGO, (10, 20), 1.0, (285, 332), 19.6185),
        (AMIGO, (20, 10), 1.6, (403, 460), 11.4786),
        (DESIGN_1, (10, 20), 16.9, (376, None), 21.0846),
        (DESIGN_1, (20, 10), 13.2, (282, 321), 9.6707),
        (DESIGN_2, (10, 20), 9.8, (420, None), 20.8813),
        (DESIGN_2, (20, 10), 4.8, (167, 370), 9.5460),
    ],
)
def test_steps(gains, levels, overshoot, settling, after_300):
    step = response.step(PAPER, Schedule.single(*gains), *levels, 6000)
    found = response.quality(step)
    assert found.overshoot == pytest.approx(overshoot, abs=0.05)
    assert (found.settling_5, found.settling_2) == settling
    assert step.y[300] == pytest.approx(after_300, abs=5e-5)


@pytest.mark.parametrize(("gains", "ticks"), [(AMIGO, 1323), (DESIGN_1, 271), (DESIGN_2, 311)])
def test_settling_depends_on_the_level(gains, ticks):
    assert response.quality(response.step(PAPER, Schedule.single(*gains), 30, 20, 6000)).settling_5 == ticks


@pytest.mark.parametrize(
    ("gains", "target", "low", "high", "period"),
    [
        (DESIGN_1, 20, -0.426, 0.298, 427),
        (DESIGN_1, 30, -0.806, 0.564, 427),
        (DESIGN_2, 20, -0.491, 0.311, 663),
        (DESIGN_2, 30, -0.929, 0.588, 663),
    ],
)
def test_certified_gains_can_ripple(gains, target, low, high, period):
    found = (
        Study(configure("column", target_turbidity=target), delay=0)
        .assess("", Schedule.single(*gains))
        .ripple
    )
    assert (found.low, found.high) == pytest.approx((low, high), abs=0.001)
    assert found.period == pytest.approx(period, abs=1)


def test_no_ripple_under_amigo_or_at_the_neutral_level():
    level = response.neutral_level(PAPER)
    assert level == pytest.approx(8.7901, abs=1e-4)
    for gains, target in [(AMIGO, 20), (AMIGO, 30), *product([DESIGN_1, DESIGN_2], [level])]:
        found = response.ripple(response.step(PAPER, Schedule.single(*gains), 15, target, 24000))
        assert found == (pytest.approx(0, abs=1e-5), pytest.approx(0, abs=1e-5), None)
