"""The report, from the command to the browser, and on the runs that make it hard."""

import re
import shutil
from contextlib import closing
from functools import partial

import msgspec
import numpy as np
import polars as pl
import pytest
from playwright.sync_api import expect

from dashboards.pages import report_data
from streams.events import measurements
from streams.events.archive import Archive
from streams.log import open_log
from streams.log.protocol import checkpoint_at
from tests.dashboards.pages.support import Report, bars, line, reported, titles
from tests.dashboards.support import PLANT_TEXT, QUOTED, SCRIPT, TANK, Works
from tests.streams.support import PLANT, START, parsed, run_records, simulated_unit
from tests.support import ROOT, twinctl
from twin import kinds
from twin.plant import parse_plant
from twinctl.commands.report import write_report

MINUTE, HOUR = 60_000, 3_600_000
BERLIN = 2 * HOUR
DECANTER = PLANT.units["decanter1"]


@pytest.fixture
def log(tmp_path):
    with open_log(tmp_path / "plant-twin.db", create=True) as opened:
        yield opened


def test_it_opens_offline_names_stay_text_and_a_finding_leads_to_its_place(replayed, tmp_path, visit):
    shutil.copy(replayed / "plant-twin.db", tmp_path)
    other = PLANT_TEXT.replace("target_si = 0.15", "target_si = 0.2")
    (tmp_path / "plant.toml").write_text(other, encoding="utf-8")
    twinctl(
        "replay", "--from-run=export", "--run=other", "--plant=plant.toml", "--unit", QUOTED, cwd=tmp_path
    )
    said = twinctl("compare", "export", "other", "--out", "report.html", cwd=tmp_path).stdout
    assert re.search(r"plant file: target_si +0.15 +0.2", said)
    page = visit((tmp_path / "report.html").as_uri())
    expect(page.locator(".js-plotly-plot")).to_have_count(5)
    assert page.asked == [page.url]
    headings = page.locator("h2").evaluate_all("all => all.map(one => one.firstChild.data)")
    assert headings[:5] == ["Findings", "Shadow scorecard", "Alarm figures", "Beside run other", SCRIPT]
    for words in (
        "Acid tank loses CO₂ faster",
        "a prediction, not a measurement",
        "run other",
        QUOTED,
        "<img src=x",
    ):
        assert words in page.locator("main").text_content()

    page.locator(".card").get_by_text("Cake stiffer than normal").click()
    page.wait_for_function("figure0.layout.xaxis.range[0] > '2025-05-08T12'")
    since, until = page.evaluate("figure0.layout.xaxis.range")
    assert since.replace(" ", "T") < "2025-05-08T20:00" < until.replace(" ", "T")  # the simulated upset
    expect(page.locator("#figure0")).to_be_in_viewport()
    first = page.evaluate("figure0.calcdata.map(points => points[0].x)[2]")
    assert first == np.datetime64("2025-05-08", "ms").astype(int)  # not moved by the browser's zone


def test_a_window_has_every_sample_of_the_export_with_prediction_and_residual(replayed, tmp_path):
    window = "--from", "2025-05-08T06:00", "--to", "2025-05-08T12:00"
    twinctl("report", *window, "--out", tmp_path / "r.html", "--unit", SCRIPT, cwd=replayed)
    (figure,) = Report((tmp_path / "r.html").read_text(encoding="utf-8")).figures
    assert titles(figure)[:3] == [
        "torque (DEC1.TORQUE) Nm",
        "Residual of torque Nm",
        "differential speed (DEC1.DIFF) rpm",
    ]
    export = pl.read_csv(replayed / "export.csv", infer_schema_length=None)
    export = export.filter(pl.col("time") >= window[1], pl.col("time") < window[3]).drop_nulls("DEC1.TORQUE")
    with open_log(replayed / "plant-twin.db") as log:
        stored = parsed(log, "export", "estimates", SCRIPT)[2160:4320]
    predicted = np.array([event["values"]["torque_predicted"] for event in stored])
    assert line(figure, "torque", "measured")[1] == pytest.approx(export["DEC1.TORQUE"].to_numpy())
    assert line(figure, "torque", "predicted")[1] == pytest.approx(predicted)
    residual = line(figure, "Residual", "measured − predicted")[1]
    assert residual == pytest.approx(export["DEC1.TORQUE"].to_numpy() - predicted, abs=1e-3)


def test_an_empty_window_says_what_there_is_and_leaves_the_old_report(replayed, tmp_path):
    (tmp_path / "r.html").write_text("old")
    said = twinctl(
        "report", "--from", "2030-01-01", "--out", tmp_path / "r.html", cwd=replayed, code=2
    ).stderr
    assert "from 2025-05-08 00:00 UTC to 2025-05-08 23:59 UTC" in said
    assert (tmp_path / "r.html").read_text() == "old"


