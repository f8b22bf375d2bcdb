"""What people tell the twin.

An entry comes through the log like a measurement, so a replay gives it the same effect at the same place.
This module says what an entry may hold, and remembers what a later entry may need: those whose time hasn't
come, the maintenance windows, and the last lab values. `Unit.heed` carries them out.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, NotRequired, TypeAlias, TypedDict, cast

from twin.alerts.catalog import COMMON
from twin.errors import InputError, suggest
from twin.spec.config import UnitConfig

ACTIONS: Mapping[str, tuple[str, ...]] = {  # the fields that each needs; `by` and `text` may go with any
    "note": ("text",),
    "ack": ("alert",),
    "shelve": ("alert", "until"),
    "unshelve": ("alert",),
    "calibrated": ("signal",),
    "maintenance": ("until",),
    "end_maintenance": (),
    "relearn": (),
    "lab": ("signal", "value"),
    "withdraw": ("signal",),  # and the `value`, to pick one of several
}
MOST_WAITING = 100
LAB_VALUES = 10  # of each signal, that can still be withdrawn


Window: TypeAlias = tuple[int, int]  # from when, and until when


class Entry(TypedDict):
    """Times are epoch milliseconds. A value is in the unit that the plant file gives its signal."""

    time: int
    action: str
    alert: NotRequired[str]
    signal: NotRequired[str]
    value: NotRequired[float]
    until: NotRequired[int]
    by: NotRequired[str]
    text: NotRequired[str]


def checked(time: int, fields: Mapping[str, Any], config: UnitConfig, firing: Mapping[str, object]) -> Entry:
    """An entry for this unit, or an `InputError` that says what is wrong with it."""
    given = {name: value for name, value in fields.items() if value is not None}
    action = given.pop("action", None)
    if not isinstance(action, str) or action not in ACTIONS:
        problem = "`action` is missing" if action is None else f"unknown action {str(action)[:40]!r}"
        raise InputError(f"{problem}; {suggest(str(action or '')[:40], ACTIONS)}")
    allowed = [*dict.fromkeys([*ACTIONS[action], *["value"] * (action == "withdraw"), "by", "text"])]
    if extra := [name[:40] for name in given if name not in allowed]:
        raise InputError(f"{action} takes no {extra[0]!r}; {suggest(extra[0], allowed)}")
    for name in ACTIONS[action]:
        if given.get(name, "") == "":
            raise InputError(f"{action} needs `{name}`")
    for name in ("alert", "signal", "by", "text"):
        if not isinstance(given.get(name, ""), str):
            raise InputError(f"`{name}` must be text")
    if given.get("until", math.inf) <= time:
        raise InputError("`until` must be later than the entry's time")
    if "alert" in given and given["alert"] not in firing:
        _check_alert(given["alert"], config, firing)
    if "signal" in given:
        _check_signal(given, config)
    return cast(Entry, {"time": time, "action": action, **given})


def _check_alert(name: str, config: UnitConfig, firing: Mapping[str, object]) -> None:
    known = [*firing, *config.alerts(), *COMMON]
    if name not in known:
        raise InputError(
            f"a {config.kind} has no alert {name[:80]!r}; {suggest(name[:80], dict.fromkeys(known))}"
        )


def _check_signal(given: Mapping[str, Any], config: UnitConfig) -> None:
    if (name := given["signal"]) not in config.tags:
        raise InputError(f"the unit has no signal {name[:80]!r}; {suggest(name[:80], config.tags)}")
    if (value := given.get("value")) is not None:
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise InputError("`value` must be a number")
        low, high = config.valid(name)
        if not low <= value <= high:
            raise InputError(f"`value` is impossible for {name}; it must be from {low:g} to {high:g}")


def windows_after(windows: Iterable[Window], entry: Entry) -> list[Window]:
    """The maintenance windows after an entry. `end_maintenance` ends those that its time is in."""
    time = entry["time"]
    if entry["action"] == "maintenance":
        return [*windows, (time, entry["until"])]
    ends = entry["action"] == "end_maintenance"
    cut = ((start, time if ends and start <= time < end else end) for start, end in windows)
    return [(start, end) for start, end in cut if start < end]


def maintenance_end(windows: Iterable[Window], time: float) -> float:
    """When the maintenance that is under way at this time ends; or the time itself. Windows may overlap."""
    for start, end in sorted(windows, key=lambda window: window[0]):
        time = end if start <= time < end else time
    return time


def withdrawn_by(entry: Entry, labs: Iterable[Entry]) -> Entry | None:
    """The newest lab value of the entry's signal up to its time, and of its value if it gives one."""
    fitting = [
        lab
        for lab in labs
        if lab["signal"] == entry["signal"]
        and lab["time"] <= entry["time"]
        and entry.get("value") in (None, lab["value"])
    ]
    return max(reversed(fitting), key=lambda lab: lab["time"], default=None)


