"""A gateway's topic on a real broker."""

import json
from contextlib import closing

import pytest
from kafka import KafkaAdminClient, KafkaProducer

from streams import runs
from streams.bridges import gateways
from streams.events.measurements import encode
from streams.log import open_log
from tests.streams.bridges.support import DECANTER, PLANT_TEXT, TANK, TORQUE, VALUES, at, in_dialect
from tests.streams.support import START, parsed
from tests.support import twinctl, wait_for
from twin.plant import parse_plant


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


def test_a_topic_that_is_made_again_is_read_from_its_start(kafka, run, site):
    def make(admin, ticks):
        admin.create_topics({run: {"num_partitions": 1, "replication_factor": 1}})
        with closing(KafkaProducer(bootstrap_servers=kafka.servers)) as producer:
            for tick in ticks:
                producer.send(run, encode(at(tick), {TORQUE: tick})).get(60)

    def delete(admin):
        admin.delete_topics([run])
        wait_for(lambda: run not in admin.list_topics(), "the deletion")

    words = ["topic", "--topic", run, "--source", kafka.url]
    with closing(KafkaAdminClient(bootstrap_servers=kafka.servers)) as admin:
        make(admin, range(3))
        assert site.command(*words, "--until-idle") == 0
        delete(admin)
        make(admin, range(3, 9))
        site.start(*words, ready="made again")
        site.receives(TORQUE, 8)
        delete(admin)
        make(admin, range(9, 20))
        site.receives(TORQUE, 19)
    assert site.samples(TORQUE) == list(range(20))


def test_a_unit_that_joins_a_run_on_kafka_is_fed_and_one_that_is_retired_is_not(kafka, run, spawn, tmp_path):
    with closing(KafkaProducer(bootstrap_servers=kafka.servers)) as producer, open_log(kafka.url) as log:

        def send(tick, until):
            producer.send(run, encode(at(tick), {TORQUE: tick, "LT1": tick})).get(60)
            wait_for(lambda: tick in values(until), f"tick {tick} in {until}")

        def values(unit):
            return [x for record in parsed(log, run, "measurements", unit) for x in record["values"].values()]

        producer.partitions_for(run)
        runs.register(log, run, parse_plant(PLANT_TEXT))
        bridge = spawn(
            "bridge", "topic", run, "--log", kafka.url, "--run", run, "--outbox", tmp_path / "outbox"
        )
        send(0, until="decanter1")
        runs.register(log, run, parse_plant(TANK))
        wait_for(lambda: "now feeding tank" in bridge.said(), "the new unit")
        send(1, until="tank")
        runs.retire(log, run, "decanter1")
        wait_for(lambda: "no longer feeding decanter1" in bridge.said(), "the retirement")
        send(2, until="tank")
        assert (values("decanter1"), values("tank")) == ([0, 1], [1, 2])
        assert bridge.stop() == 0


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
