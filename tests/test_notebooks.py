"""The functions for a notebook give what the commands give."""

import io
import subprocess
import sys
import traceback

import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import plant_twin
from plant_twin import InputError
from tests.support import twinctl

PLANT = """
[plant]
timezone = "Europe/Oslo"
[units.decanter]
kind = "signal"
tags = { value = { tag = "TORQUE", unit = "Nm" } }
"""
LOCAL = pd.date_range("2026-05-08 06:00", periods=30, freq="min")
VALUES = [2700.0 + minute % 7 for minute in range(30)]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The example plant, with a short export that the command has replayed."""
    folder = tmp_path_factory.mktemp("notebook")
    twinctl("init", cwd=folder)
    twinctl("simulate", "--duration", "30min", "--unit", "decanter1", "--unit", "column1", cwd=folder)
    twinctl("replay", "export.csv", "--workers", 1, cwd=folder)
    return folder


def test_a_replay_gives_the_commands_numbers_and_leaves_nothing_behind(folder, monkeypatch):
    monkeypatch.chdir(folder)
    said = twinctl("events", "estimates", "--format", "csv", cwd=folder).stdout
    expected = pl.read_csv(io.StringIO(said), infer_schema_length=None)
    stored, before = plant_twin.events("estimates"), set(folder.iterdir())
    assert stored["tau0"].count() > 100
    assert_frame_equal(
        stored["unit", "tau0", "turbidity"], expected["unit", "tau0", "turbidity"], check_exact=True
    )
    for data in ("export.csv", plant_twin.read("export.csv"), pd.read_csv("export.csv")):
        assert_frame_equal(plant_twin.replay(data, "plant.toml"), stored, check_exact=True)
    assert set(folder.iterdir()) == before


def test_a_window_of_one_unit_has_that_units_columns(folder):
    advice = plant_twin.events(
        "setpoints",
        folder / "plant-twin.db",
        "export",
        "decanter1",
        since="2026-05-08T00:10Z",
        until="2026-05-08T00:11Z",
    )
    assert advice["time"].dt.minute().to_list() == [10] * 6
    assert {"diff_speed", "diff_speed_actual", "status"} <= set(advice.columns)
    assert "discharge_pump" not in advice.columns


@pytest.mark.parametrize(
    "data",
    [
        pd.DataFrame({"TORQUE": VALUES}, LOCAL),
        pd.Series(VALUES, LOCAL.tz_localize("Europe/Oslo").tz_convert("Asia/Tokyo"), name="TORQUE"),
        pd.DataFrame({"time": LOCAL, "tag": "TORQUE", "value": VALUES}).convert_dtypes(),
        pd.DataFrame({"time": LOCAL, "tag": "TORQUE", "value": VALUES}).set_index(["tag", "time"]),
        pd.DataFrame({"Time": LOCAL.astype(str), "TORQUE": pd.array(VALUES, object)}).iloc[::-1],
        pl.LazyFrame({"time": LOCAL.to_pydatetime().tolist(), "TORQUE": VALUES}),
    ],
)
def test_frames_of_any_usual_shape_are_read_in_the_plants_zone(data):
    samples = plant_twin.replay(data, PLANT, stream="measurements")
    assert samples["value"].to_list() == VALUES
    assert str(samples["time"][0]) == "2026-05-08 04:00:00+00:00"


def test_options_are_the_commands_flags_and_a_bad_sample_stays_bad(tmp_path):
    (file := tmp_path / "a.csv").write_text("time,A [bar],B\n5/8/2022 06:00,1.5,Auto\n5/8/2022 06:01,Bad,\n")
    how = {"day_first": False, "timezone": "UTC-5", "state": {"Auto": 1}}
    samples = plant_twin.read(file, **how)
    assert samples["tag", "value", "unit"].rows() == [
        ("A [bar]", 1.5, "bar"),
        ("B", 1, None),
        ("A [bar]", None, "bar"),
    ]
    assert str(samples["time"][0]) == "2022-05-08 11:00:00+00:00"
    wide = plant_twin.read([file], wide=True, **how)
    assert wide.columns == ["time", "A [bar]", "B"]
    assert_frame_equal(plant_twin.read(wide).drop("unit"), samples.drop("unit"))
    with pytest.raises(InputError, match="day_first="):
        plant_twin.read(file)


def test_a_unit_of_measure_is_still_checked_after_read(folder):
    frame = pd.DataFrame({"DEC1.TORQUE [kNm]": 2.7, "DEC1.DIFF": 2.5, "DEC1.FEED": 9.0}, LOCAL)
    plant = '[units.d]\nkind = "decanter"\ntags = { torque = "DEC1.TORQUE", diff_speed = "DEC1.DIFF" }'
    with pytest.raises(InputError, match="kNm"):
        plant_twin.replay(plant_twin.read(frame), plant)


FRAME = pd.DataFrame({"TORQUE": VALUES}, LOCAL)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: plant_twin.read("absent.csv"), "absent.csv"),
        (lambda: plant_twin.read([]), "no file"),
        (lambda: plant_twin.read(42), "must be a file's path"),
        (lambda: plant_twin.read(pd.DataFrame()), "empty"),
        (lambda: plant_twin.read(FRAME.reset_index(drop=True)), "time"),
        (lambda: plant_twin.read(FRAME[["TORQUE", "TORQUE"]]), "more than one column"),
        (lambda: plant_twin.read(pl.DataFrame({"a": [object()]})), "frame"),
        (lambda: plant_twin.read(FRAME, time_zone="UTC"), "did you mean 'timezone'"),
        (lambda: plant_twin.read(FRAME, layout="tall"), "layout: invalid choice"),
        (lambda: plant_twin.replay(FRAME), "no such plant file"),
        (lambda: plant_twin.replay(FRAME, "."), "directory"),
        (lambda: plant_twin.replay(FRAME, {}), "must be a file's path"),
        (lambda: plant_twin.replay(FRAME, PLANT, unit="pump"), "no unit 'pump'"),
        (lambda: plant_twin.replay(FRAME, PLANT.replace("TORQUE", "TORK")), "TORQUE"),
        (lambda: plant_twin.events("estimate"), "did you mean 'estimates'"),
        (lambda: plant_twin.events("alerts"), "plant-twin.db"),
    ],
)
def test_bad_input_is_an_input_error_with_no_frames_of_ours(call, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=cause) as raised:
        call()
    assert len(traceback.extract_tb(raised.tb)) == 3  # this test, the call, and the one that raises
    assert raised.value.__context__ is None
    assert capsys.readouterr() == ("", "")
    assert not list(tmp_path.iterdir())


def test_a_script_needs_no_guard_and_is_told_if_its_name_hides_a_package(folder, tmp_path):
    files = str(folder / "export.csv"), str(folder / "plant.toml")
    code = f"import plant_twin\nprint(len(plant_twin.replay{files}))"

    def run(name):
        (tmp_path / name).write_text(code)
        return subprocess.run([sys.executable, name], cwd=tmp_path, capture_output=True, text=True)

    assert int(run("study.py").stdout) > 100
    assert "replay.py hides plant-twin's own package 'replay'" in run("replay.py").stderr
