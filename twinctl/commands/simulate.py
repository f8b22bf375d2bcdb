"""Commands that make something to try: `init` and `simulate`."""

from __future__ import annotations

import argparse
import math
import sys
import time
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

from streams.files import replacing
from twin.errors import InputError
from twinctl import options, outputs, reading, terminal
from twinctl.outputs import FileType, table_type

if TYPE_CHECKING:
    from twin.plant import Plant

EXAMPLE = Path(__file__).parents[1] / "plant.toml"
START = "2026-05-08T00:00:00Z"


def register(commands: options.Commands) -> None:
    parser = options.command(commands, "init", init)
    parser.add_argument(
        "target", nargs="?", type=Path, metavar="FILE", help="what to write (default: plant.toml)"
    )
    parser.add_argument("--out", "--plant", dest="out", type=Path, metavar="FILE", help="the same")
    parser.add_argument("--from", dest="files", nargs="+", metavar="FILE", help="draft it from these exports")
    parser.add_argument("--force", action="store_true", help="overwrite the file if it exists")
    reading.add_reader_flags(parser)

    parser = options.command(commands, "simulate", simulate)
    add = parser.add_argument
    add(
        "--out",
        type=Path,
        default=Path("export.csv"),
        metavar="FILE",
        help=".csv or .parquet (default: %(default)s)",
    )
    add("--truth", type=Path, metavar="FILE", help="the ground truth (default: beside it, as NAME.truth.csv)")
    add("--layout", choices=("wide", "long"), default="wide")
    add("--start", metavar="T", help=f"default: {START}; with --step-test, so as to end a day before that")
    add(
        "--duration",
        type=options.duration,
        metavar="D",
        help="default: 1d; for ever with --live; what commissioning needs with --step-test",
    )
    add("--seed", type=options.whole(0, 2**63), default=0)
    add("--calm", action="store_true", help="no upsets; otherwise they fall on the last day")
    add(
        "--realistic",
        action="store_true",
        help="plants that are not the twins' models; also writes NAME.plant.toml and NAME.journal.csv",
    )
    add(
        "--step-test",
        action="store_true",
        help="with --realistic: commissioning data, a step test and then healthy running",
    )
    add("--live", action="store_true", help="publish to the log in real time, instead of writing a file")
    add(
        "--history",
        type=options.duration,
        metavar="D",
        help="with --live: first give an empty run so much past, with the upsets on its last day",
    )
    options.add_units(parser)
    options.add_plant(parser, "default: plant.toml, or else the example plant")
    options.add_log(parser, "live")


def init(args: argparse.Namespace) -> None:
    """Write a commented plant file: the example, or a draft from your own export."""
    path: Path = args.target or args.out or options.DEFAULT_PLANT
    if path.exists() and not args.force:
        raise InputError(f"{path} exists; name another file, or overwrite it with --force")
    outputs.check(args, (path, FileType.TOML))
    text, watched, total = EXAMPLE.read_text(encoding="utf-8"), 0, 0
    if args.files:
        from replay import historian
        from replay.historian.draft import draft_plant, drafted_tags

        with historian.read(args.files, reading.read_options(args, None)) as history:
            for note in history.notes:
                print(f"twinctl: {note}", file=sys.stderr)
            text = draft_plant(history, Path(args.files[0]).stem, args.timezone)
            watched, total = len(drafted_tags(history)), len(history.tags)
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")
    print(f"Wrote {path}.")
    if args.files:
        print(
            f"It watches each tag as a signal, {total} in all."
            if watched == total
            else f"It watches {watched} of the {total} tags as signals, and lists the {total - watched} that "
            "are not monitored in a comment that says why."
        )
        print("It is ready to run: `twinctl replay` the same export, then `twinctl serve`.")
        print("For a twin with a model, fill in one of the tables at its end.")


def simulate(args: argparse.Namespace) -> None:
    """Simulate the plant, and write a historian export and its ground truth."""
    from streams.events.measurements import Unreadable, epoch_ms

    named = args.plant or (options.DEFAULT_PLANT if options.DEFAULT_PLANT.exists() else EXAMPLE)
    plant = options.chosen_units(args, options.load_plant(named))
    if args.step_test and not args.realistic:
        raise InputError("--step-test goes with --realistic")
    if args.live and args.realistic:
        raise InputError("--realistic writes files; leave out --live")
    if args.history and not args.live:
        raise InputError("--history goes with --live")
    if args.live:
        return _publish(args, plant)
    try:
        start = epoch_ms(reading.parse_time(args.start or START, plant.site.timezone))
    except Unreadable as error:
        raise InputError(f"--start: {error}") from None
    truth = args.truth or args.out.with_suffix(f".truth{args.out.suffix}")
    if args.realistic:
        return _realistic(args, named, plant, start, truth)
    outputs.check(args, *((path, table_type(path)) for path in (args.out, truth)))
    write_export(plant, (args.out, truth), start, args.duration or 86_400, args.seed, args.calm, args.layout)
    return print(f"Wrote {args.out} (simulated), and the truth behind it in {truth}.")


