"""Alerts, decided in event time.

An alert fires, stands, and resolves. While it stands it is told again only if it has got worse, or if it
comes off the shelf. What people answer, an acknowledgement or a shelving, changes who is told and never
whether it stands.
"""

from collections.abc import Callable, Iterable
from datetime import UTC, datetime, timedelta
from typing import Literal, NamedTuple, TypedDict

from twin.core.watches import Watches

Severity = Literal["info", "warning", "critical"]
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Alert(NamedTuple):
    """A change of one alert."""

    name: str
    state: Literal["firing", "resolved"]
    severity: Severity
    message: str
    onset: int  # when the trouble began, in epoch milliseconds
    size: float | None = None  # of a drift, signed: a fraction of the reference, or in the parameter's unit
    again: bool = False  # it was firing already
    shelved_until: int | None = None  # nobody is to be told of this change


class Standing(TypedDict):
    """An alert that is firing, as it was last told."""

    severity: Severity
    onset: int
    message: str
    size: float | None
    acknowledged: bool


def clock_time(time: int) -> str:
    """Epoch milliseconds for a sentence."""
    return f"{EPOCH + timedelta(milliseconds=time):%Y-%m-%d %H:%M} UTC"


class Alerts:
    """One unit's alerts: which are firing, and what has changed on this tick."""

    STATE = ("now", "firing", "pending", "shelved", "watches")

    def __init__(self, watched: Iterable[str] = ()) -> None:
        self.watches = Watches(watched)
        self.now = 0  # the tick's time, which the unit sets
        self.firing: dict[str, Standing] = {}
        self.pending: dict[str, int] = {}  # name: since when its condition has contradicted its state
        self.shelved: dict[str, int] = {}  # name: until when
        self.changes: list[Alert] = []

    def fire(
        self,
        name: str,
        message: str,
        severity: Severity = "warning",
        onset: int | None = None,
        size: float | None = None,
    ) -> None:
        """Raise an alert, unless it stands already."""
        if name not in self.firing:
            onset = self.now if onset is None else onset
            self._tell(
                name, Standing(severity=severity, onset=onset, message=message, size=size, acknowledged=False)
            )

    def worsen(self, name: str, message: str, size: float | None = None, onset: int | None = None) -> None:
        """Tell a standing alert again, with its present size. It needs a new acknowledgement."""
        standing = self.firing[name]
        onset = standing["onset"] if onset is None else onset
        self._tell(name, standing | {"message": message, "size": size, "onset": onset, "acknowledged": False})

    def resolve(self, name: str, message: str) -> None:
        """End an alert, if it stands."""
        self.pending.pop(name, None)
        if standing := self.firing.pop(name, None):
            change = Alert(name, "resolved", standing["severity"], message, standing["onset"])
            self.changes.append(change._replace(shelved_until=self.shelved.get(name)))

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

    def unshelve(self) -> None:
        """End the shelvings that have run out, and tell of those alerts that still stand unanswered."""
        for name in [name for name, until in self.shelved.items() if until <= self.now]:
            del self.shelved[name]
            if (standing := self.firing.get(name)) and not standing["acknowledged"]:
                self._tell(name, standing)

    def _tell(self, name: str, standing: Standing) -> None:
        told = standing["severity"], standing["message"], standing["onset"], standing["size"]
        self.changes.append(Alert(name, "firing", *told, name in self.firing, self.shelved.get(name)))
        self.firing[name] = standing
