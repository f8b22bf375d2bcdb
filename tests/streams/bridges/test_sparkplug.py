"""Sparkplug B, as Eclipse Tahu's JavaScript library encodes it, through Mosquitto."""

import gzip
import json
import os
import subprocess
import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streams.bridges.mqtt import protobuf
from streams.bridges.source import wall_clock
from streams.events.measurements import Unreadable, decode
from tests.servers import node
from tests.streams.bridges.support import DEADLINE, DIFF, FEED, PLANT_TEXT, TANK, TORQUE, at
from tests.support import wait_for

ENCODER = """
const tahu = require("sparkplug-payload").get("spBv1.0");
for (const payload of JSON.parse(require("fs").readFileSync(0)))
  console.log(Buffer.from(tahu.encodePayload(payload)).toString("hex"));
"""
ALIASES = {TORQUE: 0, DIFF: 1, FEED: 2}


HOUR = 360  # ticks


@pytest.fixture
def site(site, monkeypatch):
    """A birth waits for the data that follows it, however slowly that comes."""
    monkeypatch.setattr("streams.bridges.mqtt.dating.SETTLE", DEADLINE)
    return site


def by_tahu(payloads):
    env = os.environ | node.environment("sparkplug-payload")
    words = ["node", "-e", ENCODER]
    lines = subprocess.check_output(words, input=json.dumps(payloads), text=True, env=env, timeout=DEADLINE)
    return [bytes.fromhex(line) for line in lines.split()]


def encoded(*messages):
    """Each is (type, seq, tick, metrics), of the node `edge` or of its `device`."""
    payloads = [{"seq": seq, "timestamp": at(tick), "metrics": metrics} for _, seq, tick, metrics in messages]
    topics = [f"spBv1.0/site/{kind}/edge{'/device' * (kind[0] == 'D')}" for kind, *_ in messages]
    return list(zip(topics, by_tahu(payloads), strict=True))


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


@pytest.mark.parametrize("together", [1, 1000])
def test_a_death_ends_the_values_and_history_fills_the_gap_before_the_next_birth(
    broker, site, monkeypatch, together
):
    monkeypatch.setattr("streams.bridges.mqtt.broker.MOST", together)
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


