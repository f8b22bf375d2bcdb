"""What the report says of an alert is true, and agrees with its chart."""

import re
from dataclasses import replace
from typing import ClassVar

import msgspec
import numpy as np
import pytest

from dashboards.notify.digest import VERSION, Cursor, Rules, digest
from dashboards.notify.message import Origin, compose
from dashboards.status import StatusReader
from dashboards.words import title_of
from streams.events import journal, measurements
from streams.log import open_log
from streams.runs import plant_of
from tests.dashboards.pages.support import line, reported, titles
from tests.dashboards.support import LABELLED, TANK, Works, as_an_earlier_release
from tests.streams.support import PLANT, START, parsed, run_records, simulated_unit
from twin import kinds
from twin.alerts.rule import Rule
from twin.spec.config import Source
from twin.units.signal.config import Config
from twin.units.signal.twin import Twin

MINUTE, HOUR = 60_000, 3_600_000


@pytest.fixture
def log(tmp_path):
    with open_log(tmp_path / "log.db", create=True) as opened:
        yield opened


def marks(figure, name="alert"):
    """Each mark's row, time and height."""
    return [
        (titles(figure)[int(trace["yaxis"][1:]) - 2], np.datetime64(x, "ms").astype(int), y)
        for trace in figure["data"]
        if trace.get("name") == name
        for x, y in zip(trace["x"], trace["y"], strict=True)
    ]


def band_at(figure, row, times):
    """The low and the high edge of an unbroken band, as it is drawn."""
    x, y = (points[:-1] for points in line(figure, row, "band"))
    half = len(x) // 2
    return np.interp(times, x[:half], y[:half]), np.interp(times, x[:half], y[half:][::-1])


@pytest.mark.parametrize("points", [100_000, 40])
def test_every_alert_of_the_simulated_day_is_marked_at_its_value_and_its_limit(replayed, points):
    with open_log(replayed / "plant-twin.db") as log:
        figures = reported(log, "export", points=points).figures
        units = plant_of(log, "export").units
        stored = [parsed(log, "export", "alerts", unit) for unit in units]
    names = set()
    for figure, events in zip(figures, stored, strict=True):
        raised = [x for x in events if x["state"] == "firing" and x["severity"] != "info" and x["value"]]
        names |= {x["alert"] for x in raised}
        limits = [x["low"] if x["low"] is not None and x["value"] < x["low"] else x["high"] for x in raised]
        assert sorted(y for *_, y in marks(figure)) == sorted(x["value"] for x in raised)
        assert sorted(y for *_, y in marks(figure, "limit of an alert")) == sorted(limits)
    assert {"tau0_upset", "tau0_drift", "k12_drift", "low_density"} <= names


@pytest.mark.parametrize("points", [100_000, 30])
def test_an_excursion_is_drawn_outside_its_own_band_however_thin_the_chart(log, points):
    works = Works(log, "r", TANK.replace("level_reference = 100\nlevel_band = 0.1", 'level_band = "auto"'))
    works.plant = works.plant.only(["tank"])
    works.feed(4500).feed(20, tank=104).feed(200).work()
    (figure,) = reported(log, "r", since=START + 4000 * MINUTE, points=points).figures
    (raised,) = (x for x in parsed(log, "r", "alerts", "tank") if x["state"] == "firing")
    ((row, time, value),) = marks(figure)
    assert row == "Excursion check: tank.LT" and value == raised["value"]
    assert band_at(figure, row, time) == pytest.approx((raised["low"], raised["high"]))
    times, judged = line(figure, row, "judged value")
    low, high = band_at(figure, row, times)
    outside = times[(judged < low) | (judged > high)]
    assert time in outside and np.abs(outside - time).max() < HOUR


def test_only_a_return_is_called_a_recovery_and_an_active_alert_has_its_latest_value(log):
    works = Works(log, "r", LABELLED).feed(360).feed(60, tank=150, sump=150).feed(240, tank=130, sump=130)
    active, time = reported(works.work().log, "r"), works.time
    works.say("tank", "relearn").feed(300, tank=130).work()
    ended, before = reported(log, "r"), reported(log, "r", until=time - 5 * MINUTE)
    for report in (active, before):
        _, title, detail = report.cards["<i>Day tank</i>"]
        assert title == "<b>Level</b> higher than normal"
        assert re.search(r"still active. Latest value: 13\d cm \(1[45]\d cm when raised\)", detail)
    assert re.search(r"; ended at .*is the new normal", ended.cards["<i>Day tank</i>"][2])
    assert "back to normal by" in ended.cards["sump"][2] and ended.words.count("back to normal") == 2
    assert "Latest value" not in ended.words
    assert "Drift check: &lt;b&gt;Level&lt;/b&gt; (tank.LT) cm" in titles(ended.figures[0])


