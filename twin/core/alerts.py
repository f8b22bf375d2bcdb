"""Alerts, decided in event time. Each fires once, and resolves once."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Literal, NamedTuple

Severity = Literal["info", "warning", "critical"]
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Alert(NamedTuple):
    name: str
    state: Literal["firing", "resolved"]
    severity: Severity
    message: str
    onset: int  # when the trouble began, in epoch milliseconds
    size: float | None = None  # of a drift, signed: a fraction of the reference, or in the parameter's unit


def clock_time(time: int) -> str:
    """Epoch milliseconds for a sentence."""
    return f"{EPOCH + timedelta(milliseconds=time):%Y-%m-%d %H:%M} UTC"


class Alerts:
    """One unit's alerts: which are firing, and what has changed on this tick."""

    STATE = ("now", "firing", "pending")

    def __init__(self) -> None:
        self.now = 0  # the tick's time, which the unit sets
        self.firing: dict[str, tuple[Severity, int, str]] = {}  # name: (severity, onset, message)
        self.pending: dict[str, int] = {}  # name: since when its condition has contradicted its state
        self.changes: list[Alert] = []

    def fire(
        self,
        name: str,
        message: str,
        severity: Severity = "warning",
        onset: int | None = None,
        size: float | None = None,
    ) -> None:
        if name not in self.firing:
            onset = self.now if onset is None else onset
            self.firing[name] = (severity, onset, message)
            self.changes.append(Alert(name, "firing", severity, message, onset, size))

    def resolve(self, name: str, message: str) -> None:
        self.pending.pop(name, None)
        if name in self.firing:
            severity, onset, _ = self.firing.pop(name)
            self.changes.append(Alert(name, "resolved", severity, message, onset))

    def watch(
        self,
        name: str,
        active: bool,
        delay: float,
        describe: Callable[[], str],
        severity: Severity = "warning",
    ) -> None:
        """Fire once `active` has been true for `delay` seconds; resolve once it has been false as long."""
        if active == (name in self.firing):
            if self.pending:
                self.pending.pop(name, None)
            return
        since = self.pending.setdefault(name, self.now)
        if self.now - since >= delay * 1000:
            del self.pending[name]
            if active:
                self.fire(name, f"{describe()} Since {clock_time(since)}.", severity, since)
            else:
                self.resolve(name, f"Back to normal since {clock_time(since)}.")

    def limit(
        self, name: str, value: float, limits: tuple[float, float], delay: float, unit: str = ""
    ) -> None:
        """Watch a value against a range, as the alert `<name>_limit`. An unknown value changes nothing."""
        low, high = limits
        if value == value:

            def describe() -> str:
                side, bound = ("below", low) if value < low else ("above", high)
                return f"{name} is {value:.4g}{unit}, {side} its limit of {bound:g}{unit}."

            self.watch(f"{name}_limit", not low <= value <= high, delay, describe)