def test_a_steady_input_holds_for_as_long_as_no_message_is_missed(broker, site):
    """A node never sends an unchanged metric again, and an input is stale after 12 h."""
    site.plant.write_text(PLANT_TEXT + 'period = "10min"')
    ticks = range(0, 28 * HOUR + 1, HOUR // 6)
    messages = [("NDATA", seq, tick, [metric(2700 + seq, alias=0)]) for seq, tick in enumerate(ticks)]
    messages = encoded(("NBIRTH", 0, 0, born(2700)), *messages[1:])
    site.start("mqtt", broker.url)
    broker.publish(*messages[:6])
    site.receives(TORQUE, 2705)
    site.stop()
    site.start("mqtt", broker.url)  # a restart that misses nothing
    broker.publish(*messages[6 : 14 * 6 + 1])
    site.receives(TORQUE, 2700 + 14 * 6)
    assert "rebirth" not in site.said()
    broker.publish(*messages[14 * 6 + 2 :])
    site.receives(TORQUE, 2700 + 28 * 6)
    held = {time: tick[DIFF] for time, tick in site.ticks().items()}
    assert [held[at(hour * HOUR)] for hour in (1, 13, 25, 27)] == [2.5, 2.5, 2.5, None]
    assert site.samples(DIFF) == [2.5]
    assert site.samples(TORQUE, restated=True) == []
    assert site.said().count("doesn't know the present values of its steady inputs") == 1


def test_a_change_that_arrives_after_a_later_restatement_is_not_undone_by_it(broker, site):
    change = ("NDATA", 3, 9, [metric(4, alias=1, timestamp=at(9) - 500)])
    site.start("mqtt", broker.url)
    broker.publish(
        *encoded(("NBIRTH", 0, 0, born(2700)), data(1, 1), data(2, 9), change, data(4, 10), data(5, 11))
    )
    site.receives(TORQUE, 2711)
    assert [site.ticks()[at(tick)][DIFF] for tick in (8, 9, 10)] == [2.5, 4, 4]


def test_a_quiet_unit_keeps_its_inputs_until_its_node_dies(broker, site, monkeypatch):
    now = [wall_clock()]
    monkeypatch.setattr("streams.bridges.mqtt.reader.wall_clock", lambda: now[0])
    *alive, death = encoded(("NBIRTH", 0, 0, born(2700)), data(1, 1), ("NDEATH", None, 0, []))
    site.start("mqtt", broker.url)
    broker.publish(*alive)
    site.receives(TORQUE, 2701)
    now[0] += 3_600_000
    wait_for(lambda: decode(site.records()[-1])[0] > at(1), "a restatement")
    assert decode(site.records()[-1])[:2] == (at(1 + HOUR * 3 // 4), {DIFF: 2.5, FEED: 19})
    broker.publish(death)
    site.receives(DIFF, None)
    before = site.samples(DIFF, restated=True)
    now[0] += 3_600_000
    broker.publish((TORQUE, "1"))
    site.receives(TORQUE, 1)
    assert site.samples(DIFF, restated=True) == before


def test_a_unit_that_joins_the_run_gets_the_steady_inputs_of_an_earlier_birth(broker, site):
    site.plant.write_text(TANK)
    first, *rest = encoded(("NBIRTH", 0, 0, born(2700)), ("NDATA", 1, 1, [metric(5, name="LT1")]), data(2, 2))
    site.start("mqtt", broker.url)
    broker.publish(first, rest[0])
    site.receives("LT1", 5, unit="tank")
    site.configure(PLANT_TEXT)
    site.hears("now feeding decanter1")
    broker.publish(rest[1])
    site.receives(TORQUE, 2702)
    assert (site.samples(DIFF, restated=True), site.samples(TORQUE, restated=True)) == ([2.5], [])


def test_kept_aliases_outlive_a_death_whose_rebirth_was_missed(broker, site):
    messages = encoded(
        ("NBIRTH", 0, 0, session(0) + born(2700)),
        ("NDEATH", None, 0, session(0)),
        data(7, 5),
        ("NDEATH", None, 0, session(1)),
        data(3, 9),
    )
    site.start("mqtt", broker.url, "--keep-aliases")
    broker.publish(*messages)
    site.receives(TORQUE, 2709)
    assert site.samples(TORQUE) == [2700, None, 2705, None, 2709]


def test_beside_a_running_node_the_bridge_says_at_once_what_to_do(broker, site):
    site.start("mqtt", broker.url)
    broker.publish(*encoded(data(40, 1), data(41, 2), ("NDATA", 42, 3, [metric(7, name=FEED)])))
    site.receives(FEED, 7)
    assert site.said().count("'site/edge': the bridge lacks its current birth certificate") == 1
    assert "Request a rebirth from your SCADA host" in site.said()


def retain_as_an_aware_broker(broker, *births):
    broker.publish(*((f"$sparkplug/certificates/{topic}", birth) for topic, birth in births), retain=True)


@pytest.mark.parametrize("topic", ["#", "spBv1.0/site/#"])
def test_births_that_the_broker_retains_give_aliases_and_types_but_no_values(broker, site, topic):
    swapped = [metric(1, "Int16", name=TORQUE, alias=1), metric(9, name=DIFF, alias=0)]
    node, device, first, again, second = encoded(
        ("NBIRTH", 0, 0, session(0)),
        ("DBIRTH", 1, 0, born(2700)),
        data(40, 1, "DDATA"),
        ("DBIRTH", 1, 2, swapped),
        ("DDATA", 41, 3, [metric(-5, "Int16", alias=1)]),  # by chance, the sequence goes on
    )
    untyped = protobuf.Sent.FromString(second[1])
    untyped.metrics[0].ClearField("datatype")
    retain_as_an_aware_broker(broker, node, device)
    site.start("mqtt", broker.url, "--topic", topic)
    broker.publish(first)
    site.receives(TORQUE, 2701)
    site.stop()
    retain_as_an_aware_broker(broker, again)
    site.start("mqtt", broker.url, "--topic", topic)
    broker.publish((second[0], untyped.SerializeToString()))
    site.receives(TORQUE, -5)
    assert [decode(record)[1] for record in site.records()] == [{TORQUE: 2701}, {TORQUE: -5}]
    assert "lacks its current birth" not in site.said()
    assert "unreadable" not in site.said()


def test_data_that_waited_is_read_by_its_own_birth_and_not_by_a_later_one(broker, site):
    birth, first, waited, later = encoded(
        ("NBIRTH", 0, 0, born(2700)),
        data(1, 1),
        data(2, 2),
        ("NBIRTH", 0, 3, born(2703, {TORQUE: 1, DIFF: 0, FEED: 2})),
    )
    site.start("mqtt", broker.url)
    broker.publish(birth, first)
    site.receives(TORQUE, 2701)
    site.stop()
    broker.publish(waited)
    retain_as_an_aware_broker(broker, later)
    site.start("mqtt", broker.url)
    site.receives(TORQUE, 2702)
    assert site.samples(DIFF) == [2.5]


def test_a_broker_that_hangs_up_on_the_retained_births_is_read_without_them(broker, site, monkeypatch):
    """Mosquitto does so on a filter that is malformed, as others do on one that they forbid."""
    monkeypatch.setattr("streams.bridges.mqtt.sparkplug.CERTIFICATES", "$sparkplug/#/")
    monkeypatch.setattr("paho.mqtt.client.Client._filter_wildcard_len_check", lambda *_: 0)
    site.start("mqtt", broker.url)
    broker.publish(*encoded(("NBIRTH", 0, 0, born(2700)), data(1, 1)))
    site.receives(TORQUE, 2701)
    assert "hangs up when asked" in site.said()


def test_a_devices_birth_may_overtake_its_nodes(broker, site):
    site.start("mqtt", broker.url)
    broker.publish(*encoded(("DBIRTH", 1, 0, born(2700)), ("NBIRTH", 0, 0, session(0)), data(2, 9, "DDATA")))
    site.receives(TORQUE, 2709)
    site.receives(DIFF, 2.5, restated=True)


def test_compressed_payloads(broker, site):
    topics, plain = zip(*encoded(("NBIRTH", 0, 0, born(2700)), *(data(n, n) for n in (1, 2, 3))), strict=True)
    bodies = [
        (zlib.compress(plain[0]), []),
        (zlib.compress(plain[1]), [metric("DEFLATE", "String", name="algorithm")]),
        (zlib.compress(plain[2])[:-4], []),
        (gzip.compress(plain[3]), [metric("GZIP", "String", name="algorithm")]),
    ]
    wrapped = [{"uuid": "SPBV1.0_COMPRESSED", "body": list(body), "metrics": more} for body, more in bodies]
    site.start("mqtt", broker.url)
    broker.publish(*zip(topics, by_tahu(wrapped), strict=True))
    site.receives(TORQUE, 2703)
    assert site.samples(TORQUE) == [2700, 2701, 2703]
    assert "the compressed payload is damaged" in site.said()
    huge = protobuf.Sent(uuid=protobuf.COMPRESSED, body=zlib.compress(bytes(protobuf.MAX_INFLATED + 1), 1))
    with pytest.raises(Unreadable, match="has over"):
        protobuf.decode(huge.SerializeToString())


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
