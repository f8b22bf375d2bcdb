"""A unit's past alerts, each from its firing to its end, with people's answers."""

from datetime import datetime
from operator import itemgetter
from typing import Any, NamedTuple

from streams.events.archive import FAR, Archive, time_of
from streams.log.protocol import Log
from twin.alerts.rule import Severity


class Episode(NamedTuple):
    """An alert, from firing to resolving."""

    alert: str
    severity: Severity
    message: str
    fired: datetime
    resolved: datetime | None
    onset: datetime
    size: float | None
    told: tuple[datetime, ...] = ()  # each time that it fired or was told again, and wasn't shelved
    acknowledged: datetime | None = None  # since it was last told
    shelved_until: datetime | None = None  # by the last shelving that it stood under


def read_episodes(log: Log, run: str, unit: str) -> list[Episode]:
    """All of a unit's alerts."""
    return episodes_before(Archive(log, run, unit), FAR)


def episodes_before(archive: Archive, until: int) -> list[Episode]:
    """A unit's alerts in the order of their firing, with people's answers, as they stood before a time."""
    answers = (x for x in archive.events("journal") if x["alert"] and time_of(x, "taken") < until)
    episodes: list[Episode] = []
    firing: dict[str, int] = {}
    for event in sorted([*answers, *archive.events("alerts", until=until)], key=itemgetter("position")):
        name, time = event["alert"], datetime.fromisoformat(event["time"] or event["onset"])
        if event.get("state") == "firing" and not (event.get("again") and name in firing):
            firing[name], onset = len(episodes), datetime.fromisoformat(event["onset"])
            episodes.append(Episode(name, event["severity"], event["message"], time, None, onset, None))
        if name in firing:
            episodes[firing[name]] = _after(episodes[firing[name]], event, time)
        if event.get("state") == "resolved":
            firing.pop(name, None)
    return episodes


def _after(episode: Episode, event: dict[str, Any], time: datetime) -> Episode:
    """What an alert's event, or an entry of the journal, makes of a standing alert."""
    if event.get("action") == "ack":
        return episode._replace(acknowledged=time)
    if event.get("action") == "shelve":
        return episode._replace(shelved_until=datetime.fromisoformat(event["until"]))
    if event["state"] == "resolved":
        return episode._replace(resolved=time)
    episode = episode._replace(message=event["message"], size=event.get("size"), acknowledged=None)
    if shelved := event.get("shelved_until"):
        return episode._replace(shelved_until=datetime.fromisoformat(shelved))
    return episode._replace(told=(*episode.told, time))
