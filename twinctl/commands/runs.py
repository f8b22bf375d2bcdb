"""`twinctl runs`."""

import argparse
import json
import logging
from typing import Any

from streams.log.protocol import Log, checkpoint_at
from twin.errors import InputError
from twinctl import options, terminal


def register(commands: options.Commands) -> None:
    parser = options.command(commands, "runs", runs)
    parser.add_argument("action", nargs="?", choices=("list", "delete", "prune"), default="list")
    parser.add_argument("name", nargs="?", metavar="NAME", help="the run to delete or prune")
    parser.add_argument("--delete", metavar="NAME", help="the same as `delete NAME`")
    parser.add_argument(
        "--keep", type=options.duration, metavar="AGE", help="the plant time that `prune` keeps"
    )
    parser.add_argument("--json", action="store_true", help="list as JSON")
    options.add_log(parser, "none")


def runs(args: argparse.Namespace) -> None:
    """List, delete or prune runs."""
    from streams.runs import plant_of

    action, name = ("delete", args.delete) if args.delete else (args.action, args.name or args.run)
    if (action != "list" and not name) or (action == "prune" and not args.keep):
        raise InputError("write `twinctl runs delete NAME`, or `twinctl runs prune NAME --keep 30d`")
    with options.opener(args)() as log:
        if action == "list":
            _list(log, args.json)
        elif action == "prune":
            _prune(log, name, args.keep)
        else:
            if name not in log.runs():
                plant_of(log, name)  # says what there is instead
            log.delete(name)
            print(f"Deleted run {name}.")


def _list(log: Log, as_json: bool) -> None:
    from streams.events.measurements import rfc3339
    from streams.runs import find_plant

    rows: list[dict[str, Any]] = []
    for run in log.runs():
        try:
            plant = find_plant(log, run)
        except InputError as error:  # one run that can't be read shouldn't hide the others
            logging.warning("%s", error)
            continue
        if plant:
            snapshots = log.snapshots(run, plant.units).values()
            ticks = [rfc3339(snapshot.time) for snapshot in snapshots if snapshot.time is not None]
            progress = {
                "processed": sum(s.position for s in snapshots),
                "last_tick": max(ticks, default=None),
            }
            rows.append({"run": run, "plant": plant.site.name, "units": list(plant.units), **progress})
    if as_json:
        print(json.dumps(rows))
    else:
        cells = ([r["run"], r["plant"], len(r["units"]), r["processed"], r["last_tick"] or "–"] for r in rows)
        terminal.table(["run", "plant", "units", "measurements processed", "last tick"], cells)


def _prune(log: Log, run: str, seconds: float) -> None:
    from streams.events.measurements import rfc3339
    from streams.runs import plant_of

    for unit, latest in log.snapshots(run, plant_of(log, run).units).items():
        if keep := checkpoint_at(log, run, unit, (latest.time or 0) - round(seconds * 1000)):
            log.prune(run, keep)
            print(f"{unit}: kept from {rfc3339(keep.time or 0)}")
        else:
            print(f"{unit}: nothing is old enough")
