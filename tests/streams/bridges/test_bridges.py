"""A gateway's topic on a real broker, and a real OPC UA server."""

import json
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import ua
from asyncua.sync import Server
from kafka import KafkaProducer

from streams.bridges import gateways
from streams.bridges.outbox import Outbox
from streams.log import open_log
from streams.log.protocol import LogError
from tests.servers.certificates import self_signed
from tests.servers.process import free_port
from tests.streams.support import PLANT_FILE, START, parsed
from tests.support import twinctl, wait_for

DECANTER = ["--plant", PLANT_FILE, "--unit", "decanter1"]
VALUES = {"DEC1.TORQUE": 2700.0, "DEC1.DIFF": 2.5, "DEC1.FEED": 19.0}


def in_dialect(number, time):
    """One instant of the decanter, as each kind of gateway would publish it."""
    kepware = [{"id": tag, "v": value, "q": True, "t": time} for tag, value in VALUES.items()]
    telegraf = [
        {
            "name": "opcua",
            "timestamp": time // 1000,
            "tags": {},
            "fields": {tag: value, "Quality": "OK (0x0)"},
        }
        for tag, value in VALUES.items()
    ]
    ours = {"time": time, "values": VALUES | {"BOILER.T": 1}}
    return [ours, {"timestamp": time, "values": kepware}, {"metrics": telegraf}][number % 3]


def test_a_gateways_topic_is_routed_once_across_restarts(kafka, run):
    words = ["--log", kafka.url, "--run", run]
    with closing(KafkaProducer(bootstrap_servers=kafka.servers)) as producer:
        for ticks in (range(6), range(6, 12)):
            for message in [*(json.dumps(in_dialect(i, START + i * 10_000)) for i in ticks), "garbage"]:
                producer.send(f"gateway-{run}", message.encode()).get(60)
            said = twinctl("bridge", "topic", f"gateway-{run}", *DECANTER, *words, "--until-idle").stdout
            assert "18 samples routed, 2 samples of unknown tags (such as 'BOILER.T'), 1 malformed" in said
    with open_log(kafka.url) as log:
        assert [record["values"] for record in parsed(log, run, "measurements", "decanter1")] == [VALUES] * 12
    assert "has no topic" in twinctl("bridge", "topic", "absent", *DECANTER, *words, code=2).stderr


@pytest.mark.parametrize(
    "message",
    [
        {"timestamp": 1, "values": [{"id": "A", "v": 5, "q": False, "t": START}]},
        {
            "name": "m",
            "timestamp": START * 10**6,
            "fields": {"A": 5, "Quality": "StatusBadNoData (0x809B0000)"},
        },
        {"time": START, "tag": "A", "value": 5, "quality": "uncertain"},
    ],
)
def test_a_gateways_bad_quality_is_a_bad_sample(message):
    (sample,) = gateways.samples(json.dumps(message).encode())
    assert ("A" in sample.names, sample.time, sample.value) == (True, START, None)


def test_a_full_outbox_says_what_it_dropped(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr("streams.bridges.outbox.LAST_TRY", 0.1)
    with open_log(tmp_path / "log.db", create=True) as log:
        outbox = Outbox(log, "no-such-run", capacity=2)
        for _ in range(3):
            outbox.put("unit", b"{}")
        assert "being dropped" in caplog.text
        with pytest.raises(LogError, match="3 records did not reach the log"):
            outbox.close()


class Plc:
    """A server whose variables no client may write."""

    def __init__(self, url, identity=None):
        self.server = Server()
        self.server.set_endpoint(url)
        self.server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        if identity:
            self.server.load_certificate(str(identity[0]))
            self.server.load_private_key(str(identity[1]))
            self.server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
        namespace = self.server.register_namespace("urn:plant")
        objects = self.server.nodes.objects
        self.nodes = {tag: objects.add_variable(ua.NodeId(tag, namespace), tag, 0.0) for tag in VALUES}

    def publish(self, tick, status=ua.StatusCodes.Good):
        time = datetime(2026, 5, 8, tzinfo=UTC) + timedelta(seconds=10 * tick)
        for tag, node in self.nodes.items():
            value = ua.Variant(VALUES[tag] + tick / 100)
            node.write_value(ua.DataValue(value, ua.StatusCode(status), SourceTimestamp=time))

    def __enter__(self):
        self.server.start()
        return self

    def __exit__(self, *_):
        self.server.stop()


def torques(log):
    if "live" not in log.runs():
        return []
    return [r for r in parsed(log, "live", "measurements", "decanter1") if r["tag"] == "DEC1.TORQUE"]


def test_an_opc_ua_server_feeds_a_twin_and_the_bridge_outlasts_its_restart(tmp_path, spawn):
    url = f"opc.tcp://127.0.0.1:{free_port()}"
    with open_log(tmp_path / "plant-twin.db", create=True) as log:
        bridge = spawn("bridge", "opcua", url, *DECANTER, "--interval", "50ms")
        for ticks in (range(5), range(5, 10)):
            plc = Plc(url)
            plc.publish(ticks[0])
            with plc:
                for tick in ticks:
                    if tick != ticks[0]:
                        plc.publish(
                            tick, ua.StatusCodes.BadSensorFailure if tick == 7 else ua.StatusCodes.Good
                        )
                    wait_for(lambda tick=tick: len(torques(log)) > tick, f"sample {tick}")
        assert bridge.stop() == 0
        assert "no connection" in bridge.said()
        samples = torques(log)
        assert [s["time"] for s in samples] == [f"2026-05-08T00:0{i // 6}:{i % 6}0Z" for i in range(10)]
        assert (samples[7]["quality"], samples[7]["status"]) == ("bad", "BadSensorFailure")
        twinctl("run", "--until-idle", cwd=tmp_path)
        estimates = parsed(log, "live", "estimates", "decanter1")
        assert len(estimates) == 9
        assert estimates[-1]["values"]["torque"] == pytest.approx(2700, abs=100)


def test_a_signed_and_encrypted_session(tmp_path, spawn):
    url, identity = f"opc.tcp://127.0.0.1:{free_port()}", self_signed(tmp_path, "plc")
    certificate, key = self_signed(tmp_path, "bridge")
    words = ["bridge", "opcua", url, *DECANTER]
    with open_log(tmp_path / "plant-twin.db", create=True) as log, Plc(url, identity) as plc:
        plc.publish(0)
        assert "refused the session" in twinctl(*words, cwd=tmp_path, code=2).stderr
        spawn(*words, "--certificate", certificate, "--private-key", key, "--server-certificate", identity[0])
        assert wait_for(lambda: torques(log), "a sample")[0]["value"] == 2700
