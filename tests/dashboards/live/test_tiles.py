"""Tiles against one plain reading of the same window."""

import numpy as np
import pytest

from dashboards.live.tiles import Tiles
from streams.events import measurements
from streams.events.archive import Archive
from streams.log import open_log
from tests.dashboards.support import TANK
from tests.streams.support import START, run_records
from twin.plant import parse_plant

MINUTE, YEAR = 60_000, 525_600
MEASURED = "outputs/tank.LT//measured/samples"
CONFIG = parse_plant(TANK).units["tank"]


def feed(log, minutes, values):
    some = [
        measurements.encode(START + i * MINUTE, {"tank.LT": x}) for i, x in zip(minutes, values, strict=True)
    ]
    run_records(log, "r", CONFIG, some)
    return Archive(log, "r", "unit")


@pytest.fixture
def log(tmp_path):
    with open_log(tmp_path / "log.db", create=True) as opened:
        yield opened


def test_a_long_window_fills_in_from_its_end_across_a_gap_and_keeps_a_spike(log):
    minutes = [*range(9000), *range(40 * YEAR, 40 * YEAR + 100)]
    archive = feed(log, minutes, [777 if i == 1234 else 100 + i % 3 for i in minutes])
    tiles, reached = Tiles(seconds=0), []
    while START not in reached:
        trend, start = tiles.trend(archive, 0, START, START + minutes[-2] * MINUTE + 1)
        reached.append(start)
        assert len(reached) < 8
    assert len(reached) > 1 and reached == sorted(set(reached), reverse=True)
    assert trend.lines[MEASURED].max() == 777 and len(trend.lines) < 1500

    small = Tiles(most_bytes=500_000)
    trend, _ = small.trend(archive, 0, START + 1000 * MINUTE, START + 1300 * MINUTE)
    assert trend.lines[MEASURED].to_list()[1:] == [
        777 if i == 1234 else 100 + i % 3 for i in range(1000, 1300)
    ]
    small.trend(archive, 0, START, START + 9000 * MINUTE)
    assert 0 < small.size <= 500_000


def test_the_last_tile_grows_and_forgets_a_wrong_clock(log):
    tiles = Tiles(seconds=60)

    def drawn(archive, minutes):
        return tiles.trend(archive, 0, START, START + minutes * MINUTE + 1)[0].lines[MEASURED].drop_nulls()

    assert len(drawn(feed(log, range(60), np.arange(60.0).tolist()), 58)) == 59
    assert drawn(feed(log, range(300, 330), [900] * 30), 328).max() == 900
    archive = feed(log, range(60, 340), np.arange(60.0, 340).tolist())
    assert archive.voids and drawn(archive, 338).to_list() == [
        *range(60),
        *range(62, 339),
    ]  # two were witnesses
