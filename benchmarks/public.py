"""The drift watch and the probe check on public records, with the defaults, as they come out."""

import json
import tempfile
from datetime import UTC, datetime
from pathlib import Path

import polars as pl

from benchmarks.support import timed
from streams.events.episodes import Episode, read_episodes
from streams.log import open_log
from tests.support import SHARED
from twinctl.terminal import table

DATA = SHARED / "data"
TOLERANCE = 0.1  # pH, the default for a wtp's probes


def episodes(file: Path, period: str, value: str, alert: str, *flags: str) -> list[Episode]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "plant.toml").write_text(
            f'[units.u]\nkind = "signal"\nperiod = "{period}"\ntags.value = {value}'
        )
        timed(folder, "replay", file, "--run", "r", *flags)
        with open_log(folder / "plant-twin.db") as log:
            found = read_episodes(log, "r", "u")
    return [episode for episode in found if episode.alert == alert]


def nab() -> None:
    """Numenta's labelled windows. An alert counts for a window if it fires inside it."""
    labels, rows = json.loads((DATA / "nab" / "combined_windows.json").read_text()), []
    for name, period in (("machine", "5min"), ("ambient", "1h")):
        file = DATA / "nab" / f"{name}_temperature_system_failure.csv"
        windows = [
            [datetime.fromisoformat(end).replace(tzinfo=UTC) for end in ends]
            for ends in labels[f"realKnownCause/{file.name}"]
        ]
        alerts = episodes(file, period, '"T"', "level_drift", "--tag-name", "T")
        hits = [[start <= alert.fired <= end for alert in alerts] for start, end in windows]
        covered = sum(
            any(a.fired <= end and (a.resolved or end) >= start for a in alerts) for start, end in windows
        )
        rows.append([name, len(windows), sum(map(any, hits)), covered, len(alerts) - sum(map(sum, hits))])
    table(["NAB", "windows", "an alert fired in", "an alert stood in", "alerts outside any"], rows)


def logan() -> None:
    """The raw pH and the corrected pH, as two redundant probes."""
    file = DATA / "logan-river-ph-drift" / "MainStreet2019.csv"
    alerts = episodes(
        file, "15min", f'{{ tag = ["ph", "ph_cor"], tolerance = {TOLERANCE} }}', "value_disagree"
    )
    frame = pl.read_csv(
        file, columns=["datetime", "ph", "ph_cor"], null_values="NULL", infer_schema_length=None
    )
    frame = frame.filter(pl.col("ph") > 0, pl.col("ph_cor") > 0)
    times, gap = frame["datetime"].str.to_datetime(time_zone="UTC"), (frame["ph"] - frame["ph_cor"]).abs()
    firing = pl.Series([any(a.fired <= time < (a.resolved or times[-1]) for a in alerts) for time in times])
    classes = {
        "over 0.1": gap > TOLERANCE,
        "0.07 to 0.1": gap.is_between(0.07, TOLERANCE),
        "under 0.07": gap < 0.07,
    }
    rows = [[name, chosen.sum(), f"{firing.filter(chosen).mean():.1%}"] for name, chosen in classes.items()]
    table(
        [f"Logan River, {len(alerts)} alerts: the correction is", "samples", "with the alert standing"], rows
    )


if __name__ == "__main__":
    if DATA.is_dir():
        nab()
        logan()
    else:
        print("Skipped: set PLANT_TWIN_SHARED to the folder that holds data/.")
