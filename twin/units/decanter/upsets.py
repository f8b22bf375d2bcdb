"""The alerts on τ0 over the last minutes: a short upset, and a torque that disagrees with the feed flow.

Neither is raised for what a healthy plant's wander explains.
"""

import math

from twin.core.alerts import Alerts
from twin.core.drift import RETURN_AT, DriftWatch
from twin.spec.quantities import MINUTE
from twin.units.decanter.config import Config

SMOOTHING = 2 * MINUTE
SIGMAS = 4.0  # of the noise
WANDERS = 5.0  # more than makes a drift, or a slow one would be told twice, and once as sudden


class Upsets:
    """Reads the noise and the wander off the drift watch."""

    STATE = ("recent",)

    def __init__(self, config: Config, alerts: Alerts, drift: DriftWatch) -> None:
        self.alerts, self.drift = alerts, drift
        self.levels = list(config.modes.values())
        self.weight = 1 - math.exp(-config.period / SMOOTHING)
        self.patience = max(config.drift_after, 10 * config.period)
        self.recent = math.nan  # τ0 over the last minutes

    def restart(self) -> None:
        """Begin again from the reference."""
        self.recent = math.nan

    def watch(self, level: float, reference: float, own: float, wander: float) -> None:
        """An upset is τ0 outside the band of every mode for minutes. If it lasts, it becomes a drift.

        `own` is the present mode's level in the plant file, from which `relearn` may have moved `reference`.
        """
        self.recent += self.weight * (level - self.recent)
        if math.isnan(self.recent):
            self.recent = reference
        drift = self.drift
        if drift.side:
            return self.alerts.resolve("tau0_upset", "It has lasted, so it is now reported as a drift.")
        edge, distance = drift.band.reach(reference), abs(self.recent - reference)
        if "tau0_upset" in self.alerts.firing:
            share = RETURN_AT
        elif distance > edge or self.alerts.pending:
            share = 1.0
        else:
            return None
        variance = drift.noise.variance * self.weight / (2 - self.weight)
        limit = max(
            edge, math.hypot(SIGMAS * math.sqrt(variance), 0 if drift.band.given else WANDERS * wander)
        )
        distances = (abs(self.recent - reference + own - tau0) for tau0 in self.levels)
        outside = min(distances, default=distance) > share * limit

        def describe() -> str:
            size = (self.recent - reference) / abs(reference)
            return (
                f"τ0 has suddenly gone {abs(size):.0%} {'above' if size > 0 else 'below'} its reference of "
                f"{reference:.0f} Nm. Check the feed and the polymer dosing."
            )

        return self.alerts.watch("tau0_upset", outside, SMOOTHING, describe)

    def compare(self, by_flow: str, by_torque: str, reference: float, wander: float) -> None:
        """Raise `mode_mismatch` if the two name different modes, and τ0 is further off than it wanders."""
        share = RETURN_AT if "mode_mismatch" in self.alerts.firing else 1
        self.alerts.watch(
            "mode_mismatch",
            by_flow != by_torque and abs(self.recent - reference) > share * WANDERS * wander,
            self.patience,
            lambda: f"The feed flow says {by_flow}, but the torque looks like {by_torque}.",
        )
