"""What happened to a unit in a window, besides its ticks: alerts, the journal, and what was unwatched.

Times are epoch milliseconds.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import polars as pl

from dashboards.local import local_time
from dashboards.pages.trends import SPAN
from streams.events.archive import Archive, Description, time_of
from streams.events.measurements import epoch_ms
from streams.events.past import Episode, episodes_before
from streams.events.snapshots import FIRST_RELEASE

UNRECORDED = "The release that ran it didn't record whether it was watching."


class Story(NamedTuple):
    """All as it stood at the window's end."""

    unit: str
    descriptions: list[Description]  # those in force in the window
    episodes: list[Episode]  # the alerts above `info` that stood in it
    entries: list[dict[str, Any]]  # the journal's events, in order of time
    unwatched: pl.DataFrame  # spans in the lane `watch`, each named after its watch


def read_story(archive: Archive, since: int, until: int, ticked: tuple[int, int]) -> Story:
    """`ticked` is the span of the unit's ticks in the window."""
    descriptions = [
        one for one in archive.descriptions if max(since, one.since) < min(until, one.until)
    ] or archive.descriptions[-1:]
    episodes = [
        episode
        for episode in episodes_before(archive, until)
        if episode.severity != "info" and (episode.resolved is None or epoch_ms(episode.resolved) >= since)
    ]
    entries = [x for x in archive.events("journal") if time_of(x) < until and _end(x) >= since]
    spans = [
        ("watch", name, reason, max(start, ticked[0]), min(end, ticked[1]))
        for name, reason, start, end in _unwatched(archive, descriptions)
    ]
    rows = [(*span, span[4] - span[3]) for span in spans if span[3] < span[4]]
    unwatched = pl.DataFrame(rows, SPAN, orient="row").sort("start")
    return Story(archive.unit, descriptions, episodes, sorted(entries, key=time_of), unwatched)


def _end(entry: Mapping[str, Any]) -> int:
    return max(time_of(dict(entry)), time_of(dict(entry), "until"))


def _unwatched(archive: Archive, descriptions: list[Description]) -> Iterator[tuple[str, str, int, int]]:
    """A watch is not watching until an event says that it is, and it ends with its description."""
    events = list(archive.events("watches"))
    for description in descriptions:
        names = [*description.config.bands()] or sorted({event["watch"] for event in events})
        is_old = description.release == FIRST_RELEASE
        for name in names:
            reason, start = UNRECORDED if is_old else "It waits for the first tick.", description.since
            for event in (event for event in events if event["watch"] == name and not is_old):
                time = min(max(time_of(event), description.since), description.until)
                if reason:
                    yield name, reason, start, time
                reason, start = event["reason"], time
            if reason:
                yield name, reason, start, description.until


def said(entry: Mapping[str, Any], zone: str) -> str:
    """An entry of the journal in words, without its time and its author."""
    words = [entry["action"], entry["alert"] or entry["signal"]]
    words += [entry["value"] is not None and f"= {entry['value']:g}"]
    words += [entry["until"] and f"until {local_time(time_of(dict(entry), 'until'), zone)}"]
    return ": ".join(filter(None, [" ".join(filter(None, words)), entry["text"]]))
