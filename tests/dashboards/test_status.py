"""The present state: what is stale, unwatched or left waiting never looks well."""

import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

from dashboards.live import wording
from dashboards.local import localized
from dashboards.status import StatusReader
from streams import runs
from streams.events import measurements
from streams.log import open_log
from tests.dashboards.support import LABELLED, SCRIPT, TANK, Works
from tests.streams.support import START
from tests.support import twinctl, wait_for
from twin import kinds


@pytest.fixture
def works(tmp_path):
    with open_log(tmp_path / "plant-twin.db", create=True) as log:
        yield Works(log, "live")


def test_a_unit_is_well_only_while_data_comes_and_a_worker_takes_it(location, run):
    with open_log(location, create=True) as log:
        works = Works(log, run)
        reader = StatusReader(run, works.plant, clock=works.clock)
        assert (reader.look(log)["tank"].feed, reader.look(log)["tank"].tone) == ("no data", "unknown")

        works.feed(600).work()
        tank = reader.look(log)["tank"]
        assert (tank.tone, tank.feed, tank.age, tank.waiting) == ("well", "live", 0, 0)
        assert START < tank.mode_since <= tank.time

        works.feed(1)
        assert reader.look(log)["tank"].feed == "live", "a worker may be about to take it"
        works.feed(1)
        tank = reader.look(log)["tank"]
        assert (tank.tone, tank.feed, tank.waited) == ("warning", "no worker", 60)
        assert tank.waiting >= 2

        works.work()
        assert reader.look(log)["tank"].tone == "well"
        works.time += 600_000
        tank = reader.look(log)["tank"]
        headline = "No data since 2026-05-08 12:02 CEST, 10 min ago. No worker is running for it."
        assert (tank.tone, tank.headline) == ("warning", headline)


def test_a_dead_worker_shows_even_when_the_feed_has_stopped(location, run, spawn, tmp_path):
    where = ["--log", location, "--run", run]
    (tmp_path / "kafka.toml").write_text('session_timeout = "6s"')
    with open_log(location, create=True) as log:
        works = Works(log, run).feed(10)
        reader = StatusReader(run, works.plant)

        def states():
            return [wording.state(unit) for unit in reader.look(log).values()]

        Works(log, f"{run}-other")
        with closing(log.claim(f"{run}-other", ["tank", "sump"])):
            works.work()
            worker = spawn("run", "--unit", "tank", "--kafka-config", "kafka.toml", *where)
            wait_for(lambda: states() == ["stale data", "stale data, no worker"], "one unit's worker")
            worker.kill()
            wait_for(lambda: states() == ["stale data, no worker"] * 2, "its death to show")
        said = twinctl("status", "--unit", "tank", *where).stdout
    assert "SILENT, NO WORKER" in said and "No data since" in said
    assert not list(tmp_path.glob("*-workers")), "the last worker to leave tidies up after the dead"


@pytest.mark.parametrize("skew", [0, 60, -60])
def test_a_fast_unit_stops_being_well_soon_after_its_feed_dies(works, skew):
    """It is sampled every second, by a source whose clock may be a minute off."""
    fast = Works(works.log, "fast", TANK.replace('"signal"', '"signal"\nperiod = "1s"\nwarm_up = "10s"'))
    reader = StatusReader("fast", fast.plant, clock=lambda: fast.clock() + skew)

    def feed(seconds):
        times = range(fast.time + 1000, fast.time + 1000 * seconds + 1, 1000)
        records = [measurements.encode(time, {"tank.LT": fast.noise.gauss(100, 0.5)}) for time in times]
        fast.time = times[-1]
        works.log.writer("fast").append({"tank": records})
        return reader.look(fast.work().log)["tank"]

    feed(4000)
    assert feed(1).tone == "well"
    fast.time += 15_000
    assert reader.look(works.log)["tank"].tone == "well"
    fast.time += 5000
    tank = reader.look(works.log)["tank"]
    assert (tank.tone, tank.feed, tank.is_current) == ("warning", "silent", False)
    assert feed(1).feed == "live"


