"""What a fit is given of a history."""

import numpy as np
import polars as pl

from replay import historian
from replay.fit_data import record_of
from replay.historian.options import ReadOptions
from tests.streams.support import START
from tests.twin.support import configure
from twin.core.unit import Unit


def test_a_fit_leaves_out_the_ticks_on_which_the_twin_pauses(tmp_path):
    config = configure("signal", period="1min", pause={"tag": "WASH", "above": 0.5, "for": "30min"})
    minutes, tag = np.arange(300), config.channels()[0].tag
    wash = ((minutes >= 10) & (minutes < 15)) | ((minutes >= 100) & (minutes < 120))
    logged = np.where(np.diff(wash, prepend=True), wash, np.nan)  # on change only
    times = pl.Series(START + 60_000 * minutes).cast(pl.Datetime("ms", "UTC"))
    frame = pl.DataFrame({"time": times, tag: 100 + np.sin(minutes), "WASH": logged}).fill_nan(None)
    frame.write_csv(path := tmp_path / "export.csv")
    with historian.read([path], ReadOptions()) as history:  # the first event is over before the fit begins
        record, notes = record_of(config, history, {tag: tag, "WASH": "WASH"}, start=START + 20 * 60_000)

    unit, healthy = Unit(config), []
    for minute in minutes.tolist():
        unit.tick(START + 60_000 * minute, [100.0, float(wash[minute])], [])
        healthy += [minute] * (minute >= 20 and not unit.alerts.paused)
    assert ((record.times - START) // 60_000).tolist() == healthy == [*range(45, 100), *range(150, 300)]
    assert "pause" not in record.signals and "a routine event" in notes[-1]
