"""`twinctl journal`."""

from __future__ import annotations

import argparse
import re
from typing import TYPE_CHECKING

from twin.errors import InputError
from twinctl import options

if TYPE_CHECKING:
    from twin.plant import Plant

ACTIONS = """\
actions:
  note             --text            shown on the charts
  ack              --alert           seen; it is raised again only if it worsens
  shelve           --alert --until   nobody is notified of it until then
  unshelve         --alert           ends a shelving now
  calibrated       --signal          the step in that probe's reading is no drift
  maintenance      --until           no learning, advice or alerts until then
  end_maintenance                    ends the maintenance that is under way at --time
  relearn                            the present state is the new normal
  lab              --signal --value  a sample that was taken at --time
  withdraw         --signal          the last lab value up to --time (and of --value) was a mistake
"""


def register(commands: options.Commands) -> None:
    parser = options.command(commands, "journal", journal)
    parser.epilog, parser.formatter_class = ACTIONS, argparse.RawDescriptionHelpFormatter
    add = parser.add_argument
    add("action", metavar="ACTION", help="one of those below")
    add("--alert", metavar="NAME", help="like tau0_drift")
    add("--signal", metavar="NAME", help="a signal of the unit, or its tag")
    add("--value", metavar="X", help="in the unit of measure that the signal's tag has")
    add("--until", metavar="T", help="a time, or a duration like 8h")
    add("--time", "--at", metavar="T", help="when it was (default: now, or a replay's last tick)")
    add("--by", metavar="WHO", help="who says so")
    add("--text", metavar="TEXT", help="any remark")
    options.add_units(parser)
    options.add_log(parser)


def journal(args: argparse.Namespace) -> None:
    """Tell a unit's twin something: answer an alert, or give a lab value.

    The entry goes into the run's log, and takes effect when a worker reads it.
    """
    from streams.events.measurements import rfc3339
    from streams.journal import now_for, units_meant, write

    fields = {name: getattr(args, name) for name in ("action", "alert", "signal", "by", "text")}
    fields["value"] = None if args.value is None else _number(args.value)
    with options.opener(args)() as log:
        run, plant = options.stored_run(args, log)
        units = list(plant.units) if args.unit else units_meant(plant, fields)
        latest = log.snapshots(run, units)
        for unit in units:
            time = options.moment("--time", args.time, plant) if args.time else now_for(latest.get(unit))
            until = None if args.until is None else _until(args.until, time, plant)
            entry = write(log, run, unit, plant.units[unit], fields | {"until": until}, time)
            ending = f", until {rfc3339(entry['until'])}" if "until" in entry else ""
            print(f"Run {run}, {unit}: {entry['action']} at {rfc3339(time)}{ending}.")


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"--value: {text!r} is not a number; write it like 0.35") from None


def _until(text: str, start: int, plant: Plant) -> int:
    from twin.spec.quantities import Duration

    if re.fullmatch(r"[\d.]+ ?[a-z][a-z\d. ]*", text.strip()):
        return start + Duration.parse(text).ms
    return options.moment("--until", text, plant)
