"""Stored runs in a real Prometheus that is already scraping, seen through the dashboards."""

import math
import shutil
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pytest

from dashboards.monitoring import metrics, remote_write
from dashboards.monitoring.publish import publish
from streams.events import journal, measurements
from streams.events.archive import Archive
from streams.log import open_log
from tests.dashboards.monitoring.support import Boards, own_places
from tests.dashboards.support import QUOTED, SCRIPT
from tests.servers.monitoring import query, service
from tests.servers.process import free_port
from tests.streams.support import START, run_records, simulated_unit
from tests.support import ROOT, json_lines, pip_install, twinctl, wait_for
from tests.twin.support import configure

MINUTE, T0 = 60_000, START // 1000
WATCHED = configure("signal", level_reference=100, level_band=0.1)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prometheus")
    twinctl("dashboards", "build", "--out", folder / "config", "--interval", "1s", *own_places())
    return folder


@pytest.fixture(scope="module")
def prometheus(folder):
    with service("prometheus", folder, free_port()) as url:
        wait_for(lambda: query(url, "up"), "a sample of today, which puts the past out of order")
        yield url


@pytest.fixture
def published(folder, prometheus, run, tmp_path):
    """Runs each (description, records) in turn, publishes the run, and returns its dashboards."""

    def published(*parts):
        with open_log(tmp_path / "log.db", create=True) as log:
            for config, records in parts:
                run_records(log, run, config, records)
            publish(prometheus, run, [Archive(log, run, "unit")], lambda _: None)
        return Boards(folder / "config", prometheus, run)

    return published


def levels(minutes, level, shift=0):
    noise = np.random.default_rng(minutes[0]).normal(0, 0.5, len(minutes))
    return [
        measurements.encode(START + minute * MINUTE + shift, {"value": level + error})
        for minute, error in zip(minutes, noise.tolist(), strict=True)
    ]


def entry(minute, action, until=None, **fields):
    fields |= {"until": START + until * MINUTE} if until else {}
    return journal.encode({"time": START + minute * MINUTE, "action": action, **fields})


def value(boards, name, minute):
    found = boards.ask(f'{name}{{run="{boards.run}"}}', time=T0 + 60 * minute)
    return float(found[0]["value"][1]) if found else None


def test_every_panel_and_list_has_data_for_a_day_over_a_year_old(replayed, folder, prometheus):
    link = twinctl("dashboards", "publish", "--prometheus", prometheus, cwd=replayed).stdout.strip()
    asked = {key: values[0] for key, values in parse_qs(urlsplit(link).query).items()}
    assert asked == {"from": "1746662400000", "to": "1746748790000", "var-run": "export"}
    assert urlsplit(link).path == "/d/plant-twin-drift"
    start, end = 1746662400, 1746748790
    boards, one = (Boards(folder / "config", prometheus, "export", unit) for unit in (None, QUOTED))
    assert boards.without_data(end, start) == one.without_data(end, start, ["wtp"]) == []
    assert boards.choices("drift", "run", start, end) == ["export"]
    assert boards.choices("drift", "unit", start, end) == [SCRIPT, QUOTED, "bearing", "column1", "separator1"]
    assert boards.choices("wtp", "unit", start, end) == [QUOTED]
    assert list(boards.timeline("wtp", "Advice", start, end)) == [QUOTED]
    assert ("ok", "green") in boards.timeline("wtp", "Advice", start, end)[QUOTED]
    assert boards.timeline("wtp", "Alerts", start, end)[f"{QUOTED} k12_drift"][-1] == ("firing", "red")
    assert boards.timeline("wtp", "Modes", start, end)[f"{QUOTED} balanced"] == [("balanced", "blue")]
    noon = json_lines(twinctl("events", "estimates", "--unit", QUOTED, cwd=replayed).stdout)[720]
    (found,) = query(prometheus, 'twin_k12_per_minute{run="export"}', time=noon["time"])
    assert float(found["value"][1]) == noon["values"]["k12"]


