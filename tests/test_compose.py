"""Docker can't be assumed, so the file is checked by its schema, and its commands are run without it."""

import re
import subprocess
import sys
import tomllib
from contextlib import closing

import pytest
from kafka import KafkaProducer

from streams.bridges.source import wall_clock
from streams.events.measurements import encode
from streams.log import open_log
from tests.servers import compose
from tests.servers.certificates import self_signed
from tests.servers.kafka import VERSION
from tests.servers.monitoring import fetch, http_server
from tests.servers.mosquitto import Mosquitto
from tests.servers.opcua import Asyncua
from tests.servers.process import free_port
from tests.servers.recipients import Mailbox
from tests.streams.support import PLANT_FILE, parsed, stored
from tests.support import ROOT, tool, twinctl, wait_for

SERVICES = compose.services()
OURS = [name for name, service in SERVICES.items() if "build" in service and name != "configure"]


def test_the_file_follows_the_schema_and_our_rules():
    words = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    subprocess.run([*words, compose.FILE], check=True)
    for service in SERVICES.values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        assert "build" in service or re.search(r":v?\d+\.\d+\.\d+$", service["image"])
        assert "healthcheck" in service or "ports" not in service
    assert SERVICES["kafka"]["image"] == f"apache/kafka:{VERSION}"
    assert not {"ports", "container_name"} & set(SERVICES["twin"])  # or it couldn't be scaled
    assert re.findall(r"\$\{(\w+):\?", compose.FILE.read_text()) == ["GRAFANA_PASSWORD"]
    assert re.findall(r"(?m)^USER (.*)", (ROOT / "Dockerfile").read_text()) == ["10001"]


def test_every_service_of_ours_has_the_log_and_the_plant_file_and_only_the_twin_starts_unasked():
    for name in OURS:
        service = compose.services(PLANT_FILE="plant.toml")[name]
        assert service["environment"]["TWIN_LOG"] == "kafka://kafka:19092"
        assert {"type": "bind", "source": "plant.toml"}.items() <= service["volumes"][0].items()
        assert service.get("profiles") == {"twin": None, "plant": ["simulated"]}.get(name, [name])


def test_a_new_configuration_restarts_the_servers_that_read_it():
    for name in ("prometheus", "alertmanager", "grafana"):
        assert SERVICES[name]["depends_on"]["configure"]["restart"] is True


@pytest.mark.filterwarnings("ignore:Requiring AUTH")
def test_the_password_that_a_notify_url_names_reaches_the_container():
    with Mailbox("p@ss") as mailbox:
        url = mailbox.url.replace("//", "//twin:${PASSWORD}@")
        service = compose.services(TWIN_NOTIFY=url, PASSWORD="p@ss")["notify"]
        twinctl(*service["command"], "--test", env=service["environment"])
    assert len(mailbox.mails) == 1


def test_the_image_gets_every_package():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    assert {f"!{name}" for name in packages} <= set((ROOT / ".dockerignore").read_text().split())


class Stack:
    """Runs services. Only the places differ: paths, the log, the run's name, and free ports on loopback."""

    def __init__(self, spawn, folder, log, run):
        self.spawn, self.log, self.run = spawn, log, run
        self.state = {"XDG_STATE_HOME": str(folder)}
        self.places = {"/etc/plant-twin/plant.toml": PLANT_FILE, "/config": folder, "0.0.0.0": "127.0.0.1"}
        self.places |= {"9108": free_port(), "8050": free_port()}

    def command(self, name, **variables):
        service = compose.services(**variables)[name]
        files = {one["target"]: one["source"] for one in service["volumes"] if isinstance(one, dict)}
        return [(files | self.places).get(word, word) for word in service["command"]]

    def start(self, name, *more, **variables):
        env = compose.services(**variables)[name]["environment"] | {"TWIN_LOG": self.log} | self.state
        return self.spawn(*self.command(name, **variables), "--run", self.run, *more, env=env)

    def wait_until_healthy(self, name, port):
        wait_for(lambda: fetch(f"http://127.0.0.1:{self.places[port]}/healthz"), name)
        _, _, flag, code = SERVICES[name]["healthcheck"]["test"]
        probe = [sys.executable, flag, code.replace(port, str(self.places[port]))]
        wait_for(lambda: not subprocess.call(probe), "health")


