"""What happened to a unit in a window, besides its ticks: alerts, the journal, and what was unwatched.

Times are epoch milliseconds.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import polars as pl

from dashboards.local import local_time, localized
from dashboards.pages import entries
from dashboards.pages.trends import SPAN
from dashboards.words import latest_value, parameter_labels, title_of, unit_label
from streams.events.archive import Archive, Description, time_of
from streams.events.episodes import Episode, episodes_before
from streams.events.measurements import epoch_ms
from streams.events.snapshots import FIRST_RELEASE
from streams.events.views import present_values
from twin.alerts.catalog import rule_of
from twin.alerts.rule import Rule
from twin.spec.config import UnitConfig

UNRECORDED = "The release that ran it didn't record whether it was watching."


class Timeline(NamedTuple):
    """All as it was at the window's end."""

    unit: str
    descriptions: list[Description]  # those in force in the window
    episodes: list[Episode]  # the alerts above `info` that were active in it
    entries: list[dict[str, Any]]  # the journal, as `entries.in_window` gives it
    unwatched: pl.DataFrame  # spans in the lane `watch`, each named after its parameter's label
    rules: Mapping[str, Rule]
    latest: Mapping[str, float | None]  # for each active alert, the value that it was last judged by

    @property
    def config(self) -> UnitConfig | None:
        """The last in force. A twin that hasn't run has none."""
        return self.descriptions[-1].config if self.descriptions else None

    @property
    def label(self) -> str:
        """What people call the unit."""
        return unit_label(self.unit, self.config) if self.config else self.unit

    def rule(self, alert: str) -> Rule:
        return rule_of(alert, dict(self.rules))

    def title(self, episode: Episode) -> str:
        return title_of(self.rule(episode.alert), episode.title, episode.size)

    def latest_value(self, episode: Episode) -> str:
        """For an active alert, a sentence with its latest value beside the one that raised it."""
        latest = None if episode.resolved else self.latest.get(episode.alert)
        last = episode.raisings[-1]
        return latest_value(
            latest, last.value, last.low, last.high, last.value_unit or self.rule(episode.alert).unit
        )

    def said(self, entry: Mapping[str, Any], zone: str) -> str:
        """An entry of the journal in words."""
        return entries.said(entry, self.config, zone)


def ending(episode: Episode, zone: str) -> str:
    """How an alert ended, as a clause. Only one that returned is said to have recovered."""
    if episode.resolved is None:
        return "still active"
    time = local_time(epoch_ms(episode.resolved), zone)
    if episode.ended_by == "returned":
        return f"back to normal by {time}"
    return f"ended at {time} ({localized(episode.ending, zone).removesuffix('.')})"


def read_timeline(archive: Archive, since: int, until: int, ticked: tuple[int, int]) -> Timeline:
    """`ticked` is the span of the unit's ticks in the window."""
    descriptions = [
        one for one in archive.descriptions if max(since, one.since) < min(until, one.until)
    ] or archive.descriptions[-1:]
    episodes = [
        episode
        for episode in episodes_before(archive, until)
        if episode.severity != "info" and (episode.resolved is None or epoch_ms(episode.resolved) >= since)
    ]
    rules = {name: rule for one in descriptions for name, rule in one.config.rules().items()}
    active = [rule_of(episode.alert, rules) for episode in episodes if episode.resolved is None]
    spans = [
        ("watch", name, reason, max(start, ticked[0]), min(end, ticked[1]))
        for name, reason, start, end in _unwatched(archive, descriptions)
    ]
    rows = [(*span, span[4] - span[3]) for span in spans if span[3] < span[4]]
    unwatched = pl.DataFrame(rows, SPAN, orient="row").sort("start")
    journal, latest = entries.in_window(archive, since, until), _latest(archive, active, until)
    return Timeline(archive.unit, descriptions, episodes, journal, unwatched, rules, latest)


def _latest(archive: Archive, active: list[Rule], until: int) -> Mapping[str, float | None]:
    """The snapshot has every alert's value. An earlier time has only those that are also estimates."""
    snapshot = archive.log.snapshots(archive.run, [archive.unit]).get(archive.unit) if active else None
    if snapshot is None or snapshot.time is None:
        return {}
    if snapshot.time < until:
        return present_values(snapshot)
    values = (archive.last("estimates", until - 1) or {}).get("values", {})
    return {rule.name: values.get(judged_by(rule)) for rule in active}


def judged_by(rule: Rule) -> str | None:
    """The estimate that is the very value which an alert judges, where there is one."""
    if rule.topic == "drift":
        return f"{rule.estimate}_judged"
    return rule.estimate if rule.topic == "limit" or rule.estimate.endswith("_judged") else None


def _unwatched(archive: Archive, descriptions: list[Description]) -> Iterator[tuple[str, str, int, int]]:
    """A watch is not watching until an event says that it is, and it ends with its configuration."""
    events = list(archive.events("watches"))
    for description in descriptions:
        labels = parameter_labels(description.config) or {x["watch"]: x["watch"] for x in events}
        is_old = description.release == FIRST_RELEASE
        for name, label in labels.items():
            reason, start = UNRECORDED if is_old else "It waits for the first tick.", description.since
            for event in (event for event in events if event["watch"] == name and not is_old):
                time = min(max(time_of(event), description.since), description.until)
                if reason:
                    yield label, reason, start, time
                reason, start = event["reason"], time
            if reason:
                yield label, reason, start, description.until
