"""From a plant file's bytes to plain data, whichever way an editor saved it or a mail program pasted it."""

import codecs
import re
import tomllib
import unicodedata
from typing import Any

from twin.errors import InputError
from twin.spec.code_pages import guess_code_page

_QUOTED_OR_ODD_SPACE = re.compile(
    r'"""(?:\\.|[^\\])*?"""|' r"'''.*?'''|" r'"(?:\\.|[^"\\\n])*"|' r"'[^'\n]*'|#[^\n]*"
    r"|(?P<space>[\xa0\u2000-\u200b\u202f\u205f\u2060\u3000\ufeff])",
    re.DOTALL,
)  # fmt: skip


def parse_toml(content: bytes | str) -> dict[str, Any]:
    """The file's tables. A fault is refused with its line, and with any character that is to blame."""
    try:
        text = decode(content) if isinstance(content, bytes) else _plain_spaces(content)
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        page = assumed_code_page(content) if isinstance(content, bytes) else None
        guess = f"; the file is not UTF-8, and was read as {page}" if page else ""
        raise InputError(f"not valid TOML: {error}{_culprit(text, str(error))}{guess}") from None
    except (UnicodeError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}; save it as UTF-8") from None


def decode(content: bytes) -> str:
    """A plant file's text."""
    page = assumed_code_page(content)
    try:
        text = content.decode(page or _utf16(content) or "utf-8-sig")
    except UnicodeDecodeError as error:
        if not page:
            raise
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is neither UTF-8 nor {page}; save the file as UTF-8") from None
    return _plain_spaces(text.replace("\r\n", "\n").replace("\r", "\n"))


def assumed_code_page(content: bytes) -> str | None:
    """The code page that `decode` has to guess; None for a file in Unicode."""
    if _utf16(content):
        return None
    try:
        content.decode()
    except UnicodeDecodeError:
        return guess_code_page(content)
    return None


def _utf16(content: bytes) -> str | None:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in content[:2]:
        return "utf-16-le" if content[0] else "utf-16-be"
    return None


def _plain_spaces(text: str) -> str:
    """No-break spaces and their kin become spaces, except in quotes, where they may be part of a tag."""
    return _QUOTED_OR_ODD_SPACE.sub(lambda found: " " if found["space"] else found[0], text)


def _culprit(text: str, error: str) -> str:
    """The line where the parser stopped, or what to do about a character beyond ASCII there."""
    place = re.search(r"line (\d+), column (\d+)", error)
    if not place:
        return ""
    line = text.split("\n")[int(place[1]) - 1]
    if (character := line[int(place[2]) - 1 :][:1]).isascii():
        return f"; the line begins {line.strip().partition('=')[0][:30]!r}"
    cure = "put a name with such letters in quotes" if character.isalpha() else "type the plain character"
    return f"; there stands {character!r} ({unicodedata.name(character, 'unnamed').lower()}): {cure}"
