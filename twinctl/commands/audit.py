"""`twinctl state` and `twinctl verify`."""

import argparse
import json
import logging

from twin.errors import InputError
from twinctl import options


def register(commands: options.Commands) -> None:
    parser = options.command(commands, "state", state)
    parser.add_argument("--at", metavar="T", help="a past time (default: the latest tick)")
    options.add_units(parser)
    options.add_log(parser)

    parser = options.command(commands, "verify", verify)
    options.add_units(parser)
    options.add_log(parser)


def state(args: argparse.Namespace) -> None:
    """Print each unit's state at a past time, as a line of JSON."""
    from streams.events.archive import Archive
    from streams.events.views import view_at
    from streams.runs import manifest_of

    with options.opener(args)() as log:
        run, plant = options.past_run(args, log)
        time = options.moment("--at", args.at, plant) if args.at else None
        latest, retired = log.snapshots(run, plant.units), manifest_of(log, run).retired
        views = [
            view_at(Archive(log, run, unit), latest[unit], time) for unit in plant.units if unit in latest
        ]
    if not any(view["time"] for view in views):
        raise InputError(f"run {run!r} has no tick" + (f" at or before {args.at}" if args.at else " yet"))
    for view in views:
        print(json.dumps(view | ({"retired": True} if view["unit"] in retired else {}), ensure_ascii=False))


def verify(args: argparse.Namespace) -> int:
    """Recompute a run from its log, and exit 1 on any difference.

    What another revision of the mathematics derived can only be read. It says how much, and which release
    made it.
    """
    from replay.audit.verify import verify_unit

    differences = 0
    with options.opener(args)() as log:
        run, plant = options.past_run(args, log)
        for unit in plant.units:
            if audit := verify_unit(log, run, unit):
                differences += audit.difference is not None
                print(f"{unit}: {audit}", flush=True)
            else:
                logging.warning("%s: its twin hasn't run, so there is nothing to verify", unit)
    return 1 if differences else 0
