"""Prometheus's rules, as plain data.

The twin decides process alerts, in event time, and `TwinAlert` only relays them. What the twin can't say of
itself (that it is down, behind, or hearing nothing) is decided here, by the wall clock.

To Prometheus a series that vanishes is an alert that has resolved, and one with new labels is a new alert.
Three things keep both true of ours:

1. No rule keeps `instance`, so a unit's move to another worker changes nothing.
2. While no worker reports a unit, each rule repeats its own last result.
3. `TwinQuiet` names each raising of which no more is to be said, and Alertmanager inhibits that one. It is
   evaluated first, so it arrives first.
"""

from typing import Any

from dashboards.monitoring import metrics
from dashboards.monitoring.metrics import Metric

JOB = "plant-twin"
MOST_LAG = 1000  # records
RETIRED_AFTER = 3600  # seconds in which every worker is well, and none has the unit
RESENT_FOR = "20m"  # Prometheus goes on sending a resolved alert for 15 min

UNIT, ALERT = "run, unit", "run, unit, alert"
RAISING = ("run", "unit", "alert", "message", "unshelved")  # the labels of one raising of an alert
# What the rules record, for each other and for their next evaluation:
EXPECTED = "twin:unit_expected:timestamp"  # when the unit was last reported, or a worker was missing
SHELVED = "twin:alert_shelved:held"
ANSWERED = "twin:alert_answered:held"  # it is acknowledged, or its unit is under maintenance
LAST_SHELVED = "twin:alert_shelved:timestamp"  # kept while the alert is active
RELAYED = "twin:alert_told:held"


def _live(metric: Metric) -> str:
    """A published run has no `instance`, and must wake nobody."""
    return f'{metric.name}{{instance!=""}}'


DOWN = f'up{{job="{JOB}"}} == 0 or absent(up{{job="{JOB}"}})'
CUT_OFF = f"sum by (run) ({_live(metrics.UNITS)}) == 0"
REPORTED = _live(metrics.UNIT_INFO)


def silent(age: str, limit: str, measurements: str) -> str:
    """The units whose data has stopped, given these three series. One that is catching up isn't silent."""
    return f"{age} > {limit} and changes({measurements}[5m]) == 0"


def rules() -> dict[str, Any]:
    """The content of rules.yml."""
    return {"groups": [{"name": JOB, "rules": [_expected(), *_relay(), *_health()]}]}


def _expected() -> dict[str, Any]:
    unwell = f"({EXPECTED} and on () ({DOWN})) or ({EXPECTED} and on (run) ({CUT_OFF}))"
    now = f"group by ({UNIT}) ({_live(metrics.UNIT_UP)} or {unwell}) * time()"
    return {"record": EXPECTED, "expr": f"{now} or {EXPECTED} > time() - {RETIRED_AFTER}"}


def _held(labels: str, now: str, before: str, unless: str = REPORTED) -> str:
    """What holds `now`; or what held `before`, of a unit that is expected and of which `unless` is silent."""
    kept = f"({before} and on ({UNIT}) {EXPECTED}) unless on ({UNIT}) {unless}"
    return f"max by ({labels}) (({now}) or ({kept}))"


def _relay() -> list[dict[str, Any]]:
    """An alert that comes off the shelf gains the label `unshelved`, so that it is sent again."""
    info, shelved, raising = _live(metrics.ALERT_INFO), f"{_live(metrics.SHELVED)} == 1", ", ".join(RAISING)
    in_maintenance = f"{info} and on ({UNIT}) {_live(metrics.MAINTENANCE)} == 1"
    answered = f"{_live(metrics.ACKNOWLEDGED)} == 1 or ({in_maintenance})"
    stamps = f'count_values by ({ALERT}) ("unshelved", floor({LAST_SHELVED}))'
    stamped = f"({info} * on ({ALERT}) group_left (unshelved) {stamps}) or on ({ALERT}) {info}"
    on_the_shelf = f"{RELAYED} and on ({ALERT}) {shelved} and on ({ALERT}) {info}"  # it stays as it was sent
    relayed = f"(({stamped}) unless on ({ALERT}) {shelved}) or ({on_the_shelf})"
    recent = f"group by ({raising}) (max_over_time({RELAYED}[{RESENT_FOR}]))"
    superseded = f"({recent} and on ({ALERT}) {RELAYED}) unless on ({raising}) {RELAYED}"
    quiet = f"({recent} and on ({ALERT}) ({SHELVED} or {ANSWERED})) or ({superseded})"
    records = {
        SHELVED: _held(ALERT, shelved, SHELVED),
        ANSWERED: _held(ALERT, answered, ANSWERED),
        LAST_SHELVED: f"{SHELVED} * time() or ({LAST_SHELVED} and on ({ALERT}) {RELAYED})",
        RELAYED: _held(f"{raising}, severity", relayed, RELAYED),
    }
    return [
        *({"record": name, "expr": expr} for name, expr in records.items()),
        _alert("TwinQuiet", quiet, "0s", "none", "Nobody is to be notified of {{ $labels.alert }}."),
        _alert("TwinAlert", RELAYED, "0s", None, "{{ $labels.unit }}: {{ $labels.message }}"),
    ]


def _health() -> list[dict[str, Any]]:
    measurements, lag, up = map(_live, (metrics.MEASUREMENTS, metrics.LAG, metrics.UNIT_UP))
    stopped = silent(_live(metrics.AGE), _live(metrics.AGE_LIMIT), measurements)
    unexcused = f"({stopped}) unless on ({UNIT}) {_live(metrics.MAINTENANCE_END)} > time()"
    behind = f"{{{{ if gt $value 1.0 }}}}{{{{ $value }}}}{{{{ else }}}}over {MOST_LAG}{{{{ end }}}}"

    def of_unit(name: str, now: str, known: str, wait: str, severity: str, words: str) -> dict[str, Any]:
        expr = _held(UNIT, now, _firing(name), unless=known)
        return _alert(name, expr, wait, severity, f"{{{{ $labels.unit }}}} {words}.")

    aside = f"max by ({UNIT}) ({up}) == 0"
    unheard = f"({_firing('TwinCutOff')} and on () ({DOWN})) unless on (run) {_live(metrics.UNITS)}"
    cut_off = f"{CUT_OFF} or max by (run) ({unheard})"
    return [
        of_unit("TwinUnitSilent", unexcused, f"{measurements} > 0", "1m", "warning", "sends no measurements"),
        of_unit("TwinUnitFailed", aside, up, "0s", "critical", "is set aside; see the worker's log"),
        of_unit(
            "TwinLagging",
            f"{lag} > {MOST_LAG}",
            f"{lag} >= 0",
            "5m",
            "warning",
            f"is {behind} records behind",
        ),
        _alert(
            "TwinCutOff", cut_off, "2m", "critical", "No worker of run {{ $labels.run }} reaches the log."
        ),
        _alert("TwinDown", DOWN, "1m", "critical", "A twin's worker does not answer."),
    ]


def _firing(name: str) -> str:
    return f'ALERTS{{alertname="{name}", alertstate="firing"}}'


def _alert(name: str, expr: str, wait: str, severity: str | None, summary: str) -> dict[str, Any]:
    labels = {"severity": severity} if severity else {}
    return {"alert": name, "expr": expr, "for": wait, "labels": labels, "annotations": {"summary": summary}}
