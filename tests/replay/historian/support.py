"""Small exports, written on the spot, and their samples as plain tuples."""

import textwrap
from datetime import UTC, datetime

import pytest
import xlsxwriter

from replay.historian import ReadOptions, read
from twin.errors import InputError


def at(text):
    """A UTC time: '06:00' is on 18 May 2026."""
    return datetime.fromisoformat(text if "-" in text else f"2026-05-18 {text}").replace(tzinfo=UTC)


def write(folder, content, name="export.csv", encoding="utf-8"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, str):
        content = textwrap.dedent(content.removeprefix("\n")).encode(encoding)
    path.write_bytes(content)
    return path


def workbook(path, **sheets):
    """Text that starts with # becomes an error cell."""
    with xlsxwriter.Workbook(
        path, {"default_date_format": "dd-mmm-yy hh:mm:ss", "remove_timezone": True}
    ) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for r, row in enumerate(rows):
                for c, cell in enumerate(row):
                    if isinstance(cell, str) and cell.startswith("#"):
                        sheet.write_formula(r, c, "=1/0", None, cell)
                    else:
                        sheet.write(r, c, cell)
    return path


def history(*paths, **options):
    return read(paths, ReadOptions(**options))


def samples(*paths, **options):
    with history(*paths, **options) as found:
        return [row for chunk in found.chunks() for row in chunk.iter_rows()]


def values(*paths, **options):
    return [value for _, _, value in samples(*paths, **options)]


def times(*paths, **options):
    return [time for time, _, _ in samples(*paths, **options)]


def notes(*paths, **options):
    with history(*paths, **options) as found:
        return "\n".join(found.notes)


def refusal(*paths, **options):
    """The message, which must be one line that names the file."""
    with pytest.raises(InputError) as caught:
        history(*paths, **options)
    message = str(caught.value)
    assert "\n" not in message and any(str(path) in message for path in paths)
    return message
