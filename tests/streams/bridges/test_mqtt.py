"""The MQTT bridge against Mosquitto."""

import itertools
import json
import signal
import subprocess

import pytest

from streams.bridges.source import wall_clock
from streams.events.measurements import decode, encode
from tests.servers.certificates import self_signed
from tests.servers.mosquitto import Mosquitto
from tests.servers.process import free_port
from tests.streams.bridges.support import DEADLINE, DIFF, FEED, TANK, TORQUE, VALUES, at, in_dialect
from tests.streams.support import PLANT, derive
from tests.support import tool, wait_for


def torque(tick):
    return "plant/decanter", encode(at(tick), {TORQUE: 2700 + tick})


def test_every_json_dialect_arrives_once_and_the_unreadable_is_counted(broker, site, capsys):
    site.start("mqtt", broker.url, "--topic", "plant/#", "--topic", "other/+")
    good = [("plant/a", json.dumps(in_dialect(tick, at(tick)))) for tick in range(6)]
    bad = [b'{"value": 5}', b'{"value": 5}', b"\xff\xfe", b"[" * 5000, b'{"time": "noon", "values": {}}']
    broker.publish(*good, good[2], *(("other/b", one) for one in bad), ("else", torque(6)[1]), torque(7))
    site.receives(TORQUE, 2707)
    site.stop()
    assert [decode(record)[:2] for record in site.records()[:-1]] == [(at(i), VALUES) for i in range(6)]
    said = capsys.readouterr().out
    assert "19 samples routed, 2 samples of unknown tags (such as 'BOILER.T')" in said
    assert "5 unreadable messages (such as one on 'other/b'" in said


def test_a_bare_value_is_dated_on_receipt_and_never_misread(broker, site):
    site.start("mqtt", broker.url)
    began = wall_clock()
    written = ["2700", "2700", " -2.5e1\n", '"7"', "true", "2,5", "1_000", "12 Nm", "NaN", "1e999", "1"]
    broker.publish(*((TORQUE, text) for text in written), (DIFF, "3"))
    site.receives(DIFF, 3)
    assert site.samples(TORQUE) == [2700, 2700, -25, 7, True, None, None, None, None, None, 1]
    assert all(began <= decode(record)[0] <= wall_clock() for record in site.records())
    assert "'2,5' is neither a number nor JSON" in site.said()


