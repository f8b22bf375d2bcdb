"""Keeping a unit's steady inputs from going stale.

An OPC UA server and a Sparkplug node report only changes, and a twin drops an input that is older than its
`max_age`. So for as long as a source knows that an input still has its last value, it sends that value again,
marked as *restated*.

A restatement moves the unit's clock like any record. It is therefore dated by the plant's clock, as far as
the source has seen it, and restatements are spaced by that clock too.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

from twin.spec.config import UnitConfig

RESTATE_EVERY = 60.0  # seconds, or a third of the shortest `max_age` of an input
Held = TypeVar("Held")


class Sighting(NamedTuple):
    """The device's clock had reached `time` when the bridge's read `at`."""

    time: int
    at: int

    def least(self, now: int) -> int:
        """What the device's clock reads by now, at the least."""
        return self.time + max(now - self.at, 0)


class Restater:
    """Decides when one unit's inputs are restated. Times are in ms."""

    def __init__(self, config: UnitConfig) -> None:
        inputs = [channel for channel in config.channels() if not channel.measured]
        self.inputs = list(dict.fromkeys(channel.tag for channel in inputs))
        self._every = 1000 * min([RESTATE_EVERY, *(channel.max_age / 3 for channel in inputs)])
        self._last: int | None = None

    def hasten(self) -> None:
        """Make the next restatement due at once."""
        self._last = None

    def overtaken(self, tag: str, time: int) -> int | None:
        """If an input's change has arrived after a restatement that is dated later, that one's time.

        The twin would go back to the old value there, so the next restatement is due at once.
        """
        last = self._last
        if tag not in self.inputs or last is None or not 0 < last - time < self._every:
            return None
        self.hasten()
        return last

    def due(self, time: int, held: Callable[[str], Held | None]) -> list[Held] | None:
        """The values to restate at this time, or None if it is too soon. `held` gives a tag's, if known.

        A clock that has gone back makes them due as well, so that one wild date can't suspend them.
        """
        if self._last is not None and abs(time - self._last) < self._every:
            return None
        self._last = time
        return [value for tag in self.inputs if (value := held(tag)) is not None]
