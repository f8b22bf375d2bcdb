"""The stage of the batch, and the alerts on the limits of density, flows and pressures."""

from twin.core.alerts import Alerts
from twin.core.contract import Values
from twin.units.separator.config import DENSITY_MARGIN, Config

DWELL = 10.0  # seconds that a new mode must last
LIMIT_DELAY = 30.0
FLOW_MARGIN = 0.02  # of a flow's range, within which it counts as at its limit


class Stages:
    """The boundaries between the modes. Each lies a little further off when seen from inside its mode."""

    def __init__(self, config: Config) -> None:
        low, high = config.recirc_flow_limits
        margin = FLOW_MARGIN * (high - low)
        self.boundaries = {
            mode: (
                config.min_density - (0 if mode == "low_density" else DENSITY_MARGIN),
                low + margin * (2 if mode == "free" else 1),
                high - margin * (2 if mode == "saturated" else 1),
            )
            for mode in (None, *config.MODES)
        }

    def fitting(self, mode: str | None, density: float, recirc: float) -> str:
        """The mode that fits, as seen from the present one."""
        limit, shut, full = self.boundaries[mode]
        if density < limit:
            return "low_density"
        return "saturated" if recirc >= full else "free" if recirc <= shut else "recirculating"


def watch_density(config: Config, alerts: Alerts, is_low: bool, density: float) -> None:
    """Raise and resolve `low_density`."""
    alerts.watch(
        "low_density",
        is_low,
        LIMIT_DELAY,
        lambda: f"The heavy phase is at {density:.4f} kg/dm3, below its limit of {config.min_density:g}.",
    )


def allowed_heavy_flow(config: Config) -> tuple[float, float]:
    """Its limits, with room for the meter's noise."""
    low, high = config.heavy_flow_limits
    margin = FLOW_MARGIN * (high - low)
    return low - margin, high + margin


def watch_heavy_flow(config: Config, alerts: Alerts, heavy: float) -> None:
    """Raise and resolve `clogging_risk` and `heavy_flow_limit`."""
    (low, high), (least, most) = config.heavy_flow_limits, allowed_heavy_flow(config)
    alerts.watch(
        "clogging_risk",
        heavy < least,
        LIMIT_DELAY,
        lambda: f"The heavy flow is {heavy:.2f} t/h; below {low:g} t/h the pipes may clog.",
        "critical",
    )
    alerts.watch(
        "heavy_flow_limit",
        heavy > most,
        LIMIT_DELAY,
        lambda: f"The heavy flow is {heavy:.2f} t/h, above its limit of {high:g} t/h.",
    )


def watch_optional(config: Config, alerts: Alerts, signals: Values) -> None:
    """The alerts on the signals that the model doesn't need."""
    light, heavy = signals["light_pressure"], signals["heavy_pressure"]
    alerts.limit("feed_flow", signals["feed_flow"], config.feed_flow_limits, LIMIT_DELAY, " t/h")
    alerts.limit("light_pressure", light, config.light_pressure_limits, LIMIT_DELAY, " bar")
    alerts.limit("heavy_pressure", heavy, config.heavy_pressure_limits, LIMIT_DELAY, " bar")
    alerts.watch(
        "pressure_order",
        light >= heavy,
        LIMIT_DELAY,
        lambda: f"The light phase, at {light:.1f} bar, is not below the heavy phase, at {heavy:.1f} bar.",
    )