def test_a_time_in_epoch_seconds_is_told_by_the_bridge_and_by_the_twin(broker, site):
    site.start("mqtt", broker.url)
    broker.publish(("plant", json.dumps({"time": at(0) // 1000, "values": VALUES})))
    site.receives(TORQUE, 2700)
    assert "epoch seconds" in site.said()
    (rejected,) = derive("decanter1", PLANT.units["decanter1"], site.records())["rejected"]
    assert b"epoch seconds" in rejected


def test_a_retained_value_holds_a_setting_and_measures_nothing(broker, site, monkeypatch):
    monkeypatch.setattr("streams.bridges.mqtt.dating.SETTLE", DEADLINE)
    broker.publish((TORQUE, "9999"), (DIFF, "4"), ("feed", encode(at(-9000), {FEED: 19})), retain=True)
    site.start("mqtt", broker.url)
    broker.publish(("plant", encode(at(0), {DIFF: 2})), *map(torque, range(1, 4)))
    site.receives(TORQUE, 2703)
    ticks = site.ticks()
    assert ticks[at(0)] == pytest.approx({TORQUE: None, DIFF: 2, FEED: 19})
    assert ticks[at(2)] == pytest.approx({TORQUE: 2702, DIFF: 2, FEED: 19})
    assert site.samples(FEED) == []


def test_the_session_keeps_what_is_published_while_the_bridge_is_away(broker, site):
    site.start("mqtt", broker.url)
    broker.publish(torque(0))
    site.receives(TORQUE, 2700)
    site.stop()
    broker.publish(torque(1), (DIFF, "4"), (TORQUE, "9999"), *map(torque, range(2, 100)))
    site.start("mqtt", broker.url)
    site.receives(TORQUE, 2799)
    assert site.samples(TORQUE) == list(range(2700, 2800))
    assert site.ticks()[at(2)][DIFF] == pytest.approx(4)
    assert "bare values that waited" in site.said()


def test_what_the_disk_did_not_take_is_not_acknowledged(broker, site, monkeypatch):
    site.start("mqtt", broker.url)
    with monkeypatch.context() as failing:
        failing.setattr("streams.bridges.spool.Spool.add", fail_like_a_full_disk)
        broker.publish(torque(0), torque(1))
        site.hears("disk is full")
        assert "Received PUBACK from twin" not in broker.said()
    site.receives(TORQUE, 2701)
    assert site.samples(TORQUE) == [2700, 2701]


def fail_like_a_full_disk(*_):
    raise OSError("the disk is full")


def test_a_message_whose_acknowledgement_was_lost_is_stored_once(broker, site, monkeypatch):
    with monkeypatch.context() as failing:
        failing.setattr("streams.bridges.mqtt.broker.Connection.acknowledge", lambda *_: None)
        site.start("mqtt", broker.url)
        broker.publish((DIFF, "3"), (DIFF, "3"), torque(0))
        site.receives(TORQUE, 2700)
        site.stop()
    before = site.records()
    site.start("mqtt", broker.url)
    broker.publish(torque(1))
    site.receives(TORQUE, 2701)
    assert site.records() == [*before, encode(at(1), {TORQUE: 2701.0})]


@pytest.mark.parametrize(("earlier", "same_outbox"), [("+/x", True), ("#", False), ("+/x", False)])
def test_a_narrower_topic_filter_takes_effect_in_a_session_that_is_kept(
    broker, site, tmp_path, earlier, same_outbox
):
    words = ["mqtt", broker.url, "--client-id", "twin1", *["--outbox", tmp_path / "outbox"] * same_outbox]
    site.start(*words, "--topic", earlier)
    site.stop()
    site.start(*words, "--topic", "line1/#")
    broker.publish(("line2/x", torque(0)[1]), ("line1/x", torque(1)[1]))
    site.receives(TORQUE, 2701)
    assert site.samples(TORQUE) == [2701]
    # Only a filter that the bridge can't know of stays, and is reported.
    assert ("outside --topic" in site.said()) == (earlier != "#" and not same_outbox)


def test_a_broker_that_stops_answering_is_left_and_tried_again(broker, site, monkeypatch):
    monkeypatch.setattr("streams.bridges.mqtt.broker.KEEP_ALIVE", 1)
    site.start("mqtt", broker.url)
    monkeypatch.setattr("streams.bridges.mqtt.broker.PATIENCE", 0.1)
    broker.send(signal.SIGSTOP)
    site.hears("didn't answer the login")
    monkeypatch.setattr("streams.bridges.mqtt.broker.KEEP_ALIVE", DEADLINE)
    monkeypatch.setattr("streams.bridges.mqtt.broker.PATIENCE", DEADLINE)
    broker.send(signal.SIGCONT)
    broker.publish(torque(0))
    site.receives(TORQUE, 2700)


def test_the_bridge_follows_its_run_and_its_older_plant_file_brings_no_unit_back(broker, site):
    def both(tick):
        broker.publish(("plant", encode(at(tick), {TORQUE: 2700 + tick, "LT1": tick})))

    broker.publish(("LT1", "7"), retain=True)
    site.start("mqtt", broker.url)
    site.configure(TANK)
    site.receives("LT1", 7, restated=True, unit="tank")
    both(0)
    site.receives("LT1", 0, unit="tank")
    site.retire("decanter1")
    site.hears("no longer feeding decanter1")
    both(1)
    site.receives("LT1", 1, unit="tank")
    site.stop()
    assert site.command("mqtt", broker.url) == 2  # its file has only the retired unit
    site.plant.write_text(site.plant.read_text() + TANK)
    site.start("mqtt", broker.url)
    both(2)
    site.receives("LT1", 2, unit="tank")
    assert site.samples(TORQUE) == [2700]


def test_a_bridge_for_chosen_units_takes_on_no_other(broker, site):
    site.start("mqtt", broker.url, "--unit", "decanter1")
    site.configure(TANK + site.plant.read_text().replace(FEED, "FT1"))
    values = {"FT1": 19, "LT1": 1}
    ticks = itertools.count()
    wait_for(lambda: broker.publish(("plant", encode(at(next(ticks)), values))) or site.samples("FT1"), "FT1")
    site.stop()
    assert site.samples("LT1", unit="tank") == []
    site.start("mqtt", broker.url, "--unit", "decanter1")
    assert "not feeding the tag 'FT1', which the run has for decanter1" in site.said()
    assert "not feeding tank, which the run has and --unit doesn't name" in site.said()


def test_tls_a_client_certificate_and_a_password(tmp_path, site, monkeypatch, capsys):
    (theirs, their_key), (ours, our_key) = self_signed(tmp_path, "broker"), self_signed(tmp_path, "bridge")
    subprocess.run([tool("mosquitto_passwd"), "-b", "-c", tmp_path / "users", "twin", "s3cret"], check=True)
    port = free_port()
    secure = [f"listener {port} 127.0.0.1", f"certfile {theirs}", f"keyfile {their_key}", f"cafile {ours}"]
    with Mosquitto(
        tmp_path, *secure, "require_certificate true", f"password_file {tmp_path}/users"
    ) as broker:
        words = ["mqtt", f"mqtts://127.0.0.1:{port}", "--username", "twin"]
        words += ["--certificate", ours, "--private-key", our_key]
        monkeypatch.setenv("TWIN_MQTT_PASSWORD", "wr0ng")
        for authority, cause in (ours, "can't be trusted"), (our_key, "no certificate"), (theirs, "PASSWORD"):
            assert site.command(*words, "--ca-file", authority) == 2
            said = capsys.readouterr().err
            assert cause in said
            assert "wr0ng" not in said
        monkeypatch.setenv("TWIN_MQTT_PASSWORD", "s3cret")
        site.start(*words, "--ca-file", theirs)
        broker.publish(*map(torque, range(50)))
        site.receives(TORQUE, 2749)
        site.stop()
        assert "unencrypted" not in site.said()
        site.start("mqtt", broker.url, "--username", "twin")
        assert "unencrypted, so anyone on the network can read it; use mqtts://" in site.said()
        site.stop()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([], "name the broker"),
        (["{url}/plant"], "--topic"),
        (["{url}", "--topic", "plant/#/x"], "is no filter"),
        (["{url}", "--ca-file", __file__], "are for TLS"),
        (["mqtt://twin:s3cret@127.0.0.1:{port}"], "TWIN_MQTT_PASSWORD"),
    ],
)
def test_a_mistake_in_the_command_is_named(tmp_path, site, capsys, words, cause):
    with Mosquitto(tmp_path) as broker:
        assert site.command("mqtt", *(word.format(url=broker.url, port=broker.port) for word in words)) == 2
    said = capsys.readouterr().err
    assert cause in said
    assert "s3cret" not in said
