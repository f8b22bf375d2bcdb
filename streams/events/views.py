"""A unit at one moment, as plain data: what `state` prints.

The present comes from the latest snapshot, and the past from the stored events. Neither runs a twin, so a
view is what the release of that day said, whatever the mathematics is now.
"""

import logging
from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

from streams.events import snapshots
from streams.events.archive import Archive, time_of
from streams.events.derived import advice_names, rounded, significant
from streams.events.measurements import rfc3339
from streams.events.migrations import watch_code
from streams.log.protocol import Snapshot
from twin.alerts.catalog import rule_of
from twin.alerts.watches import NOT_WATCHING, WATCHING
from twin.errors import InputError

logger = logging.getLogger(__name__)


class AlertView(TypedDict):
    """An active alert, as it was last raised."""

    severity: str
    onset: str
    message: str
    acknowledged: bool
    title: str
    tags: list[str]
    value: float | None
    low: float | None
    high: float | None
    value_unit: str | None


class WatchView(TypedDict):
    state: str  # "watching" or "not watching yet"
    reason: str | None
    code: str | None


class View(TypedDict):
    unit: str
    kind: str
    position: int
    time: str | None  # of the tick
    mode: str | None
    alerts: list[str]  # those that are firing
    estimates: dict[str, float | None]
    status: str | None
    setpoints: dict[str, float | None]
    actual: dict[str, float | None]
    reason: str | None  # why advice is withheld
    standing: dict[str, AlertView]
    shelved: dict[str, str]  # by alert, firing or not: until when
    watches: dict[str, WatchView]  # empty for what the first release stored, which doesn't say


def view_at(archive: Archive, latest: Snapshot, time: int | None) -> View:
    """A unit as it stood after its last stored tick at or before `time`; with None, as it stands now."""
    if time is None or latest.time is None or time >= latest.time:
        return present(latest)
    return _past(archive, time)


def present(snapshot: Snapshot) -> View:
    """A unit as its snapshot has it."""
    plant, _, state = snapshots.decode(snapshot.unit, snapshot.data)
    unit, tick = state["unit"], state["latest"] or {}
    actual, alerts = tick.get("actual", {}), unit["alerts"]
    watches = alerts.get("watches", {"reasons": {}})
    return View(
        unit=snapshot.unit,
        kind=plant["kind"],
        position=state["position"],
        time=None if state["time"] is None else rfc3339(state["time"]),
        mode=unit["modes"]["mode"],
        alerts=sorted(alerts["firing"]),
        estimates=_as_events_have_them(tick.get("estimates", {})),
        status=tick["status"] if actual else None,
        setpoints=dict.fromkeys(advice_names(actual)) | _as_events_have_them(tick.get("advice") or {}),
        actual=_as_events_have_them(actual),
        reason=tick.get("reason"),
        standing={
            name: _alert_view(name, one | {"onset": rfc3339(one["onset"])}, one["acknowledged"])
            for name, one in sorted(alerts["firing"].items())
        },
        shelved={name: rfc3339(until) for name, until in alerts.get("shelved", {}).items()},
        watches={
            name: _watch_view(watches["suspended"] or reason) for name, reason in watches["reasons"].items()
        },
    )


def present_values(snapshot: Snapshot) -> dict[str, float | None]:
    """For each active alert, the number that it is judged by, as it is now."""
    firing = snapshots.decode(snapshot.unit, snapshot.data).state["unit"]["alerts"]["firing"]
    return {name: significant(active["present"]) for name, active in firing.items()}


def _past(archive: Archive, time: int) -> View:
    tick = archive.last("estimates", time)
    log, run = archive.log, archive.run
    if tick is None and (log.oldest(run, archive.unit) or log.has_expired(run, "estimates")):
        first = next(archive.events("estimates"), {}).get("time")
        kept = f"; what is kept starts at {first}" if first else ""
        raise InputError(f"unit {archive.unit!r}: the events from that far back have been pruned{kept}")
    time = time if tick is None else time_of(tick)
    description = archive.description_at(time)
    if log.has_expired(run, "modes") or log.has_expired(run, "alerts"):
        logger.warning("%s: its oldest modes and alerts have expired, so some may be missing", archive.unit)
    advice = (tick and description.setpoints and archive.last("setpoints", time)) or {}
    modes = list(archive.events("modes", until=time + 1))
    alerts = {event["alert"]: event for event in archive.events("alerts", until=time + 1)}
    firing = {name: event for name, event in sorted(alerts.items()) if event["state"] == "firing"}
    answers = [entry for entry in archive.events("journal") if time_of(entry, "taken") < time]
    acknowledged = {entry["alert"]: entry["position"] for entry in answers if entry["action"] == "ack"}
    shelved = {entry["alert"]: entry for entry in answers if entry["action"] in ("shelve", "unshelve")}
    watches = {
        event["watch"]: event["reason"]
        and (event.get("code") or watch_code(event["reason"]), event["reason"])
        for event in archive.events("watches", until=time + 1)
    }
    return View(
        unit=archive.unit,
        kind=description.plant["kind"],
        position=tick["position"] if tick else 0,
        time=tick["time"] if tick else None,
        mode=modes[-1]["mode"] if modes else None,
        alerts=list(firing),
        estimates=tick["values"] if tick else {},
        status=advice.get("status"),
        setpoints=advice.get("values", {}),
        actual=advice.get("actual", {}),
        reason=advice.get("reason"),
        standing={
            name: _alert_view(name, event, acknowledged.get(name, 0) > event["position"])
            for name, event in firing.items()
        },
        shelved={name: entry["until"] for name, entry in shelved.items() if time_of(entry, "until") > time},
        watches={
            name: _watch_view(reason)
            for name, reason in watches.items()
            if name in description.config.bands()
        },
    )


def _alert_view(name: str, raised: Mapping[str, Any], acknowledged: bool) -> AlertView:
    """An earlier release's event has no title, tags or value."""
    return AlertView(
        severity=raised["severity"],
        onset=raised["onset"],
        message=raised["message"],
        acknowledged=acknowledged,
        title=raised.get("title") or rule_of(name, {}).title,
        tags=raised.get("tags", []),
        value=significant(raised.get("value")),
        low=significant(raised.get("low")),
        high=significant(raised.get("high")),
        value_unit=raised.get("value_unit"),
    )


def _watch_view(reason: Sequence[str] | None) -> WatchView:
    code, text = reason or (None, None)
    return WatchView(state=NOT_WATCHING if reason else WATCHING, reason=text, code=code)


def _as_events_have_them(values: Mapping[str, Any]) -> dict[str, float | None]:
    known = {name: value for name, value in values.items() if value is not None}
    columns = rounded(list(known), [known]) if known else []
    return dict.fromkeys(values) | {name: value for name, (value,) in zip(known, columns, strict=True)}
