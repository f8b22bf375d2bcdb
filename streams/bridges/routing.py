"""From a gateway's samples to the units' records, by tag."""

from collections.abc import Iterable
from typing import NamedTuple

from streams.align import SECONDS
from streams.bridges.gateways import Sample
from streams.bridges.source import Tally
from streams.events import measurements
from streams.events.measurements import Value
from twin.plant import Plant, match_tags

REMEMBERED = 100_000  # names that were looked up despite case and spaces


class Reading(NamedTuple):
    """A sample of one of the plant's tags."""

    tag: str
    time: int
    value: Value
    restated: bool = False
    unit: str | None = None  # the only one to get it, since it is dated by that unit's clock


class Router:
    """Knows which units read which tags."""

    def __init__(self, plant: Plant, tally: Tally) -> None:
        self.plant, self.routes = plant, plant.routes()
        self.tally = tally
        self._loose: dict[tuple[str, ...], str | None] = {}

    def find(self, names: tuple[str, ...]) -> str | None:
        """The plant's tag for the first of these names that has one. An exact match comes first."""
        for name in names:
            if name in self.routes:
                return name
        if names not in self._loose:
            if len(self._loose) > REMEMBERED:
                self._loose.clear()
            matches = match_tags(self.routes, names)
            self._loose[names] = next((matches[name] for name in names if name in matches), None)
        return self._loose[names]

    def readings(self, samples: Iterable[Sample]) -> list[Reading]:
        """The samples that some unit reads. The others are counted."""
        found = []
        for names, time, value, restated in samples:
            if (tag := self.find(names)) is None:
                self.tally.trouble("samples of unknown tags", repr(names[0][:80]))
                continue
            self.tally.counts["samples routed"] += 1
            if isinstance(value, str):
                value = value[:80]
                self.tally.trouble("values that are no number", f"{value!r} for {tag}")
            if time in SECONDS:
                self.tally.trouble(
                    "times that look like epoch seconds, not milliseconds", f"{time} for {tag}"
                )
            found.append(Reading(tag, time, value, restated))
        return found

    def records(self, messages: Iterable[Iterable[Reading]]) -> dict[str, list[bytes]]:
        """One record for each unit and time in a message. The messages are merged by time."""
        routed: list[tuple[tuple[int, str, bool], dict[str, Value]]] = []
        for readings in messages:
            grouped: dict[tuple[int, str, bool], dict[str, Value]] = {}
            for tag, time, value, restated, only in readings:
                for unit in [only] if only else self.routes[tag]:
                    grouped.setdefault((time, unit, restated), {})[tag] = value
            routed += grouped.items()
        records: dict[str, list[bytes]] = {}
        for (time, unit, restated), values in sorted(routed, key=lambda item: item[0][0]):
            encode = measurements.encode_numeric_time if time in SECONDS else measurements.encode
            records.setdefault(unit, []).append(encode(time, values, restated=restated))
        return records