def test_the_timeline_tells_the_journal_and_is_green_only_while_watched(published):
    records = [
        *levels(range(400), 100),
        *levels(range(400, 500), 120),
        entry(499, "ack", alert="level_drift"),
        *levels(range(500, 520), 120),
        entry(519, "shelve", 540, alert="level_drift"),
        *levels(range(520, 560), 120),
        *levels(range(560, 700), 100),
        entry(699, "maintenance", 720),
        *levels(range(700, 760), 100),
    ]
    boards = published((WATCHED, records))
    bars = boards.timeline("signal", "Alerts", T0, T0 + 758 * 60)["unit level_drift"]
    well = "watched, no drift"
    assert [text for text, _ in bars][:8] == [
        *("not watching yet", well, "firing", "acknowledged", "shelved", "acknowledged", well, "maintenance")
    ]
    assert {text for text, colour in bars if colour == "green"} == {well}
    (row,) = boards.table("signal", "What each watch", T0 + 300)
    assert row["state"] == "not watching yet" and "learning the noise" in row["reason"]
    ratio = boards.panel("plant", "Drift")["targets"][0]["expr"]
    early, late = (float(boards.ask(ratio, time=T0 + 60 * m)[0]["value"][1]) for m in (5, 550))
    assert math.isnan(early) and late == pytest.approx(2, abs=0.1)


def test_a_band_that_the_twin_works_out_is_the_one_drawn(published):
    boards = published((configure("signal", level_band="auto", learn_for="6h"), levels(range(3000), 100)))
    low, high = (value(boards, f"twin_level_band_{side}", 2990) for side in ("low", "high"))
    assert 90 < low < 100 < high < 110
    assert (low, high) == (value(boards, "twin_level_low", 2990), value(boards, "twin_level_high", 2990))
    assert math.isnan(value(boards, "twin_level_band_high", 5))


def test_untrusted_advice_shows_with_its_reason(published):
    config = configure("decanter", fitted={"range": {"diff_speed": [90, 91]}})
    boards = published((config, simulated_unit(config, 300)))
    assert boards.timeline("plant", "Advice", T0, T0 + 2900)["unit"][-1] == ("untrusted", "orange")
    (row,) = boards.table("plant", "Why advice", T0 + 2900)
    assert row["status"] == "untrusted" and "far from where the model was fitted" in row["reason"]


def test_the_past_is_judged_by_the_description_then_in_force(published):
    wider, decanter = configure("signal", level_reference=100, level_band=0.3), configure("decanter")
    later = [measurements.decode(record)[:2] for record in simulated_unit(decanter, 200)]
    boards = published(
        (WATCHED, levels(range(60), 100)),
        (wider, levels(range(60, 120), 100)),
        (decanter, [measurements.encode(time + 120 * MINUTE, values) for time, values in later]),
    )
    edges = [value(boards, "twin_level_band_high", minute) for minute in (30, 90, 122)]
    assert edges == [pytest.approx(110), pytest.approx(130), None]
    assert value(boards, "twin_tau0_newton_meters", 90) is None
    assert value(boards, "twin_tau0_newton_meters", 150) == pytest.approx(5450, rel=0.15)


