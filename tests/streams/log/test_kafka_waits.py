"""No call waits on a broker for ever, and a writer that is fenced knows why."""

import threading
from contextlib import closing

import pytest
from kafka.future import Future
from kafka.net.manager import KafkaConnectionManager

from streams.log import open_log
from streams.log.kafka import clients, network
from streams.log.kafka.settings import Settings
from streams.log.protocol import Commit, Fenced, LogError, Snapshot
from tests.faults.holding import WORKER_REQUESTS, name_of
from tests.servers.process import free_port
from tests.streams.log.support import append, assignment, take
from tests.streams.support import stored
from tests.support import wait_for


@pytest.fixture
def log(kafka, run):
    with open_log(kafka.url) as log:
        log.create(run, ["a"], b"manifest")
        yield log


def lose(patch, name):
    """The client forgets requests of this kind, so no timeout of its own ends the wait for them."""
    send = KafkaConnectionManager.send

    def losing(connections, request, *args, **options):
        if name_of(request) != name:
            return send(connections, request, *args, **options)
        return Future()

    patch.setattr(KafkaConnectionManager, "send", losing)


def before(writer, step, action):
    """Do something just before this step of the writer's present producer."""
    original = getattr(producer := writer.transactor.producer, step)

    def delayed():
        action()
        original()

    setattr(producer, step, delayed)


def commit(claim):
    snapshot = Snapshot("a", 1, take(claim, 1)[-1].cursor, None, b"{}")
    claim.commit([Commit(snapshot, {"estimates": [b"once"]}, checkpoint=False)])


def test_a_worker_gives_up_on_any_lost_request_of_a_commit_and_carries_on(log, run, monkeypatch):
    append(log, run, {"a": [b"1"]})
    with closing(log.claim(run, ["a"])) as claim:
        for request in WORKER_REQUESTS:
            assert assignment(claim) == {"a": None}
            with monkeypatch.context() as patch, pytest.raises(Fenced, match="did not confirm"):
                patch.setattr(network, "WRITE_SECONDS", 0.5)
                lose(patch, request)
                commit(claim)
        assignment(claim)
        commit(claim)
    assert stored(log, run, "estimates", "a") == [b"once"]


@pytest.mark.parametrize("name", [None, "feeder"])
def test_a_writer_gives_up_on_a_lost_request_and_is_not_said_to_be_replaced(log, run, monkeypatch, name):
    with closing(log.writer(run, name)) as writer:
        monkeypatch.setattr(network, "WRITE_SECONDS", 0.2)
        lose(monkeypatch, "Produce")
        with pytest.raises(LogError, match="did not confirm") as raised:
            writer.append({"a": [b"1"]}, b"after 1")
    assert not isinstance(raised.value, Fenced)


def test_a_question_to_the_brokers_has_a_deadline_too(log, monkeypatch):
    monkeypatch.setattr(network, "PATIENCE", 0.2 - log.settings.connect_timeout)
    lose(monkeypatch, "Metadata")
    with pytest.raises(LogError, match="Timed out"):
        log.runs()


def test_trying_to_reach_a_broker_that_is_away_leaves_no_thread(monkeypatch):
    monkeypatch.setenv("TWIN_KAFKA_CONNECT_TIMEOUT", "0.1s")
    before = set(threading.enumerate())
    with pytest.raises(LogError, match="can't reach"):
        open_log(f"kafka://127.0.0.1:{free_port()}")
    assert set(threading.enumerate()) <= before


@pytest.mark.parametrize("step", ["flush", "commit_transaction"])
def test_a_write_that_the_broker_timed_out_is_made_again(log, run, monkeypatch, step):
    with monkeypatch.context() as patch:
        start = network.Producer.__init__
        patch.setattr(
            network.Producer,
            "__init__",
            lambda one, **given: start(one, **given | {"transaction_timeout_ms": 1}),
        )
        writer = log.writer(run, "feeder")

    def is_aborted():
        return log.admin.describe_transactions([writer.id])[writer.id].state == "CompleteAbort"

    with closing(writer):
        before(writer, step, lambda: wait_for(is_aborted, "the broker's timeout"))
        writer.append({"a": [b"1"]}, b"after 1")
        writer.append({"a": [b"2"]}, b"after 2")
    assert stored(log, run, "measurements", "a") == [b"1", b"2"]


@pytest.mark.parametrize("step", ["flush", "commit_transaction"])
def test_a_writer_that_is_replaced_in_mid_write_stops_and_leaves_its_successor_alone(log, run, step):
    successors = []

    def take_over():
        successors.append(log.writer(run, "feeder"))
        producer = successors[0].transactor.producer
        producer.begin_transaction()
        clients.send(producer, [(f"twin.{run}.measurements.a", "a", [b"successor"])])

    with closing(log.writer(run, "feeder")) as first:
        before(first, step, take_over)
        with pytest.raises(Fenced, match="taken over"):
            first.append({"a": [b"zombie"]}, b"never")
    with closing(successors[0]) as second:
        second.transactor.producer.commit_transaction()
    assert wait_for(lambda: stored(log, run, "measurements", "a"), "the commit") == [b"successor"]


def test_the_protocol_of_kafka_2_8_is_enough(kafka, run, monkeypatch):
    """It has no requests that ask about transactions."""
    client = Settings.client
    monkeypatch.setattr(Settings, "client", lambda settings: client(settings) | {"api_version": (2, 8)})
    with open_log(kafka.url) as log:
        log.create(run, ["a"], b"manifest")
        with closing(log.writer(run, "feeder")) as first, closing(log.writer(run, "feeder")) as second:
            second.append({"a": [b"1"]}, b"after 1")
            with pytest.raises(Fenced):
                first.append({"a": [b"zombie"]}, b"never")
        with closing(log.claim(run, ["a"])) as claim:
            assignment(claim)
            commit(claim)
        assert wait_for(lambda: stored(log, run, "estimates", "a"), "the commit") == [b"once"]