def without_withdrawn(entries: Iterable[Entry]) -> list[Entry]:
    """Entries in the order that they were made, less the withdrawals and what they withdrew."""
    kept: list[Entry] = []
    for entry in entries:
        if entry["action"] != "withdraw":
            kept.append(entry)
        elif mistake := withdrawn_by(entry, (one for one in kept if one["action"] == "lab")):
            kept.remove(mistake)
    return kept


class Journal:
    """What a unit remembers of its journal."""

    STATE = ("waiting", "windows", "labs")
    RENAMED: ClassVar = {"labs": None}

    def __init__(self) -> None:
        self.waiting: list[Entry] = []  # for their time, in its order
        self.windows: list[Window] = []  # of maintenance, that aren't over
        self.labs: list[Entry] = []  # in order of time

    def defer(self, entry: Entry) -> None:
        if len(self.waiting) >= MOST_WAITING:
            raise InputError(f"{MOST_WAITING} entries are waiting for their time already")
        self.waiting = sorted([*self.waiting, entry], key=lambda one: one["time"])

    def due(self, time: int) -> list[Entry]:
        """Take out the entries up to a time."""
        due = [entry for entry in self.waiting if entry["time"] <= time]
        del self.waiting[: len(due)]
        return due

    def plan(self, entry: Entry) -> None:
        """Take in the start or the end of a maintenance."""
        if len(windows := windows_after(self.windows, entry)) > MOST_WAITING:
            raise InputError(f"{MOST_WAITING} periods of maintenance are planned already")
        self.windows = windows

    def in_maintenance(self, time: int) -> bool:
        """Is a tick in a window? Those that are over by then are dropped."""
        if self.windows:
            self.windows = [(start, end) for start, end in self.windows if time < end]
        return any(start <= time for start, _ in self.windows)

    def keep(self, lab: Entry) -> None:
        """Remember a lab value, without its remarks."""
        kept = Entry(time=lab["time"], action="lab", signal=lab["signal"], value=lab["value"])
        self.labs = sorted([*self.labs, kept], key=lambda one: one["time"])
        if len(own := self.labs_of(lab["signal"])) > LAB_VALUES:
            self.labs.remove(own[0])

    def labs_of(self, signal: str) -> list[Entry]:
        return [lab for lab in self.labs if lab["signal"] == signal]

    def lab_values(self) -> list[Entry]:
        """Those that can be withdrawn."""
        return [*self.labs, *(entry for entry in self.waiting if entry["action"] == "lab")]

    def withdraw(self, entry: Entry) -> Entry:
        """Forget the lab value that an entry withdraws, and return it."""
        if (mistake := withdrawn_by(entry, self.lab_values())) is None:
            raise InputError(
                f"there is no such value among the last {LAB_VALUES} lab values of {entry['signal']}; "
                "enter the right one as a new lab value"
            )
        (self.waiting if mistake in self.waiting else self.labs).remove(mistake)
        return mistake
