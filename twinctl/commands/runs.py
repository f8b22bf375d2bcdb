"""`twinctl runs`."""

import argparse
import json
import logging
import time
from pathlib import Path
from typing import Any

from streams.log.protocol import Damaged, Log
from twin.errors import InputError
from twinctl import options, outputs, terminal


def register(commands: options.Commands) -> None:
    parser = options.command(commands, "runs", runs)
    actions = "list", "delete", "prune", "retire", "backup", "salvage"
    parser.add_argument("action", nargs="?", choices=actions, default="list")
    parser.add_argument(
        "name",
        nargs="?",
        metavar="NAME",
        help="the run to delete or prune, the unit to retire, or the file to write",
    )
    parser.add_argument("--delete", metavar="NAME", help="the same as `delete NAME`")
    parser.add_argument(
        "--keep", type=options.duration, metavar="AGE", help="the plant time that `prune` keeps"
    )
    parser.add_argument("--json", action="store_true", help="list as JSON")
    options.add_log(parser, f"for `retire`, {options.USUAL_RUN}")


def runs(args: argparse.Namespace) -> None:
    """List, delete or prune runs, retire a unit, or copy the log.

    `retire UNIT` ends a unit that has left the plant file. Its past stays readable.
    `backup FILE` copies the embedded log while it is in use. `salvage FILE` makes a new log of the
    measurements that a damaged one still has.
    """
    from streams.runs import plant_of

    action, name = ("delete", args.delete) if args.delete else (args.action, args.name or args.run)
    if action in ("backup", "salvage"):
        if not args.name or args.run:
            raise InputError(f"write `twinctl runs {action} FILE`; it copies every run")
        outputs.check(args, (Path(args.name), outputs.FileType.LOG))
        (_backup if action == "backup" else _salvage)(args, Path(args.name))
        return
    if action == "retire":
        _retire(args)
        return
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


def _retire(args: argparse.Namespace) -> None:
    from streams.runs import retire

    if not args.name:
        raise InputError("write `twinctl runs retire UNIT`, with --run if the run is not `live`")
    with options.opener(args)() as log:
        run = options.chosen_run(args, log)
        if not retire(log, run, args.name):
            print(f"{args.name} was already retired from run {run}.")
            return
    print(f"Retired {args.name} from run {run}. It is no longer monitored, and its past stays readable.")
    print("Keep it out of the plant file: `twinctl run --plant` with a file that has it brings it back.")


def _backup(args: argparse.Namespace, file: Path) -> None:
    with options.opener(args)() as log:
        log.backup(file)
    print(f"Wrote {file}.")


def _salvage(args: argparse.Namespace, file: Path) -> None:
    from streams.log.embedded.salvage import salvage

    if not Path(args.log).is_file():
        raise InputError("--log: name the damaged file; only the embedded log can be salvaged")
    rows = [[*one[:2], one.saved, one.lost] for one in salvage(Path(args.log), file)]
    terminal.table(["run", "unit", "measurements saved", "lost or pruned"], rows)
    print(f"Wrote {file}. `twinctl run --until-idle` on it derives a run's events again, by its last plant.")


def _list(log: Log, as_json: bool) -> None:
    from streams.events.measurements import rfc3339
    from streams.runs import find_manifest

    rows: list[dict[str, Any]] = []
    for run in log.runs():
        try:
            manifest = find_manifest(log, run)
            snapshots = log.snapshots(run, manifest.whole.units if manifest else ()).values()
        except (InputError, Damaged) as error:  # one run that can't be read shouldn't hide the others
            logging.warning("%s", error)
            continue
        if manifest:
            ticks = [rfc3339(snapshot.time) for snapshot in snapshots if snapshot.time is not None]
            progress = {
                "processed": sum(s.position for s in snapshots),
                "last_tick": max(ticks, default=None),
            }
            units = {"units": list(manifest.plant.units), "retired": list(manifest.retired)}
            rows.append({"run": run, "plant": manifest.whole.site.name, **units, **progress})
    if as_json:
        print(json.dumps(rows))
    else:
        cells = ([r["run"], r["plant"], len(r["units"]), r["processed"], r["last_tick"] or "–"] for r in rows)
        terminal.table(["run", "plant", "units", "measurements processed", "last tick"], cells)
        for row in rows:
            if row["retired"]:
                print(f"Retired from {row['run']}: {', '.join(row['retired'])}.")


def _prune(log: Log, run: str, seconds: float) -> None:
    from streams.events.measurements import rfc3339
    from streams.pruning import prune
    from streams.runs import manifest_of

    for unit, latest in log.snapshots(run, manifest_of(log, run).whole.units).items():
        end, kept_from = prune(log, run, latest, round(seconds * 1000), round(time.time() * 1000))
        result = "nothing is old enough" if kept_from is None else f"kept from {rfc3339(kept_from)}"
        if latest.time is not None and end not in (None, latest.time):
            result += (
                f". Its last tick, {rfc3339(latest.time)}, follows a jump in time or is in the future, "
                f"so ages were counted from {rfc3339(end or 0)}"
            )
        print(f"{unit}: {result}")
