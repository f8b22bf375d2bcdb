"""A lone broker dies after it has decided a commit, and before the commit's markers are written.

A kill hits that moment only by luck. So here the broker is killed later, and its files are cut back to it.
"""

import struct
from contextlib import closing

import pytest
from kafka import TopicPartition
from kafka.admin import AbortTransactionSpec

from streams import runs
from streams.log import open_log
from streams.log.kafka import topics
from streams.log.protocol import Refused
from tests.faults.support import LONG, SHORT_SESSION
from tests.servers.kafka import SKIPS_MARKERS, VERSION
from tests.streams.log.support import work_off
from tests.streams.support import PLANT, assert_exactly_once, simulated, stored
from tests.support import start_kafka, twinctl, wait_for

CONTROL = 0x20  # among a batch's attributes
ONE_PARTITION = {"transaction.state.log.num.partitions": 1, "offsets.topic.num.partitions": 1}
RECORDS = simulated(PLANT, 300)


def segment(cluster, topic):
    return next((cluster.folder / "data0" / f"{topic}-0").glob("*.log"))


def cut_back(file, to_marker):
    """To before the last batch, or the last marker."""
    data, start, last = file.read_bytes(), 0, 0
    while start < len(data):
        size, attributes = struct.unpack_from(">i9xh", data, start + 8)
        if attributes & CONTROL or not to_marker:
            last = start
        start += 12 + size
    file.write_bytes(data[:last])


def crash_before_markers(cluster, names, forgetting=False):
    """The coordinator's last record says that the markers are written. If that stays, they never will be."""
    with open_log(cluster.url) as log:
        ending = {"state_filters": ["PrepareCommit"]}
        wait_for(lambda: not any(log.admin.list_transactions(**ending).values()), "the markers")
    cluster.nodes[0].kill()
    for name in names:
        cut_back(segment(cluster, name), to_marker=True)
    if not forgetting:
        cut_back(segment(cluster, "__transaction_state"), to_marker=False)
    cluster.restart()


def feed(cluster, run):
    """In two commits, since a partition checks a marker against the producer's last one."""
    with open_log(cluster.url) as log:
        runs.register(log, run, PLANT)
        with closing(log.writer(run, "feeder")) as writer:
            writer.append({unit: some[:2] for unit, some in RECORDS.items()}, b"some")
            writer.append({unit: some[2:] for unit, some in RECORDS.items()}, b"all")


def work(cluster, run, code):
    return twinctl(
        "run", "--log", cluster.url, "--run", run, "--until-idle", env=SHORT_SESSION, code=code
    ).stderr


@pytest.mark.skipif(not LONG, reason="it tests the broker, so only the long form has it: make faults")
def test_the_broker_in_use_writes_the_markers_when_it_returns(tmp_path, run):
    with start_kafka(tmp_path, **ONE_PARTITION) as cluster:
        feed(cluster, run)
        with open_log(cluster.url) as log:
            work_off(log, run, PLANT)
        crash_before_markers(cluster, [f"twin.{run}.setpoints", f"twin.{run}.snapshots"])
        work(cluster, run, code=0)
        with open_log(cluster.url) as log:
            assert_exactly_once(log, run, PLANT)


@pytest.mark.parametrize("version", [VERSION, SKIPS_MARKERS] if LONG else [VERSION])
def test_a_hang_stops_what_it_touches_and_is_told_and_left_alone(tmp_path, run, version):
    """The affected broker skips the markers by itself. The other is made to forget them."""
    other, hung = f"{run}b", topics.measurements_topic(run, "column1")
    with start_kafka(tmp_path, version=version, **ONE_PARTITION) as cluster:
        feed(cluster, other)
        with open_log(cluster.url) as log:
            work_off(log, other, PLANT)
        if version == VERSION:
            feed(cluster, run)
            crash_before_markers(cluster, [f"twin.{other}.setpoints", hung], forgetting=True)
        else:
            crash_before_markers(cluster, [f"twin.{other}.setpoints"])
            feed(cluster, run)
            crash_before_markers(cluster, [hung])
        files = [segment(cluster, name) for name in (hung, f"twin.{other}.setpoints")]
        before = [file.read_bytes() for file in files]

        said = work(cluster, run, code=1)
        assert "unit 'column1' is stopped, and its measurements wait" in said
        assert f"abort --topic {hung} --partition 0 --start-offset 3`" in said
        assert f"hanging on twin.{other}.setpoints" in work(cluster, other, code=1)
        with open_log(cluster.url) as log:
            with pytest.raises(Refused, match="KAFKA-20734"):
                log.writer(run, "feeder")
            assert_exactly_once(log, run, PLANT.only(["decanter1", "separator1", "wtp1"]))
            assert stored(log, run, "estimates", "column1") == []
            assert [file.read_bytes() for file in files] == before

            # The manual's cure for measurements. This is the request that Kafka's own tool sends.
            place = TopicPartition(hung, 0)
            (producer,) = log.admin.describe_producers([place])[place].active_producers
            epochs = producer.producer_epoch, producer.coordinator_epoch
            log.admin.abort_transaction(AbortTransactionSpec(place, producer.producer_id, *epochs))
            assert not work_off(log, run, PLANT).broken
            assert log.snapshots(run, ["column1"])["column1"].position == 2

            # The manual's cure for a derived topic, which loses nothing.
            names = {topics.topic(other, name) for name in topics.OUTPUTS}
            log.admin.delete_topics(sorted(names))
            wait_for(lambda: names.isdisjoint(log.admin.list_topics()), "the deletion")
            work(cluster, other, code=0)
            assert_exactly_once(log, other, PLANT)
