"""A gateway's topic on a real broker."""

import json
from contextlib import closing

import pytest
from kafka import KafkaProducer

from streams.bridges import gateways
from streams.log import open_log
from tests.streams.bridges.support import DECANTER, VALUES, in_dialect
from tests.streams.support import START, parsed
from tests.support import twinctl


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
