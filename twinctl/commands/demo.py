"""`twinctl demo`."""

from __future__ import annotations

import argparse
import re
from pathlib import Path
from typing import TYPE_CHECKING

from twin.errors import InputError
from twinctl import options, outputs, terminal
from twinctl.outputs import FileType

if TYPE_CHECKING:
    import polars as pl

    from streams.log.protocol import Log
    from twin.spec.config import UnitConfig

NAME = "Demo plant (simulated)"
SETTLING = "1h"  # left out of the errors, while the filters leave their first guesses


def register(commands: options.Commands) -> None:
    parser = options.command(commands, "demo", demo)
    parser.add_argument("--out", type=Path, default=Path("demo"), metavar="DIR", help="default: %(default)s")
    parser.add_argument("--seed", type=options.whole(0, 2**63), default=0)
    options.add_log(parser, "demo")


def demo(args: argparse.Namespace) -> None:
    """Simulate a plant's day with upsets, replay it, and show what the twins found."""
    import polars as pl

    from streams import runs
    from streams.events.measurements import epoch_ms
    from streams.files import replacing
    from twinctl.commands import replay, report, simulate
    from twinctl.parser import parser
    from twinctl.reading import parse_time

    run = runs.check_name(args.run or "demo")
    plant_file, export, truth_file, page = (
        args.out / name for name in ("demo-plant.toml", "day.csv", "day.truth.csv", "report.html")
    )
    tables = (export, FileType.CSV), (truth_file, FileType.CSV)
    outputs.check(args, (plant_file, FileType.TOML), *tables, (page, FileType.HTML))
    with options.opener(args, create=True)() as log:
        if earlier := runs.find_plant(log, run):
            if earlier.site.name != NAME:
                raise InputError(f"run {run!r} is not an earlier demo, so it stays; name another with --run")
            log.delete(run)

    args.out.mkdir(parents=True, exist_ok=True)
    with replacing(plant_file) as draft:
        draft.write_text(plant_text(), encoding="utf-8")
    plant = options.load_plant(plant_file)
    print(
        f"Simulating a day of four units into {export}. The first run also compiles the kernels.", flush=True
    )
    start = epoch_ms(parse_time(simulate.START, None))
    simulate.write_export(plant, (export, truth_file), start, 86_400, args.seed, calm=False)

    words = ["replay", f"--plant={plant_file}", f"--log={args.log}", f"--run={run}", str(export.resolve())]
    replay.replay(
        parser().parse_args(words + [f"--kafka-config={args.kafka_config}"] * bool(args.kafka_config))
    )

    truth = pl.read_csv(truth_file, infer_schema=False).with_columns(
        pl.col("time").str.to_datetime(time_unit="ms", time_zone="UTC"),
        pl.exclude("time", "unit", "mode").cast(float),
    )
    with options.opener(args)() as log:
        for unit, config in plant.units.items():
            print(f"\n{unit} ({config.kind})")
            terminal.table(
                ["", "found", "simulated truth", ""],
                _findings(log, run, unit, config, truth.filter(unit=unit)),
            )
    report.write_report(options.opener(args), run, plant, page)
    print(f"\nThe report is {page}; open it in a browser.")


def plant_text() -> str:
    """The example plant. One day is too short to learn references in, so it states them."""
    from twinctl.commands.simulate import EXAMPLE

    text = re.sub(r"(?m)^# (\w+_reference)", r"\1", EXAMPLE.read_text(encoding="utf-8"))
    return text.replace('"example"', f'"{NAME}"')


def _findings(log: Log, run: str, unit: str, config: UnitConfig, truth: pl.DataFrame) -> list[list[str]]:
    import polars as pl

    from streams.events.frames import read_frame
    from twin import kinds

    estimates, modes, alerts = (
        read_frame(log, run, name, unit, config) for name in ("estimates", "modes", "alerts")
    )
    both = estimates.join(truth, on="time", suffix="_true").join_asof(modes, on="time", suffix="_found")
    both = both.filter(pl.col("time") >= pl.col("time").min().dt.offset_by(SETTLING))
    rows = []
    for name in (name for name in config.ESTIMATES if name in truth.columns):
        found, true = both[name], both[f"{name}_true"]
        error = both.select(((pl.col(name) - true) ** 2).mean().sqrt()).item()
        rows.append([f"{name} at midnight", f"{found[-1]:.5g}", f"{true[-1]:.5g}", f"rms error {error:.3g}"])
    right = both.select((pl.col("mode") == pl.col("mode_found")).mean()).item()
    rows.append(
        ["mode at midnight", both["mode_found"][-1], both["mode"][-1], f"right on {right:.1%} of ticks"]
    )
    simulator = kinds.find(config.kind).simulator
    for upset in simulator().UPSETS if simulator else ():
        if upset.parameter != "stopped":
            topic = "upset" if upset.end - upset.start < config.drift_after else "drift"
            rule = next(
                x for x in config.rules().values() if (x.estimate, x.topic) == (upset.parameter, topic)
            )
            name = rule.name
            times = alerts.filter(alert=name, state="firing")["time"]
            size = f"{upset.size:+.0%}" if rule.relative else f"{upset.size:+g}"
            began = f"{upset.start // 3600:02.0f}:{upset.start % 3600 // 60:02.0f}"
            true_text = f"{size} {'as a ramp from' if upset.ramp else 'at'} {began}"
            rows.append(
                [f"alert {name}", ", ".join(f"{time:%H:%M}" for time in times) or "none", true_text, ""]
            )
    return rows
