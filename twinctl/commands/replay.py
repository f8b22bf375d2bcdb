"""`twinctl replay`."""

from __future__ import annotations

import argparse
import logging
import re
import time
from pathlib import Path
from typing import TYPE_CHECKING

from twin.errors import InputError
from twinctl import options, reading, terminal

if TYPE_CHECKING:
    from twin.plant import Plant


def register(commands: options.Commands) -> None:
    parser = options.command(commands, "replay", replay)
    add = parser.add_argument
    add("files", nargs="*", metavar="FILE", help="historian exports, folders or globs")
    add("--from-run", metavar="NAME", help="take another run's measurements, sorted, late ones included")
    add("--journal", type=Path, metavar="FILE", help="a sheet of the journal's entries")
    add("--speed", type=_speed, metavar="N|max", help="times real time (default: max)")
    add("--from", dest="since", metavar="T", help="start here; earlier settings are carried in")
    add("--to", dest="until", metavar="T", help="stop before this time")
    add("--feed-only", action="store_true", help="leave the twins to `twinctl run`")
    add(
        "--workers",
        type=options.whole(1, 256),
        metavar="N",
        help="processes for the twins (default: one a core)",
    )
    options.add_units(parser)
    options.add_plant(parser)
    options.add_log(parser, "named after the first file")
    reading.add_reader_flags(parser)


def _speed(text: str) -> float | None:
    if text == "max":
        return None
    try:
        if 0 < float(text) <= 1e12:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is neither a positive number nor max")


def replay(args: argparse.Namespace) -> None:
    """Stream historian files into a run, and run the twins.

    The same command again resumes an interrupted replay, and later files continue a finished one.
    """
    from replay.workers import Workers, available_cores
    from streams.runs import check_name

    began = time.monotonic()
    if bool(args.files) == bool(args.from_run):
        raise InputError("name either files to replay, or --from-run")
    stem = Path(args.files[0]).name.partition(".")[0] if args.files else f"{args.from_run}-replay"
    run = check_name(args.run or re.sub(r"[^A-Za-z0-9_-]+", "-", stem).strip("-_")[:80] or "replay")
    if run == args.from_run:
        raise InputError("--from-run and --run must differ")
    whole = _plant(args)
    plant = options.chosen_units(args, whole)
    opener = options.opener(args, create=True)
    with Workers(
        opener, run, plant.units, 0 if args.feed_only else args.workers or available_cores()
    ) as workers:
        from replay import historian, journal, rerun, session
        from replay.feed import Window

        read_options = reading.read_options(args, plant)
        since, until = (
            text and reading.parse_time(text, read_options.timezone) for text in (args.since, args.until)
        )
        entries = journal.read_entries(args.journal, whole, read_options) if args.journal else {}
        if args.from_run:
            with options.opener(args)() as log:
                history, start, entries = rerun.read_run(log, args.from_run, plant, entries)
            since = since or start
        else:
            history = historian.read(args.files, read_options)
        with history, terminal.progress(f"replaying into {run}") as progress:
            for note in history.notes:
                logging.warning("%s", note)
            job = session.Job(opener, run, plant, Window(since or None, until or None), args.speed, entries)
            summary = session.replay(job, history, workers, progress)

    from twin.spec.quantities import spoken

    verb = "fed" if args.feed_only else "replayed"
    what = f"{spoken(summary.seconds)} of {', '.join(summary.units)}"
    print(f"Run {run}: {verb} {what} in {time.monotonic() - began:.1f} s.")
    counts = ", ".join(f"{count} {what}" for what, count in summary.samples.items())
    print(f"{sum(summary.samples.values())} samples: {counts}.")
    for unit, rejects in workers.rejects.items():
        if rejects:
            counts = ", ".join(f"{count} {reason}" for reason, count in rejects.items())
            logging.warning("%s rejected %s; see `twinctl events rejected --run %s`", unit, counts, run)


def _plant(args: argparse.Namespace) -> Plant:
    if args.from_run:
        with options.opener(args)() as log:
            from streams.runs import manifest_of

            return options.load_plant(args.plant) if args.plant else manifest_of(log, args.from_run).whole
    return options.load_plant(args.plant)
