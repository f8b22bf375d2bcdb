"""`twinctl serve`."""

import argparse
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from twin.errors import InputError
from twinctl import options, terminal


def register(commands: options.Commands) -> None:
    parser = options.command(commands, "serve", serve)
    add = parser.add_argument
    add(
        "--port",
        type=options.whole(0, 65535),
        default=8050,
        metavar="P",
        help="default: %(default)s; 0 is any",
    )
    add(
        "--host",
        default="127.0.0.1",
        help="where to listen (default: %(default)s); elsewhere it needs a token",
    )
    add(
        "--token", help="a secret that visitors must give (default: $TWIN_TOKEN, which other users can't see)"
    )
    add("--allow-host", action="append", default=[], metavar="NAME", help="another name of this machine")
    add("--demo", action="store_true", help="show a simulated plant, which lasts as long as the command")
    options.add_units(parser)
    options.add_log(parser)


def serve(args: argparse.Namespace) -> None:
    """Serve a run's live page: each unit's status, its trends, and forms for the journal.

    It runs no twin: `twinctl run` or `twinctl replay` does. With `--run live` it waits for that run.
    """
    stop = terminal.stop_on_signal()
    from dashboards.live.follower import Follower
    from dashboards.live.server import access_for, serving

    token = (args.token or os.environ.get("TWIN_TOKEN", "")).strip() or None
    access = access_for(args.host, token, args.allow_host)
    with ExitStack() as stack:
        if args.demo:
            if args.run:
                raise InputError("--demo shows a run of its own; leave out --run")
            args.log, args.run = stack.enter_context(_simulated_plant()), "live"
        if (run := args.run) != "live":
            with options.opener(args)() as log:
                run, _ = options.stored_run(args, log)
        follower = Follower(options.opener(args), run, args.unit or ())
        address = stack.enter_context(serving(follower, access, args.host, args.port))
        print(f"Run {run} is at {address}{' It asks for the token.' * bool(token)}", flush=True)
        _wait(stop)


def _wait(stop: threading.Event) -> None:
    while not stop.wait(0.5):  # on Windows, a wait without an end hears no Ctrl-C
        pass


@contextmanager
def _simulated_plant() -> Iterator[Path]:
    """A temporary log, with the demo's day of upsets as its past, a simulator that goes on, and a worker."""
    from streams import runs
    from streams.log import open_log
    from twinctl.commands import demo

    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="plant-twin-")))
        plant, location = folder / "plant.toml", folder / "demo.db"
        plant.write_text(demo.plant_text(), encoding="utf-8")
        with open_log(location, create=True) as log:
            runs.register(log, "live", options.load_plant(plant))
        print("Simulating a day of four units, and going on from there. Ctrl-C ends it.", flush=True)
        for words in (["simulate", "--live", "--history=1d"], ["run"]):
            command = [sys.executable, "-m", "twinctl", *words, f"--plant={plant}", f"--log={location}"]
            child = stack.enter_context(subprocess.Popen(command, stdout=subprocess.DEVNULL))
            stack.callback(child.kill)  # what it has made is thrown away
        yield location
