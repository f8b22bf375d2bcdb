"""Topics that an administrator made beforehand, trimmed, deleted or made again."""

import json
from contextlib import closing

import pytest
from kafka import TopicPartition

from streams import runs
from streams.events.measurements import rfc3339
from streams.log import open_log
from streams.log.kafka import topics
from streams.log.kafka.gaps import Extent, resume
from streams.log.protocol import Commit, Refused, Snapshot, first_checkpoint, records
from tests.streams.log.support import append, assignment, take, work_off
from tests.streams.support import PLANT, assert_exactly_once, parsed, simulated, stored
from tests.support import wait_for
from twin.errors import InputError
from twinctl.main import main


@pytest.fixture
def log(kafka):
    with open_log(kafka.url) as log:
        yield log


def make(log, run, stream, partitions=1, **configs):
    """As the twin would, but for what is given."""
    name = topics.topic(run, stream)
    wanted = topics.specifications(log.settings, run, ["a"])[name]
    configs = wanted["configs"] | {key.replace("_", "."): value for key, value in configs.items()}
    log.admin.create_topics(
        {name: {"num_partitions": partitions, "configs": configs}}, wait_for_metadata=True
    )


def delete(log, run, *streams):
    names = {topics.topic(run, stream) for stream in streams}
    log.admin.delete_topics(sorted(names))
    wait_for(lambda: names.isdisjoint(log.admin.list_topics()), "the deletion")


def remake(log, run, stream):
    delete(log, run, stream)
    make(log, run, stream)


def trim(log, run, offset):
    log.admin.delete_records({TopicPartition(topics.measurements_topic(run, "a"), 0): offset})


def commit(claim, position, count):
    snapshot = Snapshot("a", position, take(claim, count)[-1].cursor, position, b"{}")
    claim.commit([Commit(snapshot, {}, checkpoint=True)])


def numbers(start, end):
    return [b"%d" % n for n in range(start, end)]


@pytest.mark.parametrize(
    ("stream", "given", "named"),
    [
        ("measurements.a", {"cleanup_policy": "compact"}, "cleanup.policy=compact"),
        ("estimates", {"cleanup_policy": "compact,delete"}, "cleanup.policy=compact,delete"),
        ("snapshots", {"cleanup_policy": "delete"}, "cleanup.policy=delete"),
        ("measurements.a", {"partitions": 2}, "2 partitions"),
        ("notes", {"partitions": 3}, "3 partitions"),
    ],
)
def test_a_topic_that_would_lose_records_is_refused_before_anything_is_made(log, run, stream, given, named):
    make(log, run, stream, **given)
    with pytest.raises(InputError, match=f"twin.{run}.{stream} has {named}"):
        log.create(run, ["a"], b"manifest")
    assert [name for name in log.admin.list_topics() if run in name] == [f"twin.{run}.{stream}"]


def test_a_doubtful_setting_is_named_and_a_record_that_does_not_fit_stops_the_worker(log, run, caplog):
    make(log, run, "measurements.a", message_timestamp_type="CreateTime", retention_ms="604800000")
    make(log, run, "estimates", retention_bytes="1000000")
    make(log, run, "alerts", unclean_leader_election_enable="true")
    make(log, run, "snapshots", max_message_bytes="1000")
    log.create(run, ["a"], b"manifest")
    assert sorted(
        message.split(",")[0].removeprefix(f"the topic twin.{run}.") for message in caplog.messages
    ) == [
        "alerts has unclean.leader.election.enable=true",
        "estimates has retention.bytes=1000000",
        "measurements.a has message.timestamp.type=CreateTime",
        "measurements.a has retention.ms=604800000",
        "snapshots has max.message.bytes=1000",
    ]
    large = Snapshot("a", 0, 0, None, str([n**5 for n in range(2000)]).encode())
    with closing(log.claim(run, ["a"])) as claim:
        assignment(claim)
        with pytest.raises(Refused, match=f"twin.{run}.snapshots; its max.message.bytes"):
            claim.commit([Commit(large, {}, checkpoint=False)])


