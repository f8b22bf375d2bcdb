"""Rewrites a workbook's XML before fastexcel reads it, where that would give other than what the user sees.

- An error like #VALUE! would be an empty cell, so it is retyped as text.
- A cell that shows 72.5% holds 0.725, so it is multiplied out.
- A sheet is loaded as one full rectangle, so a stray cell in a far corner would take gigabytes. Where a sheet
  is mostly void, its long runs of empty rows and columns are closed up.
"""

import io
import re
import zipfile
from collections.abc import Iterable
from dataclasses import dataclass, field
from decimal import Decimal
from xml.etree import ElementTree

from replay.historian.files import limits
from replay.historian.files.grid import HEAD_ROWS
from twin.errors import InputError

_FILLED = re.compile(rb'<(?:\w+:)?c (?:[^>]*? )?r="([A-Z]{1,3})(\d+)"[^>]*(?<!/)>(?!</)')
_REFERENCE = re.compile(rb'(<(?:\w+:)?(?:c|row) (?:[^>]*? )?r=")([A-Z]{0,3})(\d+)"')
_NUMBER = rb"([-+]?\d+(?:\.\d*)?(?:[eE][-+]?\d{1,3})?)"
_SMALL = 1_000_000  # cells of a rectangle that costs little, however empty
_WIDE_GAP = 20  # columns


@dataclass
class Changes:
    """What was done to one sheet."""

    percent: bool = False
    gaps: dict[int, int] = field(default_factory=dict)  # how many empty rows were taken out before a row


def prepare(content: bytes) -> tuple[bytes, dict[str | None, Changes]]:
    """The workbook to read, and the changes by sheet name; None stands for all sheets."""
    changes: dict[str | None, Changes] = {}
    with zipfile.ZipFile(io.BytesIO(content)) as book, zipfile.ZipFile(result := io.BytesIO(), "w") as copy:
        size = sum(part.file_size for part in book.infolist())
        limits.check_unpacked(size, len(content), limits.IN_MEMORY_BYTES)
        sheets, styles = _sheet_names(book), _percent_styles(book)
        for name in book.namelist():
            part = book.read(name)
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                part, percent = _as_shown(part.replace(b' t="e"', b' t="str"'), styles)
                part, gaps = _closed_up(part)
                changes[sheets.get(name.rpartition("/")[2])] = Changes(percent, gaps)
            elif name == "content.xml":
                part, percent = _open_document(part)
                changes[None] = Changes(percent)
            copy.writestr(name, part)
    return result.getvalue(), changes


def _elements(book: zipfile.ZipFile, part: str, path: str) -> list[dict[str, str]]:
    """The attributes of each element at a path like cellXfs/xf, without their namespaces."""
    if part not in book.namelist():
        return []
    try:
        found = ElementTree.fromstring(book.read(part)).findall("{*}" + path.replace("/", "/{*}"))
    except ElementTree.ParseError as error:
        raise InputError(f"is a damaged workbook ({part}: {error})") from None
    return [{key.rpartition("}")[2]: value for key, value in element.items()} for element in found]


def _sheet_names(book: zipfile.ZipFile) -> dict[str, str | None]:
    """By the name of each sheet's file."""
    names = {x.get("id"): x.get("name") for x in _elements(book, "xl/workbook.xml", "sheets/sheet")}
    links = _elements(book, "xl/_rels/workbook.xml.rels", "Relationship")
    return {link.get("Target", "").rpartition("/")[2]: names.get(link.get("Id")) for link in links}


def _percent_styles(book: zipfile.ZipFile) -> list[int]:
    """A % in a number's format multiplies it, unless it is quoted, escaped or only there as padding."""
    codes = {"9": "0%", "10": "0.00%"}  # built in
    for own in _elements(book, "xl/styles.xml", "numFmts/numFmt"):
        codes[own.get("numFmtId", "")] = re.sub(r'"[^"]*"|[\\_*].|\[[^]]*\]', "", own.get("formatCode", ""))
    styles = _elements(book, "xl/styles.xml", "cellXfs/xf")
    return [at for at, style in enumerate(styles) if "%" in codes.get(style.get("numFmtId", ""), "")]


def _as_shown(sheet: bytes, styles: list[int]) -> tuple[bytes, bool]:
    if not styles:
        return sheet, False
    opening = (
        rb'<(?:\w+:)?c (?![^>]*\bt="[^n])[^>]*\bs="(?:%s)"[^>]*(?<!/)>' % "|".join(map(str, styles)).encode()
    )
    formula = rb"\s*(?:<(?:\w+:)?f\b[^>]*>(?:[^<]*</[^>]*>)?\s*)?"
    return _hundredfold(b"(" + opening + formula + rb"<(?:\w+:)?v>)" + _NUMBER, sheet)


def _hundredfold(pattern: bytes, xml: bytes) -> tuple[bytes, bool]:
    """In decimal, since 0.07 * 100 is not 7 in binary."""
    xml, count = re.subn(pattern, lambda x: x[1] + f"{Decimal(x[2].decode()).scaleb(2):f}".encode(), xml)
    return xml, count > 0


def _open_document(xml: bytes) -> tuple[bytes, bool]:
    """LibreOffice's format types its percentages, and writes a run of empty rows or cells as a count."""
    xml = re.sub(rb'(number-rows-repeated=")\d{5,}', rb"\g<1>%d" % HEAD_ROWS, xml)
    xml = re.sub(rb'(number-columns-repeated=")\d{3,}("(?: table:style-name="[^"]*")?/>)', rb"\g<1>99\2", xml)
    return _hundredfold(rb'(office:value-type="percentage"[^>]*? office:value=")' + _NUMBER, xml)


def _closed_up(sheet: bytes) -> tuple[bytes, dict[int, int]]:
    letters, digits, count = set(), set(), 0
    for found in _FILLED.finditer(sheet):
        letters.add(found[1])
        digits.add(found[2])
        count += 1
    columns, rows = sorted(map(_column, letters)), sorted(map(int, digits))
    if not count or columns[-1] * rows[-1] <= max(_SMALL, 4 * count):
        return sheet, {}
    new_columns, new_rows = _renumbered(columns, _WIDE_GAP), _renumbered(rows, HEAD_ROWS)
    if new_columns[columns[-1]] * new_rows[rows[-1]] > limits.SHEET_CELLS:
        raise InputError(
            f"has a sheet whose cells are spread over more than the limit of {limits.SHEET_CELLS:,}"
        )

    def moved(found: re.Match[bytes]) -> bytes:  # a cell that is merely formatted goes anywhere
        column = found[2] and _letters(new_columns.get(_column(found[2]), 1))
        return b'%s%s%d"' % (found[1], column, new_rows.get(int(found[3]), 1))

    gaps, taken = {}, 0
    for old, new in new_rows.items():
        if old - new > taken:
            gaps[new - 1] = old - new - taken
            taken = old - new
    return _REFERENCE.sub(moved, re.sub(rb"<(?:\w+:)?dimension [^>]*/>", b"", sheet)), gaps


def _renumbered(used: Iterable[int], widest: int) -> dict[int, int]:
    """New numbers, under which a gap of more than `widest` is one of two."""
    new, last, shift = {}, 0, 0
    for number in used:
        shift += number - last - 3 if number - last > widest else 0
        new[number], last = number - shift, number
    return new


def _column(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters[::-1]))


def _letters(column: int) -> bytes:
    rest, last = divmod(column - 1, 26)
    return (_letters(rest) if rest else b"") + bytes([ord("A") + last])
