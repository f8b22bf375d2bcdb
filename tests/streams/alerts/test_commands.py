"""The journal and a rollback, through the commands and the sheets that people use."""

import pytest

from replay.fit_data import record_of
from replay.historian import ReadOptions, read
from replay.journal import read_entries
from streams import journal
from streams.events.measurements import rfc3339
from streams.log import open_log
from streams.runner import Worker
from tests.servers.recipients import Webhook
from tests.streams.alerts.cases import healthy
from tests.streams.alerts.rig import PERIOD
from tests.streams.support import START, parsed, run_records
from tests.support import twinctl
from twin.errors import InputError
from twin.plant import parse_plant

PLANT = """
[plant]
name = "Works"
timezone = "Europe/Berlin"

[units.unit]
kind = "decanter"
period = "5min"
tags = { torque = "TORQUE", diff_speed = "SPEED" }
"""
SHEET = """time,action,signal,value,until
2026-04-01T00:00Z,maintenance,,,2026-06-01T00:00Z
2026-04-03T00:00Z,end_maintenance,,,
2026-05-08T01:00Z,lab,SPEED,25,
2026-05-08T02:00Z,withdraw,SPEED,,
2026-05-08T01:00Z,lab,SPEED,2.6,
2026-05-08T02:30Z,lab,SPEED,26,
2026-05-08T02:40Z,withdraw,SPEED,,
2026-05-08T03:00Z,maintenance,,,2026-05-08T09:00Z
2026-05-08T03:30Z,end_maintenance,,,
"""


@pytest.fixture
def folder(tmp_path):
    """Five hours of torque, with one sample of the speed at the start."""
    rows = (f"{rfc3339(START + i * PERIOD)},{2700 + i % 7 * 20},{'' if i else 2.5}\n" for i in range(60))
    (tmp_path / "export.csv").write_text("time,TORQUE,SPEED\n" + "".join(rows))
    (tmp_path / "plant.toml").write_text(PLANT)
    (tmp_path / "journal.csv").write_text(SHEET)
    return tmp_path


def test_a_replay_follows_a_sheet_with_withdrawals_and_early_ends(folder):
    twinctl("replay", "export.csv", "--journal", "journal.csv", cwd=folder)
    with open_log(folder / "plant-twin.db") as log:
        ticks = {x["time"][11:16]: x for x in parsed(log, "export", "setpoints", "unit")}
        assert parsed(log, "export", "rejected", "unit") == []
    speeds = [ticks[time]["actual"]["diff_speed"] for time in ("00:30", "02:15", "02:35", "02:50")]
    assert speeds == [2.5, 2.6, 26, 2.6]
    idle = [time for time, tick in ticks.items() if tick["status"] == "maintenance"]
    assert (idle[0], idle[-1]) == ("03:00", "03:25")

    skipped = twinctl("journal", "relearn", "--time", "2026-03-29T02:30", cwd=folder, code=2)
    assert "Europe/Berlin" in skipped.stderr
    twinctl("journal", "relearn", "--time", "2026-03-29T03:30", cwd=folder)


def test_a_fit_never_sees_what_the_sheet_withdraws(folder):
    plant, options = parse_plant(PLANT), ReadOptions()
    entries = read_entries(folder / "journal.csv", plant, options)["unit"]
    tags = {"TORQUE": "TORQUE", "SPEED": "SPEED"}
    with read([folder / "export.csv"], options) as history:
        record, notes = record_of(plant.units["unit"], history, tags, journal=entries)
    assert set(record.signals["diff_speed"]) == {2.5, 2.6}
    assert notes == ["Skipped 30 min in which the unit was under maintenance."]


def test_the_writer_hears_at_once_that_there_is_nothing_to_withdraw(tmp_path, run):
    rig = healthy("decanter")
    with open_log(tmp_path / "log.db", create=True) as log:
        plant = run_records(log, run, rig.processor.config, rig.records)

        def say(action, **fields):
            journal.write(
                log, run, "unit", plant.units["unit"], {"action": action, "signal": "torque", **fields}
            )

        say("lab", value=4000)
        Worker(log, run, plant.units).run(stop_if_idle=lambda: True)
        say("lab", value=4100)  # which no worker has read
        with pytest.raises(InputError, match="no such value"):
            say("withdraw", value=400)
        say("withdraw")
        say("withdraw", value=4000)
        with pytest.raises(InputError, match="no such value"):
            say("withdraw")


def test_notify_sends_nothing_that_a_rollback_made_void(tmp_path):
    rig = healthy("separator").leap().run(10).until("feed_flow_limit", FEED_FLOW=9).mend().run(5)
    rig.until("pressure_order", LIGHT_PRESSURE=8).mend().go_back().until(
        "heavy_pressure_limit", HEAVY_PRESSURE=11
    )
    with open_log(tmp_path / "plant-twin.db", create=True) as log:
        run_records(log, "live", rig.processor.config, rig.records)
    with Webhook() as hook:
        twinctl("notify", hook.url, "--from", "2026-05-08", cwd=tmp_path)
    said = " ".join(post["title"] + post["message"] for post in hook.posts)
    assert "Check the heavy phase's valve" in said
    for name in ("feed_flow_limit", "pressure_order"):
        assert name not in said
        assert rig.alerts(name)[0]["title"] not in said
