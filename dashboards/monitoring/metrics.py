"""The one table of metrics, which feeds the exporter, `publish`, the rules and the dashboards.

Every series is labelled with its `run` and `unit`. A process value keeps the unit that it has in the events,
and its name says which. What is unknown is NaN.
"""

from collections.abc import Iterator, Mapping
from typing import Any, Literal, NamedTuple

from twin.spec.config import UnitConfig

STATUSES = ("ok", "warming_up", "stopped", "stale", "failed", "untrusted", "maintenance")
REASONS = ("malformed", "oversized", "unknown_tag", "out_of_range", "late", "future")


class Metric(NamedTuple):
    name: str
    help: str
    type: Literal["gauge", "counter"] = "gauge"


UNIT_INFO = Metric("twin_unit_info", "Always 1; gives the unit's kind.")
MODE = Metric("twin_mode", "1 for the mode that the unit is in.")
STATUS = Metric("twin_advice_status", "1 for the status of the advice.")
DRIFT = Metric("twin_drift_ratio", "A parameter's distance from its reference; ±1 is the edge of its band.")
ALERT = Metric(
    "twin_alert_firing", "1 while an alert fires. Drift alerts are 0 otherwise, and others absent."
)
ALERT_INFO = Metric("twin_alert_info", "Present while an alert fires; gives its severity and message.")

UNITS = Metric("twin_worker_units", "Units that this worker runs.")
UNIT_UP = Metric("twin_unit_up", "0 if the worker has had to set the unit aside.")
MEASUREMENTS = Metric("twin_measurements_total", "Measurement records taken: the unit's position.", "counter")
REJECTED = Metric("twin_rejected_total", "Records and values rejected, by reason.", "counter")
REPEATS = Metric("twin_repeats_total", "Repeats of records on closed ticks, which are ignored.", "counter")
LAG = Metric("twin_lag_records", "Measurement records that wait in the log.")
AGE = Metric("twin_measurement_age_seconds", "The wall clock less the newest measurement's time.")
AGE_LIMIT = Metric("twin_measurement_age_limit_seconds", "The age at which the unit counts as silent.")
STEP = Metric("twin_step_duration_seconds", "Processing time for each record of the last batch.")

_SUFFIXES = {
    "Nm": "_newton_meters",
    "rpm": "_rpm",
    "Hz": "_hertz",
    "kg/dm3": "_kg_per_liter",
    "t/h": "_tonnes_per_hour",
    "1/min": "_per_minute",
    "mmol/l": "_mmol_per_liter",
    "min": "_seconds",
}
# Prometheus reads a lone "m" as an abbreviated unit, and wants time in seconds.
_PREFIXES = {"m_": "alkalinity_", "p_": "p_alkalinity_", "minutes_": "time_"}
ROLES = {"advised": "", "target": "_target", "actual": "_actual"}  # of a setpoint, and its column's ending


def estimate(config: UnitConfig | type[UnitConfig], name: str, role: str = "") -> Metric:
    """An estimate's metric; or, with a role, that of its `band_low` or `band_high`."""
    unit, stem = config.ESTIMATES[name], f"{name}_{role}" if role else name
    stem = next(
        (new + stem.removeprefix(old) for old, new in _PREFIXES.items() if stem.startswith(old)), stem
    )
    what = f"The {role.removeprefix('band_')} edge of the band of {name}" if role else f"The estimate {name}"
    return Metric(f"twin_{stem}{_SUFFIXES.get(unit, '')}", f"{what}.")


def setpoint(config: UnitConfig | type[UnitConfig], name: str, role: str) -> Metric:
    return Metric(f"twin_{name}_{role}{_SUFFIXES.get(config.SIGNALS[name].unit, '')}", f"The {role} {name}.")


Series = tuple[Metric, dict[str, str], Any]


def process_series(config: UnitConfig, tick: Mapping[str, Any]) -> Iterator[Series]:
    """The series that follow from a tick's columns, which are numbers or whole arrays."""
    yield UNIT_INFO, {"kind": config.kind}, 1.0
    for name, unit in config.ESTIMATES.items():
        yield estimate(config, name), {}, tick[name] * (60 if unit == "min" else 1)
    for name, band in config.bands().items():
        reference = tick[f"{name}_reference"]
        reach = band.reach(reference)
        yield estimate(config, name, "band_low"), {}, reference - reach
        yield estimate(config, name, "band_high"), {}, reference + reach
        yield DRIFT, {"parameter": name}, (tick[name] - reference) / (reach + 1e-300)
    for name in config.SETPOINTS:
        for role, ending in ROLES.items():
            yield setpoint(config, name, role), {}, tick[name + ending]
    for mode in config.modes_known:
        yield MODE, {"mode": mode}, tick["mode"] == mode
    for status in STATUSES if config.SETPOINTS else ():
        yield STATUS, {"status": status}, tick["status"] == status
