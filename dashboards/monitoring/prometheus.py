"""Prometheus's rules and configuration, and Alertmanager's, as plain data.

The twin decides process alerts, in event time, and a rule only relays them. What the twin can't say of itself
(that it is down, behind, or hearing nothing) is decided here, by the wall clock.
"""

from collections.abc import Sequence
from typing import Any

from dashboards.monitoring import metrics
from dashboards.monitoring.metrics import Metric

JOB = "plant-twin"
HISTORY = "30y"  # how far back a published run may lie; the server's retention must be as long
MOST_LAG = 1000  # records


def _live(metric: Metric) -> str:
    """A published run has no `instance`, and must wake nobody."""
    return f'{metric.name}{{instance!=""}}'


def _rule(name: str, expr: str, wait: str, severity: str | None, summary: str) -> dict[str, Any]:
    labels = {"severity": severity} if severity else {}
    return {"alert": name, "expr": expr, "for": wait, "labels": labels, "annotations": {"summary": summary}}


def rules() -> dict[str, Any]:
    """Each rule drops `instance`, so that a unit's move to another worker is no new alert."""
    unit, by_unit = "{{ $labels.unit }}", "max by (run, unit)"
    relayed = f"max by (run, unit, alert, severity, message) ({_live(metrics.ALERT_INFO)})"
    silent = (
        f"{by_unit} ({_live(metrics.AGE)} > {_live(metrics.AGE_LIMIT)}"
        f" and changes({_live(metrics.MEASUREMENTS)}[5m]) == 0)"
    )
    down = f'up{{job="{JOB}"}} == 0 or absent(up{{job="{JOB}"}})'
    idle = f"sum by (run) ({_live(metrics.UNITS)}) == 0"
    set_aside = f"{by_unit} ({_live(metrics.UNIT_UP)}) == 0"
    lagging = f"{by_unit} ({_live(metrics.LAG)}) > {MOST_LAG}"
    table = [
        _rule("TwinAlert", relayed, "0s", None, f"{unit}: {{{{ $labels.message }}}}"),
        _rule("TwinUnitSilent", silent, "1m", "warning", f"{unit} sends no measurements."),
        _rule("TwinUnitFailed", set_aside, "0s", "critical", f"{unit} is set aside; see the worker's log."),
        _rule("TwinLagging", lagging, "5m", "warning", f"{unit} is {{{{ $value }}}} records behind."),
        _rule("TwinCutOff", idle, "2m", "critical", "No worker of run {{ $labels.run }} reaches the log."),
        _rule("TwinDown", down, "1m", "critical", "A twin's worker does not answer."),
    ]
    return {"groups": [{"name": JOB, "rules": table}]}


def server(targets: Sequence[str], by_dns: bool, alertmanager: str, interval: str) -> dict[str, Any]:
    """With `by_dns`, every address of a target's name is a worker, as for a scaled Compose service."""
    job: dict[str, Any] = {"job_name": JOB}
    if by_dns:
        places = (target.rpartition(":") for target in targets)
        job["dns_sd_configs"] = [
            {"names": [name], "type": "A", "port": int(port)} for name, _, port in places
        ]
    else:
        job["static_configs"] = [{"targets": list(targets)}]
    return {
        "global": {"scrape_interval": interval, "evaluation_interval": interval},
        "storage": {"tsdb": {"out_of_order_time_window": HISTORY}},
        "rule_files": ["rules.yml"],
        "alerting": {"alertmanagers": [{"static_configs": [{"targets": [alertmanager]}]}]},
        "scrape_configs": [job],
    }


def alertmanager(webhook: str | None) -> dict[str, Any]:
    """Without a webhook, alerts show only on Alertmanager's own page."""
    hooks = [{"url": webhook, "send_resolved": True}] if webhook else []
    route = {"receiver": "engineers", "group_by": ["alertname", "run", "unit", "alert"]}
    return {
        "route": route | {"group_wait": "5s", "group_interval": "1m", "repeat_interval": "24h"},
        "receivers": [{"name": "engineers", "webhook_configs": hooks}],
    }
