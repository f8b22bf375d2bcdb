"""A unit's mode over time, and the alerts about its changes."""

from collections import deque

from twin.alerts.registry import Alerts, Seen
from twin.spec.config import UnitConfig
from twin.spec.quantities import spoken

SETTLED = 300_000  # ms in a mode, after which the alert about entering it resolves


class ModeTracker:
    STATE = ("mode", "changes")

    def __init__(self, config: UnitConfig, alerts: Alerts) -> None:
        self.config, self.alerts = config, alerts
        self.mode: str | None = None
        self.changes: deque[int] = deque(maxlen=config.flap_changes)

    def enter(self, mode: str) -> None:
        previous, self.mode = self.mode, mode
        if previous is None or ("stopped" in (previous, mode) and not self.config.alerts_on_stops):
            return
        alerts, changes = self.alerts, self.changes
        changes.append(alerts.now)
        alerts.resolve("mode_change", f"The mode has changed again, to {mode}.", "accepted")
        if len(changes) == changes.maxlen and alerts.now - changes[0] <= self.config.flap_window.ms:
            often = f"{len(changes)} times in {spoken((alerts.now - changes[0]) / 1000)}"
            alerts.fire(
                "mode_flapping", f"it has changed {often}, last from {previous} to {mode}.", onset=changes[0]
            )
        elif "mode_flapping" not in alerts.firing and not {previous, mode} <= set(self.config.ROUTINE_MODES):
            title = "Unit stopped" if mode == "stopped" else "Unit restarted" if previous == "stopped" else ""
            alerts.announce(
                "mode_change", Seen(f"the mode went from {previous} to {mode}.", title=title, when="at")
            )

    def settle(self) -> None:
        """Resolve the alerts once the mode has lasted for long enough."""
        quiet = self.alerts.now - self.changes[-1] if self.changes else 0
        if quiet >= SETTLED:
            self.alerts.resolve("mode_change", f"The mode has stayed {self.mode}.", "accepted")
        if quiet >= self.config.flap_window.ms / 2:
            self.alerts.resolve("mode_flapping", f"The mode has stayed {self.mode}.")
