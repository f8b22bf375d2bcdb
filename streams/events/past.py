"""What a unit did over a run, read back from its derived streams."""

from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import polars as pl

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
    episodes: list[Episode] = []
    firing: dict[str, int] = {}
    for event in read_frame(log, run, "alerts", unit, config).iter_rows(named=True):
        name, time = event["alert"], event["time"]
        if event["again"] and name in firing:
            episodes[firing[name]] = episodes[firing[name]]._replace(
                message=event["message"], size=event["size"]
            )
        elif event["state"] == "firing":
            firing[name] = len(episodes)
            episodes.append(
                Episode(name, event["severity"], event["message"], time, None, event["onset"], event["size"])
            )
        elif (index := firing.pop(name, None)) is not None:
            episodes[index] = episodes[index]._replace(resolved=time)
    return episodes
