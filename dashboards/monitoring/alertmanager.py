"""Alertmanager's configuration, and how to tell ours from one that a user has made their own."""

from contextlib import suppress
from typing import Any, NamedTuple

import yaml

from dashboards.monitoring.rules import RAISING

ROUTES = [
    {"matchers": ['alertname="TwinQuiet"'], "receiver": "nobody"},
    {"matchers": ['severity="info"'], "receiver": "information"},
]
INHIBITION = {
    "source_matchers": ['alertname="TwinQuiet"'],
    "target_matchers": ['alertname="TwinAlert"'],
    "equal": list(RAISING),
}


class Found(NamedTuple):
    """What a file that is already there holds."""

    edited: bool  # no release would have written it so
    webhook: str | None = None  # of one that is not edited
    routed: bool = False  # it has our inhibition, so its author has seen our routes


def config(webhook: str | None) -> dict[str, Any]:
    """Warnings and worse go to the webhook, if there is one. The rest shows only on Alertmanager's page."""
    plain = _first_config(webhook)
    return {
        "route": plain["route"] | {"routes": ROUTES},
        "receivers": [*plain["receivers"], {"name": "information"}, {"name": "nobody"}],
        "inhibit_rules": [INHIBITION],
    }


def as_yaml(data: object) -> str:
    """The one way in which every configuration is written."""
    return yaml.safe_dump(data, sort_keys=False, width=200)


def examine(text: str) -> Found:
    """Even a comment makes a file the user's."""
    webhook, routed = None, False
    with suppress(yaml.YAMLError, LookupError, TypeError, AttributeError, ValueError):  # it may hold anything
        data = yaml.safe_load(text)
        routed = INHIBITION in data.get("inhibit_rules", ())
        webhook = data["receivers"][0]["webhook_configs"][0]["url"]
    if text in ("", as_yaml(config(webhook)), as_yaml(_first_config(webhook))):
        return Found(edited=False, webhook=webhook)
    return Found(edited=True, routed=routed)


def _first_config(webhook: str | None) -> dict[str, Any]:
    """As the first release wrote it."""
    hooks = [{"url": webhook, "send_resolved": True}] if webhook else []
    route = {"receiver": "engineers", "group_by": ["alertname", "run", "unit", "alert"]}
    return {
        "route": route | {"group_wait": "5s", "group_interval": "1m", "repeat_interval": "24h"},
        "receivers": [{"name": "engineers", "webhook_configs": hooks}],
    }