def test_an_earlier_releases_alert_claims_no_recovery_and_no_value(log, monkeypatch):
    as_an_earlier_release(monkeypatch)
    works = Works(log, "r").feed(360).feed(60, tank=50).work()
    assert re.search(r"still active. Latest value: (49|50)\.\d+\.$", reported(log, "r").cards["tank"][2])
    works.feed(300).work()
    report = reported(log, "r")
    _, title, detail = report.cards["tank"]
    assert title == "tank.LT lower than normal" and re.search(r"ended at .*\(Old words: resolved\)", detail)
    assert "back to normal" not in report.words
    assert not marks(report.figures[0]) and len(marks(report.figures[0], "time of an alert")) == 1


def test_a_title_covers_both_sides_if_the_side_is_unknown():
    assert title_of(PLANT.units["decanter1"].rule("tau0_drift")) == "Cake stiffer or softer than normal"
    assert title_of(PLANT.units["wtp1"].rule("si_limit")) == "Outlet water is scaling or corrosive"


def test_an_outside_kinds_rule_reaches_the_report_and_the_mail(log, monkeypatch):
    rule = Rule("runs_dry", "Pump runs dry", "Open the suction valve.", unit="bar", estimate="suction")

    class Pump(Config, frozen=True, kw_only=True):
        ESTIMATES: ClassVar = Config.ESTIMATES | {"suction": "bar"}

        def rules(self):
            return super().rules() | {rule.name: rule}

        def unit_of(self, name):
            return self.ESTIMATES.get(name, "")

    class PumpTwin(Twin):
        def watch(self, value):
            self.alerts.watch(rule.name, value < 50, 0, lambda: "the suction is low.", value=value)

        def estimates(self):
            return super().estimates() | {"suction": self.estimator.level}

    kind = kinds.find("signal")
    monkeypatch.setattr(kinds, "find", lambda _: replace(kind, config=Pump, twin=lambda: PumpTwin))
    works = Works(log, "r").feed(30).feed(5, tank=40).work()
    report = reported(log, "r")
    assert report.cards["tank"][1] == "Pump runs dry" and report.words.count(rule.check) == 2
    assert marks(report.figures[0]) == [
        ("suction bar", pytest.approx(START, abs=3 * HOUR), pytest.approx(40, abs=2))
    ]
    units = StatusReader("r", works.plant, clock=works.clock).look(log)
    notices, _ = digest(Cursor(VERSION, {}), log.read_on("r", "alerts", {"tank": 0}), units, Rules())
    message = compose(notices, Origin(works.plant.site, "r"), 5000)
    assert message.title == "[Works] tank: Pump runs dry (warning)" and message.body.count("Open the") == 1
    assert "Check " not in message.body


def test_an_unshelved_alert_and_an_ended_maintenance_are_no_longer_in_force(log):
    works = Works(log, "r").feed(360).feed(60, tank=150).work()
    works.say("tank", "shelve", alert="level_drift", until=works.time + 9 * HOUR)
    works.say("sump", "maintenance", until=works.time + 9 * HOUR).feed(30, tank=150).work()
    during = reported(log, "r", since=works.time - 10 * MINUTE)
    assert "shelved until" in during.words and "maintenance until" in during.words
    works.say("tank", "unshelve", alert="level_drift").say("sump", "end_maintenance")
    after = reported(works.feed(30, tank=150).work().log, "r", since=works.time - 10 * MINUTE)
    assert "was shelved" in after.words and " until " not in after.words
    assert len(marks(reported(log, "r").figures[0])) == 1, "coming off the shelf is no new value"


def test_a_withdrawn_lab_value_is_not_drawn(log):
    config = PLANT.units["wtp1"]
    config = msgspec.structs.replace(config, tags=config.tags | {"ammonium": Source(tag="NH4")})
    records = [measurements.encode(START, {"NH4": 0.5}), *simulated_unit(PLANT.units["wtp1"], 60)]
    for minute, action, value in [(10, "lab", 0.7), (20, "lab", 0.9), (25, "withdraw", 0.9)]:
        entry = {"time": START + minute * MINUTE, "action": action, "signal": "ammonium", "value": value}
        records.insert(50, journal.encode(entry)) if action == "lab" else records.append(
            journal.encode(entry)
        )
    run_records(log, "r", config, records)
    report = reported(log, "r")
    _, drawn = line(report.figures[0], "ammonium", "input")
    assert np.nanmax(drawn) == pytest.approx(1.4 * drawn[0]) and "(withdrawn)" in report.words


def test_of_many_units_the_worst_come_first(log):
    unit = '[units.u{0}]\nkind = "signal"\ntags.value = {{ tag = "T{0}", max_age = "5min" }}\n'
    Works(log, "r", "".join(map(unit.format, range(9)))).feed(5).feed(10, u7=None).work()
    assert next(iter(reported(log, "r").cards)) == "u7"