def write_export(
    plant: Plant,
    paths: tuple[Path, Path],
    start: int,
    seconds: float,
    seed: int,
    calm: bool,
    layout: str = "wide",
) -> None:
    """Write the export of plants that share their twins' equations, and its truth."""
    from replay.simulation import export, write_frames

    write_frames(export(plant, start, seconds, seed, calm), *paths, layout)


def _realistic(args: argparse.Namespace, source: Path, plant: Plant, start: int, truth: Path) -> None:
    """The plant file's units, each as its kind's unlike plant, and the plant file that matches them."""
    import tomlkit

    from replay.realistic import Scenario, matching_table, unlike_plant
    from replay.simulation import write_realistic
    from twin.plant import parse_plant
    from twin.spec.quantities import DAY
    from twin.spec.text import parse_toml

    described, journal = args.out.with_suffix(".plant.toml"), args.out.with_suffix(".journal.csv")
    tables = ((path, table_type(path)) for path in (args.out, truth, journal))
    outputs.check(args, *tables, (described, FileType.TOML))
    document = parse_toml(source.read_bytes())
    document["units"] = {name: matching_table(name, document["units"][name]) for name in plant.units}
    text = f"# A simulated plant, before any fit.\n\n{tomlkit.dumps(document)}"
    plant = parse_plant(text, f"{source}, with the keys of the realistic plant")

    modules = {name: unlike_plant(config.kind) for name, config in plant.units.items()}
    commissioning = max(module.TEST + module.HEALTHY for module in modules.values())
    seconds = args.duration or (commissioning if args.step_test else DAY)
    if args.step_test and not args.start:
        start -= round(1000 * DAY) * (math.ceil(seconds / DAY) + 1)
    last_day = max(seconds - DAY, 0)
    scenarios = {}
    for name, module in modules.items():
        faults = [
            fault._replace(start=fault.start + last_day, end=fault.end + last_day)
            for fault in (() if args.calm or args.step_test else module.FAULTS)
        ]
        scenarios[name] = Scenario(args.seed, faults=faults, step_test=args.step_test, start=start)
    write_realistic(plant, scenarios, seconds, (args.out, truth, journal), args.layout)
    with replacing(described) as draft:
        draft.write_text(text, encoding="utf-8")
    print(
        f"Wrote {args.out} (simulated), the truth behind it in {truth}, its journal in {journal}, "
        f"and the plant file that matches it in {described}."
    )


def _publish(args: argparse.Namespace, plant: Plant) -> None:
    stop = terminal.stop_on_signal()
    from replay.simulation import STRETCH, Simulation
    from streams import runs
    from streams.bridges.outbox import Outbox
    from streams.events import measurements
    from streams.log.protocol import BATCH, records
    from twin.spec.quantities import DAY

    run = runs.check_name(args.run or "live")
    with options.opener(args, create=True)() as log:
        plant = options.without_retired(plant, run, runs.register(log, run, plant, replace=False))
        start = round(time.time() * 1000)
        end = start + round(args.duration * 1000) if args.duration else measurements.LATEST
        past = args.history or 0.0
        if past * 1000 > start:
            raise InputError("--history reaches back before 1970")
        upsets_after = None if args.calm else max(past - DAY, 0)
        simulation = Simulation(plant, start - round(past * 1000), args.seed, upsets_after)
        if past and any(records(log.read(run, "measurements", plant.units))):
            simulation.now = start  # after a restart the past would come late
        print(f"twinctl: publishing a simulated plant to run {run}", file=sys.stderr, flush=True)
        with closing(Outbox(log, run)) as outbox:
            while simulation.now < end and not stop.wait(0.1):
                until = min(round(time.time() * 1000), end, simulation.now + STRETCH)
                for unit, tags, _ in simulation.advance(until):
                    rows = tags.iter_rows(named=True)
                    encoded = [measurements.encode(measurements.epoch_ms(r.pop("time")), r) for r in rows]
                    for first in range(0, len(encoded), BATCH):
                        outbox.store({unit: encoded[first : first + BATCH]})
