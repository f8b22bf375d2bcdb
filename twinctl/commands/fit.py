"""`twinctl fit`: from an export to a plant file that describes one's own unit."""

from __future__ import annotations

import argparse
import logging
import re
import sys
import textwrap
import zlib
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from twin.errors import InputError
from twinctl import options, outputs, reading, terminal
from twinctl.outputs import FileType

if TYPE_CHECKING:
    from twin.identify.record import Record, Request, Span
    from twin.identify.result import Fit
    from twin.plant import Plant

FLAGS = {
    "spans": "--mode",
    "model": "--model",
    "orders": "--orders",
}  # by the field of the request that each one fills


def register(commands: options.Commands) -> None:
    parser = options.command(commands, "fit", fit)
    add = parser.add_argument
    add(
        "files", nargs="+", metavar="FILE", help="exports of a step test and of healthy running, in any order"
    )
    add("--unit", metavar="U", help="the unit to fit (default: the plant's only one with advice)")
    add(
        "--out",
        type=Path,
        required=True,
        metavar="NEW.toml",
        help="the plant file to write; it may be the old one",
    )
    add(
        "--page",
        type=Path,
        metavar="FILE",
        help="the page of plots (default: NEW.html; in a plant of several units, also NEW.UNIT.html)",
    )
    add("--journal", type=Path, metavar="FILE", help="a sheet of calibrations, lab values and maintenance")
    add("--from", dest="since", metavar="T", help="use nothing before this time")
    add("--to", dest="until", metavar="T", help="use nothing from this time on")
    add(
        "--mode",
        action="append",
        dest="spans",
        metavar="NAME=FROM/TO",
        help="decanter: a time spent in a mode; repeat for each (default: found from the data)",
    )
    add(
        "--model",
        metavar="M",
        help="separator: grey, arx or armax (default: grey, unless another is clearly better)",
    )
    add("--orders", type=_orders, metavar="NA,NB[,NC]", help="of that ARX or ARMAX model (default: a search)")
    options.add_plant(parser)
    reading.add_reader_flags(parser)


def fit(args: argparse.Namespace) -> None:
    """Identify a unit's model from exports, and write the plant file with it.

    Every parameter gets an interval, and the model is validated on data that it wasn't fitted to. A parameter
    that the data can't tell keeps its old value, and the test that would settle it is named. So does
    one that the validation refutes. Give a step test and some healthy running together: the first shows the
    dynamics, and the second the range and how much a healthy plant wanders.
    """
    from dashboards.pages import fit_page
    from streams.files import replacing
    from twin.identify import commissioning
    from twin.plant import parse_plant
    from twinctl.rewriting import rewrite

    source = args.plant or options.DEFAULT_PLANT
    text, unit, conversions = _starting_file(source, args.unit)
    plant = parse_plant(text, str(source))
    config, pages = plant.unit(unit), _pages(args, plant, unit)
    outputs.check(
        args, (args.out, FileType.TOML), *((page, FileType.HTML) for page in pages), edits_plant=True
    )
    for path in (args.out, *pages):
        if not path.parent.is_dir():
            raise InputError(f"{path}: no such folder")
    method = commissioning.fitting(config)
    for field, flag in FLAGS.items():
        if getattr(args, field) and field not in method.OPTIONS:
            raise InputError(f"{flag} doesn't apply to {unit}, which is a {config.kind}")

    request = _request(args, plant, unit)
    request.progress("reading the files")
    record = _read(args, plant, unit)
    result = commissioning.commission(config, record, request)
    text = rewrite(text, unit, result.changes)
    parse_plant(text, f"{args.out} was not written, as the fitted values are impossible")
    extent = _extent(config.kind, record)
    contents = {args.out: text} | dict.fromkeys(pages, fit_page.render(unit, extent, config, record, result))
    with ExitStack() as drafts:  # no file is replaced until all are written
        for path, content in contents.items():
            drafts.enter_context(replacing(path)).write_text(content, encoding="utf-8")
    print(f"{unit}: {extent}\n")
    for verb, removed in (("converted", False), ("removed", True)):
        if keys := [key for key, value in conversions.items() if (value is None) == removed]:
            print(f"The period is now {config.period}, so first {verb} {', '.join(keys)}.\n")
    _report(result)
    unchanged = "" if result.changes or conversions else " with every value as it was"
    print(f"Wrote {args.out}{unchanged}, and the plots in {pages[0]}.")


def _starting_file(source: Path, name: str | None) -> tuple[str, str, dict[str, object]]:
    """The plant file's text, the unit's name, and the keys that a change of its period has converted."""
    from twin.identify import commissioning
    from twin.plant import plant_from_data
    from twin.spec.text import decode, parse_toml
    from twinctl.rewriting import rewrite

    try:
        plant = plant_from_data(parse_toml(source.read_bytes()))
    except (InputError, OSError):
        plant = options.load_plant(source)  # for its message
    unit = _only_unit(plant) if name is None else name
    changes = commissioning.converted(plant.unit(unit))
    text = rewrite(decode(source.read_bytes()), unit, changes)
    return text, unit, {key: value for key, value in changes.items() if key != "fitted"}


