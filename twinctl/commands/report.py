"""`twinctl report` and `twinctl compare`."""

from __future__ import annotations

import argparse
import dataclasses
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from twinctl import options, terminal

if TYPE_CHECKING:
    from streams.log.protocol import Log
    from twin.plant import Plant


def register(commands: options.Commands) -> None:
    parser = options.command(commands, "report", report)
    parser.add_argument(
        "--out", type=Path, default=Path("report.html"), metavar="FILE", help="default: %(default)s"
    )
    parser.add_argument("--compare", metavar="RUN", help="show this run beside it")
    options.add_units(parser)
    options.add_log(parser)

    parser = options.command(commands, "compare", compare)
    parser.add_argument("a", metavar="A", help="a run")
    parser.add_argument("b", metavar="B", help="another run")
    parser.add_argument("--json", action="store_true")
    parser.add_argument("--out", type=Path, metavar="FILE", help="also write A's report, with B beside it")
    options.add_units(parser)
    options.add_log(parser, None)


def report(args: argparse.Namespace) -> None:
    """Write a run's report: one HTML file that opens offline."""
    with options.opener(args)() as log:
        write_report(log, *options.stored_run(args, log), args.out, args.compare)
    print(f"Wrote {args.out}.")


def compare(args: argparse.Namespace) -> None:
    """Show two runs side by side: two tunings, or a live run and its replay."""
    from replay.audit.compare import compare
    from streams.runs import plant_of

    with options.opener(args)() as log:
        comparisons = compare(log, args.a, args.b, args.unit)
        if args.json:
            rows = [dataclasses.asdict(c) | {"values": [v._asdict() for v in c.values]} for c in comparisons]
            print(json.dumps(rows))
        for comparison in [] if args.json else comparisons:
            print(comparison.headline())
            terminal.table(comparison.header(args.a, args.b), comparison.rows())
            print()
        if args.out:
            write_report(log, args.a, options.chosen_units(args, plant_of(log, args.a)), args.out, args.b)
            print(f"Wrote {args.out}.", file=sys.stderr)


def write_report(log: Log, run: str, plant: Plant, out: Path, other: str | None = None) -> None:
    from dashboards.pages.page import Block, Listing
    from dashboards.pages.report import render
    from dashboards.pages.scorecard import scores
    from replay.audit.compare import compare
    from streams.events.archive import Archive
    from streams.events.past import read_pasts
    from streams.runs import plant_of

    pasts, beside, blocks = read_pasts(log, run, plant), [], list[Block]()
    if other:
        comparisons = compare(log, run, other, list(plant.units))
        beside = read_pasts(log, other, plant_of(log, other).only(c.unit for c in comparisons))
        for comparison in comparisons:
            blocks += [comparison.headline(), Listing(comparison.header(run, other), comparison.rows())]
    scored = {past.unit: scores(Archive(log, run, past.unit), ticks=past.ticks) for past in pasts}
    out.parent.mkdir(parents=True, exist_ok=True)
    out.write_text(render(plant.site.name, run, pasts, scored, other or "", beside, blocks), encoding="utf-8")