def test_the_twin_s_own_topics_pass_and_those_that_an_earlier_release_lacked_are_made(log, run, caplog):
    for name, wanted in topics.specifications(log.settings, run, ["a"]).items():
        if not name.endswith(("watches", "journal")):
            log.admin.create_topics({name: wanted}, wait_for_metadata=True)
    assert stored(log, run, "journal", "a") == []
    for _ in range(2):
        log.create(run, ["a"], b"manifest")
    assert f"twin.{run}.journal" in log.admin.list_topics()
    assert not caplog.messages


@pytest.mark.parametrize("count", [2, 9], ids=["shorter", "longer"])
@pytest.mark.parametrize("running", [False, True], ids=["stopped", "running"])
def test_a_topic_that_is_made_again_is_read_from_its_start_and_the_loss_is_told(
    log, run, caplog, count, running
):
    log.create(run, ["a"], b"manifest")
    append(log, run, {"a": numbers(0, 5)})
    claim, new = log.claim(run, ["a"]), numbers(100, 100 + count)
    try:
        assignment(claim)
        commit(claim, 5, 5)
        if not running:
            claim.close()
        remake(log, run, "measurements.a")
        append(log, run, {"a": new})
        assert first_checkpoint(log, run, "a") is None  # even before a worker has noticed
        claim = claim if running else log.claim(run, ["a"])
        assert assignment(claim)["a"].position == 5
        assert list(records(take(claim, count))) == new
    finally:
        claim.close()
    start = first_checkpoint(log, run, "a")
    assert "made again; whatever the old one held from offset 5 on is lost" in start.lost
    assert caplog.messages == [f"unit 'a': {start.lost}"]
    assert list(records(log.read(run, "measurements", ["a"], start.cursor))) == new
    cursor = log.seek(run, "measurements", "a", lambda record: record <= b"101")
    assert list(records(log.read(run, "measurements", ["a"], cursor))) == new[1:]


def test_what_retention_drops_unread_is_told_once_and_a_checkpoint_follows_the_gap(log, run, caplog):
    log.create(run, ["a"], b"manifest")
    append(log, run, {"a": numbers(0, 5)})
    with closing(log.claim(run, ["a"])) as claim:
        assignment(claim)
        commit(claim, 5, 5)
    append(log, run, {"a": numbers(5, 12)})
    trim(log, run, 9)
    for _ in range(2):
        with closing(log.claim(run, ["a"])) as claim:
            assignment(claim)
            assert list(records(take(claim, 3))) == numbers(9, 12)
    start = first_checkpoint(log, run, "a")
    assert (start.position, start.cursor) == (5, 9)
    assert "offsets 5 to 8" in start.lost
    assert caplog.messages == [f"unit 'a': {start.lost}"]


def test_retention_that_drops_only_what_was_read_is_no_loss(log, run, caplog):
    log.create(run, ["a"], b"manifest")
    with closing(log.writer(run, "feeder")) as writer:
        writer.append({"a": numbers(0, 5)}, b"bookmark")
    with closing(log.claim(run, ["a"])) as claim:
        assignment(claim)
        commit(claim, 5, 5)
    trim(log, run, 6)  # with the transaction's marker
    with closing(log.claim(run, ["a"])) as claim:
        assignment(claim)
    assert not caplog.messages


@pytest.mark.parametrize(
    ("topic_id", "offset", "words"), [(None, 0, "made again"), ("same", 7, "the brokers have lost records")]
)
def test_an_offset_past_the_end_is_never_kept(topic_id, offset, words):
    """Snapshots of the first release name no topic id."""
    found = resume("t", 9, topic_id, Extent("same", 0, 7))
    assert (found.offset, found.renumbered) == (offset, True)
    assert words in found.lost


