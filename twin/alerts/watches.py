"""Is each parameter really being monitored?

Silence means healthy only while monitoring is active. So each monitor, which events call a watch, says when
it starts and stops, and why. The unit can override them all at once, as while the plant is stopped.
"""

from collections.abc import Iterable
from typing import NamedTuple

WATCHING, NOT_WATCHING = "watching", "not watching yet"


class Reason(NamedTuple):
    """Why a parameter isn't monitored: a code for programs, and a sentence for people.

    Every change of a reason is an event, so the sentence holds no figure that moves from tick to tick.
    """

    code: str
    text: str


NO_TICK = Reason("no_samples", "No measurement has arrived yet.")
AT_FIRST = Reason("no_samples", "Monitoring starts with the first samples.")
NO_SAMPLES = Reason("no_samples", "There has been no sample for hours.")
LEARNING = Reason(
    "learning", "It is learning the normal value, which takes `learn_for` of running, or `twinctl fit`."
)
BY_STATUS = {  # a unit's status is the code
    "stopped": Reason("stopped", "The unit is stopped."),
    "stale": Reason("stale", "A measurement that the twin needs is missing."),
    "maintenance": Reason("maintenance", "The unit is under maintenance."),
}
PAUSED = Reason(
    "paused", "Drift is not judged during a routine event, nor for a while after it: see `pause`."
)
FAILED = Reason("failed", "The twin has failed, and is starting afresh.")


class Watches:
    """Why each parameter isn't monitored, or None while it is."""

    STATE = ("reasons", "suspended")

    def __init__(self, names: Iterable[str]) -> None:
        self.reasons: dict[str, Reason | None] = dict.fromkeys(names, AT_FIRST)
        self.suspended: Reason | None = NO_TICK
        self.changes: list[tuple[str, Reason | None]] = []

    def report(self, name: str, reason: Reason | str | None) -> None:
        """A monitor's own state: None while it could see a drift, or else why it can't."""
        if reason != self.reasons[name]:
            reason = Reason("waiting", reason) if isinstance(reason, str) else reason
            if reason != self.reasons[name] and not self.suspended:
                self.changes.append((name, reason))
            self.reasons[name] = reason

    def suspend(self, reason: Reason | None) -> None:
        """Override every monitor's state with one reason, or with None end that."""
        if reason != self.suspended:
            self.suspended = reason
            self.announce()

    def reset(self) -> None:
        """The twin has started afresh."""
        for name in self.reasons:
            self.report(name, AT_FIRST)

    def announce(self) -> None:
        """Publish every monitor's state."""
        self.changes = [(name, self.suspended or reason) for name, reason in self.reasons.items()]
