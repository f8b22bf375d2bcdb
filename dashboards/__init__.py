"""What people look at. All of it is drawn from stored events or committed state, and none of it runs a twin.

    present     how each unit stands (`standing`), for `twinctl status`, the live page and notifications
    local       times in the plant's zone
    pages       HTML files that open offline: the report, a fit, a tuning
    live        the page that follows a run
    notify      alerts by mail, chat or webhook
    monitoring  metrics for Prometheus, with rules and Grafana's dashboards

Each follows from a kind's description, so a new kind needs no code here.
"""
