"""One unit's alerts: which are active, and what has changed on this tick.

There are four ways to raise one, and all end in `announce`:

    judge    a detector's finding, by the state machine in `alarm`
    watch    a condition that is true or false; `limit` is that for a value and a range
    blame    a set of tags, of which each can join and leave
    fire     at once, until `resolve`

An acknowledgement or a shelving changes who is notified, and never whether an alert is active.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import ClassVar, Literal, NamedTuple, TypedDict

from twin.alerts import alarm
from twin.alerts.catalog import rule_of
from twin.alerts.messages import against_limit, clock_time
from twin.alerts.rule import Ending, Event, Rule, Severity
from twin.alerts.watches import Watches
from twin.detect.finding import Finding

ENDINGS: Mapping[Event, Ending] = {
    "stop": "stopped",
    "reconfigure": "reconfigured",
    "relearn": "relearnt",
    "restart": "void",
}


class Seen(NamedTuple):
    """What was seen. Whatever is left out comes from the alert's rule."""

    text: str  # whole sentences
    value: float | None = None  # the number that was judged
    low: float | None = None  # and the limits that it was judged against
    high: float | None = None
    size: float | None = None  # signed: a fraction of the reference, or in the value's unit
    tags: Sequence[str] = ()
    title: str = ""
    severity: Severity | None = None
    when: str = "since"  # the words before the onset
    onset: int | None = None  # if the trouble is known to have begun before it showed
    unit: str = ""  # of the value


class Active(TypedDict):
    """An active alert, as it was last raised. Times are epoch milliseconds."""

    severity: Severity
    title: str
    message: str
    onset: int  # when the trouble began
    tags: list[str]
    size: float | None
    value: float | None
    low: float | None
    high: float | None
    value_unit: str | None
    present: float | None  # the value at its latest judging
    finding: float | None  # the size of the finding that raised it, in the detector's own terms
    raised: int
    acknowledged: bool


class Alert(NamedTuple):
    """A change of one alert."""

    name: str
    state: Literal["firing", "resolved"]
    severity: Severity
    message: str
    onset: int
    size: float | None = None
    again: bool = False  # it was active already
    shelved_until: int | None = None  # nobody is to be notified of this change
    title: str = ""
    tags: Sequence[str] = ()
    value: float | None = None
    low: float | None = None
    high: float | None = None
    value_unit: str | None = None
    ended_by: Ending | None = None


