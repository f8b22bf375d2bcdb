"""From a plant file's bytes to plain data."""

import codecs
import tomllib
from typing import Any

from twin.errors import InputError


def parse_toml(content: bytes | str) -> dict[str, Any]:
    try:
        return tomllib.loads(decode(content) if isinstance(content, bytes) else content)
    except (tomllib.TOMLDecodeError, UnicodeError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}") from None


def decode(content: bytes) -> str:
    """A plant file's text, whichever way a Windows editor saved it."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16")
    elif b"\0" in content[:2]:
        text = content.decode("utf-16-le" if content[0] else "utf-16-be")
    else:
        try:
            text = content.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = content.decode("cp1252")
    return text.replace("\r\n", "\n").replace("\r", "\n")
