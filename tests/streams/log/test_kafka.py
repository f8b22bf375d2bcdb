"""What is special to Kafka: other clients, retention and groups."""

import json
import subprocess
from contextlib import closing

import pytest
from kafka import KafkaProducer, TopicPartition

from streams import runs
from streams.log import open_log
from streams.log.kafka.assignor import deal
from streams.log.protocol import BATCH
from streams.runner import caught_up
from tests.servers.process import free_port
from tests.streams.log.support import append, assignment, take, work_off
from tests.streams.support import (
    PLANT,
    PLANT_FILE,
    assert_exactly_once,
    everything,
    parsed,
    simulated,
    stored,
)
from tests.support import json_lines, tool, twinctl, wait_for
from twin.plant import Plant


def kcat(kafka, *args, lines=None):
    words = [tool("kcat"), "-b", kafka.servers, *args]
    return subprocess.run(words, input=lines, capture_output=True, check=True, timeout=120).stdout


def test_a_campaign_gives_identical_events_on_both_logs(kafka, run, tmp_path):
    twinctl("simulate", "--duration", "30min", "--seed", 3, cwd=tmp_path)
    found = []
    for location in (tmp_path / "log.db", kafka.url):
        twinctl("replay", "export.csv", "--plant", PLANT_FILE, "--log", location, "--run", run, cwd=tmp_path)
        with open_log(location) as log:
            found.append(everything(log, run, PLANT.units))
    assert len(found[0]["separator1"]["setpoints"]) == 1800
    assert found[0] == found[1]
    assert "identical" in twinctl("verify", "--log", kafka.url, "--run", run, "--unit", "wtp1").stdout


def test_kcat_feeds_a_twin_with_good_and_bad_records_and_reads_the_results(kafka, run):
    plant = PLANT.only(["decanter1"])
    good = simulated(plant, 600)["decanter1"]
    bad = {
        b"garbage \xff": "malformed",
        b'{"pad": "' + b"x" * 70_000 + b'"}': "oversized",
        b"[" * 50: "malformed",
        b'{"time": "2026-05-08T00:04:50Z", "tag": "DEC1.TORKUE", "value": 1}': "unknown_tag",
        b'{"time": "2026-05-08T00:00:01Z", "tag": "DEC1.TORQUE", "value": 1}': "late",
        b'{"time": "2027-05-08T00:00:00Z", "tag": "DEC1.TORQUE", "value": 1}': "future",
    }
    topic = f"twin.{run}.measurements.decanter1"
    with open_log(kafka.url) as log:
        runs.register(log, run, plant)
    kcat(kafka, "-P", "-t", topic, lines=b"\n".join([*good[:30], *bad, *good[30:]]))
    kcat(kafka, "-P", "-t", topic, "-K", ":", "-Z", lines=b"key:\n")  # a record with no value at all
    twinctl("run", "--log", kafka.url, "--run", run, "--until-idle")

    def read(stream):
        return json_lines(kcat(kafka, "-C", "-e", "-q", "-t", f"twin.{run}.{stream}"))

    rejected = [(event["position"], event["reason"]) for event in read("rejected")]
    assert rejected == [*enumerate(bad.values(), 31), (67, "malformed")]
    assert [event["time"] for event in read("estimates")] == [json.loads(r)["time"] for r in good[:-1]]


def test_a_day_from_2012_survives_the_retention_sweep(kafka, run, tmp_path):
    twinctl("simulate", "--unit", "wtp1", "--start", "2012-03-01", cwd=tmp_path)
    words = ["--plant", PLANT_FILE, "--unit", "wtp1", "--log", kafka.url, "--run", run]
    twinctl("replay", "export.csv", *words, cwd=tmp_path, env={"TWIN_KAFKA_RETENTION": "7d"})
    # A record that does carry a timestamp of 2012 shows when the sweep has been.
    canary = TopicPartition(f"canary-{run}", 0)
    with closing(KafkaProducer(bootstrap_servers=kafka.servers)) as producer, open_log(kafka.url) as log:
        producer.send(canary.topic, b"old", timestamp_ms=1_330_560_000_000).get(60)
        wait_for(lambda: log.reader.beginning_offsets([canary])[canary] > 0, "the sweep")
        assert len(stored(log, run, "measurements", "wtp1")) == 1441
        assert len(parsed(log, run, "estimates", "wtp1")) == 1440


