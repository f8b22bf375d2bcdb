"""`twinctl report` and `twinctl compare`."""

from __future__ import annotations

import argparse
import dataclasses
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from streams.files import replacing
from twin.errors import InputError
from twinctl import options, outputs, terminal
from twinctl.outputs import FileType

if TYPE_CHECKING:
    from streams.log import Opener
    from twin.plant import Plant


def register(commands: options.Commands) -> None:
    parser = options.command(commands, "report", report)
    parser.add_argument(
        "--out", type=Path, default=Path("report.html"), metavar="FILE", help="default: %(default)s"
    )
    parser.add_argument("--compare", metavar="RUN", help="show this run beside it")
    options.add_window(parser)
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
    outputs.check(args, (args.out, FileType.HTML))
    with options.opener(args)() as log:
        run, plant = options.past_run(args, log)
    write_report(options.opener(args), run, plant, args.out, args.compare, options.window(args, plant))
    print(f"Wrote {args.out}.")


def compare(args: argparse.Namespace) -> None:
    """Show two runs side by side: two tunings, or a live run and its replay."""
    from replay.audit.compare import compare
    from streams.runs import manifest_of

    if args.out:
        outputs.check(args, (args.out, FileType.HTML))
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
            plant = options.chosen_units(args, manifest_of(log, args.a).whole)
            write_report(options.opener(args), args.a, plant, args.out, args.b)
            print(f"Wrote {args.out}.", file=sys.stderr)


def write_report(
    opener: Opener,
    run: str,
    plant: Plant,
    out: Path,
    other: str | None = None,
    window: tuple[int, int] | None = None,
) -> None:
    """Report on a window in epoch milliseconds, or on the whole run, perhaps with another run beside it."""
    from dashboards.pages.page import Block, Listing
    from dashboards.pages.report import Beside, points_for, render
    from dashboards.pages.report_data import read_units
    from streams.events.archive import FAR

    since, until = window or (-FAR, FAR)
    points, beside = points_for(len(plant.units), (since, until) != (-FAR, FAR)), None
    if other:
        from replay.audit.compare import compare

        with opener() as log:
            comparisons = compare(log, run, other, list(plant.units))
        blocks: list[Block] = ["These figures are of the whole runs."] * ((since, until) != (-FAR, FAR))
        for comparison in comparisons:
            blocks += [comparison.headline(), Listing(comparison.header(run, other), comparison.rows())]
        units = [comparison.unit for comparison in comparisons]
        beside = Beside(other, read_units(opener, other, units, since, until, points, scored=False), blocks)
    all_data = read_units(opener, run, list(plant.units), since, until, points)
    if not any(data.span for data in all_data):
        raise InputError(_why_empty(opener, run, plant))
    out.parent.mkdir(parents=True, exist_ok=True)
    with replacing(out) as draft:
        draft.write_text(render(plant.site, run, all_data, beside), encoding="utf-8")


def _why_empty(opener: Opener, run: str, plant: Plant) -> str:
    from dashboards.local import local_time
    from streams.events.archive import Archive, time_of

    with opener() as log:
        archives = [Archive(log, run, unit) for unit in plant.units]
        ends = [time_of(x) for one in archives for x in (one.first("estimates"), one.last("estimates")) if x]
    if not ends:
        return f"run {run!r} has no estimates yet; `twinctl run --run {run}` runs its twins"
    first, last = (local_time(end, plant.site.timezone) for end in (min(ends), max(ends)))
    return f"run {run!r} has no estimates in that window; what it holds is from {first} to {last}"
