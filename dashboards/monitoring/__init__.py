"""Prometheus, Alertmanager and Grafana.

`metrics` is the one table of metrics, and `alert_state` adds a unit's alerts, watches and journal to it. A
worker serves them through `exporter`, and `publish` sends those of a stored run. The `rules`, which
`alertmanager` routes, and the dashboards in `grafana` are built from the same table.
"""
