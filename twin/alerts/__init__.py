"""Alerts, after ISA-18.2: every one has the same few attributes, and the same life cycle.

    rule        What an alert is, as data: its title, its severity, what to check, and what ends it
    catalog     The rules that every kind of unit has
    alarm       When a detector's finding raises an alert, raises it again, or clears it
    registry    One unit's active alerts, with their delays, acknowledgements and shelving
    watches     Whether each parameter is being monitored, and if not, why
    messages    Numbers and times, as sentences give them

All of it runs in event time, so a replay raises the same alerts as a live run.
"""
