"""`twinctl inspect`."""

from __future__ import annotations

import argparse
import logging
import sys
from typing import TYPE_CHECKING

from twin.errors import InputError
from twin.spec.quantities import spoken
from twinctl import options, reading, terminal

if TYPE_CHECKING:
    from replay.historian import History
    from twin.plant import Plant

MOST_LAYOUTS = 10


def register(commands: options.Commands) -> None:
    parser = options.command(commands, "inspect", inspect)
    parser.add_argument("files", nargs="+", metavar="FILE", help="historian exports, folders or globs")
    parser.add_argument(
        "--samples", action="store_true", help="print every sample as CSV: time,tag,value,quality"
    )
    options.add_plant(parser, f"default: {options.DEFAULT_PLANT}, if there is one")
    reading.add_reader_flags(parser)


def inspect(args: argparse.Namespace) -> None:
    """Say what is in historian files, and what was assumed in reading them.

    With a plant file, also which of its signals the files have.
    """
    from replay import historian

    plant = options.load_plant(args.plant) if args.plant or options.DEFAULT_PLANT.exists() else None
    with historian.read(args.files, reading.read_options(args, plant)) as history:
        if args.samples:
            return _print_samples(history)
        _print_layouts(history)
        _print_tags(history)
        return _print_matches(history, plant) if plant else None


def _print_samples(history: History) -> None:
    import polars as pl

    from replay.historian.spreadsheet import safe_csv

    for note in history.notes:
        logging.warning("%s", note)
    quality = pl.when(pl.col("value").is_null()).then(pl.lit("bad")).otherwise(pl.lit("good"))
    for number, chunk in enumerate(history.chunks()):
        sys.stdout.buffer.write(safe_csv(chunk.with_columns(quality=quality), header=not number).encode())


def _print_layouts(history: History) -> None:
    for name, facts in history.tables[:MOST_LAYOUTS]:
        print(name, *facts, sep="\n  ")
    if more := history.tables[MOST_LAYOUTS:]:
        print(f"and {len(more)} more tables")
        told = {fact for _, facts in history.tables[:MOST_LAYOUTS] for fact in facts}
        for name, facts in more:
            if ignored := [fact for fact in facts if fact.startswith("ignored") and fact not in told]:
                print(name, *ignored, sep="\n  ")
                told.update(ignored)
    if history.notes:
        print("\nAssumptions and warnings", *history.notes, sep="\n  ")


def _print_tags(history: History) -> None:
    from replay.historian.profile import profiles

    rows = []
    for tag, profile in profiles(history).items():
        summary = history.tags[tag]
        span = (f"{time:%F %T}" for time in (summary.first, summary.last))
        extremes = ("-" if x is None else f"{x:.6g}" for x in (profile.low, profile.high))
        gaps = f"{profile.gaps}, up to {_span(profile.longest)}" if profile.gaps else 0
        counts = (summary.good, summary.bad, summary.repeated, summary.conflicts)
        rows.append((tag, summary.unit or "-", *span, _span(profile.spacing), *extremes, gaps, *counts))
    names = ("good", "bad", "repeated", "conflicts")
    totals = {name: sum(getattr(summary, name) for summary in history.tags.values()) for name in names}
    counted = ", ".join(f"{count} {name}" for name, count in totals.items())
    print(f"\nTags: {len(rows)}. Samples: {sum(totals.values())} ({counted}). Times are in UTC.")
    terminal.table(("tag", "unit", "first", "last", "spacing", "min", "max", "gaps", *names), rows)


def _span(seconds: float | None) -> str:
    if seconds is None:
        return "-"
    return (
        f"{seconds * 1000:.3g} ms"
        if seconds < 1
        else f"{seconds:.3g} s"
        if seconds < 120
        else spoken(seconds)
    )


def _print_matches(history: History, plant: Plant) -> None:
    from replay.historian.tags.matching import check_units, match

    matching = match(plant, history)
    found = {ours: theirs for theirs, ours in matching.tags.items()}
    rows = []
    for name, config in plant.units.items():
        for channel in config.channels():
            near = ", ".join(matching.missing.get(channel.tag, ()))
            missing = f"missing; nearest: {near}" if near else "missing"
            rows.append((name, channel.signal, channel.tag, found.get(channel.tag, missing)))
    spare = len(history.tags) - len(matching.tags)
    print(
        f"\nMatched: {len(found)} of the plant's {len(plant.routes())} tags. Unmapped in the files: {spare}."
    )
    terminal.table(("unit", "signal", "tag", "in the files"), rows)
    try:
        check_units(plant, history, matching)
    except InputError as error:
        print(f"\nA replay would stop: {error}")
