"""What a unit did over a run, read back from its derived streams."""

from dataclasses import dataclass
from datetime import datetime
from operator import itemgetter
from typing import Any, NamedTuple

import polars as pl

from streams.events.archive import FAR, Archive, time_of
from streams.events.frames import read_frame
from streams.log.protocol import Log
from twin.core.alerts import Severity
from twin.errors import InputError
from twin.plant import Plant
from twin.spec.config import UnitConfig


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


@dataclass(frozen=True)
class Past:
    unit: str
    config: UnitConfig
    ticks: pl.DataFrame  # time, position, the estimates, and the advice with its status
    modes: pl.DataFrame
    episodes: list[Episode]
    rejected: pl.DataFrame


def read_pasts(log: Log, run: str, plant: Plant) -> list[Past]:
    """Those of the units that have ticked."""
    pasts = (_read_past(log, run, unit, config) for unit, config in plant.units.items())
    if not (ticked := [past for past in pasts if len(past.ticks)]):
        raise InputError(f"run {run!r} has no estimates yet; `twinctl run --run {run}` runs its twins")
    return ticked


def _read_past(log: Log, run: str, unit: str, config: UnitConfig) -> Past:
    ticks, modes, rejected = (
        read_frame(log, run, stream, unit, config) for stream in ("estimates", "modes", "rejected")
    )
    if config.SETPOINTS:
        advice = read_frame(log, run, "setpoints", unit, config).drop("position", "solver")
        ticks = ticks.join(advice, on="time", maintain_order="left")
    return Past(unit, config, ticks, modes, read_episodes(log, run, unit, config), rejected)


def read_episodes(log: Log, run: str, unit: str, config: UnitConfig) -> list[Episode]:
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
