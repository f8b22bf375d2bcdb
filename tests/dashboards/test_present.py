"""The present state: what is stale, unwatched or left waiting never looks well."""

import sqlite3
from contextlib import closing

import pytest

from dashboards.local import localized
from dashboards.present import Present
from streams import runs
from streams.log import open_log
from tests.dashboards.support import SCRIPT, Works
from tests.streams.support import START
from tests.support import twinctl
from twin import kinds


@pytest.fixture
def works(tmp_path):
    with open_log(tmp_path / "plant-twin.db", create=True) as log:
        yield Works(log, "live")


def test_a_unit_is_well_only_while_data_comes_and_a_worker_takes_it(location, run):
    with open_log(location, create=True) as log:
        works = Works(log, run)
        present = Present(run, works.plant, clock=works.clock)
        assert (present.look(log)["tank"].feed, present.look(log)["tank"].tone) == ("no data", "unknown")

        works.feed(600).work()
        tank = present.look(log)["tank"]
        assert (tank.tone, tank.feed, tank.age, tank.waiting) == ("well", "live", 0, 0)
        assert START < tank.mode_since <= tank.time

        works.feed(1)
        assert present.look(log)["tank"].feed == "live", "a worker may be about to take it"
        works.feed(1)
        tank = present.look(log)["tank"]
        assert (tank.tone, tank.feed, tank.waited) == ("warning", "no worker", 60)
        assert tank.waiting >= 2

        works.work()
        assert present.look(log)["tank"].tone == "well"
        works.time += 600_000
        tank = present.look(log)["tank"]
        assert (tank.tone, tank.headline) == ("warning", "No data since 2026-05-08 12:02 CEST, 10 min ago.")


def test_alerts_show_with_their_answers_and_an_answered_one_is_still_not_well(works):
    works.feed(600).feed(30, tank=None, sump=None).work()
    works.say("tank", "ack", alert="sensor_stale")
    works.say("sump", "shelve", alert="sensor_stale", until=works.time + 3_600_000).work()
    units = Present("live", works.plant, clock=works.clock).look(works.log)
    answers = {
        name: [(a.name, a.acknowledged, a.shelved_until) for a in u.alerts] for name, u in units.items()
    }
    assert answers["tank"] == [("sensor_stale", True, None)]
    assert answers["sump"] == [("sensor_stale", False, works.time + 3_600_000)]
    assert {unit.tone for unit in units.values()} == {"warning"}
    assert "CEST" in units["tank"].alerts[0].message
    assert all(units["tank"].watches.values())


def test_data_of_another_day_is_current_only_while_it_moves(works):
    now = works.clock() - 86_400
    present = Present("live", works.plant, clock=lambda: now)
    works.feed(600).work()
    assert "ahead of this clock" in present.look(works.log)["tank"].headline
    now += 1
    works.feed(5).work()
    tank = present.look(works.log)["tank"]
    assert (tank.feed, tank.tone) == ("replaying", "unknown")
    now += 30
    assert present.look(works.log)["tank"].feed == "silent"


def test_a_damaged_snapshot_hides_no_other_unit(works, tmp_path):
    works.feed(600).work()
    with closing(sqlite3.connect(tmp_path / "plant-twin.db")) as db, db:
        db.execute("UPDATE snapshots SET data = x'00' WHERE unit = 'sump'")
    units = Present("live", works.plant, clock=works.clock).look(works.log)
    assert (units["tank"].tone, units["sump"].feed) == ("well", "unreadable")


def test_a_kind_that_is_not_installed_shows_the_same(works, monkeypatch):
    works.feed(600).feed(30, tank=None).work()
    before = Present("live", works.plant, clock=works.clock).look(works.log)
    monkeypatch.setattr(kinds, "is_installed", lambda name: False)
    plant = runs.plant_of(works.log, "live")
    assert not plant.units["tank"].tags
    assert Present("live", plant, clock=works.clock).look(works.log) == before


def test_status_of_an_ended_replay_gives_advice_beside_the_setting_and_calls_nothing_well(replayed):
    lines = twinctl("status", cwd=replayed).stdout.splitlines()
    row = next(line for line in lines if SCRIPT in line)
    assert "replay ended" in row
    assert "diff_speed" in row
    assert not any(" well " in line for line in lines[1:7])


def test_status_tells_of_measurements_that_no_worker_takes(works, tmp_path):
    works.feed(600).work().feed(3)
    said = twinctl("status", "--unit", "tank", cwd=tmp_path).stdout
    assert "NO WORKER" in said
    assert "3 measurements wait" in said


def test_only_real_times_are_moved_to_the_plants_zone():
    text = "Since 2026-01-08 23:30 UTC, tag 2026-13-45 99:00 UTC."
    assert localized(text, "Europe/Berlin") == "Since 2026-01-09 00:30 CET, tag 2026-13-45 99:00 UTC."
