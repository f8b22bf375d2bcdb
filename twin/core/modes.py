"""A unit's mode over time, and the alerts about its changes."""

from collections import deque

from twin.core.alerts import Alerts, clock_time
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
        if previous is None or ("stopped" in (previous, mode) and not self.config.tells_stops):
            return
        alerts, changes = self.alerts, self.changes
        changes.append(alerts.now)
        alerts.resolve("mode_change", f"The unit has left {previous} again.")
        if len(changes) == changes.maxlen and alerts.now - changes[0] <= self.config.flap_window.ms:
            message = (
                f"The mode has changed {len(changes)} times in {spoken((alerts.now - changes[0]) / 1000)}, "
                f"since {clock_time(changes[0])}; last from {previous} to {mode}."
            )
            alerts.fire("mode_flapping", message, onset=changes[0])
        elif "mode_flapping" not in alerts.firing and not {previous, mode} <= set(self.config.ROUTINE_MODES):
            message = f"The mode changed from {previous} to {mode} at {clock_time(alerts.now)}."
            alerts.fire("mode_change", message, "info")

    def settle(self) -> None:
        """Resolve the alerts once the mode has stood for long enough."""
        quiet = self.alerts.now - self.changes[-1] if self.changes else 0
        if quiet >= SETTLED:
            self.alerts.resolve("mode_change", f"The unit has settled in {self.mode}.")
        if quiet >= self.config.flap_window.ms / 2:
            self.alerts.resolve("mode_flapping", f"The unit has settled in {self.mode}.")
