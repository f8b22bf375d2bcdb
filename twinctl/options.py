"""Flags that several commands share, and what they open."""

from __future__ import annotations

import argparse
import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from twin.errors import InputError, suggest

if TYPE_CHECKING:
    from streams.log import Opener
    from streams.log.protocol import Log
    from streams.runs import Manifest
    from twin.plant import Plant

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"
Handler: TypeAlias = Callable[[argparse.Namespace], int | None]

DEFAULT_PLANT, DEFAULT_LOG = Path("plant.toml"), "plant-twin.db"
USUAL_RUN = "`live`, or the log's only run"


def command(commands: Commands, name: str, handler: Handler) -> argparse.ArgumentParser:
    """Add a command. Its handler's docstring is its help, and the first line its summary."""
    text = handler.__doc__ or ""
    parser = commands.add_parser(name, help=text.partition("\n")[0], description=text)
    parser.set_defaults(handler=handler)
    return parser


def group(commands: Commands, name: str, text: str) -> Commands:
    """Add a command that has commands of its own."""
    return commands.add_parser(name, help=text, description=text).add_subparsers(
        metavar="WHAT", required=True
    )


def add_plant(parser: argparse.ArgumentParser, note: str = f"default: {DEFAULT_PLANT}") -> None:
    parser.add_argument("--plant", type=Path, metavar="FILE", help=f"the plant file ({note})")


def load_plant(path: Path | None) -> Plant:
    from twin.plant import parse_plant
    from twin.spec.text import assumed_code_page

    path = path or DEFAULT_PLANT
    if not path.exists():
        raise InputError(
            f"{path}: no such plant file; name one with --plant, or write one with `twinctl init`"
        )
    content = path.read_bytes()
    plant = parse_plant(content, str(path))
    if page := assumed_code_page(content):
        logging.warning(
            "%s is not UTF-8, so it was read as %s; if names look wrong, save it as UTF-8", path, page
        )
    return plant


def add_log(parser: argparse.ArgumentParser, run: str | None = USUAL_RUN) -> None:
    """Add --log and its companions; and --run, with these words for its default."""
    parser.add_argument(
        "--log",
        default=os.environ.get("TWIN_LOG") or DEFAULT_LOG,
        metavar="WHERE",
        help=f"a file, or kafka://host:port[,...] (default: $TWIN_LOG, or {DEFAULT_LOG})",
    )
    parser.add_argument(
        "--kafka-config", type=Path, metavar="FILE", help="TLS, SASL, replication and retention"
    )
    if run:
        parser.add_argument("--run", metavar="NAME", help=f"the run (default: {run})")


def add_units(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--unit", action="append", metavar="U", help="only this unit; repeat for several")


def add_window(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--from", dest="since", metavar="T", help="start here; a time without an offset is the plant's"
    )
    parser.add_argument("--to", dest="until", metavar="T", help="stop before this time")


def window(args: argparse.Namespace, plant: Plant) -> tuple[int, int]:
    """--from and --to in epoch milliseconds, or else far in the past and the future."""
    from streams.events.archive import FAR

    since = moment("--from", args.since, plant) if args.since else -FAR
    until = moment("--to", args.until, plant) if args.until else FAR
    if since >= until:
        raise InputError(f"--from {args.since} is not before --to {args.until}")
    return since, until


def moment(flag: str, text: str, plant: Plant) -> int:
    """A flag's time in epoch milliseconds."""
    from streams.events.measurements import Unreadable, epoch_ms
    from twinctl.reading import parse_time

    try:
        return epoch_ms(parse_time(text, plant.site.timezone))
    except Unreadable as error:
        raise InputError(f"{flag}: {error}") from None


def opener(args: argparse.Namespace, create: bool = False) -> Opener:
    """Opens the log, in this process or in another."""
    from streams.log import open_log

    return partial(open_log, args.log, create, args.kafka_config)


def chosen_units(args: argparse.Namespace, plant: Plant) -> Plant:
    return plant.only(args.unit) if args.unit else plant


def chosen_run(args: argparse.Namespace, log: Log) -> str:
    """The run that --run names, or else `live`, or else the log's only one."""
    if args.run is not None:
        return str(args.run)
    known = log.runs()
    if len(known) != 1 and "live" not in known:
        raise InputError(f"name a run with --run; {suggest('', known)}")
    return known[0] if len(known) == 1 else "live"


def stored_run(args: argparse.Namespace, log: Log) -> tuple[str, Plant]:
    """The run that a command is to follow, and its units in service, narrowed to --unit."""
    from streams.runs import manifest_of

    run = chosen_run(args, log)
    return run, _chosen_in_service(args, run, manifest_of(log, run))


def past_run(args: argparse.Namespace, log: Log) -> tuple[str, Plant]:
    """The same for a command that reads a run's past, which includes the units that it has retired."""
    from streams.runs import manifest_of

    run = chosen_run(args, log)
    return run, chosen_units(args, manifest_of(log, run).whole)


def _chosen_in_service(args: argparse.Namespace, run: str, manifest: Manifest) -> Plant:
    if retired := [name for name in args.unit or () if name in manifest.retired]:
        raise InputError(_retired_note(run, retired))
    return chosen_units(args, manifest.plant)


def _retired_note(run: str, units: list[str]) -> str:
    return f"run {run!r} has retired {', '.join(units)}; only `twinctl run --plant FILE` brings a unit back"


def without_retired(plant: Plant, run: str, manifest: Manifest) -> Plant:
    """Leave out the units that the run has retired, of a plant file that may be out of date."""
    retired = [name for name in plant.units if name in manifest.retired]
    if len(retired) == len(plant.units):
        raise InputError(_retired_note(run, retired))
    if retired:
        logging.warning("%s", _retired_note(run, retired))
    return plant.only(name for name in plant.units if name not in retired)


@contextmanager
def live_run(
    args: argparse.Namespace, replace: bool, by_bridge: bool = False
) -> Iterator[tuple[Log, str, Plant]]:
    """Open or make a live run. Its plant is that of --plant, or the run's own, or the default file's.

    With `replace`, --plant is taken as the plant of today: it changes the run's units, and brings retired
    ones back. With `by_bridge`, it is a bridge's own file.
    """
    from streams import runs

    run = runs.check_name(args.run or "live")
    file = load_plant(args.plant) if args.plant else None
    plant = file and chosen_units(args, file)  # a mistake in either must not leave a new log behind
    with opener(args, create=bool(file) or DEFAULT_PLANT.exists())() as log:
        if plant is None:
            stored = runs.find_manifest(log, run)
            plant = _chosen_in_service(args, run, stored or runs.Manifest(load_plant(None)))
        manifest = runs.register(log, run, plant, replace, by_bridge and bool(file))
        if file and replace and (gone := [name for name in manifest.plant.units if name not in file.units]):
            logging.warning(
                "run %r has units that are no longer in %s: %s. Unless another worker runs them, "
                "end each with `twinctl runs retire UNIT --run %s`",
                *(run, args.plant, ", ".join(gone), run),
            )
        yield log, run, without_retired(plant, run, manifest)


def duration(text: str) -> float:
    """An argument's type: a positive duration, in seconds."""
    from twin.spec.quantities import Duration

    try:
        if seconds := Duration.parse(text):
            return float(seconds)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    raise argparse.ArgumentTypeError("must be longer than zero")


def whole(low: int, high: int) -> Callable[[str], int]:
    """An argument's type: a whole number in a range."""

    def parse(text: str) -> int:
        if not (text.isascii() and text.isdigit() and low <= int(text) <= high):
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {low} to {high}")
        return int(text)

    return parse
