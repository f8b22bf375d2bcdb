"""The unedited draft beside a PCA monitor: `twinctl init --from`, then `twinctl replay`, on one export.

Every alert above `info` counts, of any name and on any unit, and so does each time that one is raised again.
An alert is in an event if it fires during it or within ten minutes after. Both monitors are scored on the
last two thirds of the record, since the PCA trains on the first.

`python -m benchmarks.draft 3` takes three simulated water works, and not ten.
"""

import json
import sys
import tempfile
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from benchmarks import pca
from benchmarks.support import poisson_bound, timed
from replay import historian
from replay.historian.options import ReadOptions
from streams.log import open_log
from streams.runs import plant_of
from tests.streams.support import everything
from tests.support import SHARED
from tests.twin.units.signal import works
from twinctl.terminal import table

Span = tuple[datetime, datetime]
DATA = SHARED / "data"
GRACE = timedelta(minutes=10)
DAYS, FIRST = 90, 200  # no threshold was set on the seeds from here up
UNLABELLED = {
    "CANARY": "canary-station-b/Tutorial_Station_B.csv",
    "BibMon": "export-pi-bibmon/real_process_data.csv",
    "Logan River": "logan-river-ph-drift/MainStreet2019.csv",
}


class Score(NamedTuple):
    events: int
    found: int  # of them
    outside: int  # other alerts
    days: float
    active: float  # the share of the time with some alert

    def cells(self) -> list[str]:
        found = f"{self.found} of {self.events}" if self.events else "-"
        rate = f"{self.outside} in {self.days:.0f} d (≤ {poisson_bound(self.outside) / self.days:.2f} a day)"
        return [found, rate, f"{self.active:.1%}"]


def score(alerts: Sequence[Span], events: Sequence[Span], times: pl.Series) -> Score:
    times = times[round(pca.TRAINING * len(times)) :]
    events = [(start, end + GRACE) for start, end in events if start >= times[0]]
    fired = [time for time, _ in alerts if time >= times[0]]
    outside = sum(not any(start <= time <= end for start, end in events) for time in fired)
    active = np.zeros(len(times), bool)
    for start, end in alerts:
        active |= ((times >= start) & (times < end)).to_numpy()
    found = sum(any(start <= time <= end for time in fired) for start, end in events)
    return Score(len(events), found, outside, (times[-1] - times[0]) / timedelta(days=1), active.mean())


def drafted(file: Path, end: datetime) -> Iterator[Span]:
    """When each alert was raised, and until when it was active."""
    with tempfile.TemporaryDirectory() as name:
        timed(Path(name), "init", "--from", file)
        timed(Path(name), "replay", file, "--run", "r")
        with open_log(Path(name) / "plant-twin.db") as log:
            streams = everything(log, "r", plant_of(log, "r").units, ["alerts"])
    for unit in streams.values():
        resolved: dict[str, datetime] = {}
        for event in map(json.loads, reversed(unit["alerts"])):
            time = datetime.fromisoformat(event["time"])
            if event["state"] == "resolved":
                resolved[event["alert"]] = time
            elif event["severity"] != "info":
                yield time, resolved.get(event["alert"], end)


def both(file: Path, events: Sequence[Span] = ()) -> tuple[int, Score, Score]:
    """The number of tags, and the scores of the draft and of the PCA."""
    with historian.read([str(file)], ReadOptions()) as history:
        wide = pl.concat(history.chunks()).pivot("tag", index="time", values="value")
    ours = list(drafted(file, wide["time"][-1]))
    return (
        wide.width - 1,
        score(ours, events, wide["time"]),
        score(pca.alerts(wide, events), events, wide["time"]),
    )


def results(seeds: int) -> Iterator[tuple[str, tuple[int, Score, Score]]]:
    with tempfile.TemporaryDirectory() as name:
        for seed in range(FIRST, FIRST + seeds):
            frame, events = works.record(seed, DAYS)
            frame.write_parquet(file := Path(name) / "works.parquet")
            yield f"simulated works {seed}", both(file, events)
    if not DATA.is_dir():
        print("Public records skipped: set PLANT_TWIN_SHARED to the folder that holds data/.")
        return
    labels = json.loads((DATA / "nab" / "combined_windows.json").read_text())
    for file in sorted(DATA.glob("nab/*.csv")):
        windows = labels[f"realKnownCause/{file.name}"]
        times = [[datetime.fromisoformat(end).replace(tzinfo=UTC) for end in ends] for ends in windows]
        yield f"NAB {file.name.partition('_')[0]}", both(file, [(start, end) for start, end in times])
    for name, path in UNLABELLED.items():
        yield name, both(DATA / path)


if __name__ == "__main__":
    scores = results(int(sys.argv[1]) if sys.argv[1:] else 10)
    figures = ["events found", "other alerts", "active"]
    rows = [[name, tags, *ours.cells(), *theirs.cells()] for name, (tags, ours, theirs) in scores]
    table(["record", "tags", *(f"{who}: {figure}" for who in ("draft", "PCA") for figure in figures)], rows)
