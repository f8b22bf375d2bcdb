"""The journal's sheet: what people told the twin, a row for each entry.

It is an export's near relation, and goes through the same stages: files, times and numbers. Only the columns
are found differently, by their names, since most of them hold text. What an entry means is not judged here.
"""

import logging
import math
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import polars as pl

from replay.historian.files.delimited import SEPARATORS, Delimited
from replay.historian.files.formats import Sheet, open_sheets
from replay.historian.files.grid import Cells, Grid, NoTable
from replay.historian.files.sources import Source, find_sources, naming
from replay.historian.options import ReadOptions
from replay.historian.spreadsheet import unguard
from replay.historian.tables.cells import TIMES, Form
from replay.historian.tables.non_data_rows import is_remark
from replay.historian.tables.table import Table
from replay.historian.tables.vocabulary import Role, is_timely, role, split_unit, squash, words
from replay.historian.times.clocks import find_clocks
from replay.historian.times.day_month import OpenOrder
from replay.historian.times.timeline import Timeline
from replay.historian.times.zones import Localizer
from replay.historian.values.numbers import Numbers
from twin.errors import InputError, suggest

_HEADERS = {  # squashed, and the field's own name first
    "unit": "unit equipment asset machine",
    "action": "action",
    "alert": "alert alarm",
    "signal": "signal",
    "value": "value result",
    "by": "by who operator user author initials",
    "text": "text comment comments note notes remark remarks description",
}
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Row:
    """One entry, as the sheet has it."""

    place: str  # the file and the line, for messages
    time: datetime
    unit: str | None
    fields: dict[str, str | float | datetime]  # those filled of action, alert, signal, value, until, by, text


def read_journal(path: str | Path, options: ReadOptions = ReadOptions()) -> list[Row]:  # noqa: B008
    """The entries in the order written. What was assumed or passed over is logged as a warning.

    Of `options`, only the zone, the order of day and month, and the decimal mark apply: the others describe
    the exports that the same command reads. The time's format and the encoding are tried if all else fails.
    """
    own = ReadOptions(timezone=options.timezone, day_first=options.day_first, decimal=options.decimal)
    try:
        return _read(path, own)
    except InputError:
        if options.time_format or options.encoding:
            with suppress(InputError):
                return _read(path, replace(own, time_format=options.time_format, encoding=options.encoding))
        raise


def _read(path: str | Path, options: ReadOptions) -> list[Row]:
    sheets = [sheet for source in find_sources([path]) for sheet in _open(source, options)]
    rows, warnings, found = [], [], False
    for sheet in sheets:
        with naming(sheet.name):
            if table := _find_table(sheet.grid):
                rows += _entries(table, sheet.name, options)
                found = True
        notes = sheet.grid.notes if table else ["has no column named action, and was skipped"]
        warnings += [f"{sheet.name}: {note}" for note in notes]
    if not found:
        raise InputError(f"{path}: no line names the journal's columns; it needs at least time and action")
    for warning in dict.fromkeys(warnings):
        logging.warning("%s", warning)
    return rows


def _open(source: Source, options: ReadOptions) -> list[Sheet]:
    """Rows of prose say little about their separator, so the header has the last word."""
    with naming(source.name):
        sheets = open_sheets(source, options)
        if isinstance(grid := sheets[0].grid, Delimited):
            grid.typed_by_hand = True
            for separator in (grid.separator, *SEPARATORS):
                grid.separator = separator
                if _find_table(grid):
                    break
        return sheets


def _find_table(grid: Grid) -> Table | None:
    if grid.names is not None:
        names = [name.removeprefix("journal.") for name in grid.names]
        return Table(grid, 0, names, [], None, []) if "action" in map(squash, names) else None
    rows = grid.head(0)
    headers = [at for at, row in enumerate(rows) if "action" in map(squash, row) and sum(map(bool, row)) > 1]
    if not headers:
        return None
    at = next((at for at in headers if any(map(is_timely, rows[at]))), headers[0])
    return Table(grid, at + 1, rows[at], rows[: at + 1], at, [])


def _entries(table: Table, name: str, options: ReadOptions) -> list[Row]:
    lines = _read_rows(table)
    if not lines:
        return []
    schema = {str(at): pl.String for at in range(len(table.names))}
    cells = [[text or None for text in row] for row in table.sample]
    block = pl.DataFrame(cells, schema, orient="row").with_columns(line=pl.Series(lines))
    columns = _named_columns(table.names)
    until = [at for at, header in enumerate(table.names) if "until" in words(header)]
    starts, ends = _timelines(table, [*columns.values()], until, options)
    found: dict[str, list[str | float | datetime | None]] = {
        field: [text and unguard(text) for text in block[str(at)]] for field, at in columns.items()
    }
    if "value" in columns:
        found["value"] = [*_values(table, block, columns["value"], options)]
    if ends:
        found["until"] = [*_times(ends, block)]
    _note_unknown(table, {*columns.values(), *until, *(starts.columns.all if starts.columns else ())})
    rows = []
    for at, (line, time) in enumerate(zip(lines, _times(starts, block), strict=True)):
        if time is None:
            raise InputError(f"line {line}: has no time")
        fields = {field: value for field, column in found.items() if (value := column[at]) is not None}
        rows.append(Row(f"{name}, line {line}", time, str(fields.pop("unit", "")) or None, fields))
    return rows


