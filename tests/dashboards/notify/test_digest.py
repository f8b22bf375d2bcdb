"""An alert whose severity changes is resolved and raised again on one tick."""

import json
from types import SimpleNamespace

import pytest

from dashboards.notify.digest import VERSION, Cursor, Rules, digest
from dashboards.unit_status import UnitStatus
from streams.log.protocol import Batch

TIME = "2026-05-08T00:00:00Z"
DOWNGRADE = "resolved warning", "firing info"


def reported(*turns, least="warning", active=()):
    """For each turn's events, the change and the severity of each notice."""
    place, unit, result = Cursor(VERSION, {}), UnitStatus("wtp", "wtp", alerts=list(active)), []
    common = {"unit": "wtp", "alert": "k12_drift", "message": "", "time": TIME, "onset": TIME, "position": 1}
    for events in turns:
        pairs = (event.split() for event in events)
        records = [json.dumps(common | {"state": state, "severity": s}).encode() for state, s in pairs]
        cursor = len(records) + (place.units["wtp"].cursor if place.units else 0)
        notices, place = digest(place, [Batch("wtp", records, cursor)], {"wtp": unit}, Rules(least))
        result.append([f"{one.change} {one.severity}" for one in notices])
    return result


@pytest.mark.parametrize(
    ("least", "turns", "expected"),
    [
        ("warning", [DOWNGRADE, ["resolved info"]], [["resolved warning"], []]),
        ("warning", [[*DOWNGRADE, "resolved info"]], [["resolved warning"]]),
        (
            "warning",
            [DOWNGRADE, ["resolved info", "firing warning"]],
            [["resolved warning"], ["firing warning"]],
        ),
        ("warning", [[*DOWNGRADE, "resolved info", "firing warning"]], [["firing warning"]]),
        ("info", [DOWNGRADE, ["resolved info"]], [["firing info"], ["resolved info"]]),
    ],
)
def test_a_warning_that_is_downgraded_below_the_least_severity_has_ended(least, turns, expected):
    assert reported(["firing warning"], *turns, least=least) == [["firing warning"], *expected]


def test_a_warning_that_is_downgraded_before_it_is_sent_is_still_reported():
    assert reported(["firing warning", *DOWNGRADE]) == [["passed warning"]]


def test_acknowledging_the_downgraded_alert_does_not_hide_the_end_of_the_warning():
    info = SimpleNamespace(name="k12_drift", severity="info", acknowledged=True, latest="")
    assert reported(["firing warning"], DOWNGRADE, active=[info])[1] == ["resolved warning"]
