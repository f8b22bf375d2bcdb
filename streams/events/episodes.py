"""A unit's past alerts, each from its raising to its end, with people's answers."""

from datetime import datetime
from operator import itemgetter
from typing import Any, NamedTuple

from streams.events.archive import FAR, Archive, time_of
from streams.log.protocol import Log
from twin.alerts.rule import Ending, Severity


class Raising(NamedTuple):
    """One time that an alert was raised. An earlier release stored no value and no limits."""

    time: datetime
    onset: datetime
    message: str
    value: float | None
    low: float | None
    high: float | None
    value_unit: str | None


class Episode(NamedTuple):
    """An alert, from its raising to its end. Its title, message and size are those of its last raising."""

    alert: str
    severity: Severity
    message: str
    fired: datetime
    resolved: datetime | None
    onset: datetime
    size: float | None
    title: str | None = None  # an earlier release stored none
    raisings: tuple[Raising, ...] = ()  # the first, and each time that it changed
    notified: tuple[datetime, ...] = ()  # each time that it was raised, or raised again, while not shelved
    acknowledged: datetime | None = None  # since it was last raised
    shelved_until: datetime | None = None  # the end of the last shelving that covered it
    ended_by: Ending | None = None  # only "returned" is a recovery; an earlier release stored none
    ending: str = ""  # the message of its end


def read_episodes(log: Log, run: str, unit: str) -> list[Episode]:
    """All of a unit's alerts."""
    return episodes_before(Archive(log, run, unit), FAR)


def episodes_before(archive: Archive, until: int) -> list[Episode]:
    """A unit's alerts in the order that they were raised, with people's answers, as known before a time."""
    answers = (x for x in archive.events("journal") if x["alert"] and time_of(x, "taken") < until)
    episodes: list[Episode] = []
    active: dict[str, int] = {}
    for event in sorted([*answers, *archive.events("alerts", until=until)], key=itemgetter("position")):
        name, time = event["alert"], datetime.fromisoformat(event["time"] or event["onset"])
        if event.get("state") == "firing" and not (event.get("again") and name in active):
            active[name], onset = len(episodes), datetime.fromisoformat(event["onset"])
            episodes.append(Episode(name, event["severity"], event["message"], time, None, onset, None))
        if name in active:
            after = _answered if "action" in event else _changed
            episodes[active[name]] = after(episodes[active[name]], event, time)
        if event.get("state") == "resolved":
            active.pop(name, None)
    return episodes


def _answered(episode: Episode, entry: dict[str, Any], time: datetime) -> Episode:
    """An active alert after an entry of the journal."""
    if entry["action"] == "ack":
        return episode._replace(acknowledged=time)
    if entry["action"] == "shelve":
        return episode._replace(shelved_until=datetime.fromisoformat(entry["until"]))
    if entry["action"] == "unshelve" and episode.shelved_until:
        return episode._replace(shelved_until=min(episode.shelved_until, time))
    return episode


def _changed(episode: Episode, event: dict[str, Any], time: datetime) -> Episode:
    """An active alert after one of its own events."""
    if event["state"] == "resolved":
        return episode._replace(resolved=time, ended_by=event.get("ended_by"), ending=event["message"])
    numbers = map(event.get, ("value", "low", "high", "value_unit"))
    raising = Raising(time, datetime.fromisoformat(event["onset"]), event["message"], *numbers)
    if not episode.raisings or raising[1:] != episode.raisings[-1][1:]:  # a shelving's end only repeats it
        episode = episode._replace(raisings=(*episode.raisings, raising), title=event.get("title"))
    episode = episode._replace(message=event["message"], size=event.get("size"), acknowledged=None)
    if shelved := event.get("shelved_until"):
        return episode._replace(shelved_until=datetime.fromisoformat(shelved))
    return episode._replace(notified=(*episode.notified, time))