def test_units_spread_evenly_and_come_back_when_a_worker_leaves(kafka, run, spawn):
    plant = Plant(PLANT.site, {f"d{i}": PLANT.units["decanter1"] for i in range(5)})
    with open_log(kafka.url) as log:
        runs.register(log, run, plant)
        group = f"twin.{run}.workers"

        def shares():
            described = log.admin.describe_groups([group])[group]
            members = described["members"] if described["group_state"] == "Stable" else []
            return sorted(len(member["member_assignment"]["assigned_partitions"]) for member in members)

        # With so long a session, only leaving the group can hand the units over before the test gives up.
        env = {"TWIN_KAFKA_SESSION_TIMEOUT": "200s"}
        workers = [spawn("run", "--log", kafka.url, "--run", run, env=env) for _ in range(2)]
        wait_for(lambda: shares() == [2, 3], "an even spread")
        assert workers[0].stop() == 0
        wait_for(lambda: shares() == [5], "the hand-over")


def test_a_unit_goes_only_to_a_worker_that_wants_it():
    assert deal({"x": "abcd", "y": "a", "z": ""}, "dcb") == {"x": ["d", "c", "b"], "y": ["a"], "z": []}


def test_an_unreachable_broker_gets_one_short_line():
    address = f"127.0.0.1:{free_port()}"
    done = twinctl("runs", "--log", f"kafka://{address}", code=1, env={"TWIN_KAFKA_CONNECT_TIMEOUT": "1s"})
    assert done.stderr == f"twinctl: can't reach Kafka at {address}; check the address, TLS and credentials\n"


@pytest.mark.parametrize(
    ("address", "settings"),
    [
        ("kafka://me:hunter2@127.0.0.1:1", ""),
        ("kafka://127.0.0.1:1", 'sasl_password = hunter2"'),
        ("kafka://127.0.0.1:1", 'sasl_pasword = "hunter2"'),
    ],
)
def test_a_mistake_in_the_settings_does_not_show_the_secret(tmp_path, address, settings):
    (tmp_path / "kafka.toml").write_text(settings)
    done = twinctl("runs", "--log", address, "--kafka-config", "kafka.toml", cwd=tmp_path, code=2)
    assert "hunter2" not in done.stderr


@pytest.mark.parametrize("codec", ["gzip", "snappy", "lz4", "zstd"])
def test_a_producer_may_use_any_codec(kafka, run, codec):
    plant = PLANT.only(["decanter1"])
    sent = simulated(plant, 600)["decanter1"]
    with open_log(kafka.url) as log:
        runs.register(log, run, plant)
        kcat(kafka, "-P", "-z", codec, "-t", f"twin.{run}.measurements.decanter1", lines=b"\n".join(sent))
        work_off(log, run, plant)
        assert stored(log, run, "measurements", "decanter1") == sent
        assert_exactly_once(log, run, plant)
    (segment,) = (kafka.folder / "data0" / f"twin.{run}.measurements.decanter1-0").glob("*.log")
    assert segment.stat().st_size < sum(map(len, sent)) / 2  # so it was compressed


@pytest.mark.parametrize(("codec", "number"), [("none", 0), ("gzip", 1), ("snappy", 2), ("lz4", 3), ("", 4)])
def test_the_twin_writes_with_the_codec_that_is_set(kafka, run, monkeypatch, codec, number):
    """The number is in the attributes of a batch on the broker's disk. The default is zstd."""
    monkeypatch.setenv("TWIN_KAFKA_COMPRESSION", codec)
    with open_log(kafka.url) as log:
        log.create(run, ["a"], b"manifest")
        append(log, run, {"a": [b"x" * 1000]})
        assert stored(log, run, "measurements", "a") == [b"x" * 1000]
    (segment,) = (kafka.folder / "data0" / f"twin.{run}.measurements.a-0").glob("*.log")
    assert segment.read_bytes()[22] & 7 == number


def test_a_commit_interval_gathers_measurements_but_does_not_hold_up_the_end(kafka, run, monkeypatch):
    monkeypatch.setenv("TWIN_KAFKA_COMMIT_INTERVAL", "1h")
    with open_log(kafka.url) as log:
        log.create(run, ["a"], b"manifest")
        with closing(log.claim(run, ["a"])) as claim:
            assignment(claim)
            append(log, run, {"a": [b"1"]})
            take(claim, 1)
            for record in (b"2", b"3"):
                append(log, run, {"a": [record]})
                assert not any(claim.poll(0.1).batches for _ in range(3))
            assert not caught_up(claim)
            append(log, run, {"a": [b"4"] * BATCH})  # a backlog
            assert take(claim, BATCH)[0].records == [b"2", b"3", *[b"4"] * (BATCH - 2)]
            assert wait_for(lambda: claim.poll(0).batches, "the rest")[0].records == [b"4", b"4"]
