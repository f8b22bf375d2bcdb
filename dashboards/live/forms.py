"""From the fields of a form to an entry in the journal, which checks it as it checks any other."""

import re
from collections.abc import Mapping
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from dashboards.local import local_time
from streams import journal
from streams.events.measurements import Unreadable, epoch_ms, in_zone
from streams.log.protocol import Log
from twin.errors import InputError
from twin.plant import Plant
from twin.spec.quantities import Duration

LONGEST = 366 * 86_400_000  # ms of a shelving or a maintenance


def enter(log: Log, run: str, plant: Plant, form: Mapping[str, str]) -> str:
    """Write the entry, and say what was written. An empty field is one that wasn't given."""
    given, zone = {name: text.strip() for name, text in form.items() if text.strip()}, plant.site.timezone
    unit = given.pop("unit", "")
    config, when, lasting = plant.unit(unit), given.pop("time", None), given.pop("for", None)
    when = given.pop("lab_time", when)  # of the lab value that is withdrawn, which picks it exactly
    time = _moment(when, zone) if when else journal.now_for(log.snapshots(run, [unit]).get(unit))
    fields: dict[str, Any] = dict(given)
    if "value" in given:
        fields["value"] = _number(given["value"])
    if lasting:
        if (length := Duration.parse(lasting).ms) > LONGEST:
            raise InputError(f"{lasting} is over a year; write how long, like 8h or 3d")
        fields["until"] = time + length
    entry = journal.write(log, run, unit, config, fields, time)
    ending = f", until {local_time(entry['until'], zone)}" if "until" in entry else ""
    what = f"{entry['action'].replace('_', ' ')} at {local_time(time, zone)}{ending}"
    return f"Entered {what}. It takes effect when a worker reads it."


def _number(text: str) -> float:
    """A comma could be a decimal mark or part the thousands, so it is refused."""
    if not re.fullmatch(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?", text):
        raise InputError(f"{text[:40]!r} is not a number; write it like 0.35")
    return float(text)


def _moment(text: str, zone: str) -> int:
    """A time without an offset is the plant's."""
    try:
        return epoch_ms(in_zone(datetime.fromisoformat(text), ZoneInfo(zone)))
    except InputError:
        raise
    except (ValueError, OverflowError, Unreadable):
        raise InputError(f"{text[:40]!r} is not a time; write it like 2026-05-08 09:30") from None
