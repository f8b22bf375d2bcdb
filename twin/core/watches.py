"""Is each parameter really being watched?

No alert is good news only while something is looking. So each watch says when it starts and stops looking,
and why it isn't. The unit can suspend them all at once, as while the plant is stopped.
"""

from collections.abc import Iterable
from typing import NamedTuple

WATCHING, NOT_WATCHING = "watching", "not watching yet"
AT_FIRST = "It waits for its first samples."


class WatchChange(NamedTuple):
    name: str
    reason: str | None  # why it isn't watching, and what it waits for; None if it is


class Watches:
    """Every change of a reason is an event, so a reason holds no figure that moves from tick to tick."""

    STATE = ("reasons", "suspended")

    def __init__(self, names: Iterable[str]) -> None:
        self.reasons: dict[str, str | None] = dict.fromkeys(names, AT_FIRST)
        self.suspended: str | None = "It waits for the first tick."
        self.changes: list[WatchChange] = []

    def report(self, name: str, reason: str | None) -> None:
        """A watch's own word: None while it could see a drift, or else what it waits for."""
        if reason != self.reasons[name]:
            self.reasons[name] = reason
            if not self.suspended:
                self.changes.append(WatchChange(name, reason))

    def suspend(self, reason: str | None) -> None:
        """Override every watch with one reason, or with None let each speak again."""
        if reason != self.suspended:
            self.suspended = reason
            self.announce()

    def reset(self) -> None:
        """The twin has started afresh."""
        for name in self.reasons:
            self.report(name, AT_FIRST)

    def announce(self) -> None:
        """Say how every watch stands."""
        self.changes = [WatchChange(name, self.suspended or reason) for name, reason in self.reasons.items()]
