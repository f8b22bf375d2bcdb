"""What a kind's twin needs to raise alerts. They are made in `twin.alerts`."""

from twin.alerts.registry import Alerts, Seen
from twin.alerts.rule import Rule

__all__ = ["Alerts", "Rule", "Seen"]