def test_the_configuration_is_built(spawn, tmp_path):
    twinctl(
        *Stack(spawn, tmp_path, None, None).command("configure"), env=SERVICES["configure"]["environment"]
    )
    subprocess.run([tool("promtool"), "check", "config", tmp_path / "prometheus/prometheus.yml"], check=True)


def test_a_newcomer_gets_a_drift_alert_without_waiting_for_the_plant(kafka, run, spawn, tmp_path):
    """Of the example's units only the water works runs, since each is simulated and watched on its own."""
    stack, only = Stack(spawn, tmp_path, kafka.url, run), ("--unit", "wtp1")
    plant, twin = stack.start("plant", *only), stack.start("twin", *only)
    stack.wait_until_healthy("twin", "9108")
    assert run in twinctl(*SERVICES["plant"]["healthcheck"]["test"][2:], "--log", kafka.url).stdout

    def caught_up_and_drifting():
        text = fetch(f"http://127.0.0.1:{stack.places['9108']}/metrics")
        age = float(re.search(r"(?m)^twin_measurement_age_seconds\S+ (\S+)", text)[1])
        return age < 600 and re.search(r'(?m)^twin_alert_info\{alert="k12_drift"', text)

    wait_for(caught_up_and_drifting, "a drift that still stands", 300)
    assert (plant.stop(), twin.stop()) == (0, 0)
    twinctl(*stack.command("plant"), *only, "--duration", "1s", "--log", kafka.url, "--run", run)
    with open_log(kafka.url) as log:  # and a restart doesn't send the past again
        times = [record["time"] for record in parsed(log, run, "measurements", "wtp1")]
    assert times == sorted(set(times)) and len(times) >= 3 * 1440


@pytest.mark.parametrize("bridge", ["opcua", "opcua-secure", "mqtt", "topic"])
def test_a_bridge_needs_only_its_address(bridge, kafka, run, spawn, tmp_path):
    stack, only = Stack(spawn, tmp_path, kafka.url, run), ("--unit", "decanter1")
    values = {"DEC1.TORQUE": 2700.0, "DEC1.DIFF": 3.0, "DEC1.FEED": 20.0}

    def feeds(**variables):
        process = stack.start(bridge, *only, **variables)
        with open_log(kafka.url) as log:
            wait_for(lambda: run in log.runs() and stored(log, run, "measurements", "decanter1"), "a sample")
        assert process.stop() == 0
        assert list(tmp_path.glob("plant-twin/*.outbox"))

    if bridge == "opcua":
        with Asyncua(tmp_path, history=False) as server:
            server.write(values, wall_clock())
            server.start()
            feeds(TWIN_OPCUA_URL=server.url)
    elif bridge == "opcua-secure":
        identity, own = self_signed(tmp_path, "plc"), self_signed(tmp_path, "bridge")
        names = "TWIN_OPCUA_CERTIFICATE", "TWIN_OPCUA_PRIVATE_KEY", "TWIN_OPCUA_SERVER_CERTIFICATE"
        files = dict(zip(names, map(str, (*own, identity[0])), strict=True))
        with Asyncua(tmp_path, history=False, identity=identity) as server:
            server.write(values, wall_clock())
            server.start()
            feeds(TWIN_OPCUA_URL=server.url, **files)
    elif bridge == "mqtt":
        with Mosquitto(tmp_path) as broker:
            broker.publish(("plant", encode(wall_clock(), values)), retain=True)
            feeds(TWIN_MQTT_URL=broker.url)
    else:
        with closing(KafkaProducer(bootstrap_servers=kafka.servers)) as producer:
            producer.send(run, encode(wall_clock(), values)).get(60)
        feeds(TWIN_TOPIC=run)


def test_the_page_and_notify_run(kafka, run, spawn, tmp_path):
    stack, token, heard = Stack(spawn, tmp_path, kafka.url, run), "sixteen-or-more-letters", []
    stack.start("twin", "--unit", "wtp1")
    stack.wait_until_healthy("twin", "9108")
    page = stack.start("page", TWIN_TOKEN=token)
    stack.wait_until_healthy("page", "8050")

    def listen(_, body):
        heard.append(body.decode())
        return 200, {}

    with http_server(listen) as webhook:
        notify = stack.start("notify", TWIN_NOTIFY=webhook.replace("http", "json"))
        wait_for(notify.said, "its first word")
        stack.start("plant", "--unit", "wtp1")
        wait_for(lambda: any("k12" in message for message in heard), "the drift", 300)
    assert (page.stop(), notify.stop()) == (0, 0)
