from base64 import b64decode
from datetime import datetime

import numpy as np
import polars as pl
import pytest

from dashboards.pages.canvas import Canvas, off_the_wall, on_the_wall
from streams.events.measurements import epoch_ms

AUTUMN = epoch_ms(datetime.fromisoformat("2026-10-25T01:00Z"))  # when Europe's clocks go back


@pytest.mark.parametrize("zone", ["UTC", "Europe/Oslo", "Australia/Lord_Howe", "America/St_Johns"])
def test_the_wall_clock_is_what_polars_makes_of_it(zone):
    times = AUTUMN + 420_001 * np.arange(-40_000, 40_000)
    local = pl.Series(times).cast(pl.Datetime("ms", "UTC")).dt.convert_time_zone(zone)
    assert (on_the_wall(times, zone) == local.dt.replace_time_zone(None).dt.epoch("ms").to_numpy()).all()


def test_the_repeated_hour_breaks_a_line_and_a_zoom_takes_both():
    times = AUTUMN + 600_000 * np.arange(-6, 6)
    wall = on_the_wall(times, "Europe/Oslo")
    assert off_the_wall(int(wall[3]), "Europe/Oslo") == times[3]
    assert off_the_wall(int(wall[3]), "Europe/Oslo", latest=True) == times[9]
    points = Canvas(times[0], times[-1], "Europe/Oslo").points(times, np.ones(12), gap=1e9)
    assert np.isnan(np.frombuffer(b64decode(points["y"]["bdata"]), "f4")).nonzero()[0].tolist() == [6]
