"""The values that Sparkplug's metrics are known to have now.

A node sends a metric only when it changes, so the last value holds until the node dies or a message goes
missing. Those of the plant's tags are kept in the outbox. The others are kept in memory, for a unit that
joins the run later and would otherwise wait for their next change.
"""

from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

from streams.bridges.mqtt.births import is_under
from streams.bridges.source import noted
from streams.events.measurements import Value


class Held(NamedTuple):
    """A metric's value, and since when it has had it."""

    owner: str
    name: str
    time: int
    value: Value


class HeldValues:
    """Changes go into `notes`, for the outbox."""

    def __init__(self, stored: Mapping[str, Any], notes: dict[str, Any]) -> None:
        self.notes = notes
        self.by_tag = {tag: Held(*note) for tag, note in noted(stored, "held").items() if note}
        self._unread: dict[tuple[str, str], Held] = {}  # by owner and name

    def hold(self, tag: str | None, held: Held) -> None:
        """Keep a value, under its tag if a unit reads it."""
        if tag:
            self.by_tag[tag] = self.notes[f"held {tag}"] = held
        else:
            self._unread[held.owner, held.name] = held

    def drop(self, owner: str, but: Collection[str] = ()) -> None:
        """Forget the values of a device, or of a node and its devices."""

        def goes(held: Held) -> bool:
            return is_under(held.owner, owner) and held.owner not in but

        self._unread = {key: held for key, held in self._unread.items() if not goes(held)}
        for tag in [tag for tag, held in self.by_tag.items() if goes(held)]:
            self.drop_tag(tag)

    def drop_tag(self, tag: str) -> None:
        """Forget one tag's value, if it has one."""
        if self.by_tag.pop(tag, None):
            self.notes[f"held {tag}"] = None

    def reroute(self, tag_of: Callable[[str, str], str | None]) -> None:
        """Give every value the tag that its owner and name have now."""
        values, self._unread = [*self.by_tag.values(), *self._unread.values()], {}
        for tag in list(self.by_tag):
            self.drop_tag(tag)
        for held in values:
            self.hold(tag_of(held.owner, held.name), held)
