"""CSV and its kin.

The separator is the one that leaves most of the text in cells that are times or numbers. Polars parses each
block; one with quotes that Polars can't follow goes to Python's slower and more forgiving parser.
"""

import csv
import io
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain, islice

import polars as pl

from replay.historian.files import limits
from replay.historian.files.decoding import Text
from replay.historian.files.grid import HEAD_CELLS, HEAD_ROWS, Cells, NoTable
from replay.historian.tables.cells import TIMES, Form, form, with_suffix
from twin.errors import InputError

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}  # first wins a tie
_BLOCK_CELLS = 3_000_000
_WHOLE_ROW = re.compile(rb'(?m)^"((?:[^"\n]|"")*+)"[,;\t]*$')
_FORMULA = re.compile(rb'(?<![^,;\t\n])=("[^"\n]*")')
csv.field_size_limit(2 * limits.LINE_BYTES)


class Delimited:
    names = None
    typed_by_hand = False  # then a short last row is no sign that the file was cut

    def __init__(self, text: Text, separator: str | None) -> None:
        self.text, self.notes = text, text.notes
        self.wrapping: re.Pattern[bytes] | None = None
        lines = self._opening()
        if not lines:
            raise NoTable("is empty")
        if re.match(r"\s*<(\?xml|!doctype|html|table)", lines[0], re.IGNORECASE):
            raise NoTable("is HTML or XML, not a table; open it in a spreadsheet and save it as CSV or xlsx")
        self.wrapping = _wrapping(lines)
        if self.wrapping:
            lines = self._opening()
        declared = re.fullmatch(r'"?sep=([ -~\t])"?\s*', lines[0])
        self.separator = separator or (declared[1] if declared else _separator(lines))
        self.format = f"{text.encoding or 'text'} with {SEPARATORS.get(self.separator, repr(self.separator))}"

    def head(self, start: int) -> list[Cells]:
        rows = _split(self._lines(start, 8 * HEAD_CELLS), self.separator)
        limits.check_columns(max(map(len, rows), default=0))
        return rows

    def blocks(self, start: int, width: int, numeric: Collection[int] = ()) -> Iterator[pl.DataFrame]:
        line, before = start + 1, b""
        for block in self._from(start):
            if not block.endswith(b"\n"):
                if not self.typed_by_hand:
                    self._check_end(before[-100_000:] + block, line + block.count(b"\n"), width)
                block += b"\n"
            for part in _parts(block, width):
                frame = self._parse(part, line, width, numeric).with_row_index("line", line)
                line += frame.height
                yield frame
            before = block

    def _opening(self) -> list[str]:
        return [line for line in self._lines(0, 4 * HEAD_CELLS) if line.strip()]

    def _from(self, start: int) -> Iterator[bytes]:
        blocks = self.text.blocks()
        if self.wrapping is _WHOLE_ROW:
            blocks = (_WHOLE_ROW.sub(lambda row: row[1].replace(b'""', b'"'), block) for block in blocks)
        elif self.wrapping:
            blocks = map(partial(self.wrapping.sub, rb"\1"), blocks)
        for block in blocks:
            if (count := block.count(b"\n")) < start:
                start -= count
            else:
                return filter(None, chain([block.split(b"\n", start)[-1]], blocks))
        return iter(())

    def _lines(self, start: int, most_bytes: int) -> list[str]:
        lines = []
        for line in islice(chain.from_iterable(map(io.BytesIO, self._from(start))), HEAD_ROWS):
            lines.append(line.decode())
            if (most_bytes := most_bytes - len(line)) < 0 and len(lines) >= 10:
                break
        return lines

    def _parse(self, block: bytes, line: int, width: int, numeric: Collection[int]) -> pl.DataFrame:
        text = {str(column): pl.String for column in range(width + 1)}
        quoted = b'"' in block
        if self.separator != " " and not (quoted and f'{self.separator} "'.encode() in block):
            for typed in (numeric, ()) if numeric else ((),):
                with suppress(pl.exceptions.ComputeError):
                    frame = pl.read_csv(
                        block,
                        has_header=False,
                        separator=self.separator,
                        schema=text | {str(column): pl.Float64 for column in typed},
                        truncate_ragged_lines=True,
                        missing_columns="insert",
                        extra_columns="ignore",
                        raise_if_empty=False,
                    )
                    if not quoted or frame.height == block.count(b"\n"):
                        return frame
        lines = io.StringIO(block.decode()).readlines()
        rows = _split(lines, self.separator)
        for at, row in enumerate(rows):
            self._check_row(row, lines[at], line + at, width)
        cells = [[row[at] or None if at < len(row) else None for row in rows] for at in range(width + 1)]
        return pl.DataFrame(cells, text, orient="col")

    def _check_row(self, row: Cells, text: str, line: int, width: int) -> None:
        swallowed = [cell.partition("\n")[2] for cell in row if "\n" in cell]
        if any(rest.count(self.separator) >= max(width - 1, 1) for rest in swallowed):
            raise InputError(f"line {line}: a quote opens and is not closed")
        aligned = self.separator == " " and "  " in text.rstrip()
        if aligned and 0 < len(row) < width and form(row[0]) is not Form.TEXT:
            raise InputError(f"line {line}: a cell is missing, and with spaces as separators it could be any")

    def _check_end(self, tail: bytes, line: int, width: int) -> None:
        """The file ends without a line end. Many are saved so, but so is one that was cut short."""
        *earlier, last = tail.decode(errors="replace").split("\n")[-200:]
        *rows, row = (_split([text], self.separator)[0] or [""] for text in (*earlier, last))
        shapes = [re.sub(r"\d+", "0", cells[0]) for cells in (*rows, row)]
        if rows and (not last.strip() or not any(shape.startswith(shapes[-1]) for shape in shapes[:-1])):
            return  # a closing remark
        expected = min(width, len(rows[-1]), len(rows[len(rows) // 2])) if rows else width
        if len(row) < expected or (last.count('"') % 2 and not "".join(earlier[-1:]).count('"') % 2):
            raise InputError(
                f"line {line}: the file is truncated in mid-row; export it again, or delete that line"
            )
        self.notes.append(
            f"line {line} has no line end; if the file was truncated, its last value is cut short"
        )


def _wrapping(lines: list[str]) -> re.Pattern[bytes] | None:
    """A spreadsheet that didn't split the rows saves each in quotes; text meant for one comes as ="text"."""
    last = [line.encode() for line in lines[-20:]]
    if all(map(_WHOLE_ROW.match, last)) and re.search(rb":\d\d.*[,;\t].*\w", last[-1]):
        return _WHOLE_ROW
    return _FORMULA if any(map(_FORMULA.search, last)) else None


def _separator(lines: list[str]) -> str:
    sample = [line[:2000] for line in lines if re.search(r"\d", line) and not line.startswith("#")]
    sample = sample[-20:] + sample[:-20][:: max(len(sample) // 20, 1)]

    def weight(cells: Cells) -> int:
        return sum(map(str.isalnum, "".join(cells)))

    def score(separator: str) -> int:
        rows = [_split([line], separator)[0] for line in sample]
        good = sum(weight([x for x in row if _is_datum(x)]) for row in rows if len(row) > 1)
        whole = weight([line for line in sample if form(line.strip()) is not Form.TEXT])
        return 0 if separator == " " and (ruled or good <= max(weight(sample) / 3, whole)) else good

    headed = not re.search(r"\d,\d", lines[0])  # so its commas mark no decimals
    ruled = headed and any(all(mark in line for line in lines[:20]) for mark in SEPARATORS if mark != " ")
    ruled |= any(_parts_plainly(lines, mark) for mark in SEPARATORS if mark != " ")
    scores = {separator: score(separator) for separator in SEPARATORS}
    return max(scores, key=scores.__getitem__) if any(scores.values()) else ","


def _is_datum(cell: str) -> bool:
    return form(cell) is not Form.TEXT or (" " in cell and with_suffix(cell) is not None)


def _parts_plainly(lines: list[str], separator: str) -> bool:
    """Does it part the last line into a time and numbers, and a line of words into as many?"""
    forms = [form(text) for text in _split([lines[-1][:2000]], separator)[0]]
    headed = any(x.count(separator) == len(forms) - 1 and not re.search(r"\d", x) for x in lines[:50])
    return headed and len(forms) > 1 and forms[0] in TIMES and Form.TEXT not in forms


def _split(lines: list[str], separator: str) -> list[Cells]:
    """A row for each line. One that spans several lines is followed by empty ones, to keep the count."""
    if separator == " ":
        lines = [line.strip(" \n") + "\n" for line in lines]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows: list[Cells] = []
    for row in reader:
        rows.append([cell.strip() for cell in row])
        rows += [[]] * (reader.line_num - len(rows))
    return rows


def _parts(block: bytes, width: int) -> Iterator[bytes]:
    """The block, cut up if it has so many short rows that padding them would take much memory."""
    if width < 32 or block.count(b"\n") * width <= _BLOCK_CELLS:
        yield block
        return
    lines = io.BytesIO(block)
    while part := b"".join(islice(lines, _BLOCK_CELLS // width)):
        yield part
