"""With the real Prometheus, Alertmanager and promtool."""

import json
import subprocess
import time
from contextlib import closing
from urllib.parse import parse_qs, urlsplit

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from dashboards.monitoring.exporter import Exporter
from streams import runs
from streams.log import open_log
from streams.processor import Processor
from tests.dashboards.support import PLANT_TEXT, QUOTED, queries
from tests.servers.monitoring import fetch, http_server, query, service
from tests.servers.process import free_port
from tests.streams.support import PLANT, simulated
from tests.support import json_lines, tool, twinctl, wait_for
from twin.plant import parse_plant


def promtool(*words, text=None):
    done = subprocess.run([tool("promtool"), *words], input=text, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_a_k12_drift_travels_from_a_measurement_to_a_webhook(tmp_path, spawn):
    """The plant's last 14 hours arrive at a live worker. The simulator steps k12 up after 12."""
    plant, heard = parse_plant(PLANT_TEXT), []
    ours, theirs, relay = free_port(), free_port(), free_port()

    def listen(_, body):
        heard.extend(json.loads(body)["alerts"])
        return 200, {}

    with http_server(listen) as webhook, open_log(tmp_path / "plant-twin.db", create=True) as log:
        places = [
            "--target",
            f"127.0.0.1:{ours}",
            "--alertmanager",
            f"127.0.0.1:{relay}",
            "--webhook",
            webhook,
        ]
        twinctl("dashboards", "build", "--out", tmp_path / "config", "--interval", "1s", *places)
        runs.register(log, "live", plant)
        spawn("run", "--metrics-port", ours)
        with service("alertmanager", tmp_path, relay), service("prometheus", tmp_path, theirs) as prometheus:
            assert wait_for(lambda: fetch(f"http://127.0.0.1:{ours}/readyz"), "readiness") == "OK\n"
            assert (fetch(f"http://127.0.0.1:{ours}/healthz"), fetch(f"http://127.0.0.1:{ours}/x")) == (
                "OK\n",
                None,
            )
            with closing(log.writer("live")) as writer:
                writer.append(simulated(plant, 14 * 3600, start=round(time.time() - 14 * 3600) * 1000))
            (alert, *_) = wait_for(
                lambda: [a for a in heard if a["labels"].get("alert") == "k12_drift"], "it"
            )
            assert (alert["status"], alert["labels"]["unit"]) == ("firing", QUOTED)
            assert alert["annotations"]["summary"].startswith(f"{QUOTED}: k12 is about")
            assert [q for _, q in queries(tmp_path / "config", "live") if not query(prometheus, q)] == []
            assert not {a["labels"]["alertname"] for a in heard} - {"TwinAlert"}
            text = fetch(f"http://127.0.0.1:{ours}/metrics")
    promtool("check", "metrics", text=text)
    samples = {
        s.name: s
        for f in text_string_to_metric_families(text)
        for s in f.samples
        if s.labels.get("unit") == QUOTED
    }
    assert samples["twin_k12_per_minute"].value == pytest.approx(0.135, abs=0.015)
    assert samples["twin_k12_band_high_per_minute"].value == pytest.approx(0.12)
    assert samples["twin_measurement_age_seconds"].value < 600


def test_a_worker_drops_the_series_of_a_unit_that_it_loses_and_is_unready_without_the_log():
    def units():
        return {sample.labels.get("unit") for family in exporter.collect() for sample in family.samples} - {
            None
        }

    exporter, processors = Exporter("live"), {name: Processor(name, c) for name, c in PLANT.units.items()}
    exporter.assigned(processors, ())
    exporter.polled(dict)
    assert (units(), exporter.ready()) == (set(PLANT.units), True)
    exporter.assigned({"wtp1": processors["wtp1"]}, ())
    exporter.polled(lambda: None)
    assert (units(), exporter.ready(), exporter.healthy()) == ({"wtp1"}, False, True)


def test_the_rules(tmp_path):
    def case(name, minutes, series, expected):
        inputs = [
            {"series": key.replace("}", ',instance="w"}'), "values": values} for key, values in series.items()
        ]
        alerts = [{"exp_labels": labels, "exp_annotations": {"summary": text}} for labels, text in expected]
        test = {"eval_time": f"{minutes}m", "alertname": name, "exp_alerts": alerts}
        return {"interval": "1m", "input_series": inputs, "alert_rule_test": [test]}

    of, unit = '{run="r",unit="u"}', {"run": "r", "unit": "u"}
    warning, critical = unit | {"severity": "warning"}, {"severity": "critical"}
    info = 'twin_alert_info{run="r",unit="u",alert="k3_drift",severity="warning",message="Up."}'
    old = {
        f"twin_measurement_age_seconds{of}": "0+60x20",
        f"twin_measurement_age_limit_seconds{of}": "600x20",
    }
    down, published = "A twin's worker does not answer.", case("TwinAlert", 1, {}, [])
    published["input_series"] = [{"series": info, "values": "1 1"}]
    cases = [
        case("TwinAlert", 1, {info: "1 1"}, [(warning | {"alert": "k3_drift", "message": "Up."}, "u: Up.")]),
        published,
        case(
            "TwinUnitSilent",
            15,
            old | {f"twin_measurements_total{of}": "7x20"},
            [(warning, "u sends no measurements.")],
        ),
        case("TwinUnitSilent", 15, old | {f"twin_measurements_total{of}": "0+9x20"}, []),  # it is catching up
        case("TwinLagging", 6, {f"twin_lag_records{of}": "5000x9"}, [(warning, "u is 5000 records behind.")]),
        case("TwinLagging", 3, {f"twin_lag_records{of}": "5000x9"}, []),
        case(
            "TwinUnitFailed",
            1,
            {f"twin_unit_up{of}": "1 0"},
            [(unit | critical, "u is set aside; see the worker's log.")],
        ),
        case(
            "TwinCutOff",
            3,
            {'twin_worker_units{run="r"}': "0x5"},
            [({"run": "r"} | critical, "No worker of run r reaches the log.")],
        ),
        case(
            "TwinDown",
            3,
            {'up{job="plant-twin"}': "1 0 0 0"},
            [({"job": "plant-twin", "instance": "w"} | critical, down)],
        ),
        case("TwinDown", 3, {}, [({"job": "plant-twin"} | critical, down)]),
        case("TwinDown", 3, {'up{job="plant-twin"}': "1x5"}, []),
    ]
    twinctl("dashboards", "build", "--out", tmp_path)
    tests = tmp_path / "prometheus" / "tests.yml"
    tests.write_text(yaml.safe_dump({"rule_files": ["rules.yml"], "tests": cases}))
    promtool("test", "rules", tests)
    promtool("check", "config", tmp_path / "prometheus" / "prometheus.yml")


def test_every_query_has_data_for_a_published_day_over_a_year_old(replayed, tmp_path):
    config = tmp_path / "config"
    twinctl("dashboards", "build", "--out", config, "--interval", "1s", *own_places())
    with service("prometheus", tmp_path, free_port()) as prometheus:
        wait_for(lambda: query(prometheus, "up"), "a sample of today, which makes the day out of order")
        for _ in range(2):
            link = twinctl("dashboards", "publish", "--prometheus", prometheus, cwd=replayed).stdout.strip()
        asked = {key: values[0] for key, values in parse_qs(urlsplit(link).query).items()}
        assert asked == {"from": "1746662400000", "to": "1746748790000", "var-run": "export"}
        assert urlsplit(link).path == "/d/plant-twin-drift"
        day = {"start": 1746662400, "end": 1746748790, "step": 600}
        assert [q for _, q in queries(config, "export") if not query(prometheus, q, **day)] == []
        for expression in (q for uid, q in queries(config, "export", QUOTED) if uid == "plant-twin-wtp"):
            assert QUOTED in {series["metric"]["unit"] for series in query(prometheus, expression, **day)}
        noon = json_lines(twinctl("events", "estimates", "--unit", QUOTED, cwd=replayed).stdout)[720]
        (published,) = query(prometheus, "twin_k12_per_minute", time=noon["time"])
        assert float(published["value"][1]) == noon["values"]["k12"]
        drifting = query(prometheus, 'twin_alert_firing{alert="k12_drift"}', **day)[0]["values"]
        assert (drifting[60][1], drifting[-1][1]) == ("0", "1")


def own_places():
    """Ports where nothing listens, so that Prometheus calls no server that the test didn't start."""
    return ["--target", f"127.0.0.1:{free_port()}", "--alertmanager", f"127.0.0.1:{free_port()}"]


@pytest.mark.parametrize(
    ("without", "advice"),
    [
        ([], "out_of_order_time_window"),
        (["--web.enable-remote-write-receiver"], "start it with --web.enable"),
    ],
)
def test_a_prometheus_that_refuses_old_samples_is_explained(replayed, tmp_path, without, advice):
    twinctl("dashboards", "build", "--out", tmp_path / "config", "--interval", "1s", *own_places())
    file = tmp_path / "config" / "prometheus" / "prometheus.yml"
    file.write_text(file.read_text().replace("30y", "1h"))
    with service("prometheus", tmp_path, free_port(), without) as prometheus:
        wait_for(lambda: without or query(prometheus, "up"), "a sample of today")
        assert advice in twinctl("dashboards", "publish", "--url", prometheus, cwd=replayed, code=1).stderr