def _only_unit(plant: Plant) -> str:
    """The plant's only unit, or its only one that advises: a draft's signals need no fit."""
    advising = [name for name, config in plant.units.items() if config.SETPOINTS]
    if len(names := advising or list(plant.units)) == 1:
        return names[0]
    hint = "" if advising else ". These learn as they run, so `twinctl replay` needs no fit"
    raise InputError(f"name the unit to fit with --unit; choose from {', '.join(plant.units)}{hint}")


def _orders(text: str) -> tuple[int, ...]:
    return tuple(map(options.whole(1, 10), text.split(",")))


def _pages(args: argparse.Namespace, plant: Plant, unit: str) -> list[Path]:
    """NEW.html always shows the latest fit. In a plant of several units, each also keeps its own page."""
    if args.page:
        return [args.page]
    if not args.out.name:
        raise InputError(f"{args.out}: this is a folder")
    if (name := re.sub(r"[^A-Za-z0-9_-]", "_", unit)) != unit:  # safe on any file system, and still unique
        name += f"-{zlib.crc32(unit.encode()):08x}"
    latest = args.out.with_suffix(".html")
    return [args.out.with_suffix(f".{name}.html"), latest] if len(plant.units) > 1 else [latest]


def _request(args: argparse.Namespace, plant: Plant, unit: str) -> Request:
    from twin.identify.record import Request

    spans = [_span(text, args.timezone or plant.site.timezone) for text in args.spans or ()]
    return Request(
        spans,
        args.model,
        args.orders or (),
        lambda stage: print(f"{unit}: {stage}", file=sys.stderr, flush=True),
    )


def _span(text: str, timezone: str) -> Span:
    from twin.identify.record import Span

    mode, _, times = text.rpartition("=")
    if not mode.strip() or times.count("/") != 1:
        raise InputError(f"--mode: write {text!r} like low_feed=2026-05-08T06:00/2026-05-08T09:00")
    start, end = (_epoch_ms(time, timezone) for time in times.split("/"))
    if start >= end:
        raise InputError(f"--mode: {text!r} must end after it starts")
    return Span(mode.strip(), start, end)


def _epoch_ms(text: str, timezone: str) -> int:
    return round(reading.parse_time(text, timezone).timestamp() * 1000)


def _read(args: argparse.Namespace, plant: Plant, unit: str) -> Record:
    from replay import historian
    from replay.fit_data import record_of
    from replay.historian.tags.matching import check_units, match
    from replay.journal import read_entries

    config, zone = plant.unit(unit), args.timezone or plant.site.timezone
    start, end = (None if text is None else _epoch_ms(text, zone) for text in (args.since, args.until))
    if start is not None and end is not None and start >= end:
        raise InputError("--to must be later than --from")
    how = reading.read_options(args, plant.only([unit]))
    journal = read_entries(args.journal, plant, how).get(unit, []) if args.journal else []
    with historian.read(args.files, how) as history:
        matching = match(plant.only([unit]), history)
        check_units(plant.only([unit]), history, matching)
        try:
            _check_tags(plant, unit, matching.missing)
            record, notes = record_of(config, history, matching.tags, start, end, journal)
        except InputError as error:
            raise InputError(f"{', '.join(args.files)}: {error}") from None
        for note in (*history.notes, *notes):
            logging.warning("%s", note)
    return record


def _check_tags(plant: Plant, unit: str, missing: dict[str, list[str]]) -> None:
    """A required signal needs one of its tags. The fit goes on without any other."""
    config = plant.unit(unit)
    for name, source in config.tags.items():
        if config.SIGNALS[name].required and source.tags and all(tag in missing for tag in source.tags):
            hint = "".join(f"; did you mean {tag!r}?" for tag in missing[source.tags[0]][:1])
            raise InputError(f"no tag {source.tags[0]!r}, which is the {name} of {unit}{hint}")
    for tag in missing:
        logging.warning("the files have no tag %r; going on without it", tag)


def _extent(kind: str, record: Record) -> str:
    from datetime import UTC, datetime, timedelta

    from twin.spec.quantities import spoken

    epoch, count = datetime(1970, 1, 1, tzinfo=UTC), len(record.segments)
    first, last = (
        f"{epoch + timedelta(milliseconds=int(time)):%Y-%m-%d %H:%M}" for time in record.times[[0, -1]]
    )
    parts = f" in {count} segments" if count > 1 else ""
    return f"{kind}, {spoken(len(record) * record.period)} of running{parts}, from {first} to {last} UTC"


def _report(result: Fit) -> None:
    from twin.identify import wording

    terminal.table(wording.PARAMETER_HEADER, map(wording.parameter_row, result.estimates))
    if result.checks:
        print("\nFit on the held-out quarter, by samples ahead and from the inputs alone:\n")
        terminal.table(wording.CHECK_HEADER, map(wording.check_row, (*result.checks, *result.rivals)))
    print()
    for paragraph in (*result.notes, *wording.remedies(result.estimates)):
        print(textwrap.fill(paragraph, 110, subsequent_indent="  ") if sys.stdout.isatty() else paragraph)
    listed = {estimate.key[0] for estimate in result.estimates}
    if others := [key for key, value in result.changes.items() if key not in listed and value is not None]:
        print(f"Also written: {', '.join(others)}.")
    for caution in wording.cautions(result):
        logging.warning("%s", caution)
