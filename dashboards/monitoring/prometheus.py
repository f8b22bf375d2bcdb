"""Prometheus's configuration, as plain data."""

from collections.abc import Sequence
from typing import Any

from dashboards.monitoring.rules import JOB

HISTORY = "30y"  # how far back a published run may lie; the server's retention must be as long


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
