"""The alerts on τ0 over the last minutes: a short upset, and a torque that disagrees with the feed flow.

Neither is raised for what a healthy plant's wander explains.
"""

import math

from twin.alerts.messages import against_normal
from twin.alerts.registry import Alerts, Seen
from twin.core.drift import DriftWatch
from twin.detect.finding import CLEARS_AT, Finding
from twin.spec.quantities import MINUTE
from twin.units.decanter.config import Config

SMOOTHING = 2 * MINUTE  # of an EWMA chart, and its delay: a flush or a spike is over sooner
SIGMAS = 4.0  # of the noise: one more than a control chart's usual limit, since it is looked at so often
WANDERS = 5.0  # more than makes a drift, or a slow one would be raised twice, and once as sudden


class Upsets:
    """Reads the noise and the wander off the drift monitor."""

    STATE = ("recent",)

    def __init__(self, config: Config, alerts: Alerts, drift: DriftWatch) -> None:
        self.alerts, self.drift = alerts, drift
        self.levels = list(config.modes.values())
        self.weight = 1 - math.exp(-config.period / SMOOTHING)
        self.delay = max(config.drift_after, 10 * config.period)
        self.recent = math.nan  # τ0 over the last minutes

    @property
    def wander(self) -> float:
        """The standard deviation of a healthy τ0 about its reference, Nm."""
        wander = self.drift.detector.baseline.wander
        return math.hypot(wander.hours, wander.days)

    def restart(self) -> None:
        """Begin again from the reference."""
        self.recent = math.nan

    def move(self, by: float) -> None:
        """The reference has moved with a load."""
        self.recent += by

    def watch(self, level: float, reference: float, own: float, cause: str) -> None:
        """An upset is τ0 outside the band of every mode for minutes. If it lasts, it becomes a drift.

        `own` is the present mode's level in the plant file, from which `relearn` may have moved `reference`.
        `cause` is added to the message.
        """
        self.recent += self.weight * (level - self.recent)
        if math.isnan(self.recent):
            self.recent = reference
        drift = self.drift
        if drift.active:
            return self.alerts.resolve("tau0_upset", "It has lasted, so it is now a drift.", "accepted")
        least = drift.band.reach(reference)
        if abs(self.recent - reference) <= least and not (self.alerts.firing or self.alerts.pending):
            return None
        noise = SIGMAS * math.sqrt(drift.detector.noise.variance * self.weight / (2 - self.weight))
        limit = max(least, math.hypot(noise, 0 if drift.band.given else WANDERS * self.wander))
        levels = [reference - own + tau0 + drift.offset for tau0 in self.levels or [own]]
        value = self.recent + drift.offset
        normal = min(levels, key=lambda level: abs(value - level))

        def describe() -> Seen:
            text = against_normal("τ0", normal, value - normal, limit, "Nm", relative=True)
            return Seen(text + cause, value, normal - limit, normal + limit, (value - normal) / abs(normal))

        self.alerts.judge("tau0_upset", Finding(value - normal, limit), value, SMOOTHING, describe, math.inf)
        return None

    def compare(self, by_flow: str, by_torque: str, reference: float) -> None:
        """Raise `mode_mismatch` if the two name different modes, and τ0 is further off than it wanders."""
        share = CLEARS_AT if "mode_mismatch" in self.alerts.firing else 1
        self.alerts.watch(
            "mode_mismatch",
            by_flow != by_torque and abs(self.recent - reference) > share * WANDERS * self.wander,
            self.delay,
            lambda: f"the feed flow says {by_flow}, but the torque looks like {by_torque}.",
        )