class Alerts:
    """`watched` names the parameters that are monitored for drift, and `tags` has each signal's."""

    STATE = ("now", "firing", "pending", "shelved", "watches", "paused")
    RENAMED: ClassVar = {"paused": None}

    def __init__(
        self,
        watched: Iterable[str] = (),
        rules: Mapping[str, Rule] = {},
        tags: Mapping[str, Sequence[str]] = {},
    ) -> None:
        self.watches, self.rules, self.tags = Watches(watched), dict(rules), tags
        self.now = 0  # the tick's time, which the unit sets
        self.paused = False  # by a routine event, in which a drift or an upset neither begins nor ends
        self.firing: dict[str, Active] = {}
        self.pending: dict[str, int] = {}  # since when a change has been called for
        self.shelved: dict[str, int] = {}  # until when
        self.changes: list[Alert] = []

    def rule(self, name: str) -> Rule:
        return rule_of(name, self.rules)

    def judge(
        self,
        name: str,
        finding: Finding,
        value: float,
        delay: float,
        describe: Callable[[], Seen],
        repeat_after: float = 0.0,
    ) -> Literal["raise", "clear"] | None:
        """Act on a finding about `value`, and return what was done. The delays are in seconds.

        A first raising's delay counts from the finding's onset. For `repeat_after`, see `alarm`.
        """
        if self.paused and self._is_paused(name):
            return None
        active = self.firing.get(name)
        if active:
            active["present"] = value
            if active["finding"] is None:  # it was raised without a size, so it can only worsen from here
                active["finding"] = math.copysign(max(abs(finding.size), finding.limit), finding.size)
        last = active["finding"] or 0.0 if active else 0.0
        change = alarm.change(finding, last if active else None)
        timer = change and (f"{name} again" if active and change == "raise" else name)
        if self.pending:  # a worsening and a return are each timed from their own start
            for other in {name, f"{name} again"} - {timer}:
                self.pending.pop(other, None)
        if not timer:
            return None
        since = self.pending.setdefault(timer, self.now)
        onset = since if finding.onset is None or active else finding.onset
        if self.now - onset < 1000 * delay:
            return None
        if change == "clear":
            self.resolve(name, f"Back to normal since {clock_time(since)}.")
        elif not finding.confirmed or (
            active and self.now - active["raised"] < 1000 * alarm.repeats_after(finding, last, repeat_after)
        ):
            return None
        else:
            same_side = active and finding.size * last >= 0
            self.announce(name, describe(), active["onset"] if active and same_side else onset)
            self.firing[name]["finding"] = finding.size
        return change

    def watch(
        self,
        name: str,
        active: bool,
        delay: float,
        describe: Callable[[], Seen | str],
        severity: Severity | None = None,
        value: float | None = None,
    ) -> None:
        """Raise once `active` has been true for `delay` seconds; resolve once it has been false as long.

        It is raised again once `value` has been beyond its other limit for as long.
        """
        if self.paused and self._is_paused(name):
            return
        alert = self.firing.get(name)
        since = self.lasted(name, active != bool(alert), delay)
        if alert and value is not None:
            alert["present"] = value
            turned = active and _side(alert, value) * _side(alert, alert["value"]) < 0
            since = self.lasted(f"{name} again", turned, delay) or since
        if since is None:
            return
        if active:
            seen = Seen(said) if isinstance(said := describe(), str) else said
            value = value if seen.value is None else seen.value
            self.announce(name, seen._replace(value=value, severity=severity or seen.severity), since)
        else:
            self.resolve(name, f"Back to normal since {clock_time(since)}.")

    def limit(
        self, name: str, value: float, limits: tuple[float, float], delay: float, unit: str = ""
    ) -> None:
        """Watch a value against a range, as the alert `<name>_limit`. An unknown value changes nothing."""

        def describe() -> Seen:
            rule = self.rule(f"{name}_limit")
            measure = unit.strip() or rule.unit
            return Seen(against_limit(rule.subject, value, limits, measure), value, *limits, unit=measure)

        if value == value:
            self.watch(f"{name}_limit", not limits[0] <= value <= limits[1], delay, describe, value=value)

    def blame(self, name: str, tags: Sequence[str], onset: int | None, describe: Callable[[], str]) -> None:
        """The alert is active while there are such tags, and is raised again when one joins or leaves."""
        active = self.firing.get(name)
        if not tags:
            self.resolve(name, f"Back to normal at {clock_time(self.now)}.")
        elif active and not active["tags"]:  # raised by a release that kept none
            active["tags"] = list(tags)
        elif not active or set(tags) != set(active["tags"]):
            self.announce(name, Seen(describe(), tags=tags), onset)

    def lasted(self, key: str, condition: bool, delay: float) -> int | None:
        """An on-delay: once the condition has held for `delay` seconds, since when. Then it restarts."""
        if not condition:
            if self.pending:
                self.pending.pop(key, None)
            return None
        since = self.pending.setdefault(key, self.now)
        return self.pending.pop(key) if self.now - since >= 1000 * delay else None

    def fire(
        self,
        name: str,
        message: str,
        severity: Severity | None = None,
        onset: int | None = None,
        size: float | None = None,
    ) -> None:
        """Raise an alert, unless it is active already."""
        if name not in self.firing:
            self.announce(name, Seen(message, size=size, severity=severity), onset)

    def worsen(self, name: str, message: str, size: float | None = None, onset: int | None = None) -> None:
        """Raise an active alert again, with its present size."""
        active = self.firing[name]
        seen = Seen(message, size=size, severity=active["severity"])
        self.announce(name, seen, active["onset"] if onset is None else onset)

    def announce(self, name: str, seen: Seen, onset: int | None = None) -> None:
        """Raise an alert, or raise it again. Either way it needs a new acknowledgement."""
        rule, onset = self.rule(name), next(x for x in (seen.onset, onset, self.now) if x is not None)
        value, low, high = (x if x is not None and math.isfinite(x) else None for x in seen[1:4])
        is_below = (seen.size or 0) < 0 or (value is not None and low is not None and value < low)
        title = seen.title or (is_below and rule.title_below) or rule.title
        active = Active(
            severity=seen.severity or rule.severity,
            title=title,
            message=f"{title} {seen.when} {clock_time(onset)}: {seen.text} {rule.check}".rstrip(),
            onset=onset,
            tags=list(seen.tags) or [tag for signal in rule.signals for tag in self.tags.get(signal, ())],
            size=seen.size,
            value=value,
            low=low,
            high=high,
            value_unit=None if value is None else seen.unit or rule.unit or None,
            present=value,
            finding=None,
            raised=self.now,
            acknowledged=False,
        )
        if name in self.firing and self.firing[name]["severity"] != active["severity"]:
            self.resolve(name, f"It is not over, and carries on as {active['severity']}.", "accepted")
        self._stop_timing(name)
        self.changes.append(self.change(name, active, again=name in self.firing))
        self.firing[name] = active

    def resolve(self, name: str, message: str, ended_by: Ending = "returned") -> None:
        """End an alert, if it is active."""
        self._stop_timing(name)
        if active := self.firing.pop(name, None):
            self.changes.append(self.ending(name, active, message, ended_by))

    def end_on(self, event: Event, message: str, ended_by: Ending | None = None) -> None:
        """End the alerts that this event ends."""
        for name in [name for name in self.firing if self.rule(name).ends_on(event)]:
            self.resolve(name, message, ended_by or ENDINGS[event])

    def unshelve(self) -> None:
        """End the shelvings that have run out, and raise again what is still active and unacknowledged."""
        for name in [name for name, until in self.shelved.items() if until <= self.now]:
            del self.shelved[name]
            if (active := self.firing.get(name)) and not active["acknowledged"]:
                self.changes.append(self.change(name, active, again=True))

    def _is_paused(self, name: str) -> bool:
        """Does a routine event concern this alert? Then its delay starts again afterwards."""
        if concerned := self.rule(name).topic in ("drift", "upset"):
            self.pending.pop(name, None)
        return concerned

    def change(self, name: str, active: Active, again: bool = False) -> Alert:
        """The event of an alert's raising."""
        shared = {field: value for field, value in active.items() if field in Alert._fields}
        return Alert(name, "firing", again=again, shelved_until=self.shelved.get(name), **shared)  # type: ignore[arg-type]

    def ending(self, name: str, active: Active, message: str, ended_by: Ending) -> Alert:
        """The event of an alert's end, with the value as it was last judged."""
        return self.change(name, active)._replace(
            state="resolved", message=message, size=None, value=active["present"], ended_by=ended_by
        )

    def _stop_timing(self, name: str) -> None:
        if self.pending:
            self.pending.pop(name, None)
            self.pending.pop(f"{name} again", None)


def _side(alert: Active, value: float | None) -> int:
    """-1 below the alert's limits, 1 above them, and otherwise 0."""
    low, high = alert["low"], alert["high"]
    if value is None:
        return 0
    return (high is not None and value > high) - (low is not None and value < low)
