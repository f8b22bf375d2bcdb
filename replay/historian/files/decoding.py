"""Any text file as blocks of whole lines, in UTF-8 with \\n line ends.

A byte-order mark names the encoding, and so do the zero bytes of UTF-16. Otherwise a line is UTF-8 if it can
be, as other text almost never is by chance, and in a code page if it can't. Which one is a guess, made
once for the file, and helped by the words that headers and times are known to use.
"""

import codecs
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from replay.historian.files import limits
from replay.historian.files.sources import Source
from replay.historian.tables.vocabulary import role
from replay.historian.times.spellings import HALVES
from twin.errors import InputError
from twin.spec.code_pages import WESTERN, guess_code_page

BLOCK_BYTES = limits.LINE_BYTES
ASSUMED = "--encoding names another"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Text:
    """A file of text. `encoding` is the one that was given or is marked, if any."""

    def __init__(self, source: Source, encoding: str | None, notes: list[str]) -> None:
        start = source.start()
        self.source, self.notes, self.encoding = source, notes, encoding or _marked_encoding(start)
        self.code_page: str | None = None  # the guess, once one is needed
        if not self.encoding and len(re.findall(rb"[\0-\x08\x0e-\x19\x1c-\x1e]", start)) > len(start) / 50:
            raise InputError("is a binary file, not text, a workbook or Parquet")

    def blocks(self) -> Iterator[bytes]:
        """Only the last block can lack a final line end."""
        rest = b""
        for piece in self._pieces():
            if b"\0" in piece:
                raise InputError("holds zero bytes, so it is binary or damaged; if not, give its --encoding")
            if b"\r" in piece or rest.endswith(b"\r"):
                piece, rest = _plain_line_ends(rest + piece), b""
            first = piece.find(b"\n")
            if len(rest) + (len(piece) if first < 0 else first) > limits.LINE_BYTES:
                raise InputError(f"has a line longer than the limit of {limits.LINE_BYTES // limits.MB} MB")
            if end := _last_row_end(piece, rest.count(b'"')):
                yield self._utf8(b"".join((rest, memoryview(piece)[:end])))
                rest = b""
            rest += piece[end:]
        if rest := rest.rstrip(b"\x1a").replace(b"\r", b"\n"):  # DOS ended files with Ctrl-Z
            yield self._utf8(rest)

    def _pieces(self) -> Iterator[bytes]:
        pieces = self.source.pieces(BLOCK_BYTES)
        if not self.encoding:
            yield from pieces
            return
        try:
            yield from (text.encode() for text in codecs.iterdecode(pieces, self.encoding))
        except UnicodeError as error:
            reason = getattr(error, "reason", error)
            raise InputError(f"is truncated, or not {self.encoding} ({reason}); see --encoding") from None

    def _utf8(self, block: bytes) -> bytes:
        if block.isascii():
            return block
        block = block.replace(codecs.BOM_UTF8, b"")  # files that were joined have a mark each
        if _is_utf8(block):
            return block
        lines = block.split(b"\n")
        if not self.code_page:
            foreign = islice((line for line in lines if not _is_utf8(line)), 5000)
            self.code_page = guess_code_page(b"\n".join(foreign), _is_known)
            name = "Windows-1252" if self.code_page == WESTERN else self.code_page
            self.notes.append(f"is not UTF-8, so it was read as {name} ({ASSUMED})")
        if self.code_page != WESTERN:  # a short line of Chinese can be UTF-8 by chance
            with suppress(UnicodeDecodeError):
                return block.decode(self.code_page).encode()
        return b"\n".join(x if _is_utf8(x) else x.decode(self.code_page, "replace").encode() for x in lines)


def _is_known(word: str) -> bool:
    return not word.isascii() and len(word) > 1 and (role(word) is not None or word.lower() in HALVES)


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    for encoding, zeros, letters in (
        ("utf-16-le", start[1::2], start[::2]),
        ("utf-16-be", start[::2], start[1::2]),
    ):
        if zeros.count(0) > len(zeros) / 2 and not re.search(rb"[\0-\x08]", letters):
            return encoding
    return None


def _plain_line_ends(data: bytes) -> bytes:
    """A final \\r is left alone, since its \\n may open the next piece."""
    body, last = (data[:-1], b"\r") if data.endswith(b"\r") else (data, b"")
    return body.replace(b"\r\n", b"\n").replace(b"\r", b"\n") + last


def _last_row_end(piece: bytes, quotes_before: int) -> int:
    """Where to cut: after the last line end, or a few lines earlier if that one is inside quotes."""
    last = end = piece.rfind(b"\n") + 1
    if quotes_before or b'"' in piece:
        quotes = quotes_before + piece.count(b'"', 0, end)
        for _ in range(100):
            if quotes % 2 == 0 or (not end and len(piece) < BLOCK_BYTES):
                return end
            earlier = piece.rfind(b"\n", 0, max(end - 1, 0)) + 1
            quotes, end = quotes - piece.count(b'"', earlier, end), earlier
    return last


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True
