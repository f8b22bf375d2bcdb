"""One plant feeds three units, each through its own kind of bridge, while everything is killed in turn.

In the end each unit must have every sample once and in order, and a worker that ran all along must have
derived what one undisturbed pass does.
"""

import random
import sqlite3
import threading
import time
from contextlib import ExitStack, closing, contextmanager, suppress

import pytest
from kafka import KafkaProducer

from streams import runs
from streams.events.measurements import decode, encode
from streams.log import open_log
from tests.faults.support import LONG, SHORT_SESSION
from tests.servers.mosquitto import DURABLE, Mosquitto
from tests.servers.opcua import Network, NodeOpcua
from tests.streams.bridges.support import at
from tests.streams.support import assert_exactly_once, stored
from tests.support import start_kafka, twinctl, wait_for
from twin.plant import parse_plant

ROUNDS, OUTAGE = (5, 20) if LONG else (1, 1)  # an outage lasts up to so many seconds
UNITS = ("mqtt", "opcua", "topic")
UNIT = '[units.{0}]\nkind = "signal"\nperiod = "500ms"\nlateness = "100ms"\ntags = {{ value = "{0}" }}\n'
PLANT = parse_plant("".join(map(UNIT.format, UNITS)))


class Plant(threading.Thread):
    """Its nth sample is n. Like a real gateway, it repeats its last few to a broker that was away."""

    def __init__(self, broker, plc, producer):
        super().__init__(daemon=True)
        self.broker, self.plc, self.producer = broker, plc, producer
        self.stopping = threading.Event()
        self._stopped = threading.Event()  # after the last sample
        self.count = 1
        self._published = 0

    def run(self):
        self.producer.send("gateway", encode(at(0), {"topic": 0})).get(60)
        gateway = threading.Thread(target=self._publish, daemon=True)
        gateway.start()
        while not self.stopping.is_set():
            self.plc.call("pause", 200)
            self.plc.write({"opcua": self.count}, at(self.count))
            self.producer.send("gateway", encode(at(self.count), {"topic": self.count}))
            self.count += 1
        self._stopped.set()

    def _publish(self):
        while not self._stopped.is_set() or self._published < self.count:
            with suppress(OSError, RuntimeError), self.broker.gateway() as client:
                self._published = max(self._published - 5, 0)
                self._publish_on(client)
            time.sleep(0.1)

    def _publish_on(self, client):
        while not self._stopped.wait(0.05) or self._published < self.count:
            for n in range(self._published, self.count):
                sent = client.publish("plant", encode(at(n), {"mqtt": n}), 1)
                sent.wait_for_publish(2)
                if not sent.is_published():
                    return
                self._published = n + 1


@contextmanager
def away(location, kafka):
    """Kafka is killed. The embedded log has no process to kill, so it is locked."""
    if location == kafka.url:
        kafka.nodes[0].kill()
        yield
        kafka.restart()
    else:
        with closing(sqlite3.connect(location, timeout=60)) as db:
            db.execute("BEGIN IMMEDIATE")
            yield


def values(log, unit):
    return [decode(record)[1][unit] for record in stored(log, "live", "measurements", unit)]


@pytest.mark.timeout(1800)
@pytest.mark.parametrize("kind", ["kafka", "embedded"] if LONG else ["kafka"])
def test_no_sample_is_lost_or_repeated(kind, tmp_path, spawn):
    chance = random.Random(1)
    with ExitStack() as stack:
        keep = stack.enter_context
        plc = keep(NodeOpcua(tmp_path))
        kafka = keep(start_kafka(tmp_path / "kafka"))
        broker, network = keep(Mosquitto(tmp_path, *DURABLE)), keep(Network(plc.port))
        producer = KafkaProducer(bootstrap_servers=kafka.servers, enable_idempotence=True, acks="all")
        stack.callback(producer.close, 0)
        producer.partitions_for("gateway")
        plc.write({"opcua": 0}, at(0))
        plc.start()
        location = kafka.url if kind == "kafka" else str(tmp_path / "log.db")
        with open_log(location, create=True) as log:
            runs.register(log, "live", PLANT)

        sources = {"mqtt": [broker.url], "opcua": [network.url], "topic": ["gateway", "--source", kafka.url]}
        bridges = [
            spawn(
                "bridge",
                unit,
                *words,
                "--unit",
                unit,
                "--log",
                location,
                env={"XDG_STATE_HOME": str(tmp_path)},
            )
            for unit, words in sources.items()
        ]
        worker = spawn("run", "--log", location, env=SHORT_SESSION)
        wait_for(lambda: all("subscribed" in bridge.said() for bridge in bridges[:2]), "the subscriptions")
        plant = Plant(broker, plc, producer)
        plant.start()
        stack.callback(plant.stopping.set)

        def catch_up():
            def caught_up(count=plant.count):
                for bridge in bridges:
                    assert bridge.child.poll() is None, bridge.said()
                return all(count - 1 in values(log, unit) for unit in UNITS)

            with open_log(location) as log:
                wait_for(caught_up, "every bridge to catch up")
            time.sleep(chance.uniform(0, 0.5))

        for turn in range(ROUNDS):
            catch_up()
            for bridge in bridges:
                bridge.kill()
                bridge.start()
            catch_up()
            broker.kill()
            network.cut()
            time.sleep(chance.uniform(0.5, OUTAGE))
            broker.start()
            network.mend()
            catch_up()
            victims = [] if turn % 2 else bridges  # with samples that only their outboxes have
            with away(location, kafka):
                time.sleep(chance.uniform(1, OUTAGE))
                for bridge in victims:
                    bridge.kill()
            for bridge in victims:
                bridge.start()
        catch_up()
        plant.stopping.set()
        plant.join()
        catch_up()

        assert [process.stop() for process in (*bridges, worker)] == [0] * 4
        twinctl("run", "--log", location, "--until-idle", env=SHORT_SESSION)
        with open_log(location) as log:
            for unit in UNITS:
                assert values(log, unit) == list(range(plant.count)), unit
                assert stored(log, "live", "rejected", unit) == []
            assert_exactly_once(log, "live", PLANT)
        broker.assert_bridges_only_listened()
        print(f"\n{plant.count} samples through each bridge, each once")