def test_what_a_wrong_clock_made_is_left_out_and_a_gap_is_a_gap(published):
    wrong = levels(range(60, 66), 500, shift=300 * MINUTE)
    boards = published(
        (
            WATCHED,
            [*levels(range(60), 100), *wrong, *levels(range(66, 100), 100), *levels(range(2000, 2030), 100)],
        )
    )
    (level,) = boards.ask(f'twin_level{{run="{boards.run}"}}', start=T0, end=T0 + 2030 * 60, step=60)
    minutes = [(time - T0) // 60 for time, _ in level["values"]]
    assert max(float(number) for _, number in level["values"]) < 102
    assert {30, 90, 2020} <= set(minutes) and not set(range(360, 366)) & set(minutes)


def test_a_unit_whose_data_has_stopped_is_not_green(folder, prometheus, run):
    """These are a worker's series, which go on saying that all is well."""
    times = START + MINUTE * np.arange(30)
    worker = [
        (metrics.STATUS, {"status": "ok"}, 1),
        metrics.advice_series("ok", None),
        (metrics.WATCHING, {"watch": "k3"}, 1),
        (metrics.MEASUREMENTS, {}, 7),
        (metrics.AGE, {}, 60 * np.arange(30)),
        (metrics.AGE_LIMIT, {}, 600),
    ]
    own = {"run": run, "unit": "u", "instance": "w"}
    remote_write.send(
        prometheus,
        [remote_write.series({"__name__": m.name, **own, **more}, times, v) for m, more, v in worker],
    )
    boards = Boards(folder / "config", prometheus, run)
    for title in ("Advice", "Alerts"):
        (((_, before), (after, colour)),) = boards.timeline("plant", title, T0, T0 + 1700).values()
        assert (before, after) == ("green", "no data") and colour != "green"
    assert boards.table("plant", "Why advice", T0 + 1700) == [{"unit": "u", "status": "no data"}]


def test_a_run_of_the_first_release_is_published_and_claims_no_watch(folder, prometheus, tmp_path):
    log = shutil.copy(ROOT / "tests/stored/v1/log.db", tmp_path)
    for _ in range(2):  # again does no harm
        twinctl("dashboards", "publish", "--log", log, "--url", prometheus)
    boards = Boards(folder / "config", prometheus, "stored")
    assert boards.without_data(T0 + 300) == []
    last = json_lines(twinctl("events", "estimates", "--unit", "ekf", "--log", log).stdout)[-1]
    (k3,) = query(prometheus, 'twin_k3_per_minute{run="stored",unit="ekf"}', time=last["time"])
    assert float(k3["value"][1]) == last["values"]["k3"]
    rows = boards.timeline("plant", "Alerts", T0, T0 + 300)
    assert [text for text, _ in rows["ekf k3_drift"]] == ["not known to be watched"]


def test_a_kind_from_outside_fills_its_dashboard(folder, prometheus, run, tmp_path):
    example = ROOT / "examples" / "heat-exchanger"
    shutil.copy(example / "plant.toml", tmp_path)
    there = {"cwd": tmp_path, "env": pip_install(example, tmp_path / "site")}
    twinctl("simulate", **there)
    twinctl("replay", "export.csv", "--run", run, **there)
    twinctl("dashboards", "build", **there)
    twinctl("dashboards", "publish", "--url", prometheus, cwd=tmp_path)  # its estimates need no package
    boards = Boards(tmp_path / "monitoring", prometheus, run)
    assert value(boards, "twin_ua", 1400) == pytest.approx(35, rel=0.02)
    twinctl("dashboards", "publish", "--url", prometheus, **there)
    assert boards.without_data(T0 + 86000, T0, ["heat_exchanger"]) == []
    assert boards.timeline("heat_exchanger", "Alerts", T0, T0 + 86000)["cooler ua_drift"][-1][0] == "firing"


@pytest.mark.parametrize(
    ("without", "advice"),
    [
        ([], "out_of_order_time_window"),
        (["--web.enable-remote-write-receiver"], "start it with --web.enable"),
    ],
)
def test_a_prometheus_that_refuses_old_samples_is_explained(folder, tmp_path, without, advice):
    log = shutil.copy(ROOT / "tests/stored/v1/log.db", tmp_path)
    file = shutil.copytree(folder / "config", tmp_path / "config") / "prometheus" / "prometheus.yml"
    file.write_text(file.read_text().replace("30y", "1h"))
    with service("prometheus", tmp_path, free_port(), without) as prometheus:
        wait_for(lambda: without or query(prometheus, "up"), "a sample of today")
        assert advice in twinctl("dashboards", "publish", "--url", prometheus, "--log", log, code=1).stderr
