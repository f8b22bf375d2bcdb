"""The scorecard of stored runs: what it covers, what it rests on, and what it predicts."""

import json

import polars as pl
import pytest
from msgspec import structs

from dashboards.pages import score_table
from dashboards.pages.scorecard import scores
from streams.events.archive import Archive
from streams.log import open_log
from tests.dashboards.support import QUOTED, SCRIPT
from tests.streams.support import START, run_records, simulated_unit
from tests.twin.support import MODES, configure


@pytest.fixture
def log(tmp_path):
    with open_log(tmp_path / "log.db", create=True) as log:
        yield log


def scored(log, config, records):
    run_records(log, "run", config, records)
    return scores(Archive(log, "run", "unit"))


def entry(second, **fields):
    return json.dumps({"time": START + 1000 * second, "journal": fields}).encode()


def test_it_agrees_with_the_simulated_truth_and_the_closed_loop_gains(replayed):
    truth = pl.read_csv(replayed / "export.truth.csv", infer_schema_length=None, try_parse_dates=True)
    truth = truth.with_columns(pl.col("time").dt.cast_time_unit("ms"))
    with open_log(replayed / "plant-twin.db") as log:
        found = {unit: scores(Archive(log, "export", unit)) for unit in truth["unit"].unique()}
    assert found.pop("bearing") == []
    for unit in ("column1", "separator1"):
        (score,) = found[unit]
        advised = truth.filter(pl.col("time").is_in(score.prediction["time"].implode()), unit=unit)
        true = advised[score.goal.estimate].is_between(*score.goal.limits).mean()
        assert score.covered == pytest.approx(len(advised) / len(truth.filter(unit=unit)), abs=0.01)
        assert score.covered > 0.9
        assert score.as_run == pytest.approx(true, abs=0.02)
    for unit in (SCRIPT, "column1", "separator1"):
        assert found[unit][0].unbiased > found[unit][0].as_run + 0.05, unit
    assert found[QUOTED][0].prediction["si"][-1] == pytest.approx(0.15, abs=0.02)


def test_a_later_target_leaves_the_past_as_it_was(log):
    config = configure("decanter", modes=MODES, target_torque=2700)
    records, higher = simulated_unit(config, 1440), structs.replace(config, target_torque=4000)
    (before,) = scored(log, config, records[:720])
    assert before.as_run > 0.5
    (unmoved,) = scored(log, higher, [])
    assert unmoved[:-1] == before[:-1]
    past, since = scored(log, higher, records[720:])
    assert (past.goal, past.as_run) == (before.goal, pytest.approx(before.as_run, abs=0.01))
    assert (since.goal, since.as_run) == (higher.goal(), pytest.approx(0, abs=0.05))


@pytest.mark.parametrize(("lab", "unchecked"), [(None, 1), (20.0, 0), (15.0, 1)])
def test_a_column_is_predicted_only_on_a_probe_that_the_lab_bears_out(log, lab, unchecked):
    values = {"feed_pump": 35, "discharge_pump": 24.1}
    records = [
        json.dumps({"time": START + 1000 * k, "values": values | {"turbidity": 20 + k % 2 / 10}}).encode()
        for k in range(1800)
    ]
    if lab:
        records.insert(1300, entry(1200, action="lab", signal="turbidity", value=lab))
    (score,) = scored(log, configure("column"), records)
    said = " ".join(score_table.caveats(score))
    assert score.as_run == 1
    assert score.unchecked == {"turbidity": pytest.approx(unchecked)}
    if unchecked:
        assert score.predicted is None and "No prediction: a fouled probe" in said
    else:
        assert score.predicted > 0.9
    assert ("A lab sample contradicts" in said) == (score.covered < 0.8) == (lab == 15)


@pytest.mark.parametrize("lab", [20.0, 15.0])
def test_a_lab_value_that_is_withdrawn_checks_no_probe(log, lab):
    values = {"feed_pump": 35, "discharge_pump": 24.1}
    records = [
        json.dumps({"time": START + 1000 * k, "values": values | {"turbidity": 20 + k % 2 / 10}}).encode()
        for k in range(900)
    ]
    records[700:700] = [
        entry(600, action="lab", signal="turbidity", value=lab),
        entry(690, action="withdraw", signal="turbidity"),
    ]
    (score,) = scored(log, configure("column"), records)
    assert score.unchecked == {"turbidity": pytest.approx(1)}
