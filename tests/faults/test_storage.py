"""The log itself fails: brokers die, and the disk fills."""

import signal
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue

import pytest
from kafka.admin import ConfigResource, ConfigResourceType

from streams.events.catalog import STREAMS
from streams.log import open_log
from streams.log.kafka import topics
from streams.log.kafka.network import PATIENCE, Producer
from streams.runner import Worker
from tests.faults.support import LONG, SHORT_SESSION, campaign
from tests.streams.log.support import append, work_off
from tests.streams.support import PLANT, PLANT_FILE, assert_exactly_once, everything, processed, stored
from tests.support import TWINCTL, start_kafka, twinctl, wait_for
from twinctl.main import main


def test_the_broker_is_killed_and_restarted(tmp_path, run, spawn):
    with start_kafka(tmp_path / "kafka") as cluster, campaign(cluster.url, run, spawn) as plant:
        worker = plant.worker()
        for _ in range(5 if LONG else 1):
            plant.wait_for_progress()
            cluster.nodes[0].kill()
            time.sleep(plant.random.uniform(0, 45 if LONG else 2))  # the long form outlasts every timeout
            cluster.restart()
        plant.wait_for_progress()
        assert worker.stop() == 0


@pytest.mark.skipif(not LONG, reason="it outlasts every deadline, so only the long form has it: make faults")
def test_the_broker_stops_answering_and_closes_no_connection(tmp_path, run, spawn):
    with start_kafka(tmp_path / "kafka") as cluster, campaign(cluster.url, run, spawn) as plant:
        worker = plant.worker()
        plant.wait_for_progress()
        cluster.nodes[0].send(signal.SIGSTOP)
        time.sleep(PATIENCE + 10)
        wait_for(lambda: "Kafka at" in worker.said(), "the worker's warning")
        cluster.nodes[0].send(signal.SIGCONT)
        plant.wait_for_progress()
        assert worker.stop() == 0


@pytest.mark.skipif(not LONG, reason="it races the broker, so only the long form has it: make faults")
def test_the_broker_is_killed_at_the_moments_around_a_commit(tmp_path, run, spawn, monkeypatch):
    """The worker runs in this process, so that its own commit can pull the trigger."""
    aims = SimpleQueue()
    commit = Producer.commit_transaction

    def aimed_commit(producer):
        if aims.empty() or ".workers." not in producer.config["transactional_id"]:
            return commit(producer)
        moment, seconds = aims.get()
        shot = threading.Timer(seconds, cluster.nodes[0].child.kill)
        if moment == "before":
            cluster.nodes[0].child.kill()
        elif moment == "during":
            shot.start()
        commit(producer)
        return shot.run() if moment == "after" else None

    monkeypatch.setattr(Producer, "commit_transaction", aimed_commit)
    monkeypatch.setenv(*next(iter(SHORT_SESSION.items())))
    with (
        start_kafka(tmp_path / "kafka") as cluster,
        campaign(cluster.url, run, spawn) as plant,
        open_log(cluster.url) as log,
        ThreadPoolExecutor() as pool,
    ):
        stop = threading.Event()
        worker = pool.submit(Worker(log, run, PLANT.units).run, stop.is_set)
        try:
            for turn, moment in enumerate(["after", "during", "after", "before"] * 5):
                plant.wait_for_progress()
                aims.put((moment, plant.random.uniform(0, 0.004) if turn % 4 else 0))
                cluster.nodes[0].wait(60)
                cluster.restart()
            plant.wait_for_progress()
        finally:
            stop.set()
            worker.result()


def test_a_backup_made_under_load_is_restored_and_carries_on(tmp_path, run, spawn):
    path, copies = str(tmp_path / "log.db"), [tmp_path / f"copy{n}.db" for n in range(10 if LONG else 2)]
    with campaign(path, run, spawn) as plant:
        worker = plant.worker()
        for copy in copies:
            plant.wait_for_progress()
            twinctl("runs", "backup", copy, "--log", path)
        plant.wait_for_progress()
        assert worker.stop() == 0
    with open_log(path) as log:
        whole = everything(log, run, PLANT.units, STREAMS)
    for copy in copies:
        assert main(["verify", "--log", str(copy)]) == 0
        with open_log(copy) as log:
            for unit, sent in everything(log, run, PLANT.units, ["measurements"]).items():
                have, rest = sent["measurements"], whole[unit]["measurements"]
                assert have == rest[: len(have)]
                append(log, run, {unit: rest[len(have) :]})
            work_off(log, run, PLANT)
            assert everything(log, run, PLANT.units, STREAMS) == whole


@pytest.mark.skipif(not LONG, reason="three brokers run only in the long form: make faults")
def test_one_broker_of_three_is_lost(tmp_path, run, spawn, caplog):
    """It is the one that coordinates the workers. By the cluster's default, a write needs only one copy."""
    with (
        start_kafka(tmp_path / "kafka", 3) as cluster,
        campaign(cluster.url, run, spawn) as plant,
    ):
        admin, name = plant.log.admin, topics.topic(run, "snapshots")
        configs = admin.describe_configs([ConfigResource(ConfigResourceType.TOPIC, name)])["topic"][name]
        assert configs["min.insync.replicas"]["value"] == "2"
        admin.create_topics({topics.topic("early", "alerts"): {}}, wait_for_metadata=True)
        plant.log.create("early", [], b"manifest")
        assert "twin.early.alerts has min.insync.replicas=1" in caplog.text
        workers = [plant.worker(), plant.worker()]
        plant.wait_for_progress()
        cluster.nodes[admin._manager.run(admin._find_coordinator_id, topics.topic(run, "workers"))].kill()
        for worker in workers:  # the second must take over the first's units
            for _ in range(3):
                plant.wait_for_progress()
            assert worker.stop() == 0


@pytest.fixture
def replay(tmp_path):
    twinctl("simulate", "--duration", "3h", cwd=tmp_path)
    return [
        "replay",
        str(tmp_path / "export.csv"),
        "--plant",
        str(PLANT_FILE),
        "--log",
        str(tmp_path / "log.db"),
    ]


def assert_whole(path):
    with open_log(path) as log:
        assert len(stored(log, "export", "estimates", "column1")) == 3 * 3600
        assert len(stored(log, "export", "measurements", "column1")) == 3 * 3600 + 1
        assert_exactly_once(log, "export", PLANT)


def test_a_full_disk_stops_a_replay_and_the_same_command_finishes_it(replay):
    """A limit on the size of files makes writes fail part-way, as a full disk does."""
    limited = ["bash", "-c", 'ulimit -f 900; exec "$@"', "-", *TWINCTL, *replay]
    done = subprocess.run(limited, capture_output=True, text=True)
    assert done.returncode == 1
    assert "What was committed is intact" in done.stderr
    assert "Traceback" not in done.stderr
    twinctl(*replay)
    assert_whole(replay[-1])


def test_a_killed_replay_resumes(replay, spawn):
    with open_log(replay[-1], create=True) as log:
        for _ in range(2):
            before, process = processed(log, "export", PLANT.units), spawn(*replay, "--speed", 200)
            wait_for(lambda before=before: processed(log, "export", PLANT.units) > before, "progress")
            process.kill()
    twinctl(*replay)
    assert_whole(replay[-1])
