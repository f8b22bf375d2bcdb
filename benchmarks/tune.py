"""`python -m benchmarks.tune [PART...]`: how fast `twinctl tune` is, and how it fares on other columns."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter

import numpy as np

from tests.twin.support import configure
from tests.twin.units.column.tuning.support import dies_away
from twin.units.column.study.tuning import response
from twin.units.column.study.tuning.loop import Schedule
from twin.units.column.study.tuning.search import Limits
from twin.units.column.study.tuning.study import Study
from twinctl.terminal import progress, table

MOST_SECONDS = 15
COMMANDS = ("tune", "tune --certificate wirtinger", "tune --out page.html", "tune --kp 2 --ki 0.012")
COLUMNS, POINTS = 40, 6


def speed() -> None:
    """Whole commands, from the start of the process. CPU time says more on a busy machine."""
    rows, twinctl = [], [sys.executable, "-m", "twinctl"]
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([*twinctl, "init"], cwd=folder, check=True, capture_output=True)
        for command in COMMANDS:
            words, before = [*twinctl, *command.split(), "--json"], os.times()
            done = subprocess.run(words, cwd=folder, check=True, stdout=subprocess.PIPE)
            _, _, user, system, wall = np.subtract(os.times(), before)
            points = json.loads(done.stdout).get("grid", {}).get("certified_points", "-")
            rows.append((f"twinctl {command}", points, f"{wall:.1f}", f"{user + system:.1f}"))

    study = Study(configure("column"))
    wall, cpu = time.perf_counter(), time.process_time()
    points = int(study.survey(study.grid(20, Limits()), "moon").certified.sum())
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    rows.append(("the grid alone, with its cost bounds", points, f"{wall:.1f}", f"{cpu:.1f}"))
    print(
        f"\nThe paper's column on a 20 by 20 grid (target: {MOST_SECONDS} s); load {os.getloadavg()[0]:.1f}"
    )
    table(("what", "certified points", "wall, s", "CPU, s"), rows)


def random_column(seed: int) -> Study:
    """Time constants of 3 to 1,000 ticks, gains of either sign over six decades, delays of up to 120 ticks.

    The second direction's time constant and gain are from a third to three times the first's.
    """
    rng = np.random.default_rng(seed)
    poles = np.exp(-1 / (10 ** rng.uniform(0.5, 3) * np.array([1, 3 ** rng.uniform(-1, 1)])))
    gains = rng.choice([-1, 1]) * 10 ** rng.uniform(-3, 3) * np.array([1, 3 ** rng.uniform(-1, 1)])
    longer = round(120 ** rng.uniform(0.15, 1))
    delays = rng.permutation([longer, (0, 1, longer, rng.integers(2, longer + 1))[seed % 4]])
    rising, falling = (
        {"a": a, "b": gain * (1 - a), "c": 0.0, "delay": delay}
        for a, gain, delay in zip(poles.tolist(), gains.tolist(), delays.tolist(), strict=True)
    )
    return Study(configure("column", rising=rising, falling=falling), delay=0)


def columns() -> None:
    counts, limits = Counter[str](), Limits()
    with progress("Tuning random columns") as report:
        for seed in range(COLUMNS):
            study = random_column(seed)
            grid = study.grid(POINTS, limits)
            moon, wirtinger = study.survey(grid, "moon"), study.survey(grid, "wirtinger")
            found = study.tune(moon, limits)
            certified = np.argwhere(moon.certified + wirtinger.certified)
            schedules = [Schedule.single(grid.kp[i], grid.ki[j]) for i, j in certified]
            schedules += [item.schedule for item in found.values() if item.certified]
            ticks = min(max(response.duration(study.column, schedule) for schedule in schedules), 20_000)
            counts.update(
                {
                    "columns with certified tuned gains": "tuned" in found and found["tuned"].certified,
                    "columns on which AMIGO's gains are certified": found["amigo"].certified,
                    "grid points stable in each direction alone": moon.stable.sum(),
                    "certified by Moon's form": moon.certified.sum(),
                    "certified by Wirtinger's form": wirtinger.certified.sum(),
                    "certified gains simulated under ten switching policies": len(schedules),
                    "of those, not dying away": (~dies_away(study.column, schedules, ticks)).sum(),
                }
            )
            report((seed + 1) / COLUMNS)
    print(f"\n{COLUMNS} random columns, each on a {POINTS} by {POINTS} grid")
    table(("what", "count"), [(what, int(count)) for what, count in counts.items()])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, columns)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{' or '.join(parts)} (default: both)")
    for name in parser.parse_args().parts or parts:
        parts.get(name, lambda: parser.error(f"choose from {', '.join(parts)}"))()
