"""Times for values that have no true one, chosen so that they never make a true sample late.

The time of receipt would: the gateway's clock may be behind, or its last hour may still be on its way. So
these go by the times that the unit's own samples have shown.

    a retained value        is restated with the unit's next sample. If none comes for two periods, it is
                            restated at its own time, or at that of receipt if it has none.
    a bare value, queued    is restated at the unit's last time, and again with its next sample.
    a death                 is a bad sample just after the unit's last time.
    a birth's values        wait for the node's history, which follows the birth and is older.

A unit has a last time once a measured output has come with a time. Until then the time of receipt stands in.
"""

import math
from collections.abc import Iterable, Mapping
from time import monotonic
from typing import Any, NamedTuple

from streams.bridges.mqtt.sparkplug import News
from streams.bridges.routing import Reading
from streams.bridges.source import noted
from streams.events.measurements import EARLIEST
from twin.plant import Plant

SETTLE = 2.0  # seconds that a birth waits for more history, and the least that a retained value waits


class Held(NamedTuple):
    """A value that is to be restated with its unit's next sample."""

    reading: Reading
    dated: bool  # it isn't restated at any time before its own
    deadline: float  # on the monotonic clock, for restating it even so


class Dating:
    """Each method returns the readings to send. Changes go into `notes`, for the outbox."""

    def __init__(self, plant: Plant, stored: Mapping[str, Any], notes: dict[str, Any]) -> None:
        self.notes = notes
        self._last: dict[str, int] = noted(stored, "last")  # each tag's, as its gateway dated it
        self._held: dict[str, Held] = {}
        self._births = {  # by edge node
            node: [Reading(*reading) for reading in note] for node, note in noted(stored, "born").items()
        }
        self._history_ends = dict.fromkeys(self._births, monotonic() + SETTLE)
        self.follow(plant)

    def follow(self, plant: Plant) -> None:
        """Date these units' values from now on, and drop those that waited for any other."""
        self._neighbours: dict[str, set[str]] = {}  # the tags that share a unit with each
        self._measured: set[str] = set()
        self._wait: dict[str, float] = {}
        for config in plant.units.values():
            channels = config.channels()
            self._measured |= {channel.tag for channel in channels if channel.measured}
            for tag in (tags := {channel.tag for channel in channels}):
                self._neighbours[tag] = self._neighbours.get(tag, set()) | tags
                self._wait[tag] = max(self._wait.get(tag, SETTLE), 2 * config.period)
        self._held = {tag: one for tag, one in self._held.items() if tag in self._neighbours}
        for readings in self._births.values():
            readings[:] = [reading for reading in readings if reading.tag in self._neighbours]

    def has_heard(self, tag: str) -> bool:
        """Whether a sample of the tag has ever come with a time of its own."""
        return tag in self._last

    def live(self, readings: list[Reading], dated: bool = True) -> list[Reading]:
        """Samples, `dated` by their gateway or else on receipt. What stood waiting goes with them."""
        for reading in readings:
            if (old := self._held.get(reading.tag)) and not (old.dated and old.reading.time > reading.time):
                del self._held[reading.tag]
            if dated:
                self._last[reading.tag] = self.notes[f"last {reading.tag}"] = reading.time
        restated = []
        for tag, standing in list(self._held.items()):
            times = [reading.time for reading in readings if reading.tag in self._neighbours[tag]]
            if times and not (standing.dated and max(times) < standing.reading.time):
                restated.append(standing.reading._replace(time=max(times)))
                del self._held[tag]
        return readings + restated

    def retained(self, readings: Iterable[Reading], dated: bool = True) -> list[Reading]:
        """Values that the broker kept from some time ago. One that is known to be superseded is dropped."""
        for reading in readings:
            if not dated or reading.time > self._last.get(reading.tag, EARLIEST):
                deadline = monotonic() + self._wait[reading.tag]
                self._held[reading.tag] = Held(reading._replace(restated=True), dated, deadline)
        return []

    def queued(self, readings: Iterable[Reading]) -> list[Reading]:
        """Bare values that waited in the broker, for nobody knows how long."""
        restated = []
        for reading in readings:
            reading = reading._replace(restated=True)
            self._held.pop(reading.tag, None)
            if (time := self._unit_time(reading.tag)) is not None:
                self._held[reading.tag] = Held(reading, False, math.inf)
            restated.append(reading._replace(time=time or reading.time))
        return restated

    def sparkplug(self, news: News, now: int) -> list[Reading]:
        """What an edge node says as it happens."""
        self._history_ends[news.node] = monotonic() + SETTLE
        if news.kind == "BIRTH":
            self._keep_birth(news.node, self._births.get(news.node, []) + news.readings)
            return []
        if news.kind == "DEATH" and not news.dead:  # such as an earlier connection's will, which came late
            return []
        if news.kind == "DATA" and news.historical:
            return self.live(news.readings)
        readings = self._release(news.node) + self.live(news.readings)
        for tag in news.dead:
            self._held.pop(tag, None)
            readings.append(Reading(tag, (self._unit_time(tag) or now) + 1, None))
        return readings

    def due(self) -> list[Reading]:
        """What has waited long enough."""
        now, readings = monotonic(), []
        for node in [node for node in self._births if self._history_ends[node] < now]:
            readings += self._release(node)
        for tag, standing in self._held.items():
            if standing.deadline < now:
                reading = standing.reading
                time = reading.time if standing.dated else self._unit_time(tag) or reading.time
                readings.append(reading._replace(time=time))
                self._held[tag] = standing._replace(deadline=math.inf)
        return readings

    def _unit_time(self, tag: str) -> int | None:
        heard = self._neighbours[tag] & self._last.keys()
        return max(self._last[other] for other in heard) if heard & self._measured else None

    def _keep_birth(self, node: str, readings: list[Reading]) -> None:
        self._births[node] = self.notes[f"born {node}"] = readings

    def _release(self, node: str) -> list[Reading]:
        if readings := self._births.pop(node, []):
            self.notes[f"born {node}"] = []
        return self.live(readings)
