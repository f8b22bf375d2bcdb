"""`init --from` on a simulated sewage works with one tag of every sort, and the replay of its draft."""

import json
import re
import tomllib
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from scipy.signal import lfilter

from replay.historian import read
from replay.historian.draft import draft_plant
from streams.log import open_log
from tests.replay.historian.support import history
from tests.streams.support import everything
from twin import kinds
from twin.plant import parse_plant
from twin.spec.keys import Positive
from twin.units.signal.config import Config
from twinctl.main import main

START, ROWS_A_DAY = datetime(2026, 3, 2, tzinfo=UTC), 144
DAY = np.arange(21 * ROWS_A_DAY) / ROWS_A_DAY


def works():
    """A decanter that runs on weekdays, a logger that fails for ten hours, and two faults."""
    rng = np.random.default_rng(1)

    def noise():
        return lfilter([0.6], [1, -0.8], rng.normal(size=len(DAY)))

    on = (DAY % 7 < 5) & (DAY % 1 > 0.25) & (DAY % 1 < 0.9)
    tags = {
        "feed": on * (20 + noise()),
        "torque": on * (2700 + 80 * noise()) + 5 * noise(),
        "bearing": 20 + 45 * lfilter([0.25], [1, -0.75], on) + 0.3 * noise(),
        "on": on * 1.0,
        "inflow": 900 + 400 * np.sin(2 * np.pi * DAY) + 25 * noise(),
        "water": np.round(11 + 0.05 * DAY + 0.02 * noise(), 1),
        "setpoint": np.select([DAY < 6, DAY < 13], [2.0, 2.5], 1.8),
        "hours": 5000 + np.cumsum(on) / 6,
        "today": np.cumsum(rng.uniform(1, 2, (21, ROWS_A_DAY)), axis=1).ravel(),
        "turbidity": 0.05 + 0.002 * noise() + 1.0 * (np.abs(DAY - 17.3) < 0.15),
        "oxygen": np.where(DAY < 19, 2 + 0.1 * noise(), 2.0),
    }
    times = [START + timedelta(minutes=10 * row) for row in range(len(DAY))]
    return pl.DataFrame({"time": times, **tags}).filter(np.abs(DAY - 12.5) > 0.2)


def draft_of(frame, folder):
    frame.write_parquet(folder / "export.parquet")
    with history(folder / "export.parquet") as found:
        return draft_plant(found, "works")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("works")
    (folder / "plant.toml").write_text(draft_of(works(), folder))
    return folder


@pytest.fixture(scope="module")
def units(folder):
    return parse_plant((folder / "plant.toml").read_text()).units


def uncommented(text):
    return tomllib.loads(re.sub(r"(?m)^# (?=\[|\S+ = )", "", text))["units"]


def test_settings_states_and_counters_are_told_from_measurements(units):
    sorts = {name: unit.behaviour for name, unit in units.items() if unit.behaviour != "measurement"}
    assert sorts == {"on": "state", "setpoint": "setting", "hours": "counter", "today": "counter"}
    assert {unit.level_band for unit in units.values()} == {"auto"}


def test_the_tags_that_stop_together_get_one_running_condition(units):
    stopping = {name: unit.running for name, unit in units.items() if unit.running}
    assert stopping.keys() == {"feed", "torque", "bearing"}
    frame = works()
    for running in stopping.values():
        assert [running.holds(value) for value in frame[running.tag]] == list(frame["on"] == 1)
    assert units["bearing"].warm_up >= 1800


def test_the_unedited_draft_tells_each_fault_once_and_nothing_else(folder, units, monkeypatch):
    monkeypatch.chdir(folder)
    assert main(["replay", "export.parquet", "--run", "r", "--log", "log.db"]) == 0
    with open_log(folder / "log.db") as log:
        streams = everything(log, "r", units, ["alerts"])
    told = [
        (name, event["alert"])
        for name, unit in streams.items()
        for event in map(json.loads, unit["alerts"])
        if event["state"] == "firing"
    ]
    assert [alert for _, alert in told].count("sensor_stale") <= 1
    assert sorted(x for x in told if x[1] != "sensor_stale") == [
        ("oxygen", "sensor_stuck"),
        ("turbidity", "level_excursion"),
    ]


def test_the_low_steps_of_a_test_are_no_stop(tmp_path):
    dose = np.array([0.05, 0.2, 0.35, 0.2])[(4 * DAY).astype(int) % 4]
    ph = 8 - 2 * dose + np.random.default_rng(0).normal(0, 0.01, len(DAY))
    frame = works().head(1500).select("time", dose=dose[:1500] + 1e-4 * (ph[:1500] % 0.01), ph=ph[:1500])
    found = uncommented(draft_of(frame, tmp_path))
    assert [name for name, unit in found.items() if "running" in unit and name != "dose"] == []


def test_each_kinds_table_has_the_stop_and_a_lab_values_age(folder):
    text = (folder / "plant.toml").read_text()
    tables = uncommented(text)
    assert tables["decanter1"]["running"] == tables["torque"]["running"]
    assert tables["wtp1"]["tags"]["ammonium"]["max_age"] == "8d"
    assert "the export's samples are 10min apart" in text


def test_a_kind_from_outside_gets_its_table_and_a_broken_one_costs_nothing(tmp_path, monkeypatch):
    class Tank(Config, frozen=True, kw_only=True):
        area: Positive

    outside = {
        "Big tank": SimpleNamespace(load=lambda: kinds.Kind(config=Tank, twin=lambda: None)),
        "broken": SimpleNamespace(load=lambda: 1 / 0, value="broken:KIND"),
    }
    monkeypatch.setattr(kinds, "_outside", lambda: outside)
    text = draft_of(works().head(20), tmp_path)
    kinds.find.cache_clear()
    table = uncommented(text)["big_tank1"]
    assert (table["kind"], table["area"], list(table["tags"])) == ("Big tank", "<your figure>", ["value"])
    assert "No table, because the kind 'broken' can't be loaded" in text
    assert len(parse_plant(text).units) == 11


def test_an_exports_unit_of_measure_goes_into_the_draft(tmp_path):
    rows = "".join(
        f"2026-03-02 00:{minute:02},{minute % 7},{minute % 5},{minute % 3}\n" for minute in range(60)
    )
    (export := tmp_path / "export.csv").write_text(f"Time,Flow [m³/h],Oxygen (mg/l),Level\n{rows}", "utf-8")
    units = parse_plant(draft_plant(read([export]), "works")).units.values()
    assert [unit.unit_of("value") for unit in units] == ["m³/h", "mg/l", ""]