def test_a_long_run_keeps_its_spikes_and_a_window_reads_little_of_it(log, monkeypatch):
    config = parse_plant(TANK).units["tank"]
    values = 100 + np.random.default_rng(0).normal(0, 0.5, 60_000)
    values[12_345] = 777
    some = [measurements.encode(START + i * MINUTE, {"tank.LT": x}) for i, x in enumerate(values.tolist())]
    run_records(log, "r", config, some)
    times, drawn = line(reported(log, "r", points=400).figures[0], "tank.LT", "measured")
    assert len(drawn) < 420 and drawn.max() == 777 and drawn.min() == pytest.approx(values.min())
    assert abs(times[drawn.argmax()] - START - 12_345 * MINUTE) <= 300 * MINUTE

    counts, read = [], log.read
    monkeypatch.setattr(log, "read", lambda *a: (counts.append(len(x.records)) or x for x in read(*a)))
    window = reported(log, "r", START + 30_000 * MINUTE, START + 30_060 * MINUTE).figures[0]
    assert line(window, "tank.LT", "measured")[1] == pytest.approx(values[30_000:30_060])
    assert sum(counts) < 30_000  # of 120,000


def test_units_that_are_read_in_processes_give_the_same_report(log, tmp_path, monkeypatch):
    works = Works(log, "r").feed(400).feed(60, sump=150).work()
    opener = partial(open_log, tmp_path / "plant-twin.db")
    write_report(opener, "r", works.plant, tmp_path / "one.html")
    monkeypatch.setattr(report_data, "WORTH_A_WORKER", 1)
    write_report(opener, "r", works.plant, tmp_path / "two.html")
    one, two = (Report((tmp_path / name).read_text(encoding="utf-8")) for name in ("one.html", "two.html"))
    assert (one.words, one.figures) == (two.words, two.figures)


def test_times_are_the_plants_and_answers_show(location, run):
    with open_log(location, create=True) as log:
        works = Works(log, run).feed(360).feed(120, tank=150, sump=50).work()
        works.say("tank", "ack", alert="level_drift", by="Kari")
        works.say("sump", "shelve", alert="level_drift", until=START + 10 * HOUR)
        works.say("sump", "note", text="<b>valve</b>").feed(10, tank=150, sump=50).work()
        report, before = reported(log, run), reported(log, run, until=START + 7 * HOUR + 50 * MINUTE)
    assert "times in Europe/Berlin" in report.words and "UTC" not in report.words
    assert line(report.figures[0], "tank.LT", "measured")[0][0] == START + MINUTE + BERLIN
    assert re.search("2026-05-08 08:0. CEST; still active, acknowledged", report.cards["tank"][2])
    assert "still active, shelved until 2026-05-08 12:00 CEST" in report.cards["sump"][2]
    assert "2026-05-08 10:00 CEST sump note: <b>valve</b>" in report.words
    assert "acknowledged" not in before.words and "still active" in before.cards["tank"][2]


def test_green_means_watched_and_found_well(log):
    text = TANK.replace("level_reference = 100\n", "", 1) + '[units.idle]\nkind = "signal"\ntags.value = "I"'
    works = Works(log, "r", text)
    works.plant = works.plant.only(["tank", "sump"])
    works.feed(600).work()
    report = reported(log, "r")
    assert report.cards["sump"][:2] == ("good", "No drift")
    assert report.cards["tank"][:2] == ("unknown", "Not watching yet")
    assert report.cards["idle"][:2] == ("unknown", "No data")
    assert "not watching tank.LT" in bars(report.figures[0])
    works.say("sump", "maintenance", until=works.time + 9 * HOUR).feed(30).work()
    report = reported(log, "r")
    assert report.cards["sump"][:2] == ("unknown", "No drift while watched")
    assert "maintenance" in bars(report.figures[1])
    assert np.isnan(line(report.figures[1], "sump.LT", "predicted")[1][-25:]).all()


def test_the_band_that_is_drawn_is_the_one_that_the_twin_went_by(log):
    Works(log, "r", TANK.replace("level_band = 0.1", 'level_band = "auto"')).feed(3000).work()
    last = parsed(log, "r", "estimates", "tank")[-1]["values"]
    _, edges = line(reported(log, "r", since=START + 2999 * MINUTE).figures[0], "Drift check", "band")
    assert np.nanmax(edges) == pytest.approx(last["level_high"])


def test_withheld_advice_is_shaded_and_not_green(log):
    fitted = msgspec.structs.replace(DECANTER.fitted, range={"diff_speed": (10.0, 11.0)})
    run_records(log, "r", msgspec.structs.replace(DECANTER, fitted=fitted), simulated_unit(DECANTER, 720))
    report = reported(log, "r")
    assert report.cards["unit"][:2] == ("unknown", "Advice withheld")
    assert "untrusted" in bars(report.figures[0]) and report.figures[0]["layout"]["shapes"]


