"""`twinctl state` and `twinctl verify`."""

import argparse
import json
import logging

from twin.errors import InputError
from twinctl import options, reading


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
    from replay.audit.recompute import state_at
    from streams.events.measurements import Unreadable, epoch_ms

    with options.opener(args)() as log:
        run, plant = options.stored_run(args, log)
        try:
            time = epoch_ms(reading.parse_time(args.at, plant.site.timezone)) if args.at else None
        except Unreadable as error:
            raise InputError(f"--at: {error}") from None
        latest = log.snapshots(run, plant.units)
        views = [state_at(log, run, latest[unit], time).view() for unit in plant.units if unit in latest]
    if not any(view["time"] for view in views):
        raise InputError(f"run {run!r} has no tick" + (f" at or before {args.at}" if args.at else " yet"))
    for view in views:
        print(json.dumps(view, ensure_ascii=False))


def verify(args: argparse.Namespace) -> int:
    """Recompute a run from its log, and exit 1 on any difference."""
    from replay.audit.verify import verify

    differences = 0
    with options.opener(args)() as log:
        run, plant = options.stored_run(args, log)
        latest = log.snapshots(run, plant.units)
        for unit in plant.units:
            if unit not in latest:
                if any(log.read(run, "estimates", [unit])):
                    differences += 1
                    print(f"{unit}: it has events but no snapshot")
                else:
                    logging.warning("%s: its twin hasn't run, so there is nothing to verify", unit)
                continue
            verdict = verify(log, run, latest[unit])
            differences += verdict.difference is not None
            print(f"{unit}: {verdict}", flush=True)
    return 1 if differences else 0
