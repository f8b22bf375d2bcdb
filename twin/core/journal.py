"""What people tell the twin.

An entry comes through the log like a measurement, so a replay gives it the same effect at the same place.
This module says what an entry may hold, and keeps those whose time hasn't come. `Unit.heed` carries them out.
"""

import math
from collections.abc import Mapping
from typing import Any, NotRequired, TypedDict, cast

from twin.errors import InputError, suggest
from twin.spec.config import UnitConfig

ACTIONS: Mapping[str, tuple[str, ...]] = {  # the fields that each needs; `by` and `text` may go with any
    "note": ("text",),
    "ack": ("alert",),
    "shelve": ("alert", "until"),
    "calibrated": ("signal",),
    "maintenance": ("until",),
    "relearn": (),
    "lab": ("signal", "value"),
}
COMMON_ALERTS = (
    *("mode_change", "mode_flapping", "model_mismatch", "sensor_stale", "sensor_stuck", "twin_failed"),
    *("clock_excursion", "clock_skew", "records_rejected"),
)
MOST_WAITING = 100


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
    allowed = [*dict.fromkeys([*ACTIONS[action], "by", "text"])]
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
    known = [*firing, *config.alerts(), *COMMON_ALERTS]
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


class Journal:
    """The entries that wait for their time, and the maintenance that is under way."""

    STATE = ("waiting", "maintenance")

    def __init__(self) -> None:
        self.waiting: list[Entry] = []  # in order of time
        self.maintenance: int | None = None  # until when

    def defer(self, entry: Entry) -> None:
        if len(self.waiting) >= MOST_WAITING:
            raise InputError(f"{MOST_WAITING} entries are waiting for their time already")
        self.waiting = sorted([*self.waiting, entry], key=lambda one: one["time"])

    def due(self, time: int) -> list[Entry]:
        """Take out the entries up to a time."""
        due = [entry for entry in self.waiting if entry["time"] <= time]
        del self.waiting[: len(due)]
        return due
