"""Tells a file's format from its first bytes, and opens it."""

import re
from contextlib import suppress
from typing import NamedTuple

from replay.historian.files import json_rows
from replay.historian.files.decoding import Text
from replay.historian.files.delimited import Delimited
from replay.historian.files.grid import Grid, NoTable
from replay.historian.files.parquet import parquet
from replay.historian.files.sources import Source
from replay.historian.options import ReadOptions
from twin.errors import InputError

_WORKBOOKS = (b"PK\3\4", b"\xd0\xcf\x11\xe0")


class Sheet(NamedTuple):
    """A file, or one sheet of a workbook."""

    name: str  # for messages
    title: str  # the tag of a series that has no other name
    grid: Grid


def open_sheets(source: Source, options: ReadOptions) -> list[Sheet]:
    """One for most formats; a workbook can have several."""
    start = source.start()
    if not start.startswith(_WORKBOOKS):
        return [Sheet(source.name, source.stem, _grid(source, start, options))]
    from replay.historian.files.workbook import sheets  # fastexcel takes a while to load

    found = sheets(source.whole(), options.sheet)
    if not found:
        raise NoTable("is empty")
    return [
        Sheet(f"{source.name}, sheet {name}", name if options.sheet or len(found) > 1 else source.stem, grid)
        for name, grid in found.items()
    ]


def _grid(source: Source, start: bytes, options: ReadOptions) -> Grid:
    if start.startswith(b"PAR1") and not start[4:8].decode("latin-1").isprintable():
        return parquet(source)
    text = Text(source, options.encoding, [])
    opening = start.decode(text.encoding or "utf-8-sig", "ignore")
    if re.match(r'\s*((\[\s*){1,2}\{|\{\s*\n)\s*"', opening):
        return json_rows.json_document(source, text.encoding)
    if re.match(r'(\s*(#|//|```).*\n)?\s*\{\s*"', opening):
        try:
            return json_rows.json_lines(text)
        except InputError:
            with suppress(InputError):  # one object may begin on its first line, and go on for many
                return json_rows.json_document(source, text.encoding)
            raise
    return Delimited(text, options.separator)
