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
from contextlib import closing, suppress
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
    from streams.bridges.source import Link, bridge
    from streams.runs import plant_of

    file = options.load_plant(args.plant) if args.plant else None
    with (
        options.live_run(_without_old_plant(args, file), replace=False) as (log, run, _),
        closing(Configuration(options.opener(args), run, plant_of(log, run), args.unit)) as configuration,
        closing(Outbox(log, run, args.outbox or _usual_outbox(args, run, identity), name)) as outbox,
    ):
        if file:
            _report_differences(args.plant, file, configuration.plant)
        link = Link(configuration, outbox, stop)
        bridge(source, link)
        print(f"{name or source.address}: {link.tally}.")


def _without_old_plant(args: argparse.Namespace, file: Plant | None) -> argparse.Namespace:
    """A plant file that adds no unit to the run is set aside. The run may have retired every unit in it."""
    from streams.runs import find_manifest

    if file:
        with suppress(InputError), options.opener(args)() as log:  # there may be no log yet
            manifest = find_manifest(log, args.run or "live")
            if manifest and file.units.keys() <= manifest.whole.units.keys():
                return argparse.Namespace(**vars(args) | {"plant": None})
    return args


def _report_differences(file: Path, given: Plant, fed: Plant) -> None:
    """The bridge follows the run, so say where that is not what the plant file would have it do."""
    if others := [unit for unit in fed.units if unit not in given.units]:
        logger.warning(
            "feeding %s, which the run has and %s lacks; to feed only some units, name them with --unit",
            *(", ".join(others), file),
        )
    shared = [unit for unit in given.units if unit in fed.units]
    if changed := [unit for unit in shared if given.units[unit].channels() != fed.units[unit].channels()]:
        logger.warning(
            "the tags of %s are configured differently in the run than in %s, and the bridge follows the run;"
            " to change the run, give the file to `twinctl run --plant`",
            *(", ".join(changed), file),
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
