"""A unit's journal as it reads today, after the entries that end or withdraw earlier ones.

An entry here is a journal event whose `time` and `until` are epoch milliseconds.
"""

from collections import Counter
from collections.abc import Mapping
from functools import reduce
from operator import itemgetter
from typing import Any, cast

from dashboards.local import local_time
from dashboards.words import signal_label
from streams.events.archive import Archive, time_of
from twin.core.journal import LAB_VALUES, Entry, Window, windows_after, without_withdrawn
from twin.spec.config import UnitConfig

ACTIONS = {"end_maintenance": "end of maintenance", "withdraw": "withdraw the lab value of"}


def _as_made(archive: Archive) -> list[Any]:
    return [
        event | {"time": time_of(event), "until": event["until"] and time_of(event, "until")}
        for event in archive.events("journal")
    ]


def samples_and_calibrations(archive: Archive) -> list[Entry]:
    """The lab values that haven't been withdrawn, and the calibrations, in order of time."""
    kept = without_withdrawn(entry for entry in _as_made(archive) if entry["signal"])
    return sorted(kept, key=itemgetter("time"))


def in_window(archive: Archive, since: int, until: int) -> list[dict[str, Any]]:
    """Those that are dated in a window, or still in force at its start, in order of time.

    Each also says whether it is a lab value that `is_withdrawn`, or one that `can_be_withdrawn`.
    """
    entries = _as_made(archive)
    kept = [cast(dict[str, Any], x) for x in samples_and_calibrations(archive) if x["action"] == "lab"]
    newer, recent = Counter[str](), set()
    for lab in reversed(kept):
        newer[lab["signal"]] += 1
        recent |= {lab["position"]} if newer[lab["signal"]] <= LAB_VALUES else set()
    valid = {lab["position"] for lab in kept}
    windows = reduce(windows_after, entries, list[Window]())
    last_shelving = {
        x["alert"]: x for x in entries if x["action"] in ("shelve", "unshelve") and x["time"] < since
    }

    def is_in_force(entry: Mapping[str, Any]) -> bool:
        if entry["action"] == "maintenance":
            return any(start == entry["time"] and end >= since for start, end in windows)
        return (
            entry["action"] == "shelve" and last_shelving[entry["alert"]] is entry and entry["until"] >= since
        )

    return [
        entry
        | {
            "is_withdrawn": entry["action"] == "lab" and entry["position"] not in valid,
            "can_be_withdrawn": entry["action"] == "lab" and entry["position"] in recent,
        }
        for entry in sorted(entries, key=itemgetter("time"))
        if entry["time"] < until and (entry["time"] >= since or is_in_force(entry))
    ]


def said(entry: Mapping[str, Any], config: UnitConfig | None, zone: str) -> str:
    """An entry in words, without its time and its author."""
    signal, unit = entry["signal"], ""
    if config and signal in config.tags:
        signal, unit = signal_label(config, signal), config.tags[signal].unit or config.unit_of(signal)
    words = [ACTIONS.get(entry["action"], entry["action"]), entry["alert"] or signal]
    words += [f"= {entry['value']:g}", unit] if entry["value"] is not None else []
    words += [entry["until"] and f"until {local_time(entry['until'], zone)}"]
    words += [entry["is_withdrawn"] and "(withdrawn)"]
    return ": ".join(filter(None, [" ".join(filter(None, words)), entry["text"]]))
