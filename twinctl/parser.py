"""The parser, which each module of `twinctl.commands` adds its commands to."""

import argparse
import re
from importlib import import_module

from streams.release import RELEASE

COMMANDS = (
    *("demo", "simulate", "inspect", "replay", "run", "bridge", "events", "status", "journal", "runs"),
    *("audit", "report", "serve", "notify", "dashboards", "fit", "tune", "analyze"),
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


def parse(words: list[str]) -> argparse.Namespace:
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
        shown = (re.sub("://.*", "://...", word) for word in unknown)  # a URL may hold a secret
        top.error(f"unrecognized arguments: {' '.join(shown)}")
    return args
