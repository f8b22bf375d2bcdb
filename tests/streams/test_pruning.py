"""Pruning never trusts a time that is in doubt."""

import pytest

from streams.log import open_log
from streams.pruning import prune
from tests.dashboards.support import TANK, Works
from tests.streams.support import START, stored
from tests.support import twinctl

DAY = 86_400_000
FAR_FUTURE = START + 9000 * DAY  # a wall clock that limits nothing


@pytest.fixture
def works(tmp_path):
    """Nine days of one tank, which has a checkpoint about every three."""
    with open_log(tmp_path / "plant-twin.db", create=True) as log:
        yield Works(log, "live", TANK.partition("[units.sump]")[0]).feed(9 * 1440).work()


def pruned(works, days, now=FAR_FUTURE):
    """How many days of measurements are deleted."""
    prune(works.log, "live", works.log.snapshots("live", ["tank"])["tank"], days * DAY, now)
    return works.log.oldest("live", "tank") / 1440


def jump(works, days, minutes):
    works.time += days * DAY
    works.feed(minutes).work()


@pytest.mark.parametrize("days", [40, 365])
def test_a_few_records_dated_far_ahead_cost_no_data(works, tmp_path, days):
    jump(works, days, 4)
    said = twinctl("runs", "prune", "live", "--keep", "30d", cwd=tmp_path).stdout
    assert len(stored(works.log, "live", "measurements", "tank")) == 9 * 1440 + 4
    assert "nothing is old enough" in said and "counted from 2026-05-17" in said


def test_what_is_old_by_any_reckoning_still_goes(works):
    jump(works, 365, 4)
    assert 2 < pruned(works, 5) <= 4
    jump(works, 365, 3 * 1440)  # a second leap, while the first is still in doubt
    assert 5 < pruned(works, 5) <= 7


def test_a_shutdown_counts_in_full_once_it_can_no_longer_be_undone(works):
    jump(works, 4, 60)
    assert pruned(works, 9) == 0
    works.feed(4 * 1440).work()
    assert 5 < pruned(works, 9) <= 8


def test_ages_are_never_counted_from_the_future(works):
    assert pruned(works, 5, now=START + 6 * DAY) == 0
    assert 2 < pruned(works, 5, now=START + 9 * DAY) <= 4


def test_what_came_under_a_wrong_clock_goes_only_with_something_later(works, tmp_path):
    jump(works, 365, 6 * 1440)
    jump(works, -365, 7 * 1440)  # days 9 to 15 were dated a year ahead, and it is now day 22
    assert works.log.snapshots("live", ["tank"])["tank"].time < START + 22 * DAY
    assert 5 < pruned(works, 10) <= 9
    assert 15 <= pruned(works, 1) <= 21
    twinctl("verify", cwd=tmp_path)
