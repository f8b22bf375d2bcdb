"""The flags of every command that reads historian exports."""

from __future__ import annotations

import argparse
import re
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING

from twin.errors import InputError
from twin.spec.quantities import Duration

if TYPE_CHECKING:
    from replay.historian import ReadOptions
    from twin.plant import Plant

_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def add_reader_flags(parser: argparse.ArgumentParser) -> None:
    """Add a flag for each of the reader's guesses."""
    times = parser.add_argument_group("times in the files")
    add = times.add_argument
    add("--timezone", metavar="Z", help="like Europe/Oslo or UTC+01:00 (default: the plant file's, or UTC)")
    order = times.add_mutually_exclusive_group().add_argument
    order("--day-first", action="store_const", const=True, help="5/8/2022 is 5 August")
    order("--month-first", action="store_const", const=False, dest="day_first", help="5/8/2022 is 8 May")
    add(
        "--time-format",
        metavar="F",
        help="a pattern like %%d.%%m.%%y %%H:%%M, or excel, filetime, epoch-s|ms|us|ns, elapsed-ms|s|min|h|d",
    )
    add("--start", metavar="T", help="the time that elapsed times, or --interval, count from")
    add("--interval", metavar="D", help="the time from row to row, like 9s, if there is no time column")

    add = parser.add_argument_group(
        "layout of the files (a column is a name, or a number from 1)"
    ).add_argument
    add("--encoding", metavar="E", help="like utf-8, utf-16 or cp1251")
    add("--separator", metavar="C", help="one character, or tab or space")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--sheet", metavar="NAME", help="read only this sheet of a workbook")
    add("--header-row", type=int, metavar="N", help="the line with the columns' names; 0 if there is none")
    add("--data-row", type=int, metavar="N", help="the first line of data")
    add("--layout", choices=("wide", "long"), help="a column for each tag, or a row for each sample")
    add("--time-column", action="append", metavar="COL", help="repeat for a date and a time, or for pairs")
    add("--tag-column", action="append", metavar="COL", help="repeat if several columns make up the tag")
    add("--value-column", metavar="COL", help="the one column to take values from")
    add("--quality-column", metavar="COL", help="the column of statuses; none ignores all of them")
    add("--good-quality", action="append", metavar="CODE", help="a status that is good; repeat for each")
    add("--bad-value", action="append", metavar="X", help="a number that means no value, in -9999's place")
    add("--state", action="append", metavar="TEXT=X", help="a digital state's number, like Auto=1")
    add("--multiplier", action="append", metavar="TEXT=X", help="a suffix's factor, like K=1000 for 1.48 K")
    add("--tables", choices=("apart", "joined"), help="whether tables with the same columns are one series")
    add("--tag-name", metavar="TAG", help="the tag of a file with one series (default: the file's name)")


def read_options(args: argparse.Namespace, plant: Plant | None) -> ReadOptions:
    from replay.historian.options import ReadOptions, find_zone

    timezone = args.timezone or (plant.site.timezone if plant else None)
    find_zone(timezone)
    _check_flags(args)
    bad_values = [_number(text, "--bad-value") for text in args.bad_value or () if text != "none"]
    return ReadOptions(
        timezone=timezone,
        day_first=args.day_first,
        time_format=args.time_format,
        start=parse_time(args.start, timezone) if args.start else None,
        interval=float(Duration.parse(args.interval)) if args.interval else None,
        encoding=args.encoding,
        separator=_SEPARATORS.get(args.separator, args.separator),
        decimal=args.decimal,
        sheet=args.sheet,
        header_row=args.header_row,
        data_row=args.data_row,
        layout=args.layout,
        time_columns=tuple(args.time_column or ()),
        tag_columns=tuple(args.tag_column or ()),
        value_column=args.value_column,
        quality_column=args.quality_column,
        good_quality=tuple(args.good_quality or ()),
        bad_values=tuple(bad_values) if args.bad_value else None,
        states=_named_numbers(args.state, "--state"),
        multipliers=_named_numbers(args.multiplier, "--multiplier"),
        tables=args.tables,
        tag=args.tag_name,
    )


def _check_flags(args: argparse.Namespace) -> None:
    from replay.historian.times.counts import COUNTS

    if args.time_format and "%" not in args.time_format and args.time_format not in COUNTS:
        raise InputError(
            f"--time-format: give a pattern like '%d.%m.%Y %H:%M', or one of {', '.join(COUNTS)}"
        )
    if args.interval and not Duration.parse(args.interval):
        raise InputError("--interval must be longer than zero")
    if args.separator is not None and not re.fullmatch(
        r"[\t !#-~]", _SEPARATORS.get(args.separator, args.separator)
    ):
        raise InputError(f"--separator: {args.separator!r} is not one plain character, tab or space")
    if (args.header_row or 0) < 0 or (args.data_row is not None and args.data_row <= (args.header_row or 0)):
        raise InputError("lines count from 1, and --data-row must come after --header-row")
    try:
        b" ".decode(args.encoding or "ascii", "ignore")
    except LookupError:
        raise InputError(f"--encoding: {args.encoding!r} is unknown; try utf-8, utf-16 or cp1252") from None


def parse_time(text: str, timezone: str | None) -> datetime:
    """An ISO date or time, in `timezone` unless it has an offset, or epoch milliseconds; in UTC."""
    from replay.historian.options import find_zone
    from streams.events.measurements import in_zone

    text, zone = text.strip(), find_zone(timezone)
    try:
        if re.fullmatch(r"\d{11,15}|0", text):
            return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(milliseconds=int(text))
        written = datetime.fromisoformat(text.upper())
        is_date = re.fullmatch(r"[\d-]+", text)  # where the clocks skip midnight, the day begins after that
        return written.replace(tzinfo=zone).astimezone(UTC) if is_date else in_zone(written, zone)
    except InputError:
        raise
    except (ValueError, OverflowError):
        raise InputError(
            f"{text!r} is not a time; write it like 2026-05-08, 2026-05-08T06:00 or 2026-05-08T06:00+02:00, "
            "or as epoch milliseconds"
        ) from None


def _named_numbers(texts: list[str] | None, flag: str) -> tuple[tuple[str, float], ...]:
    parts = (text.rpartition("=") for text in texts or ())
    return tuple((name, _number(number, flag)) for name, _, number in parts)


def _number(text: str, flag: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{flag}: {text!r} is not a number") from None
