"""A unit's alerts, watches and journal as metrics: now, from its twin, or in the past, from its events."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import accumulate, groupby
from typing import Any, NamedTuple, Self

import numpy as np

from dashboards.monitoring import metrics
from dashboards.monitoring.metrics import Series
from streams.events.archive import FAR, Archive, time_of
from twin.alerts.watches import NOT_WATCHING, WATCHING
from twin.core.journal import Entry, Window, maintenance_end, windows_after
from twin.core.unit import Unit
from twin.spec.config import UnitConfig


class Firing(NamedTuple):
    """An alert as it was last raised."""

    severity: str
    message: str
    acknowledged: bool = False


@dataclass(frozen=True)
class AlertState:
    """Times are epoch milliseconds."""

    firing: Mapping[str, Firing] = field(default_factory=dict)
    shelved: Mapping[str, int] = field(default_factory=dict)  # by alert: until when
    watches: Mapping[str, str | None] = field(default_factory=dict)  # why each isn't watching, or None
    maintenance: Sequence[Window] = ()

    @classmethod
    def of(cls, unit: Unit) -> Self:
        """A copy, which the twin's next tick doesn't change."""
        alerts, watches = unit.alerts, unit.alerts.watches
        reasons = {name: watches.suspended or reason for name, reason in watches.reasons.items()}
        return cls(
            {n: Firing(a["severity"], a["message"], a["acknowledged"]) for n, a in alerts.firing.items()},
            dict(alerts.shelved),
            {name: reason.text if reason else None for name, reason in reasons.items()},
            list(unit.journal.windows),
        )

    def series(self, config: UnitConfig, time: Any) -> Iterator[Series]:
        """At a tick's time, or an array of them."""
        drifts = (name for name, rule in config.rules().items() if rule.topic == "drift")
        alerts = dict.fromkeys([*drifts, *self.firing])
        for alert in alerts:
            active = self.firing.get(alert)
            yield metrics.ALERT, {"alert": alert}, active is not None
            yield metrics.ACKNOWLEDGED, {"alert": alert}, active is not None and active.acknowledged
            if active:
                labels = {"alert": alert, "severity": active.severity, "message": active.message}
                yield metrics.ALERT_INFO, labels, 1.0
        for alert in alerts | dict(self.shelved):
            yield metrics.SHELVED, {"alert": alert}, time < self.shelved.get(alert, -math.inf)
        for watch in config.bands():
            yield from self._watch(watch)
        end = (
            np.vectorize(partial(maintenance_end, self.maintenance), [float])(time)
            if self.maintenance
            else time
        )
        yield metrics.MAINTENANCE, {}, end > time
        yield metrics.MAINTENANCE_END, {}, np.where(end > time, end / 1000, math.nan)

    def _watch(self, watch: str) -> Iterator[Series]:
        if watch not in self.watches:  # the first release didn't record it
            watching, words = math.nan, {"state": "unknown"}
        elif reason := self.watches[watch]:
            watching, words = 0.0, {"state": NOT_WATCHING, "reason": reason}
        else:
            watching, words = 1.0, {"state": WATCHING}
        yield metrics.WATCHING, {"watch": watch}, watching
        yield metrics.WATCH_INFO, {"watch": watch, **words}, 1.0

    def after(self, event: Mapping[str, Any]) -> Self:
        """What an event of the alerts, the watches or the journal makes of it."""
        firing, alert = dict(self.firing), event.get("alert") or ""
        match event:
            case {"watch": watch, "reason": reason}:
                return replace(self, watches={**self.watches, watch: reason})
            case {"action": "shelve"}:
                return replace(self, shelved={**self.shelved, alert: time_of(dict(event), "until")})
            case {"action": "unshelve"}:
                return replace(self, shelved={name: x for name, x in self.shelved.items() if name != alert})
            case {"action": "maintenance" | "end_maintenance" as action}:
                entry = Entry(time=time_of(dict(event)), action=action, until=time_of(dict(event), "until"))
                return replace(self, maintenance=windows_after(self.maintenance, entry))
            case {"action": "ack"} if alert in firing:
                firing[alert] = firing[alert]._replace(acknowledged=True)
            case {"state": "firing"}:
                firing[alert] = Firing(event["severity"], event["message"])
            case {"state": "resolved"}:
                firing.pop(alert, None)
        return replace(self, firing=firing)


def history(archive: Archive, step: int) -> dict[int, AlertState]:
    """What scrapes at the multiples of `step` would have seen, from each time on at which that changed.

    An alert that came and went between two scrapes shows in one.
    """
    alert_state = AlertState()
    seen = {-FAR: alert_state}
    for scrape, events in groupby(_dated(archive), key=lambda pair: -(-pair[0] // step) * step):
        fired = {}
        for _, event in events:
            alert_state = alert_state.after(event)
            if event.get("state") == "firing":
                fired[event["alert"]] = alert_state.firing[event["alert"]]
        seen[scrape] = replace(alert_state, firing=fired | dict(alert_state.firing))
        seen[scrape + step] = alert_state
    return seen


def _dated(archive: Archive) -> list[tuple[int, dict[str, Any]]]:
    """The events in their order, each with the time at which it took effect.

    That is never after the next one's: an entry that came while the clock was wrong counts from its return.
    """
    events = [event for stream in ("alerts", "watches", "journal") for event in archive.events(stream)]
    events.sort(key=lambda event: event["position"])
    times = [time_of(event, "taken" if "action" in event else "time") for event in events]
    return list(zip(reversed([*accumulate(reversed(times), min)]), events, strict=True))