def test_a_unit_whose_topic_is_gone_waits_for_it_while_the_others_go_on(log, run, caplog):
    log.create(run, ["a", "b"], b"manifest")
    with closing(log.claim(run, ["a", "b"])) as claim:
        assignment(claim)
        delete(log, run, "measurements.a")
        wait_for(lambda: claim.poll(0.1).stopped == ["a"], "the stop")
        assert f"unit 'a' is stopped, and its measurements wait: Kafka has no topic twin.{run}" in caplog.text
        append(log, run, {"b": [b"1"]})
        assert take(claim, 1)[0].unit == "b"
        make(log, run, "measurements.a")
        append(log, run, {"a": [b"2"]})
        assert sorted(records(take(claim, 2))) == [b"1", b"2"]  # the first was never committed


def test_verify_state_and_the_report_work_on_a_run_that_retention_has_trimmed(
    kafka, log, run, tmp_path, capsys
):
    plant = PLANT.only(["decanter1"])
    runs.register(log, run, plant)
    append(log, run, simulated(plant, 50_000))
    work_off(log, run, plant)
    start = first_checkpoint(log, run, "decanter1")
    cuts = {"measurements.decanter1": 3000, "estimates": start.position + 20, "setpoints": 2000}
    log.admin.delete_records({TopicPartition(topics.topic(run, name), 0): at for name, at in cuts.items()})
    first = parsed(log, run, "estimates", "decanter1")[0]

    def twinctl(*words, code=0):
        assert main([*words, "--log", kafka.url, "--run", run]) == code
        return "".join(capsys.readouterr())

    said = twinctl("verify")
    assert "events are identical" in said
    assert f"starts after {rfc3339(start.time)}" in said
    assert f"the estimates are compared from position {first['position'] + 1}" in said
    assert f"starts at {first['time']}" in twinctl("state", "--at", "2026-05-08T01:00Z", code=2)
    assert json.loads(twinctl("state", "--at", first["time"]))["estimates"] == first["values"]
    twinctl("report", "--out", str(tmp_path / "report.html"))
    assert "decanter1" in (tmp_path / "report.html").read_text()


def test_lost_snapshots_repeat_no_event_and_the_events_can_be_derived_again(log, run, caplog):
    plant = PLANT.only(["decanter1"])
    runs.register(log, run, plant)
    append(log, run, simulated(plant, 300))
    work_off(log, run, plant)
    delete(log, run, "snapshots")
    runs.register(log, run, plant)
    assert f"twin.{run}.snapshots was deleted and made again" in caplog.text
    assert not work_off(log, run, plant).processors
    assert "has lost its state" in caplog.text
    assert_exactly_once(log, run, plant)

    delete(log, run, *topics.OUTPUTS)
    runs.register(log, run, plant)
    work_off(log, run, plant)
    assert_exactly_once(log, run, plant)


def test_a_topic_setting_that_the_broker_refuses_can_be_left_out(kafka, run, monkeypatch, caplog):
    """The broker refuses a segment.ms of 0, as a managed service may refuse any."""
    monkeypatch.setattr(topics, "DAY_MS", 0)
    monkeypatch.setenv("TWIN_KAFKA_RETENTION", "30d")
    with open_log(kafka.url) as log:
        with pytest.raises(Refused, match=r"segment\.ms.*`omit_topic_settings`"):
            log.create(run, ["a"], b"manifest")
        assert not [name for name in log.admin.list_topics() if run in name]
    monkeypatch.setenv("TWIN_KAFKA_OMIT_TOPIC_SETTINGS", "segment.ms, max.message.bytes")
    with open_log(kafka.url) as log:
        log.create(run, ["a"], b"manifest")
        assert log.manifest(run) == b"manifest"
    (warning,) = caplog.messages  # of the broker's default, which takes its place
    assert f"twin.{run}.snapshots has max.message.bytes=1048588" in warning
    monkeypatch.setenv("TWIN_KAFKA_OMIT_TOPIC_SETTINGS", "cleanup.policy")
    with pytest.raises(InputError, match="omit_topic_settings"):
        open_log(kafka.url)