def _read_rows(table: Table) -> list[int]:
    """Take all of the entries for the table's sample, as a journal is short. Returns their lines."""
    lines, width = [], len(table.names)
    for block in table.grid.blocks(table.start, width):
        for line, *cells in block.cast(pl.String).iter_rows():
            row = [(text or "").strip() for text in cells]
            if not any(row) or row[:width] == table.names or is_remark(row):
                continue
            if any(row[width:]):
                raise InputError(
                    f"line {line}: has more cells than the header; put text that holds "
                    f"{table.grid.separator!r} in quotes"
                )
            if sum(map(bool, row)) == 1 and not re.search(r"\d", text := max(row)):
                table.notes.append(f"line {line} ({text[:40]!r}) has no time and was skipped")
                continue
            table.sample.append(row[:width])
            lines.append(int(line))
    return lines


def _named_columns(names: Cells) -> dict[str, int]:
    squashed, columns = [squash(name) for name in names], {}
    for field, headers in _HEADERS.items():
        if squashed.count(field) > 1:
            raise InputError(f"has several columns named {field}")
        if header := next((header for header in headers.split() if header in squashed), None):
            columns[field] = squashed.index(header)
    return columns


def _timelines(
    table: Table, named: list[int], until: list[int], options: ReadOptions
) -> tuple[Timeline, Timeline | None]:
    """Of the entries' times and of `until`. Either may show the other's order of day and month."""
    others = [at for at in range(len(table.names)) if at not in named + until]
    if not any(table.columns[at] for at in until):
        return _timeline(table, others, options), None
    ending = until + [at for at in others if role(table.names[at]) is Role.ZONE]
    for columns in (others, ending):
        with suppress(OpenOrder):
            if options.day_first is None and (order := _timeline(table, columns, options).order):
                options = replace(options, day_first=order == "dmy")
    starts = _timeline(table, others, options)
    return starts, _timeline(table, ending, replace(options, timezone=_zone_name(starts)))


def _zone_name(timeline: Timeline) -> str | None:
    return str(timeline.stated_zone) if timeline.stated_zone else timeline.options.timezone


def _timeline(table: Table, columns: list[int], options: ReadOptions) -> Timeline:
    """The clock that these columns make up."""

    def only(row: Cells) -> Cells:
        return [text if at in columns else "" for at, text in enumerate(row)]

    view = replace(table, names=only(table.names), sample=[only(row) for row in table.sample])
    filled = [at for at in columns if view.columns[at]]
    if len(filled) == 1 and view.forms[filled[0]] not in TIMES:
        options = replace(options, time_columns=(str(filled[0] + 1),))
    try:
        clock = find_clocks(view, options)[0]
    except NoTable:
        raise InputError(
            "has no column of times; call it time, and write them like 2026-05-08 09:30"
        ) from None
    if view.forms[clock.base[0]] is Form.TEXT and not options.time_format:
        options = replace(options, time_format="%Y-%m-%d %H:%M")  # which `_times` refuses by line
    return Timeline(view, clock, options)


def _times(timeline: Timeline, block: pl.DataFrame) -> list[datetime | None]:
    """For each row; None where its cells are empty."""
    telling = timeline.columns.telling if timeline.columns else []
    written = pl.concat_str(pl.col(*map(str, telling)), separator=" ", ignore_nulls=True)
    filled = block.with_columns(written=written, series=0).filter(pl.col("written") != "")
    rows = timeline.read(filled).with_columns(filled["line"], filled["series"], filled["written"])
    undated = pl.col("time").is_null() | (pl.col("time") < 365 * 86_400e6)
    for line, text in rows.filter(undated).select("line", "written").iter_rows():
        raise InputError(
            f"line {line}: {text!r} in {timeline.table.called(*telling)} is not a date and time like the "
            f"others ({timeline.about})"
        )
    zone = Localizer(timeline.zone, timeline.table.notes)
    placed = [zone.place(rows), *zone.rest()]
    if zone.used:
        timeline.report_zone()
    times = {line: time for part in placed for line, time in part.select("line", "time").iter_rows()}
    return [_EPOCH + timedelta(microseconds=times[line]) if line in times else None for line in block["line"]]


def _values(table: Table, block: pl.DataFrame, column: int, options: ReadOptions) -> list[float | None]:
    reader = Numbers(table, [column], [], options)
    numbers, units = reader.read(column, block[str(column)])
    for line, text, number in zip(block["line"], block[str(column)], numbers, strict=True):
        if text and text != "-" and not math.isfinite(number):
            raise InputError(f"line {line}: {text!r} in {table.called(column)} is not a number")
    stated = [split_unit(table.names[column])[1], *(() if units is None else units)]
    if unit := next(filter(None, stated), None):
        table.notes.append(f"the unit {unit} is not converted: values are taken to be in their tag's unit")
    reader.faults.clear()
    reader.report()
    return [None if number == math.inf else number for number in numbers]


def _note_unknown(table: Table, used: set[int]) -> None:
    for at, name in enumerate(table.names):
        if at not in used and table.columns[at] and name != "v":  # the version of an exported event
            hint = suggest(name, ["time", *_HEADERS, "until"])
            table.notes.append(f"{table.called(at)} is none of the journal's columns, and is ignored; {hint}")