def test_the_past_keeps_its_limits_and_its_kind(log, monkeypatch):
    some = simulated_unit(DECANTER, 720)
    run_records(log, "r", DECANTER, some[:360])
    run_records(log, "r", msgspec.structs.replace(DECANTER, target_torque=4000.0), some[360:])
    tank = [measurements.encode(START + (121 + i) * MINUTE, {"tank.LT": 100 + i % 3}) for i in range(60)]
    run_records(log, "r", parse_plant(TANK).units["tank"], tank)
    report = reported(log, "r")
    (figure,) = report.figures
    times, limits = line(figure, "Goal: Torque", "limit")
    assert set(limits[times < START + 59 * MINUTE]) == {2295} and np.nanmax(limits) == 3400
    assert np.isfinite(line(figure, "τ0", "estimate")[1]).sum() > 700
    assert len(line(figure, "tank.LT", "measured")[1]) == 59
    assert "decanter, then signal" in report.words
    assert "Torque 2295 to 3105" in report.words and "Torque 3400 to 4600" in report.words

    monkeypatch.setattr(kinds, "is_installed", lambda name: False)
    report = reported(log, "r")
    assert "'signal' isn't installed" in report.words and report.cards["unit"][0] != "good"
    assert np.isfinite(line(report.figures[0], "tau0 Nm", "estimate")[1]).sum() > 700


def test_what_the_twin_left_out_is_not_drawn(log):
    def at(minute, value):
        return measurements.encode(START + minute * MINUTE, {"tank.LT": value})

    year = 525_600
    some = [at(i, 100 + i % 2) for i in range(60)] + [at(year + i, 900) for i in range(30)]  # a wrong clock
    some += [at(i, 100 + i % 2) for i in range(60, 120)] + [at(30, 901), at(200, 902), b"{"]
    some += [at(i, 100 + i % 2) for i in range(120, 260) if i != 200]
    run_records(log, "r", parse_plant(TANK).units["tank"], some)
    assert Archive(log, "r", "unit").voids
    report = reported(log, "r")
    times, values = line(report.figures[0], "tank.LT", "measured")
    assert np.nanmax(values) == 101 and times.max() == START + 258 * MINUTE
    assert report.figures[0]["layout"]["xaxis"]["range"][1] < "2026-05-09"
    assert "wrong clock are left out" in report.words and "1 future" in report.words


def test_an_input_held_from_before_a_pruned_start_is_drawn_from_any_layout(log):
    source = '[units.u]\nkind = "decanter"\ntags = { torque = "T", diff_speed = "D", feed_flow = "F" }'
    some = [b'{"time": %d, "values": {"D": 2.5, "f ": 12}}' % START]
    some += [
        b'{"time": %d, "tag": "T", "value": %d, "quality": %d}'
        % (START + 5000 * i, 2700 + i % 7, 192 * (i < 5990))
        for i in range(6000)
    ]
    run_records(log, "r", parse_plant(source).units["u"], some)
    log.prune("r", checkpoint_at(log, "r", "unit", START + 7 * HOUR))
    report = reported(log, "r")
    assert "What is kept starts at 2026-05-08 05:41 UTC" in report.words
    assert set(line(report.figures[0], "feed flow", "input")[1]) == {12}
    times, torque = line(report.figures[0], "torque", "measured")
    assert times.max() == START + 5000 * 5988 and (torque == 2700 + (times - START) // 5000 % 7).all()


def test_the_first_release_has_no_prediction_and_no_green(tmp_path):
    shutil.copy(ROOT / "tests/stored/v1/log.db", tmp_path)
    with open_log(tmp_path / "log.db") as log:
        report = reported(log, log.runs()[0])
    assert "holds no prediction" in report.words and "good" not in [card[0] for card in report.cards.values()]
    assert all(titles(figure) for figure in report.figures)
    assert (
        "Drift check" not in str(report.figures) and "doesn't hold the value that was judged" in report.words
    )


def test_one_tick_and_events_that_are_thinned_out_can_be_drawn(log):
    works = Works(log, "one").feed(1)
    with closing(log.writer("one")) as writer:
        writer.append({"tank": [measurements.encode(works.time, {}, end=True)]})
    works.work()
    assert line(reported(log, "one").figures[0], "tank.LT", "measured")[1] == pytest.approx([100], abs=2)
    config = msgspec.structs.replace(parse_plant(TANK).units["tank"], emit_every="10min")
    some = [measurements.encode(START + (3 + 2 * i) * MINUTE, {"tank.LT": i}) for i in range(50)]
    run_records(log, "r", config, some)
    assert line(reported(log, "r").figures[0], "tank.LT", "measured")[1].tolist() == list(range(3, 49, 5))
