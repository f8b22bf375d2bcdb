"""Sparkplug B, as Eclipse Tahu's JavaScript library encodes it, through Mosquitto."""

import json
import os
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streams.bridges.mqtt import protobuf
from streams.events.measurements import Unreadable
from tests.servers import node
from tests.streams.bridges.support import DIFF, FEED, TORQUE, at

ENCODER = """
const tahu = require("sparkplug-payload").get("spBv1.0");
for (const payload of JSON.parse(require("fs").readFileSync(0)))
  console.log(Buffer.from(tahu.encodePayload(payload)).toString("hex"));
"""
ALIASES = {TORQUE: 0, DIFF: 1, FEED: 2}


def encoded(*messages):
    """Each is (type, seq, tick, metrics), of the node `edge` or of its `device`."""
    payloads = [{"seq": seq, "timestamp": at(tick), "metrics": metrics} for _, seq, tick, metrics in messages]
    env = os.environ | node.environment("sparkplug-payload")
    lines = subprocess.check_output(["node", "-e", ENCODER], input=json.dumps(payloads), text=True, env=env)
    topics = [f"spBv1.0/site/{kind}/edge{'/device' * (kind[0] == 'D')}" for kind, *_ in messages]
    return list(zip(topics, map(bytes.fromhex, lines.split()), strict=True))


def metric(value, type="Double", **more):
    return {"value": value, "type": type, **more}


def session(number):
    return [metric(number, "UInt64", name="bdSeq")]


def born(torque, aliases=ALIASES):
    values = {TORQUE: torque, DIFF: 2.5, FEED: 19}
    return [metric(value, name=tag, alias=aliases[tag]) for tag, value in values.items()]


def data(seq, tick, kind="NDATA"):
    return kind, seq, tick, [metric(2700 + tick, alias=0)]


def test_every_kind_of_number(broker, site):
    numbers = [("Int8", -128), ("Int16", -300), ("Int32", -70_000), ("Int64", -(2**40)), ("Int32", 2**31 - 1)]
    numbers += [("UInt8", 255), ("UInt16", 65_535), ("UInt32", 2**32 - 1), ("UInt64", 2**40)]
    numbers += [("Float", -1.5), ("Double", 0.1), ("Double", 0), ("Boolean", False), ("Double", None)]
    metrics = [metric(value, type, name=TORQUE) for type, value in numbers]
    metrics += [metric(5, name=TORQUE, properties={"Quality": metric(q, "Int32")}) for q in (0, 500, 192)]
    metrics += [metric(at(0), "DateTime", name=FEED), metric("auto", "String", name=DIFF)]
    site.start("mqtt", broker.url)
    broker.publish(*encoded(*(("NDATA", i, i, [one]) for i, one in enumerate(metrics))))
    site.receives(DIFF, "auto")
    assert site.samples(TORQUE) == [value for _, value in numbers] + [None, None, 5]
    assert site.samples(FEED) == ["(an integer of no known type)"]


def test_a_death_ends_the_values_and_history_fills_the_gap_before_the_next_birth(broker, site):
    history = [metric(2700 + tick, alias=7, timestamp=at(tick), isHistorical=True) for tick in (5, 6, 7)]
    site.start("mqtt", broker.url)
    broker.publish(
        *encoded(
            ("NBIRTH", 0, 0, session(0)),
            ("DBIRTH", 1, 0, born(2700)),
            data(2, 1, "DDATA"),
            ("NDEATH", None, -50, session(0)),  # a will is dated when the node connects
            ("NBIRTH", 0, 9, session(1)),
            ("DBIRTH", 1, 9, born(2709, {TORQUE: 7, DIFF: 0, FEED: 2})),
            ("NDEATH", None, -50, session(0)),  # and may come late
            ("NCMD", None, 9, born(1)),
            ("DDATA", 2, 9, history),
            ("DDATA", 3, 10, [metric(3, alias=0)]),
            ("DDEATH", 4, 11, []),
            ("DBIRTH", 5, 13, born(2713)),
            data(6, 15, "DDATA"),
        )
    )
    site.receives(TORQUE, 2715)
    ticks = site.ticks()
    assert [ticks[at(tick)][TORQUE] for tick in (0, 1, 2, 5, 7, 9)] == [2700, 2701, None, 2705, 2707, 2709]
    assert [ticks[at(tick)][DIFF] for tick in (1, 2, 9, 10, 11, 13)] == [2.5, None, 2.5, 3, None, 2.5]


@pytest.mark.parametrize(
    ("seq", "flags", "expected"), [(2, [], [2702]), (9, [], []), (9, ["--keep-aliases"], [2702])]
)
def test_aliases_outlive_the_bridge_unless_it_may_have_missed_a_birth(broker, site, seq, flags, expected):
    birth, *rest = encoded(
        ("NBIRTH", 0, 0, born(2700)), data(1, 1), data(seq, 2), ("NDATA", seq + 1, 3, [metric(7, name=FEED)])
    )
    site.start("mqtt", broker.url)
    broker.publish(birth, rest[0])
    site.receives(TORQUE, 2701)
    site.stop()
    site.start("mqtt", broker.url, *flags)
    broker.publish(*rest[1:])
    site.receives(FEED, 7)
    assert site.samples(TORQUE) == [2700, 2701, *expected]
    assert ("unknown aliases" in site.said()) == (not expected)


def test_templates_full_names_and_a_name_that_two_devices_share(broker, site):
    site.plant.write_text(site.plant.read_text().replace(FEED, "edge/device/Pump/Flow"))
    pump = {"templateRef": "Pump", "isDefinition": False, "metrics": [metric(19, name="Flow")]}
    site.start("mqtt", broker.url)
    broker.publish(
        ("spBv1.0/site/NDATA/edge", b"not protobuf"),
        *encoded(
            ("NDATA", 0, 0, [metric(2700, name=TORQUE)]),
            ("DDATA", 1, 1, [metric(66, name=TORQUE), metric(pump, "Template", name="Pump")]),
        ),
    )
    site.receives("edge/device/Pump/Flow", 19)
    assert site.samples(TORQUE) == [2700]
    assert "ambiguous" in site.said()
    assert "no Sparkplug B payload" in site.said()


@given(st.binary(max_size=40))
def test_any_bytes_are_a_payload_or_unreadable(tail):
    try:
        assert len(protobuf.decode(bytes([0x12, len(tail)]) + tail).metrics) == 1
    except Unreadable as error:
        assert error.reason == "malformed"
