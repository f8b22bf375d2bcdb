"""Times as people at the plant read them. Events keep UTC, in their sentences too."""

import re
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from streams.events.measurements import as_datetime

_SENTENCE_TIME = re.compile(r"\b(\d{4}-\d\d-\d\d \d\d:\d\d) UTC\b")  # as `clock_time` writes it
_FORM = "%Y-%m-%d %H:%M %Z"


def local_time(time: int, zone: str) -> str:
    """Epoch milliseconds, like 2026-05-08 09:30 CEST."""
    return as_datetime(time).astimezone(ZoneInfo(zone)).strftime(_FORM)


def localized(message: str, zone: str) -> str:
    """An alert's message, with its times in the plant's zone."""

    def moved(match: re.Match[str]) -> str:
        try:
            return (
                datetime.fromisoformat(match[1])
                .replace(tzinfo=UTC)
                .astimezone(ZoneInfo(zone))
                .strftime(_FORM)
            )
        except (ValueError, OverflowError):  # somebody's text, which only looks like a time
            return match[0]

    return _SENTENCE_TIME.sub(moved, message)


def printable(text: str) -> str:
    """One line with no control characters, so that a tag's name can't steer a terminal or add a header."""
    return "".join(character if character.isprintable() else " " for character in text)
