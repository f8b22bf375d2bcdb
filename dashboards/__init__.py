"""What people look at. All of it is drawn from stored events or committed state, and none of it runs a twin.

    status      each unit's present state (`unit_status`), for `twinctl status`, the live page and mails
    words       what all of them call a unit or an alert
    local       times in the plant's zone
    pages       HTML files that open offline: the report, a fit, a tuning
    live        the page that follows a run
    notify      alerts by mail, chat or webhook
    monitoring  metrics for Prometheus, with rules and Grafana's dashboards

Each follows from a kind's configuration, so a new kind needs no code here.
"""
