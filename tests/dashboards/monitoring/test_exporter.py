"""A live worker, with the real Prometheus, Alertmanager and promtool."""

import json
import time
from contextlib import closing

import pytest
from prometheus_client.parser import text_string_to_metric_families

from dashboards.monitoring.exporter import Exporter
from streams import runs
from streams.log import open_log
from streams.processor import Processor
from tests.dashboards.monitoring.support import Boards, promtool
from tests.dashboards.support import PLANT_TEXT, QUOTED
from tests.servers.monitoring import fetch, http_server, service
from tests.servers.process import free_port
from tests.streams.support import PLANT, simulated
from tests.support import twinctl, wait_for
from twin.plant import parse_plant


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
            assert alert["annotations"]["summary"].startswith(f"{QUOTED}: Acid tank loses CO₂ faster")
            assert Boards(tmp_path / "config", prometheus, "live").without_data(time.time()) == []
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
    assert samples["twin_watching"].value == 1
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
