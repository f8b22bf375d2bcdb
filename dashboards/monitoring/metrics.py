"""The one table of metrics, which feeds the exporter, `publish`, the rules and the dashboards.

Every series is labelled with its `run` and `unit`. A process value keeps the unit that it has in the events,
and its name says which. What is unknown is NaN.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from twin.spec.config import UnitConfig
from twin.spec.watching import judged_estimates

STATUSES = ("ok", "warming_up", "stopped", "stale", "failed", "untrusted", "maintenance")
REASONS = ("malformed", "oversized", "unknown_tag", "out_of_range", "late", "future")


class Metric(NamedTuple):
    """A name, as Prometheus lists it."""

    name: str
    help: str
    type: Literal["gauge", "counter"] = "gauge"


UNIT_INFO = Metric("twin_unit_info", "Always 1; gives the unit's kind.")
MODE = Metric("twin_mode", "1 for the mode that the unit is in.")
STATUS = Metric("twin_advice_status", "1 for the status of the advice.")
DRIFT = Metric("twin_drift_ratio", "The value that is judged for drift, within its band; ±1 is the limit.")
ALERT = Metric(
    "twin_alert_firing", "1 while an alert fires. Drift alerts are 0 otherwise, and others absent."
)
ALERT_INFO = Metric("twin_alert_info", "StatusReader while an alert fires; gives its severity and message.")
ACKNOWLEDGED = Metric("twin_alert_acknowledged", "1 while an alert fires and has been acknowledged.")
SHELVED = Metric("twin_alert_shelved", "1 while an alert is shelved, whether it fires or not.")
ADVICE_INFO = Metric("twin_advice_info", "Always 1; gives the advice's status, and why it is withheld.")
WATCHING = Metric("twin_watching", "1 while a watch could see a drift, and 0 while it is not watching yet.")
WATCH_INFO = Metric("twin_watch_info", "Always 1; gives a watch's state, and what it waits for.")
MAINTENANCE = Metric("twin_maintenance", "1 while the journal has the unit under maintenance.")
MAINTENANCE_END = Metric("twin_maintenance_end_timestamp_seconds", "When the maintenance ends; else NaN.")

UNITS = Metric("twin_worker_units", "Units that this worker runs.")
UNIT_UP = Metric("twin_unit_up", "0 if the worker has had to set the unit aside.")
MEASUREMENTS = Metric("twin_measurements_total", "Measurement records taken: the unit's position.", "counter")
REJECTED = Metric("twin_rejected_total", "Records and values rejected, by reason.", "counter")
REPEATS = Metric("twin_repeats_total", "Repeats of records on closed ticks, which are ignored.", "counter")
LAG = Metric("twin_lag_records", "Measurement records that wait in the log.")
AGE = Metric("twin_measurement_age_seconds", "The wall clock less the newest measurement's time.")
AGE_LIMIT = Metric("twin_measurement_age_limit_seconds", "The age at which the unit counts as silent.")
STEP = Metric("twin_step_duration_seconds", "Processing time for each record of the last batch.")

_TAKEN = {metric.name for metric in list(globals().values()) if isinstance(metric, Metric)}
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
_SCALES = {"min": 60}
# Prometheus reads a lone "m" as an abbreviated unit, and wants time in seconds.
_PREFIXES = {"mmol/l": {"m_": "alkalinity_", "p_": "p_alkalinity_"}, "min": {"minutes_": "time_"}}
ROLES = {"advised": "", "target": "_target", "actual": "_actual"}  # of a setpoint, and its column's ending

Series = tuple[Metric, dict[str, str], Any]  # with its own labels, and a number or an array of them


def estimate(name: str, unit: str, role: str = "") -> Metric:
    """An estimate's metric; or, with a role, that of its `band_low` or `band_high`."""
    stem = f"{name}_{role}" if role else name
    for old, new in _PREFIXES.get(unit, {}).items():
        if stem.startswith(old):
            stem = new + stem.removeprefix(old)
    what = f"The {role.removeprefix('band_')} edge of the band of {name}" if role else f"The estimate {name}"
    return Metric(_name(stem, unit), f"{what}.")


def setpoint(config: UnitConfig | type[UnitConfig], name: str, role: str) -> Metric:
    """The metric of a setpoint in one of its `ROLES`."""
    return Metric(_name(f"{name}_{role}", config.SIGNALS[name].unit), f"The {role} {name}.")


def _name(stem: str, unit: str) -> str:
    """A kind from outside may use any letter, or a word that is one of our metrics."""
    stem = re.sub(r"[^A-Za-z0-9_]", lambda letter: f"u{ord(letter[0]):04x}", stem)
    name = f"twin_{stem}{_SUFFIXES.get(unit, '')}"
    return f"{name}_estimate" if name in _TAKEN else name


def estimate_series(units: Mapping[str, str], estimates: Mapping[str, Any]) -> Iterator[Series]:
    """The series of the estimates that `units` names."""
    for name, unit in units.items():
        yield estimate(name, unit), {}, estimates[name] * _SCALES.get(unit, 1)


def process_series(
    config: UnitConfig, estimates: Mapping[str, Any], tick: Mapping[str, Any], stored: Collection[str]
) -> Iterator[Series]:
    """The series that follow from a tick's estimates, and its advice, status and mode: one, or arrays.

    `stored` names the estimates that the twin published, which an earlier release had fewer of.
    """
    yield UNIT_INFO, {"kind": config.kind}, 1.0
    yield from estimate_series(config.ESTIMATES, estimates)
    for name, band in config.bands().items():
        if all(part in stored for part in judged_estimates(name, "")):
            value, low, high = (estimates[part] for part in judged_estimates(name, ""))
        else:  # the nearest to them that is known
            reference, in_force = estimates[f"{name}_reference"], estimates.get(f"{name}_band", np.nan)
            reach = np.where(np.isnan(in_force), band.reach(reference) if band.width else np.nan, in_force)
            value, low, high = estimates[name], reference - reach, reference + reach
        unit = config.ESTIMATES[name]
        yield estimate(name, unit, "band_low"), {}, low * _SCALES.get(unit, 1)
        yield estimate(name, unit, "band_high"), {}, high * _SCALES.get(unit, 1)
        yield DRIFT, {"parameter": name}, (2 * value - low - high) / (high - low + 1e-300)
    for name in config.SETPOINTS:
        for role, ending in ROLES.items():
            scale = _SCALES.get(config.SIGNALS[name].unit, 1)
            yield setpoint(config, name, role), {}, tick[name + ending] * scale
    for mode in config.modes_known:
        yield MODE, {"mode": mode}, tick["mode"] == mode
    for status in STATUSES if config.SETPOINTS else ():
        yield STATUS, {"status": status}, tick["status"] == status


def advice_series(status: str, reason: str | None) -> Series:
    """The words that go with the advice."""
    return ADVICE_INFO, {"status": status} | ({"reason": reason} if reason else {}), 1.0
