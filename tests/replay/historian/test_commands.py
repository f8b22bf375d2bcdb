"""`inspect`, `init --from`, and what `replay` makes of an export."""

import csv
import io
import json
import re

import polars as pl
import pytest

from replay.historian.spreadsheet import safe_csv
from tests.replay.historian.support import history, samples, write
from twin.plant import parse_plant
from twinctl.main import main

PLANT = """
[plant]
name = "Süd – 20 °C"
[units.d]
kind = "decanter"
period = "10min"
modes = { low = 5450, high = 6050 }
target_torque = 2700
tags = { torque = "DEC1.TORQUE", diff_speed = "DEC1.DIFF" }
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("TWIN_LOG", raising=False)

    def run(*words, code=0):
        result = main(list(map(str, words)))
        out, err = capsys.readouterr()
        assert result == code, err
        return err if code else out

    return run


@pytest.fixture
def export(tmp_path):
    def export(*rows):
        write(tmp_path, PLANT, "plant.toml")
        return write(tmp_path, "time,tag,value\n" + "".join(f"2026-05-18 {row}\n" for row in rows))

    return export


def test_samples(run, tmp_path):
    path = write(tmp_path, "time;a;b\n5/8/2022 08:00;-1,5;Bad\n5/8/2022 08:00:00.25;2;\n")
    assert run("inspect", path, "--samples", "--day-first", "--timezone", "Europe/Oslo").splitlines() == [
        "time,tag,value,quality",
        "2022-08-05T06:00:00Z,a,-1.5,good",
        "2022-08-05T06:00:00Z,b,,bad",
        "2022-08-05T06:00:00.250Z,a,2.0,good",
    ]


def test_what_we_write_is_safe_in_a_spreadsheet_and_reads_back(run, tmp_path):
    path = write(tmp_path, "time,=SUM(A1),+21.TT,-x,@y\n2026-05-18 06:00,-1,-2.5,Bad,-4e-9\n")
    written = run("inspect", path, "--samples")
    _, *rows = csv.reader(io.StringIO(written))
    assert [row[1] for row in rows] == ["'+21.TT", "'-x", "'=SUM(A1)", "'@y"]
    assert [float(row[2]) for row in rows if row[2]] == [-2.5, -1, -4e-9]
    assert samples(write(tmp_path, written, "again.csv")) == samples(path)
    assert safe_csv(pl.DataFrame({"=a": [-1]})) == "'=a\n-1\n"


def test_inspect_reports_each_tag_and_the_match(run, export):
    rows = [f"06:{n:02},dec1.torque ,{2000 + n}" for n in (0, 1, 2, 3, 33, 34)]
    out = run("inspect", export(*rows, "06:35,dec1.torque,Bad", "06:00,DEC1.DIF,1", "06:00,DEC1.DIF,2"))
    table = {cells[0]: cells[1:] for line in out.splitlines() if (cells := re.split(r"  +", line.strip()))}
    span = ["2026-05-18 06:00:00", "2026-05-18 06:35:00"]
    assert table["dec1.torque"] == ["-", *span, "60 s", "2000", "2034", "1, up to 30 min", "6", "1", "0", "0"]
    assert table["DEC1.DIF"][-4:] == ["1", "0", "0", "1"]
    assert re.search(r"torque +DEC1.TORQUE +dec1.torque", out) and "missing; nearest: DEC1.DIF" in out


def test_replay_accounts_for_every_sample(run, export):
    torque = [
        f"06:{x}" for x in ("00,Dec1.Torque,1", "00,Dec1.Torque,1", "10,Dec1.Torque,2", "10,Dec1.Torque,3")
    ]
    path = export(*torque, "06:00,DEC1. DIFF,2", "06:10,DEC1. DIFF,NULL", "06:00,other,1", "06:00,other,1")
    out = run("replay", path, "--feed-only")
    assert "8 samples: 3 fed, 1 bad, 1 repeated, 1 in conflict, 2 unmapped." in out


def test_tags_that_differ_only_in_case_are_not_confused(run, export):
    path = export("06:00,dec1.torque,1", "06:00,Dec1.Torque,2", "06:00,DEC1.DIFF,2")
    assert "no tag 'DEC1.TORQUE'" in run("replay", path, "--feed-only", code=2)


def test_a_unit_in_a_cell_is_checked_against_the_plant_file(run, export):
    assert 'unit = "kNm"' in run(
        "replay", export("06:00,DEC1.TORQUE,2.7 kNm", "06:00,DEC1.DIFF,2"), "--feed-only", code=2
    )
    assert "2 fed" in run("replay", export("06:00,DEC1.TORQUE,2700 Nm", "06:00,DEC1.DIFF,2"), "--feed-only")


def advised_from(run, path, *flags):
    """The differential speed that the twin saw on each tick, or None where it had none."""
    run("replay", path, "--feed-only", *flags)
    run("run", "--run", "export", "--until-idle")
    events = map(json.loads, run("events", "setpoints").splitlines())
    return {x["time"][11:16]: x["actual"].get("diff_speed") for x in events}


TORQUE = [f"{n // 6:02}:{n % 6}0,DEC1.TORQUE,{2700 + n % 7}" for n in range(6 * 14)]


def test_seven_flat_hours_are_held_not_ramped(run, export):
    seen = advised_from(run, export(*TORQUE[:44], "00:00,DEC1.DIFF,2", "07:00,DEC1.DIFF,3"))
    assert {speed for time, speed in seen.items() if time < "07:00"} == {2} and seen["07:00"] == 3


def test_a_setting_from_before_the_window_is_carried_in_up_to_max_age(run, export):
    seen = advised_from(run, export(*TORQUE, "00:00,DEC1.DIFF,2"), "--from", "2026-05-18T11:00")
    assert min(seen) == "11:00" and seen["11:00"] == seen["12:00"] == 2 and seen["12:10"] is None


@pytest.mark.parametrize(
    "content", [b"", bytes(range(256)), b"time,DEC1.TORQUE,DEC1.DIFF\n2026-05-18,1,2\n2026-05-19,1"]
)
def test_a_bad_file_leaves_no_run(run, export, tmp_path, content):
    good = export("06:00,DEC1.TORQUE,1", "06:00,DEC1.DIFF,2")
    message = run("replay", good, write(tmp_path, content, "bad.csv"), "--feed-only", code=2)
    assert message.count("\n") == 1 and "bad.csv" in message
    assert not list(tmp_path.glob("*.db*"))


@pytest.mark.parametrize(
    "flags", ["--separator ab", "--encoding x", "--time-format x", "--interval 0s", "--data-row 0"]
)
def test_bad_flags(run, export, flags):
    assert flags.split()[0] in run("inspect", export("06:00,a,1"), *flags.split(), code=2)


@pytest.mark.parametrize(("zone", "named"), [("Europe/Oslo", "Europe/Oslo"), ("UTC+01:00", "Etc/GMT-1")])
def test_a_draft_runs_as_it_stands(run, tmp_path, zone, named):
    rows = "".join(f"2026-05-18 06:{n}0,{n},1,2,Bad\n" for n in range(6))
    path = write(tmp_path, f'time,Flow [m3/h],"a\\""b",A B,dead\n{rows}')
    run("init", "--from", path, "--timezone", zone)
    plant = parse_plant((tmp_path / "plant.toml").read_bytes())
    assert list(plant.routes()) == ["Flow [m3/h]", 'a\\"b', "A B"]
    assert {unit.period for unit in plant.units.values()} == {600} and plant.site.timezone == named
    with history(path, timezone=zone) as asked, history(path, timezone=named) as drafted:
        assert asked.fingerprint == drafted.fingerprint
    assert "18 fed" in run("replay", path, "--feed-only")


def test_the_drafts_templates_are_valid_once_uncommented(run, export, tmp_path):
    run("init", "draft.toml", "--from", export("06:00,a,1"))
    text = re.sub(r"(?m)^# (?=\[|\S+ = )", "", (tmp_path / "draft.toml").read_text("utf-8"))
    assert {unit.kind for unit in parse_plant(text).units.values()} == {
        "signal",
        "decanter",
        "column",
        "separator",
        "wtp",
    }


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_the_plant_file_however_it_was_saved(encoding, ending):
    assert parse_plant(PLANT.replace("\n", ending).encode(encoding)) == parse_plant(PLANT)
