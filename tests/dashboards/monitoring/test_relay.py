"""One drift's whole life, from a worker through the real Prometheus and Alertmanager to a webhook."""

import json
import time
import urllib.request
import uuid
from contextlib import ExitStack, closing

import numpy as np
import pytest
import yaml

from streams import runs
from streams.events import journal, measurements
from streams.log import open_log
from tests.servers.monitoring import fetch, http_server, query, service
from tests.servers.process import free_port
from tests.support import twinctl, wait_for
from twin.plant import parse_plant

PLANT = parse_plant("""
[units.tank]
kind = "signal"
level_reference = 100
level_band = 0.1
running = { tag = "ON", above = 0.5 }
tags = { value = "LT1" }
""")


class Site:
    """The servers, and a plant that runs a minute for each sample. Only the waits are shorter than built."""

    def __init__(self, stack, folder, spawn):
        self.spawn, self.heard, self.rng = spawn, [], np.random.default_rng(0)
        self.ports, relay = [free_port(), free_port()], free_port()
        self.now, self.sent = round(time.time() / 60 - 3 * 1440) * 60_000, 0
        webhook = stack.enter_context(http_server(self.listen))
        targets = [f"--target=127.0.0.1:{port}" for port in self.ports]
        places = [*targets, "--alertmanager", f"127.0.0.1:{relay}", "--webhook", webhook]
        twinctl("dashboards", "build", "--out", folder / "config", "--interval", "1s", *places)
        file = folder / "config/alertmanager/alertmanager.yml"
        config = yaml.safe_load(file.read_text())
        config["route"] |= {"group_wait": "700ms", "group_interval": "700ms"}
        file.write_text(yaml.safe_dump(config))
        log = stack.enter_context(open_log(folder / "plant-twin.db", create=True))
        runs.register(log, "live", PLANT)
        self.writer = stack.enter_context(closing(log.writer("live")))
        self.alertmanager = stack.enter_context(service("alertmanager", folder, relay))
        self.prometheus = stack.enter_context(service("prometheus", folder, free_port()))

    def listen(self, _, body):
        self.heard.extend(json.loads(body)["alerts"])
        return 200, {}

    def start_worker(self, number):
        return self.spawn("run", "--metrics-port", self.ports[number])

    def runs_at(self, level, minutes, on=1):
        times = range(self.now + 60_000, self.now + 60_000 * (minutes + 1), 60_000)
        self.now = times[-1]
        self.send([measurements.encode(t, {"LT1": self.rng.normal(level, 0.5), "ON": on}) for t in times])

    def answer(self, action, **fields):
        self.send([journal.encode({"time": self.now, "action": action, "alert": "level_drift", **fields})])

    def send(self, records):
        self.writer.append({"tank": records})
        self.sent += len(records)

    def told(self, once=None):
        """What the webhook has heard since the last call, when Prometheus has seen everything sent.

        Silence can't be waited for. So the rules run twice more, and then a marker goes through Alertmanager.
        """
        wait_for(
            lambda: query(self.prometheus, once or f"twin_measurements_total == {self.sent}"), "a scrape"
        )
        later = f"twin:unit_expected:timestamp > {time.time() + 1}"
        wait_for(lambda: query(self.prometheus, later), "the rules")
        marker = {"alertname": uuid.uuid4().hex}
        body, headers = json.dumps([{"labels": marker}]).encode(), {"Content-Type": "application/json"}
        urllib.request.urlopen(
            urllib.request.Request(f"{self.alertmanager}/api/v2/alerts", body, headers)
        ).close()
        wait_for(lambda: any(alert["labels"] == marker for alert in self.heard), "the marker")
        heard, self.heard = self.heard, []
        assert "TwinQuiet" not in {alert["labels"]["alertname"] for alert in heard}
        ours = [alert for alert in heard if alert["labels"]["alertname"] == "TwinAlert"]
        return [(alert["status"], alert["labels"]["alert"]) for alert in ours]

    def shown(self):
        """Alertmanager's own page: each alert's state and receiver."""
        alerts = json.loads(fetch(f"{self.alertmanager}/api/v2/alerts?filter=alertname=TwinAlert"))
        return {a["labels"]["alert"]: (a["status"]["state"], a["receivers"][0]["name"]) for a in alerts}


@pytest.fixture
def site(tmp_path, spawn):
    with ExitStack() as stack:
        yield Site(stack, tmp_path, spawn)


def test_people_are_told_what_the_twin_tells_and_nothing_else(site):
    fired, worker = [("firing", "level_drift")], site.start_worker(0)
    site.runs_at(100, 400)
    site.runs_at(120, 100)
    assert site.told() == fired

    assert worker.stop() == 0
    assert site.told(once="absent(twin_unit_info)") == []
    site.start_worker(1)
    assert site.told() == []

    site.answer("ack")
    assert site.told() == []
    assert site.shown()["level_drift"] == ("suppressed", "engineers")  # so there is no daily reminder
    site.runs_at(150, 100)
    assert site.told() == fired  # it is worse, and its first telling hasn't "resolved"

    site.answer("shelve", until=site.now + 3_600_000)
    site.runs_at(150, 30)
    assert site.told() == []
    site.runs_at(150, 60)
    assert site.told() == fired

    site.runs_at(0, 3, on=0)
    assert site.told() == []
    assert site.shown()["mode_change"] == ("active", "information")

    site.runs_at(100, 120)
    assert site.told() == [("resolved", "level_drift")]

    site.runs_at(120, 100)
    assert site.told() == fired
    site.answer("shelve", until=site.now + 86_400_000)
    for level in (150, 100, 120):  # it worsens, resolves and fires anew, all on the shelf
        site.runs_at(level, 120)
        assert site.told() == []
    assert query(site.prometheus, "twin_alert_firing == 1 and twin_alert_shelved == 1")
