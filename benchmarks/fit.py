"""`python -m benchmarks.fit [PART...]`: how well, and how fast, `twinctl fit` identifies a plant."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import fit_public as public
from benchmarks import fit_study as study
from benchmarks.fit_plants import PLANTS
from tests.support import SHARED
from twin.identify import wording
from twin.spec.quantities import DAY, HOUR
from twinctl.terminal import table

LEAST_COVERAGE, MOST_SECONDS = 0.88, 30
FLAT_RECORDS, ORDINARY_PLANTS = 20, 50


class Size(NamedTuple):
    hours: int  # of each step test
    plants: int
    fresh_days: int  # plants whose twin is then run for a day


SIZES = {
    "decanter": Size(24, 150, 20),
    "column": Size(4, 100, 4),
    "separator": Size(2, 100, 3),
    "wtp": Size(24, 150, 20),
    "signal": Size(24, 150, 0),
}


def coverage(kinds: list[str]) -> None:
    for kind in kinds:
        hours, plants, _ = SIZES[kind]
        print(f"\n{kind}: {plants} simulated step tests of {hours} h (target: {LEAST_COVERAGE:.0%} inside)")
        _intervals([study.trial(kind, seed, hours * HOUR) for seed in range(plants)])


def ordinary(kinds: list[str]) -> None:
    for kind in (kind for kind in kinds if SIZES[kind].fresh_days):
        hours = SIZES[kind].hours
        print(f"\n{kind}: {ORDINARY_PLANTS} simulated plants, in {hours} h of ordinary running")
        _intervals([study.ordinary_trial(kind, seed, hours * HOUR) for seed in range(ORDINARY_PLANTS)])


def _intervals(trials: list[study.Trial]) -> None:
    found = study.coverage(trials)
    rows = [
        (name, x.told, f"{x.inside / x.told:.0%}" if x.told else "-", f"{x.error:.2%}".replace("nan%", "-"))
        for name, x in found.items()
    ]
    told, inside, _ = np.sum(list(found.values()), axis=0)
    rows.append(("all", int(told), f"{inside / told:.1%}", ""))
    table(("parameter", "with an interval", "inside it", "median error"), rows)


def twin(kinds: list[str]) -> None:
    for kind in (kind for kind in kinds if SIZES[kind].fresh_days):
        hours, _, days = SIZES[kind]
        errors: dict[str, list[dict[str, float]]] = {"defaults": [], "fitted": [], "true values": []}
        for seed in range(days):
            plant, fit, rng = study.trial(kind, seed, hours * HOUR)
            day = plant.run(rng, DAY)
            configs = plant.config, study.applied(plant.config, fit), study.true_config(plant)
            for found, config in zip(errors.values(), configs, strict=True):
                found.append(study.twin_errors(config, day))
        names = list(errors["fitted"][0])
        means = {
            file: [np.mean([x[name] for x in found]) for name in names] for file, found in errors.items()
        }
        print(f"\n{kind}: the twin's RMS errors on a fresh simulated day, as the mean of {days} plants")
        table(("plant file", *names), [(file, *(f"{x:.3g}" for x in row)) for file, row in means.items()])


def flat(kinds: list[str]) -> None:
    rows = []
    for kind in kinds:
        fits = [study.flat_trial(kind, seed, SIZES[kind].hours * HOUR) for seed in range(FLAT_RECORDS)]
        told = {x.name for fit in fits for x in fit.estimates if x.verdict != "can't tell"}
        unchanged = sum(not fit.changes for fit in fits)
        rows.append((kind, f"{unchanged} of {FLAT_RECORDS}", ", ".join(sorted(told)) or "none"))
    print("\nFlat simulated records")
    table(("kind", "left unchanged", "parameters ever told"), rows)


def real(_: list[str]) -> None:
    data = SHARED / "data"
    if not data.is_dir():
        print("\nSkipped the public data: set PLANT_TWIN_SHARED to the folder that holds data/.")
    elif not find_spec("statsmodels"):
        print("\nSkipped the public data: its peer, statsmodels, comes with the `bench` extra.")
    else:
        _furnace(public.gas_furnace(data))
        for title, split in public.splits(data).items():
            models = public.black_boxes(split.training) | {
                "statsmodels ARDL": public.peer_search(split.training)
            }
            rows = [(name, *map(wording.percentage, public.scores(x, split))) for name, x in models.items()]
            print(f"\n{title}")
            table(("model", "1 ahead", "simulated"), rows)
        _columns(public.columns(data))


def _furnace(series: public.Series) -> None:
    models = {"plant-twin": public.furnace_arx(series), "statsmodels": public.peer_furnace_arx(series)}
    rows = [
        (name, *x.orders.delays, -x.theta[:2].round(3), x.theta[2:5].round(3)) for name, x in models.items()
    ]
    print("\nGas furnace: y[k] from two past outputs and three inputs, at the best delay")
    table(("", "delay", "outputs", "inputs"), rows)


def _columns(records: dict[str, public.Series]) -> None:
    rows = []
    for title, series in records.items():
        fit = public.as_column(series)
        shapes = [public.describe(fit, direction) for direction in ("rising", "falling")]
        rows += [(title, *shapes, *wording.check_row(check)[2:]) for check in fit.checks]
    print(
        "\nFitted as a column, and scored on the held-out quarter (gain, time constant and delay in samples)"
    )
    table(("record", "rising", "falling", *wording.CHECK_HEADER[2:]), rows)


def speed(_: list[str]) -> None:
    """The whole command, from the CSV to the page, with an empty cache and then a full one."""
    with tempfile.TemporaryDirectory() as folder:

        def seconds(words: str, cache: str) -> str:
            command, start = [sys.executable, "-m", "twinctl", *words.split()], time.perf_counter()
            environment = os.environ | {"NUMBA_CACHE_DIR": str(Path(folder, cache))}
            subprocess.run(command, cwd=folder, env=environment, check=True, stdout=subprocess.DEVNULL)
            return f"{time.perf_counter() - start:.1f} s"

        seconds("init", "setup")
        seconds("simulate --calm --out day.csv", "setup")
        rows = [
            (unit, *(seconds(f"fit day.csv --unit {unit} --out new.toml", unit) for _ in range(2)))
            for unit in ("decanter1", "column1", "separator1", "wtp1")
        ]
    print(f"\n`twinctl fit` on one simulated day (target: {MOST_SECONDS} s)")
    table(("unit", "first run, which compiles", "later runs"), rows)


def main() -> None:
    parts = {part.__name__: part for part in (real, speed, flat, coverage, ordinary, twin)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(parts)} (default: all)")
    parser.add_argument("--kind", action="append", choices=list(PLANTS), help="only plants of this kind")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(parts):
        parser.error(f"no part {unknown.pop()!r}")
    for name in args.parts or parts:
        print(f"running {name}", file=sys.stderr, flush=True)
        parts[name](args.kind or list(PLANTS))


if __name__ == "__main__":
    main()
