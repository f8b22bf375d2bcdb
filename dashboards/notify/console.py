"""A worker prints each alert once it is committed."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from typing import Any

import msgspec

from dashboards.local import local_time, localized, printable
from dashboards.words import unit_label, with_name
from streams.events.archive import time_of
from streams.processor import Processor
from streams.runner import Observer


class Printing(Observer):
    """Adds that to another observer. A shelved alert reaches nobody, so it isn't printed either."""

    def __init__(self, other: Observer, zone: str) -> None:
        self.other, self.zone = other, zone
        self.processors: Mapping[str, Processor] = {}

    def assigned(self, processors: Mapping[str, Processor], broken: Collection[str]) -> None:
        self.processors = dict(processors)
        self.other.assigned(processors, broken)

    def committed(self, processor: Processor, records: int, seconds: float) -> None:
        self.other.committed(processor, records, seconds)

    def polled(self, lag: Callable[[], Mapping[str, int] | None]) -> None:
        self.other.polled(lag)

    def published(self, unit: str, events: Mapping[str, Sequence[bytes]]) -> None:
        self.other.published(unit, events)
        for event in map(msgspec.json.decode, events.get("alerts", ())):
            if not event["shelved_until"]:
                when = local_time(time_of(event, "time" if event["time"] else "onset"), self.zone)
                twin = self.processors.get(unit)
                name = with_name(unit_label(unit, twin.config), unit) if twin else unit
                what = f"{event['alert']} {_state(event)} ({event['severity']})"
                title = f"{event['title']}. " if event["state"] == "resolved" else ""
                with suppress(OSError):  # the twins go on, though nobody reads this
                    print(
                        printable(f"{when}  {name}  {what}: {title}{localized(event['message'], self.zone)}"),
                        flush=True,
                    )


def _state(event: Mapping[str, Any]) -> str:
    """Only an alert whose value has returned is called resolved."""
    if event["state"] == "resolved":
        return "resolved" if event["ended_by"] == "returned" else "ended"
    return "still firing" if event["again"] else "firing"
