"""Exports that follow one another into a run, with strays among their rows and a journal beside them."""

import json
from contextlib import closing

import pytest

from streams.events.measurements import rfc3339
from streams.log import open_log
from tests.streams.support import START, parsed, stored
from tests.support import twinctl

MINUTE, DAY = 60_000, 1440
PLANT = """
[plant]
timezone = "Europe/Oslo"
[units.tank]
kind = "signal"
tags = { value = "LT1" }
[units.pump]
kind = "signal"
tags = { value = "PT2" }
"""
SHEET = """Time;Unit;Action;Signal;Value;Until;By;Text
08.05.2026 02:30;tank;Note;;;;Åse;=1+1
08.05.2026 03:00;;LAB;lt1;9,5;;;
08.05.2026 05:00;pump;maintenance;;;08.05.2026 05:30;;
"""


@pytest.fixture
def replay(tmp_path):
    """Replays an export with rows at these minutes."""
    (tmp_path / "plant.toml").write_text(PLANT)

    def replay(minutes, *words, code=0):
        rows = (f"{rfc3339(START + m * MINUTE)},{5 + m % 7 / 100},{2 + m % 5 / 100}" for m in minutes)
        (tmp_path / "x.csv").write_text("\n".join(["time,LT1,PT2", *rows, ""]))
        return twinctl("replay", "x.csv", "--workers", 1, *words, cwd=tmp_path, code=code)

    return replay


def events(folder, stream, unit="tank", run="x"):
    with open_log(folder / "plant-twin.db") as log:
        return parsed(log, run, stream, unit)


@pytest.mark.parametrize("stray", [150, 3 * DAY, 365 * DAY])
def test_a_stray_row_in_the_future_does_not_hold_up_later_exports(replay, tmp_path, stray):
    said = replay([*range(100), stray]).stderr
    assert ("dated wrongly" in said) == (stray > DAY)
    replay(range(100, 140))
    window = twinctl("events", "estimates", "--unit", "tank", "--from", "2026-01-01", cwd=tmp_path).stdout
    assert [json.loads(line)["time"] for line in window.splitlines()] == [
        rfc3339(START + minute * MINUTE) for minute in range(140)
    ]


def test_nor_where_the_bookmark_knows_of_no_gap(replay, tmp_path):
    replay([*range(100), 365 * DAY])
    with open_log(tmp_path / "plant-twin.db") as log, closing(log.writer("x", "replay")) as writer:
        first = {key: value for key, value in json.loads(writer.bookmark).items() if key != "gaps"}
        writer.append({}, json.dumps(first).encode())
    replay(range(100, 140))
    assert len(events(tmp_path, "estimates")) == 140


def test_a_start_after_a_shutdown_is_no_stray(replay, tmp_path):
    replay([*range(100), *range(DAY, DAY + 3)])
    assert "206 already in the run" in replay([*range(100), *range(DAY, DAY + 50)]).stdout
    assert events(tmp_path, "rejected") == []


def test_a_refused_replay_fences_nobody_and_changes_nothing(replay, tmp_path, location, run):
    where = "--log", location, "--run", run, "--feed-only"
    replay(range(100, 200), *where)
    (tmp_path / "plant.toml").write_text(PLANT + 'period = "2min"\n')
    with open_log(location) as log, closing(log.writer(run, "replay")) as first:
        before = log.manifest(run), stored(log, run, "measurements", "tank")
        assert "name a new one" in replay(range(50), *where, code=2).stderr
        assert (log.manifest(run), stored(log, run, "measurements", "tank")) == before
        first.append({"tank": [b"{}"]}, first.bookmark)


def test_a_sheet_goes_in_among_the_samples_once_however_often_it_is_given(replay, tmp_path):
    (tmp_path / "sheet.csv").write_text(SHEET, encoding="cp1252")
    assert "1 of the journal's entries are later" in replay(range(100), "--journal", "sheet.csv").stderr
    replay(range(300), "--journal", "sheet.csv")
    replay(range(300), "--journal", "sheet.csv")
    twinctl("replay", "--from-run", "x", "--run", "again", "--workers", 1, cwd=tmp_path)
    for run in ("x", "again"):
        note, lab = events(tmp_path, "journal", run=run)
        assert (note["time"], note["position"], note["by"]) == (rfc3339(START + 30 * MINUTE), 32, "Åse")
        assert (lab["signal"], lab["value"]) == ("value", 9.5)
        assert "value_lab_mismatch" in {event["alert"] for event in events(tmp_path, "alerts", run=run)}
        assert [event["action"] for event in events(tmp_path, "journal", "pump", run)] == ["maintenance"]
    assert "'=1+1" in twinctl("events", "journal", "--run", "x", "--format", "csv", cwd=tmp_path).stdout
    twinctl("verify", "--run", "x", cwd=tmp_path)


def test_a_bad_row_refuses_the_sheet_by_its_line(replay, tmp_path):
    (tmp_path / "sheet.csv").write_text(SHEET + "08.05.2026 06:00;;relearn;;;;;\n", encoding="utf-8")
    said = replay(range(100), "--journal", "sheet.csv", code=2).stderr
    assert "line 5: name the entry's unit; choose from tank, pump" in said


def test_the_command_writes_an_entry_that_a_worker_carries_out(replay, tmp_path, location, run):
    where = "--log", location, "--run", run
    replay(range(100), *where)
    twinctl("journal", "lab", "--signal", "LT1", "--value", 9, "--time", "2026-05-08T03:00", *where)
    twinctl("journal", "shelve", "--unit", "tank", "--alert", "value_lab_mismatch", "--until", "8h", *where)
    said = twinctl("journal", "ack", "--unit", "tank", "--alert", "lab_mismatch", *where, code=2).stderr
    assert "did you mean 'value_lab_mismatch'" in said
    twinctl("run", "--until-idle", *where)
    state = json.loads(twinctl("state", "--unit", "tank", *where).stdout)
    assert state["alerts"] == ["value_lab_mismatch"]
    assert state["shelved"] == {"value_lab_mismatch": rfc3339(START + (99 + 480) * MINUTE)}