def test_alerts_show_with_their_answers_and_an_answered_one_is_still_not_well(works):
    works.feed(600).feed(30, tank=None, sump=None).work()
    works.say("tank", "ack", alert="sensor_stale")
    works.say("sump", "shelve", alert="sensor_stale", until=works.time + 3_600_000).work()
    units = StatusReader("live", works.plant, clock=works.clock).look(works.log)
    answers = {
        name: [(a.name, a.acknowledged, a.shelved_until) for a in u.alerts] for name, u in units.items()
    }
    assert answers["tank"] == [("sensor_stale", True, None)]
    assert answers["sump"] == [("sensor_stale", False, works.time + 3_600_000)]
    assert {unit.tone for unit in units.values()} == {"warning"}
    assert "CEST" in units["tank"].alerts[0].when
    assert all(units["tank"].watches.values())


def test_data_of_another_day_is_current_only_while_it_moves(works):
    now = works.clock() - 86_400
    reader = StatusReader("live", works.plant, clock=lambda: now)
    works.feed(600).work()
    assert "ahead of this clock" in reader.look(works.log)["tank"].headline
    now += 1
    works.feed(5).work()
    tank = reader.look(works.log)["tank"]
    assert (tank.feed, tank.tone) == ("replaying", "unknown")
    now += 30
    assert reader.look(works.log)["tank"].feed == "silent"


def test_a_damaged_snapshot_hides_no_other_unit(works, tmp_path):
    works.feed(600).work()
    with closing(sqlite3.connect(tmp_path / "plant-twin.db")) as db, db:
        db.execute("UPDATE snapshots SET data = x'00' WHERE unit = 'sump'")
    units = StatusReader("live", works.plant, clock=works.clock).look(works.log)
    assert (units["tank"].tone, units["sump"].feed) == ("well", "unreadable")


def test_a_kind_that_is_not_installed_shows_the_same(works, monkeypatch):
    works.feed(600).feed(30, tank=None).work()
    before = StatusReader("live", works.plant, clock=works.clock).look(works.log)
    monkeypatch.setattr(kinds, "is_installed", lambda name: False)
    plant = runs.plant_of(works.log, "live")
    assert not plant.units["tank"].tags
    after = StatusReader("live", plant, clock=works.clock).look(works.log)
    assert after == {name: replace(unit, parameters={}, rules={}) for name, unit in before.items()}


def test_status_of_an_ended_replay_gives_advice_beside_the_setting_and_calls_nothing_well(replayed):
    lines = twinctl("status", cwd=replayed).stdout.splitlines()
    row = next(line for line in lines if SCRIPT in line)
    assert "replay ended" in row
    assert "differential speed" in row
    assert not any(" well " in line for line in lines[1:7])


def test_status_tells_of_measurements_that_no_worker_takes(works, tmp_path):
    works.feed(600).work().feed(3)
    said = twinctl("status", "--unit", "tank", cwd=tmp_path).stdout
    assert "NO WORKER" in said
    assert "3 measurements wait" in said


def test_status_gives_labels_a_title_and_the_latest_value(works, tmp_path):
    Works(works.log, "named", LABELLED).feed(360).feed(60, tank=150).feed(240, tank=130).work()
    said = twinctl("status", "--run", "named", cwd=tmp_path).stdout
    assert "<i>Day tank</i> (tank)\n" in said and "<b>Level</b> higher than normal since 2026" in said
    assert "Latest value: 13" in said


def test_only_real_times_are_moved_to_the_plants_zone():
    text = "Since 2026-01-08 23:30 UTC, tag 2026-13-45 99:00 UTC."
    assert localized(text, "Europe/Berlin") == "Since 2026-01-09 00:30 CET, tag 2026-13-45 99:00 UTC."
