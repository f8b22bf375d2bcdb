"""A unit's status, as plain data. `status` adds to a snapshot what the wall clock and the log know.

Times are epoch milliseconds, and spans are seconds.
"""

from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from dashboards import words
from dashboards.local import localized
from streams.events import snapshots, views
from streams.events.archive import time_of
from streams.log.protocol import Snapshot
from twin.alerts.catalog import rule_of
from twin.alerts.rule import Rule
from twin.spec.config import UnitConfig
from twin.spec.quantities import Duration

Tone = Literal["critical", "warning", "unknown", "well"]
TONES: tuple[Tone, ...] = ("critical", "warning", "unknown", "well")  # the worst first
Feed = Literal["live", "replaying", "ended", "silent", "no data", "no worker", "unreadable"]

FRESH = 120.0  # how far a live sample's time may be from this clock, or three steps if that is longer
DELIVERY = 10.0  # allowed for a sample to pass through a bridge, the log and a worker
WITHHELD = {  # by status, where the event gives no reason
    None: "It has had no tick yet.",
    "warming_up": "The twin is warming up.",
    "stopped": "The unit is stopped.",
    "maintenance": "The unit is under maintenance.",
    "stale": "A signal that it needs is bad or too old.",
    "failed": "The solver or the twin failed.",
}


class Alert(NamedTuple):
    """An active alert. The times in its sentences are the plant's."""

    name: str
    severity: str
    onset: int
    title: str
    when: str  # "since 2026-05-08 09:30 CEST"
    detail: str  # what was seen when it was raised, and what to check
    latest: str  # a sentence with its latest value, if it has one
    acknowledged: bool
    shelved_until: int | None


class Advice(NamedTuple):
    """One setpoint. `advised` and `target` are None while advice is withheld or out of date."""

    name: str
    label: str
    unit: str
    actual: float | None
    advised: float | None
    target: float | None


@dataclass(frozen=True)
class UnitStatus:
    """One unit. `tone` and `headline` sum up the rest."""

    unit: str
    kind: str
    label: str = ""  # what people call it
    tone: Tone = "unknown"
    headline: str = ""
    feed: Feed = "no data"
    feed_note: str = ""  # the same in a sentence
    age: float | None = None  # of the newest sample; below zero if it is dated ahead of this clock
    quiet: float = 0.0  # for how long no sample is known to have come
    waiting: int = 0  # measurements that no worker has taken yet,
    waited: float = 0.0  # and for how long none has been seen to be taken
    lacks_worker: bool = False  # no data comes, and no worker is running for it either
    position: int = 0
    time: int | None = None  # of the last tick
    newest: int | None = None  # the newest sample's time
    step: float = 0.0  # from one sample to the next, as a rule
    lateness: float = 0.0  # how late its configuration allows a sample to be
    mode: str | None = None
    mode_since: int | None = None
    maintenance_until: int | None = None  # if it is under maintenance
    maintenance: list[tuple[int, int]] = field(default_factory=list)  # (from, until)
    status: str | None = None
    withheld: str | None = None  # why there is no advice to follow
    alerts: list[Alert] = field(default_factory=list)  # the worst first
    shelved: dict[str, int] = field(default_factory=dict)  # by alert, firing or not: until when
    watches: dict[str, str | None] = field(default_factory=dict)  # why it is "not watching yet", or None
    parameters: dict[str, str] = field(default_factory=dict)  # the label of each watch's parameter
    rules: dict[str, Rule] = field(default_factory=dict)
    advice: list[Advice] = field(default_factory=list)
    estimates: dict[str, float | None] = field(default_factory=dict)

    @property
    def fresh_for(self) -> float:
        """How old a sample may be and still be live. It allows for a source whose clock is a little off."""
        return max(FRESH, 3 * self.step)

    @property
    def silent_after(self) -> float:
        """How long it may go without a new sample before its feed counts as stopped."""
        return min(3 * self.step + self.lateness + DELIVERY, self.fresh_for)

    @property
    def is_current(self) -> bool:
        """Is the last tick as far on as the plant, or the replay, is?"""
        return self.feed in ("live", "replaying", "ended")

    @property
    def unwatched(self) -> dict[str, str]:
        """Why each parameter isn't being watched, by its label."""
        return {self.parameters.get(name, name): why for name, why in self.watches.items() if why}

    def rule(self, alert: str) -> Rule:
        return rule_of(alert, self.rules)

    def title(self, alert: str) -> str:
        """The title of an alert that may not be active."""
        return words.title_of(self.rule(alert))


def from_config(unit: str, config: UnitConfig) -> UnitStatus:
    """A unit before its first snapshot."""
    label, parameters = words.unit_label(unit, config), words.parameter_labels(config)
    return UnitStatus(unit, config.kind, label, parameters=parameters, rules=config.rules())


def from_snapshot(snapshot: Snapshot, config: UnitConfig, zone: str) -> UnitStatus:
    """All that a snapshot says, in the words of the unit's configuration."""
    view, (plant, _, state) = views.present(snapshot), snapshots.decode(snapshot.unit, snapshot.data)
    clock, changes = state["aligner"]["clock"], state["unit"]["modes"]["changes"]
    status = (state["latest"] or {}).get("status")
    shelved = {name: time_of(view["shelved"], name) for name in view["shelved"]}
    unit, latest = (
        from_config(snapshot.unit, config),
        views.present_values(snapshot) if view["alerts"] else {},
    )
    alerts = [
        _alert(unit.rule(name), one, latest[name], shelved.get(name), zone)
        for name, one in view["standing"].items()
    ]
    advice = [
        Advice(
            name,
            words.signal_label(config, name),
            config.unit_of(name),
            actual,
            view["setpoints"].get(name),
            view["setpoints"].get(f"{name}_target"),
        )
        for name, actual in view["actual"].items()
    ]
    step = max(Duration.parse(plant["period"]), clock.get("usual", 0) / 1000)
    return replace(
        unit,
        kind=view["kind"],
        position=snapshot.position,
        time=snapshot.time,
        newest=clock["newest"],
        step=step,
        lateness=Duration.parse(plant["lateness"]),
        mode=view["mode"],
        mode_since=changes[-1] if changes else None,
        maintenance=[(since, until) for since, until in state["unit"]["journal"]["windows"]],
        status=status,
        withheld=None if status == "ok" else localized(view["reason"] or WITHHELD.get(status, ""), zone),
        alerts=sorted(
            alerts, key=lambda one: (one.severity == "info", one.severity != "critical", one.onset)
        ),
        shelved=shelved,
        watches={name: watch["reason"] for name, watch in view["watches"].items()},
        advice=advice,
        estimates=view["estimates"],
    )


def _alert(rule: Rule, view: views.AlertView, latest: float | None, shelved: int | None, zone: str) -> Alert:
    onset = time_of(dict(view), "onset")
    when, detail = (localized(x, zone) for x in words.parts_of(view["message"], view["title"], onset))
    value = words.latest_value(
        latest, view["value"], view["low"], view["high"], view["value_unit"] or rule.unit
    )
    return Alert(
        rule.name, view["severity"], onset, view["title"], when, detail, value, view["acknowledged"], shelved
    )
