"""What a recipient has not yet been sent. These functions read no clock and no log.

An alert's events since the recipient's place become one notice, however often it came and went. The journal
decides as it is when the message is made: an alert that has been acknowledged or shelved by then
is left out, and a unit under maintenance keeps its notices until that is over.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any, Literal, NamedTuple

import msgspec

from dashboards import words
from dashboards.unit_status import UnitStatus
from streams.events.archive import head, time_of
from streams.log.protocol import Batch
from twin.alerts.rule import Ending, Rule
from twin.errors import InputError

VERSION = 1
SEVERITIES = ("info", "warning", "critical")
SILENT, NO_WORKER, UNREADABLE, NO_LOG = "unit_silent", "worker_silent", "unit_unreadable", "log_lost"
SILENT_AFTER = 600.0  # seconds
OWN_RULES = {  # of what `notify` finds out itself
    rule.name: rule
    for rule in (
        Rule(
            SILENT, "No data", "Check the bridge or gateway that feeds the unit, and its link to the plant."
        ),
        Rule(NO_WORKER, "No worker", "Check that `twinctl run` is running, and what it last printed."),
        Rule(UNREADABLE, "State can't be read", "Check the log, with `twinctl verify`."),
        Rule(NO_LOG, "Log lost", "Check the log's disk, or the Kafka brokers."),
    )
}

Change = Literal["firing", "again", "passed", "resolved"]  # "passed": it fired and ended between messages


class UnitCursor(msgspec.Struct, omit_defaults=True):
    """How far one unit's alerts have been sent to a recipient."""

    cursor: int = 0  # in its alerts
    past: int = 0  # the cursor at which the recipient came. Before it, only what was still active is sent.
    firing: list[str] = []  # the alerts that were last sent as firing
    silences: dict[str, int] = {}  # those sent, each with the count or time that must move for it to end


class Cursor(msgspec.Struct):
    """A recipient's bookmark in the log."""

    v: int
    units: dict[str, UnitCursor]


def decode(stored: bytes) -> Cursor:
    """A stored place. One from a later release is refused."""
    if (version := msgspec.json.decode(stored).get("v")) != VERSION:
        raise InputError(
            f"the place of `notify` in the log has version {version}, from a later release; upgrade"
        )
    return msgspec.json.decode(stored, type=Cursor)


@dataclass(frozen=True)
class Notice:
    """One item of a message. Times are epoch milliseconds."""

    unit: str
    alert: str
    change: Change
    severity: str
    message: str
    onset: int | None = None
    ended: int | None = None
    times: int = 1  # that it has fired since the last message
    position: int = 0  # at which it first did
    label: str = ""  # of the unit, if it has one
    title: str = ""
    check: str = ""  # what to check, if the message doesn't say
    latest: str = ""  # a sentence with the latest value of an active alert
    ended_by: Ending | None = None  # only "returned" is a recovery
    ending: str = ""  # the message of its end

    @property
    def is_active(self) -> bool:
        """Is the trouble still there?"""
        return self.change in ("firing", "again")


def own_notice(
    unit: str, name: str, message: str, onset: int | None = None, label: str = "", is_over: bool = False
) -> Notice:
    """The beginning or the end of one of `OWN_RULES`."""
    rule = OWN_RULES[name]
    notice = Notice(unit, name, "firing", "critical", message, onset, label=label, title=rule.title)
    if is_over:
        return replace(notice, change="resolved", severity="warning", ended_by="returned")
    return replace(notice, check=rule.check)


class Rules(NamedTuple):
    """What is worth a message."""

    severity: str = "warning"  # the least
    silent_after: float | None = None  # seconds. Only if this is given does an ended replay count as silent.
    once: bool = False  # there is no time to wait and see, so a lost worker is judged by the data's age

    @property
    def timeout(self) -> float:
        """Seconds of silence before that is reported."""
        return self.silent_after or SILENT_AFTER


def digest(
    cursor: Cursor, batches: Iterable[Batch], units: Mapping[str, UnitStatus], rules: Rules
) -> tuple[list[Notice], Cursor]:
    """What to send, and the cursor after sending it. `units` must have been read after the `batches`."""
    notices, after = [], dict(cursor.units)
    for batch in batches:
        unit, before = units[batch.unit], cursor.units.get(batch.unit, UnitCursor())
        if unit.maintenance_until is None:
            alerts, firing = _of_alerts(batch, before, unit, rules)
            silences, lasting = _of_silences(before.silences, unit, rules)
            notices += alerts + silences
            after[batch.unit] = UnitCursor(batch.cursor, firing=firing, silences=lasting)
    return notices, Cursor(VERSION, after)


