import re

import pytest

from dashboards.pages.alarms import cure, floods
from streams.log import open_log
from tests.dashboards.pages.support import reported
from tests.dashboards.support import Works
from tests.streams.support import PLANT
from twin.alerts.catalog import COMMON


def test_a_flood_begins_above_ten_and_ends_below_five():
    def times(*counts):
        return [600_000 * interval + i for interval, count in enumerate(counts) for i in range(count)]

    assert floods([]) == floods(times(10, 10, 10)) == (0, 0)
    assert floods(times(11, 5, 4, 5, 12, 0, 30)) == (3, 4 * 600)


def test_the_figures_count_what_people_were_told(tmp_path):
    with open_log(tmp_path / "log.db", create=True) as log:
        works = Works(log, "r").feed(60).work().say("sump", "shelve", alert="sensor_stale", until=2 * 10**12)
        for _ in range(4):
            works.feed(8, tank=None, sump=None).feed(7)
        works.feed(2 * 1440 - 119, sump=150).work()
        report = reported(log, "r")
    assert report.cards["Chattering alerts"][:2] == ("warning", "1")
    assert report.cards["Long-lasting alerts"][:2] == ("warning", "1")
    assert report.cards["Floods"][1] == "0"
    told = int(report.cards["Alerts a day"][2].split()[0])
    assert float(report.cards["Alerts a day"][1]) == told / 2
    assert re.search(
        r"Cure Measurement missing tank 4 \d+% \d+ min chatters Check the instrument", report.words
    )
    assert "Measurement missing sump 0 0%" in report.words
    assert re.search(
        "higher than normal sump .* lasts over a day .*`relearn`.*`level_band` or `drift_threshold`",
        report.words,
    )


@pytest.mark.parametrize("unit", PLANT.units)
def test_every_alert_has_a_cure_and_a_drift_names_its_band(unit):
    config = PLANT.units[unit]
    assert all(cure(config.rule(alert), config).endswith(".") for alert in [*config.alerts(), *COMMON])
    assert all(f"`{name}_band`" in cure(config.rule(f"{name}_drift"), config) for name in config.bands())
