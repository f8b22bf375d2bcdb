"""`twinctl events`."""

from __future__ import annotations

import argparse
import io
import sys
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from streams.events.catalog import STREAMS
from streams.files import replacing
from streams.log.protocol import Batch, Log
from twin.errors import InputError, suggest
from twinctl import options, outputs

if TYPE_CHECKING:
    from twin.plant import Plant


def register(commands: options.Commands) -> None:
    parser = options.command(commands, "events", events)
    parser.add_argument("stream", metavar="STREAM", help=", ".join(STREAMS))
    parser.add_argument("--follow", action="store_true", help="keep printing events as they come")
    parser.add_argument("--format", choices=("jsonl", "csv", "parquet"), default="jsonl")
    parser.add_argument("--out", type=Path, metavar="FILE", help="write here, not to standard output")
    options.add_window(parser)
    options.add_units(parser)
    options.add_log(parser)


def events(args: argparse.Namespace) -> None:
    """Print a stream, each unit's events in order."""
    if args.stream not in STREAMS:
        raise InputError(f"there is no stream {args.stream!r}; {suggest(args.stream, STREAMS)}")
    if args.format == "parquet" and (args.follow or (not args.out and sys.stdout.isatty())):
        raise InputError("Parquet needs --out or a redirection, and can't follow")
    if args.follow and (args.since or args.until):
        raise InputError("--follow has no window; leave out --from and --to")
    if args.out:
        outputs.check(args, (args.out, outputs.FileType[args.format.upper()]))
    with ExitStack() as stack:
        log = stack.enter_context(options.opener(args)())
        run, plant = options.past_run(args, log)
        since, until = options.window(args, plant)
        batches: Iterator[Batch] = log.read(run, args.stream, plant.units, follow=args.follow)
        if args.since or args.until:
            from streams.events.archive import Archive

            batches = chain.from_iterable(
                Archive(log, run, unit).batches(args.stream, since, until) for unit in plant.units
            )
        out = sys.stdout.buffer
        if args.out:  # what is followed must be readable as it grows
            out = stack.enter_context(
                (args.out if args.follow else stack.enter_context(replacing(args.out))).open("wb")
            )
        with suppress(*[KeyboardInterrupt] * args.follow):
            if args.format == "jsonl":
                _write_lines(out, args.stream, batches)
            else:
                _write_table(out, args.stream, batches, args.format, log, run, plant)


def _write_lines(out: BinaryIO, stream: str, batches: Iterator[Batch]) -> None:
    for batch in batches:
        out.write(
            b"\n".join(map(_as_line, batch.records) if stream == "measurements" else batch.records) + b"\n"
        )
        out.flush()


def _as_line(record: bytes) -> bytes:
    """Others write measurements, so a record may span lines or be no JSON at all."""
    import msgspec

    try:
        msgspec.json.decode(record.decode(), type=msgspec.Raw)
    except (ValueError, msgspec.DecodeError, RecursionError):
        return msgspec.json.encode({"unreadable": record.decode(errors="backslashreplace")})
    return record.replace(b"\n", b" ").replace(b"\r", b" ")


def _write_table(
    out: BinaryIO, stream: str, batches: Iterator[Batch], form: str, log: Log, run: str, plant: Plant
) -> None:
    import polars as pl

    from replay.historian.spreadsheet import safe_csv
    from streams.events.archive import Archive
    from streams.events.frames import Columns, to_frame

    columns = Columns.of(plant.units.values(), (Archive(log, run, unit) for unit in plant.units))
    frames = (to_frame(stream, batch, columns) for batch in chain([Batch("", [], 0)], batches))
    if form == "parquet":
        buffer = io.BytesIO()
        pl.concat(frames).write_parquet(buffer)
        out.write(buffer.getbuffer())
        return
    for number, frame in enumerate(frames):
        out.write(safe_csv(frame, header=number == 0).encode())
        out.flush()
