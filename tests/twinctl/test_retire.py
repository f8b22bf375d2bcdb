"""A unit that has left the plant is no longer fed, run or monitored, and its past stays readable."""

import json
import shutil
import threading
from argparse import Namespace
from contextlib import contextmanager
from functools import partial

import pytest

import plant_twin
from dashboards.live.follower import Follower
from streams import runs
from streams.log import open_log
from tests.dashboards.notify.test_service import news, notifier
from tests.dashboards.support import TANK, Works
from tests.servers.recipients import Webhook
from tests.support import ROOT, json_lines, twinctl, wait_for
from twin.errors import InputError
from twinctl import options
from twinctl.main import main

ONLY_TANK = TANK.partition("[units.sump]")[0]


@pytest.fixture
def works(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "old.toml").write_text(TANK)
    (tmp_path / "new.toml").write_text(ONLY_TANK)
    with open_log("plant-twin.db", create=True) as log:
        yield Works(log, "live").feed(60).work()


@pytest.fixture
def command(capsys):
    def run(*words, code=0):
        assert main(words) == code
        return "".join(capsys.readouterr())

    return run


def test_a_retired_units_past_stays_readable(works, command, tmp_path):
    reads = [("events", "estimates"), ("events", "measurements", "--unit", "sump"), ("verify",)]
    before, frame = [command(*words) for words in reads], plant_twin.events("estimates", unit="sump")
    assert "Retired sump" in command("runs", "retire", "sump")
    assert list(runs.plant_of(works.log, "live").units) == ["tank"]
    assert "sump" not in command("status")

    assert [command(*words) for words in reads] == before
    assert plant_twin.events("estimates", unit="sump").equals(frame)
    states = json_lines(command("state", "--at", "2026-05-08T00:30Z"))
    assert [(one["unit"], one.get("retired")) for one in states] == [("tank", None), ("sump", True)]
    command("replay", "--from-run", "live", "--run", "again", "--workers", "1")
    assert "sump: 59 ticks in common" in command("compare", "live", "again")
    for words in ([], ["--unit", "sump", "--compare", "again"]):
        command("report", *words)
        assert "sump" in (tmp_path / "report.html").read_text(encoding="utf-8")
    listed = json.loads(command("runs", "--json"))[1]
    assert (listed["units"], listed["retired"]) == (["tank"], ["sump"])


def test_only_run_with_a_plant_file_that_has_the_unit_brings_it_back(works, command, tmp_path):
    command("runs", "retire", "sump")
    bridge = Namespace(
        plant=tmp_path / "old.toml", unit=None, run=None, log="plant-twin.db", kafka_config=None
    )
    with options.live_run(bridge, replace=False) as (_, _, fed):
        assert list(fed.units) == ["tank"]
    bridge.unit = ["sump"]
    with pytest.raises(InputError, match="has retired sump"), options.live_run(bridge, replace=False):
        pass
    for words in ([], ["--plant", "new.toml"], ["--plant", "old.toml", "--unit", "tank"]):
        twinctl("run", "--until-idle", *words)
    assert list(runs.plant_of(works.log, "live").units) == ["tank"]

    works.feed(5)
    twinctl("run", "--until-idle", "--plant", "old.toml")
    assert list(runs.plant_of(works.log, "live").units) == ["tank", "sump"]
    assert works.log.snapshots("live", ["sump"])["sump"].position == 65


def test_run_names_the_units_that_have_left_the_file_and_retires_none(works):
    said = twinctl("run", "--until-idle", "--plant", "new.toml").stderr
    assert "no longer in new.toml: sump." in said and "twinctl runs retire" in said
    assert "no longer" not in twinctl("run", "--until-idle", "--plant", "old.toml", "--unit", "tank").stderr
    assert list(runs.plant_of(works.log, "live").units) == ["tank", "sump"]


def test_mistakes_are_named_and_change_nothing(works, command):
    assert "did you mean 'sump'" in command("runs", "retire", "summp", code=2)
    assert "retire UNIT" in command("runs", "retire", code=2)
    command("runs", "retire", "sump")
    manifest = works.log.manifest("live")
    assert "already retired" in command("runs", "retire", "sump")
    assert "the only unit" in command("runs", "retire", "tank", code=2)
    assert "has retired sump" in command("status", "--unit", "sump", code=2)
    assert works.log.manifest("live") == manifest


def test_a_running_worker_and_the_page_drop_it(location, run, spawn):
    where = "--log", location, "--run", run
    with open_log(location, create=True) as log, following(location, run, ["tank", "sump"]) as follower:
        works = Works(log, run).feed(10)

        def positions():
            return {unit: one.position for unit, one in log.snapshots(run, ["tank", "sump"]).items()}

        worker = spawn("run", *where)
        wait_for(lambda: positions() == {"tank": 10, "sump": 10}, "the worker")
        twinctl("runs", "retire", "sump", *where)
        wait_for(lambda: "running 1 unit" in worker.said(), "the worker to drop it")
        works.feed(5)
        wait_for(lambda: positions()["tank"] == 15, "the other unit to go on")
        assert worker.stop() == 0
        assert positions()["sump"] == 10
        wait_for(lambda: list(follower.sight().units) == ["tank"], "the page to drop it")


def test_notify_reports_no_missing_worker_for_it(works, command):
    works.opener = partial(open_log, "plant-twin.db")
    with Webhook() as hook, notifier(works, hook.url) as running:
        assert news(hook, running) == []
        command("runs", "retire", "sump")
        for _ in range(2):  # an old bridge feeds both units, and no worker runs either
            works.feed(11)
            sent = news(hook, running)
        assert sent == ["tank: worker_silent (critical)"]


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_a_run_that_a_release_stored_can_retire_a_unit(version, tmp_path):
    with open_log(shutil.copy(ROOT / "tests" / "stored" / version / "log.db", tmp_path)) as log:
        run = log.runs()[0]
        whole = runs.plant_of(log, run)
        first, *others = whole.units
        runs.retire(log, run, first)
        assert (runs.plant_of(log, run), runs.manifest_of(log, run).whole) == (whole.only(others), whole)


@contextmanager
def following(location, run, units):
    follower, stop = Follower(partial(open_log, location), run, units), threading.Event()
    (thread := threading.Thread(target=follower.follow, args=[stop])).start()
    try:
        yield follower
    finally:
        stop.set()
        thread.join()
