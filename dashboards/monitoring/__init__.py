"""Prometheus and Grafana.

`metrics` is the one table of metrics. A worker serves them through `exporter`, `publish` sends those of a
stored run, and the rules in `prometheus` and the dashboards in `grafana` are built from the same table.
"""
