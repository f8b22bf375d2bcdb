"""What the three bridges' commands share: addresses, files, and the outbox."""

from __future__ import annotations

import argparse
import hashlib
import json
import logging
import os
import re
import sys
import tempfile
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import SplitResult, urlsplit

from twin.errors import InputError
from twinctl import options

if TYPE_CHECKING:
    from streams.bridges.source import Source
    from twin.plant import Plant

logger = logging.getLogger(__name__)
PORTS = {"opc.tcp": 4840, "mqtt": 1883, "mqtts": 8883}


def feed(
    args: argparse.Namespace,
    source: Source,
    stop: Callable[[], bool],
    identity: list[str],
    name: str | None = None,
) -> None:
    """Run a bridge. `identity` is its kind and what it reads, and `name` is `Outbox`'s."""
    from streams.bridges.configuration import Configuration
    from streams.bridges.outbox import Outbox
    from streams.bridges.selection import Selection
    from streams.bridges.source import Link, bridge
    from streams.runs import manifest_of

    with options.live_run(args, replace=False, by_bridge=True) as (log, run, plant):
        manifest = manifest_of(log, run)
        selection = Selection(manifest, plant if args.plant else None, args.unit)
        _report_differences(args, selection.plant, manifest.plant)
        with (
            closing(Configuration(options.opener(args), run, selection, args.plant)) as configuration,
            closing(Outbox(log, run, args.outbox or _usual_outbox(args, run, identity), name)) as outbox,
        ):
            link = Link(configuration, outbox, stop)
            bridge(source, link)
            print(f"{name or source.address}: {link.tally}.")


def _report_differences(args: argparse.Namespace, fed: Plant, in_run: Plant) -> None:
    """Name the run's units that this bridge leaves to others, and those whose tags it doesn't all feed."""
    if others := [unit for unit in in_run.units if unit not in fed.units]:
        why = "--unit doesn't name" if args.unit else f"{args.plant} lacks"
        logger.warning("not feeding %s, which the run has and %s", ", ".join(others), why)
    routes = fed.routes()
    for tag, units in in_run.routes().items():
        if unfed := [unit for unit in units if unit in fed.units and unit not in routes.get(tag, ())]:
            logger.warning(
                "not feeding the tag %r, which the run has for %s and %s lacks; correct the file, or change "
                "the run with `twinctl run --plant`",
                *(tag, ", ".join(unfed), args.plant),
            )


def _usual_outbox(args: argparse.Namespace, run: str, identity: list[str]) -> Path:
    """The same command finds the same outbox, from any folder."""
    on_kafka = args.log.startswith("kafka://")
    words = [args.log if on_kafka else "", run, identity, sorted(args.unit or [])]
    name = f"{identity[0]}-{hashlib.sha256(json.dumps(words).encode()).hexdigest()[:12]}.outbox"
    if not on_kafka:
        return Path(f"{args.log}.{name}")
    try:
        folder = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "plant-twin"
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):  # a service's account may have no home
        folder = Path(tempfile.mkdtemp(prefix="plant-twin-"))
        print(
            f"twinctl: the outbox is in {folder}, where no restart finds it; give --outbox", file=sys.stderr
        )
    return folder / name


def server_url(args: argparse.Namespace, schemes: list[str], usage: str) -> SplitResult:
    """With its port written out. No message quotes it, since it may hold a password."""
    text = args.address or args.url or ""
    try:
        url = urlsplit(text)
        if (
            url.scheme in schemes
            and (url.hostname or "").encode("idna")
            and not re.search(r"\s|//[^/]*@", text)
        ):
            return url if url.port else url._replace(netloc=f"{url.netloc}:{PORTS[url.scheme]}")
    except ValueError:
        pass
    raise InputError(usage)


def existing(*files: Path) -> tuple[Path, ...]:
    """The same files, of which those that were given must exist."""
    for file in filter(None, files):
        if not file.is_file():
            raise InputError(f"{file}: no such file")
    return files
