"""The entry point: builds the parser, runs a command and turns failures into exit codes."""

import argparse
import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from streams.release import RELEASE
from twin.errors import InputError

COMMANDS = (
    *("demo", "simulate", "inspect", "replay", "run", "bridge", "events", "journal", "runs"),
    *("audit", "report", "dashboards", "fit", "tune", "analyze"),
)
SHARED_FLAGS = ("--plant", "--log", "--run", "--kafka-config")


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="twinctl",
        description="An event-sourced digital twin with historian replay. It only advises.",
        epilog="Start with `twinctl demo`. Every command explains itself with --help.",
    )
    top.add_argument("--version", action="version", version=f"plant-twin {RELEASE}")
    commands = top.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        import_module(f"twinctl.commands.{name}").register(commands)
    return top


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Exit 0 on success, 1 if a check or the log fails, 2 on bad input."""
    args = _parse(list(sys.argv[1:] if argv is None else argv))
    logging.basicConfig(format="twinctl: %(message)s", level=logging.WARNING)
    try:
        return args.handler(args) or 0
    except InputError as error:
        return _fail(error, 2)
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}", 2) if error.filename else _fail(error, 1)
    except KeyboardInterrupt:
        return _fail("interrupted", 130)


def _parse(words: list[str]) -> argparse.Namespace:
    """The shared flags may stand before the command too, and a command with no use for one ignores it."""
    leading: list[str] = []
    while words and words[0].partition("=")[0] in SHARED_FLAGS:
        count = 1 if "=" in words[0] else 2
        leading, words = leading + words[:count], words[count:]
    top, spare = parser(), argparse.ArgumentParser(prog="twinctl", add_help=False, allow_abbrev=False)
    for flag in SHARED_FLAGS:
        spare.add_argument(flag)
    args, rest = top.parse_known_args(words + leading)
    if unknown := spare.parse_known_args(rest)[1]:
        top.error(f"unrecognized arguments: {' '.join(unknown)}")
    return args


def _fail(message: object, code: int) -> int:
    print(f"twinctl: {message}", file=sys.stderr)
    return code
