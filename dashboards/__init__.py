"""What people look at. All of it is drawn from stored events or committed state, and none of it runs a twin.

    pages       HTML files that open offline: the report, a fit, a tuning
    live        the page that follows a run
    monitoring  metrics for Prometheus, with rules and Grafana's dashboards

Each follows from a kind's description, so a new kind needs no code here.
"""
