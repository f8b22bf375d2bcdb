"""The alerts on the limits of density, flows and pressures."""

import math

from twin.alerts.messages import against_limit
from twin.alerts.registry import Alerts, Seen
from twin.core.contract import Values
from twin.units.separator.config import Config

LIMIT_DELAY = 30.0
FLOW_MARGIN = 0.02  # of a flow's range, within which it counts as at its limit


def watch_density(config: Config, alerts: Alerts, is_low: bool, density: float) -> None:
    """Raise and resolve `low_density`."""
    _watch(alerts, "low_density", is_low, "its density", density, (config.min_density, math.inf))


def _watch(
    alerts: Alerts, name: str, active: bool, subject: str, value: float, limits: tuple[float, float]
) -> None:
    def describe() -> Seen:
        return Seen(against_limit(subject, value, limits, alerts.rule(name).unit), value, *limits)

    alerts.watch(name, active, LIMIT_DELAY, describe, value=value)


def allowed_heavy_flow(config: Config) -> tuple[float, float]:
    """Its limits, with room for the meter's noise."""
    low, high = config.heavy_flow_limits
    margin = FLOW_MARGIN * (high - low)
    return low - margin, high + margin


def watch_heavy_flow(config: Config, alerts: Alerts, heavy: float) -> None:
    """Raise and resolve `clogging_risk` and `heavy_flow_limit`."""
    limits, (least, most) = config.heavy_flow_limits, allowed_heavy_flow(config)
    _watch(alerts, "clogging_risk", heavy < least, "the heavy flow", heavy, limits)
    _watch(alerts, "heavy_flow_limit", heavy > most, "the heavy flow", heavy, limits)


def watch_optional(config: Config, alerts: Alerts, signals: Values) -> None:
    """The alerts on the signals that the model doesn't need."""
    light, heavy = signals["light_pressure"], signals["heavy_pressure"]
    alerts.limit("feed_flow", signals["feed_flow"], config.feed_flow_limits, LIMIT_DELAY)
    alerts.limit("light_pressure", light, config.light_pressure_limits, LIMIT_DELAY)
    alerts.limit("heavy_pressure", heavy, config.heavy_pressure_limits, LIMIT_DELAY)
    alerts.watch(
        "pressure_order",
        light >= heavy,
        LIMIT_DELAY,
        lambda: Seen(
            f"the light phase, at {light:.1f} bar, is not below the heavy phase, at {heavy:.1f}.", high=heavy
        ),
        value=light if light == light else None,
    )