def looking_back(batches: Iterable[Batch], since: int) -> Cursor:
    """The cursor of one who is to hear of all from a time on. `batches` hold the alerts from the start."""
    units = {}
    for batch in batches:
        early = sum(1 for _ in takewhile(lambda record: head(record).ms < since, batch.records))
        units[batch.unit] = UnitCursor(past=batch.cursor_after(early))
    return Cursor(VERSION, units)


def _of_alerts(
    batch: Batch, before: UnitCursor, unit: UnitStatus, rules: Rules
) -> tuple[list[Notice], list[str]]:
    """The notices, and the alerts that will then have been sent as firing.

    Events below the least severity are passed over. So for this recipient, an alert that is downgraded below
    it has ended.
    """
    severities = SEVERITIES[SEVERITIES.index(rules.severity) :]
    unsent: dict[str, Notice] = {}
    sent = set(before.firing)
    for number, event in enumerate(map(msgspec.json.decode, batch.records)):
        if (void := event.get("void_from")) is not None:  # what a wrong clock raised is withdrawn
            unsent = {
                name: one for name, one in unsent.items() if one.change != "passed" or one.position < void
            }
        name, is_resolved = event["alert"], event["state"] == "resolved"
        is_wanted = event["severity"] in severities
        notice = _after(unsent.pop(name, None), event, unit, name in sent) if is_wanted else None
        if notice and not (is_resolved and batch.cursor_after(number) < before.past):
            unsent[name] = notice
        elif is_resolved:
            sent.discard(name)
    acknowledged = {
        alert.name for alert in unit.alerts if alert.acknowledged and alert.severity in severities
    }
    latest = {alert.name: alert.latest for alert in unit.alerts}
    notices = [
        replace(one, latest=latest.get(one.alert, "")) if one.is_active else one
        for one in unsent.values()
        if one.alert not in {*unit.shelved, *acknowledged}
    ]
    sent -= {one.alert for one in unsent.values() if not one.is_active}
    return notices, sorted(sent | {one.alert for one in notices if one.is_active})


def _after(
    earlier: Notice | None, event: Mapping[str, Any], unit: UnitStatus, was_sent: bool
) -> Notice | None:
    """An alert's notice after one more of its events."""
    if event.get("shelved_until"):
        return None
    rule, message, onset = unit.rule(event["alert"]), event["message"], time_of(dict(event), "onset")
    title = words.title_of(rule, event.get("title"), event.get("size"))
    new = Notice(
        unit.unit, rule.name, "firing", event["severity"], message, onset, label=unit.label, title=title
    )
    if event["state"] == "resolved":
        ended, cause = time_of(dict(event)) if event["time"] else None, event.get("ended_by")
        if earlier and earlier.change != "again":
            return replace(earlier, change="passed", ended=ended, ended_by=cause, ending=message)
        return replace(new, change="resolved", ended=ended, ended_by=cause, times=0) if was_sent else None
    new = replace(new, check="" if new.severity == "info" else words.missing_check(message, rule))
    if earlier is None:
        change: Change = "again" if event.get("again") and was_sent else "firing"
        return replace(new, change=change, position=event["position"])
    if event.get("again"):
        return replace(new, change=earlier.change, times=earlier.times, position=earlier.position)
    return replace(new, times=earlier.times + 1, position=earlier.position)


def _of_silences(
    sent: Mapping[str, int], unit: UnitStatus, rules: Rules
) -> tuple[list[Notice], dict[str, int]]:
    """A silence that was sent ends only when something is seen to move, so a restart repeats nothing."""
    waited = max(unit.waited, unit.quiet - unit.step) if rules.once else unit.waited
    is_due = unit.feed != "ended" or rules.silent_after is not None
    is_silent = is_due and not unit.waiting and unit.quiet >= max(rules.timeout, 3 * unit.step)
    signs = {  # whether it begins, and what must move for it to end
        UNREADABLE: (unit.feed == "unreadable", unit.position),
        NO_WORKER: (unit.feed == "no worker" and waited >= rules.timeout, unit.position),
        SILENT: (is_silent and unit.feed != "unreadable", unit.newest or 0),
    }
    sentences = {  # for its beginning and its end
        UNREADABLE: (unit.feed_note, "The state can be read again."),
        NO_WORKER: ("Measurements wait, and no worker takes them.", "A worker takes the measurements again."),
        SILENT: ("No usable measurement has come.", "Measurements come again."),
    }
    notices, lasting = [], {}
    for name, (begins, mark) in signs.items():
        beginning, ending = sentences[name]
        if name in sent and (begins or mark == sent[name] or unit.feed == "unreadable"):
            lasting[name] = sent[name]
        elif name in sent:
            notices.append(own_notice(unit.unit, name, ending, label=unit.label, is_over=True))
        elif begins:
            lasting[name] = mark
            notices.append(
                own_notice(unit.unit, name, f"{beginning} Nothing is watched.", unit.newest, unit.label)
            )
    return notices, lasting
