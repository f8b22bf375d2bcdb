"""The checks that every log passes."""

from contextlib import closing
from itertools import pairwise

import msgspec
import pytest

from replay.audit.verify import verify
from streams import runs
from streams.events.archive import Archive
from streams.events.views import view_at
from streams.log import open_log
from streams.log.protocol import BATCH, Commit, Fenced, Snapshot, checkpoint_at, first_checkpoint, records
from streams.runner import Worker, caught_up
from tests.streams.log.support import append, assignment, take, work_off
from tests.streams.support import PLANT, START, assert_exactly_once, parsed, simulated, stored
from tests.support import twinctl, wait_for
from twin.plant import Plant

UNITS = ["a", 'odd "name" / ü']


@pytest.fixture
def log(location, run):
    with open_log(location, create=True) as log:
        log.create(run, UNITS, b"manifest")
        yield log


def test_a_run_is_made_listed_updated_and_deleted(log, run):
    assert run in log.runs()
    log.create(run, [*UNITS, "later"], b"second")
    assert log.manifest(run) == b"second"
    append(log, run, {"later": [b"x"]})
    log.delete(run)
    assert run not in log.runs()
    assert log.manifest(run) is None


def test_any_bytes_come_back_in_order_for_each_unit(log, run):
    sent = {"a": [b"%d" % i for i in range(BATCH + 500)], UNITS[1]: [b"", b"\xff\n\0", b"z" * 100_000]}
    append(log, run, sent)
    assert {unit: stored(log, run, "measurements", unit) for unit in UNITS} == sent


def test_many_small_appends_keep_their_order_and_a_cursor_resumes(log, run):
    with closing(log.writer(run)) as writer:
        for i in range(300):
            writer.append({"a": [b"%d" % i]})
        cursor = list(log.read(run, "measurements", ["a"]))[-1].cursor
        writer.append({"a": [b"new"]})
    assert stored(log, run, "measurements", "a")[:-1] == [b"%d" % i for i in range(300)]
    assert [batch.records for batch in log.read(run, "measurements", ["a"], cursor)] == [[b"new"]]


def test_following_sees_later_records(log, run):
    append(log, run, {"a": [b"1"]})
    with closing(log.read(run, "measurements", ["a"], follow=True)) as batches:
        assert next(batches).records == [b"1"]
        append(log, run, {"a": [b"2"]})
        assert next(batches).records == [b"2"]


def test_a_named_writer_inherits_the_bookmark_and_fences_the_last(log, run):
    with closing(log.writer(run, "feeder")) as first:
        assert first.bookmark is None
        first.append({"a": [b"1"]}, b"after 1")
        with closing(log.writer(run, "feeder")) as second:
            assert second.bookmark == b"after 1"
            with pytest.raises(Fenced):
                first.append({"a": [b"zombie"]}, b"never")
            second.append({"a": [b"2"]}, b"after 2")
    assert stored(log, run, "measurements", "a") == [b"1", b"2"]


def test_asking_for_a_bookmark_fences_nobody(log, run):
    assert log.bookmark(run, "feeder") is log.bookmark("no-run", "feeder") is None
    with closing(log.writer(run, "feeder")) as feeder:
        for bookmark in (b"after 1", b"after 2"):
            feeder.append({"a": [b"x"]}, bookmark)
            wait_for(lambda bookmark=bookmark: log.bookmark(run, "feeder") == bookmark, "the bookmark")


def test_an_unnamed_writer_disturbs_neither_a_feeder_nor_a_worker(log, run):
    """This is how a journal entry is written."""
    with closing(log.writer(run, "feeder")) as feeder, closing(log.claim(run, UNITS)) as claim:
        assignment(claim)
        feeder.append({"a": [b"1"]}, b"after 1")
        cursor = take(claim, 1)[-1].cursor
        log.create(run, UNITS, b"manifest")
        append(log, run, {"a": [b"entry"]})
        claim.commit([Commit(Snapshot("a", 1, cursor, None, b"{}"), {}, checkpoint=False)])
        feeder.append({"a": [b"2"]}, b"after 2")
        assert list(records(take(claim, 2))) == [b"entry", b"2"]
    with closing(log.writer(run, "feeder")) as feeder:
        assert feeder.bookmark == b"after 2"


def test_a_new_claim_goes_on_from_the_last_commit(log, run):
    append(log, run, {"a": [b"1", b"2"]})
    with closing(log.claim(run, UNITS)) as claim:
        assert assignment(claim) == dict.fromkeys(UNITS)
        snapshot = Snapshot("a", 2, take(claim, 2)[-1].cursor, 1000, b'{"state":1}')
        claim.commit([Commit(snapshot, {"estimates": [b"e1", b"e2"], "modes": [b"m"]}, checkpoint=True)])
        wait_for(lambda: not claim.poll(0.1).batches and caught_up(claim), "idleness")
        append(log, run, {"a": [b"3"]})
        take(claim, 1)  # polled, but never committed
    with closing(log.claim(run, UNITS)) as claim:
        assert assignment(claim) == {"a": snapshot, UNITS[1]: None}
        assert [batch.records for batch in take(claim, 1)] == [[b"3"]]
    assert log.snapshots(run, UNITS) == {"a": snapshot}
    assert (checkpoint_at(log, run, "a", 999), checkpoint_at(log, run, "a", 1000)) == (None, snapshot)
    assert [stored(log, run, "estimates", unit) for unit in UNITS] == [[b"e1", b"e2"], []]


def test_the_right_checkpoint_is_found_among_those_of_a_busier_unit(log, run):
    kept = {unit: [] for unit in UNITS}
    append(log, run, dict.fromkeys(UNITS, 24 * [b"x"]))
    with closing(log.claim(run, UNITS)) as claim:
        assignment(claim)
        for n in range(1, 25):
            snapshots = [Snapshot(unit, n, n, n * 1000, b"{}") for unit in UNITS[: 2 if n % 7 == 3 else 1]]
            claim.commit([Commit(snapshot, {}, checkpoint=True) for snapshot in snapshots])
            for snapshot in snapshots:
                kept[snapshot.unit].append(snapshot)
    for unit, snapshots in kept.items():
        assert first_checkpoint(log, run, unit) == snapshots[0]
        for time in (0, 1000, 2999, 3000, 10_500, 16_999, 24_000, 99_000):
            earlier = [snapshot for snapshot in snapshots if snapshot.time <= time]
            assert checkpoint_at(log, run, unit, time) == (earlier[-1] if earlier else None)


def test_checkpoints_are_found_on_both_sides_of_any_rule(log, run):
    kept = [Snapshot("a", n, n, None, b"{}") for n in (2, 4, 6)]
    assert log.checkpoints_around(run, "a", lambda _: True) == (None, None)
    with closing(log.claim(run, UNITS)) as claim:
        assignment(claim)
        for snapshot in kept:
            claim.commit([Commit(snapshot._replace(unit=unit), {}, checkpoint=True) for unit in UNITS])
    found = [log.checkpoints_around(run, "a", lambda one, n=n: one.position < n) for n in (2, 3, 5, 7)]
    assert found == list(pairwise([None, *kept, None]))


def test_seek_lands_shortly_before_a_unit_s_last_early_event_on_any_partition(location, run, monkeypatch):
    monkeypatch.setenv("TWIN_KAFKA_PARTITIONS", "3")
    sizes = {"a": 300, "b": 260, "c": 1, "d": 280, "idle": 0}  # more units than partitions
    with open_log(location, create=True) as log:
        log.create(run, sizes, b"manifest")
        with closing(log.claim(run, sizes)) as claim:
            assignment(claim)
            for n in range(6):
                events = {
                    u: [b"%d" % (n * size + i) for i in range(size)] for u, size in sizes.items() if size
                }
                claim.commit(
                    [Commit(Snapshot(u, n, 0, n, b"{}"), {"estimates": e}, False) for u, e in events.items()]
                )
        for unit, size in sizes.items():
            for early in (0, 3 * size, 4 * size + 1, 6 * size):
                cursor = log.seek(run, "estimates", unit, lambda event, early=early: int(event) < early)
                found = [int(event) for event in records(log.read(run, "estimates", [unit], cursor))]
                start, last_early = 6 * size - len(found), max(early - 1, 0)
                assert found == list(range(start, 6 * size))
                assert last_early - size <= start <= last_early
        assert log.seek(run, "newer", "a", lambda _: True) == 0


def test_seek_finds_measurements(log, run):
    for n in range(4):
        append(log, run, {"a": [b"%d" % n]})
    cursor = log.seek(run, "measurements", "a", lambda record: record < b"3")
    assert list(records(log.read(run, "measurements", ["a"], cursor))) == [b"2", b"3"]


def test_a_commit_that_stops_short_of_its_batch_gets_the_rest_again(log, run):
    with closing(log.writer(run, "feeder")) as writer:  # on Kafka, its markers leave gaps in the offsets
        for some in ([b"1", b"2"], [b"3"], [b"4", b"5"]):
            writer.append({"a": some}, b"bookmark")
    taken = []
    for _ in range(2):  # the same claim goes on rightly, and so does the next
        with closing(log.claim(run, UNITS)) as claim:
            assignment(claim)
            for _ in range(2):
                batch = take(claim, 1)[0]
                taken.append(batch.records[0])
                claim.commit(
                    [Commit(Snapshot("a", len(taken), batch.cursor_after(1), None, b"{}"), {}, False)]
                )
                assert not caught_up(claim)
    assert taken == [b"1", b"2", b"3", b"4"]


def test_a_run_that_cannot_be_read_does_not_hide_the_others(log, location, run):
    runs.register(log, run + "b", PLANT)
    log.create(run, UNITS, b"no JSON")
    done = twinctl("runs", "--log", location)
    assert f"{run}b" in done.stdout
    assert f"run {run!r} has a damaged manifest" in done.stderr


def test_workers_derive_what_one_pass_does_across_restarts(log, run):
    log.delete(run)
    run, sent = run + "b", simulated(PLANT, 900)
    runs.register(log, run, PLANT)
    for half in (slice(None, 12), slice(12, None)):
        append(log, run, {unit: some[half] for unit, some in sent.items()})
        work_off(log, run, PLANT)
    assert_exactly_once(log, run, PLANT)


def test_a_unit_that_cannot_be_restored_is_set_aside_and_the_others_go_on(log, run):
    run, plant = run + "b", PLANT.only(["decanter1", "wtp1"])
    runs.register(log, run, plant)
    with closing(log.claim(run, ["wtp1"])) as claim:
        assignment(claim)
        claim.commit([Commit(Snapshot("wtp1", 0, 0, None, b'{"v":99}'), {}, checkpoint=False)])
    append(log, run, simulated(plant, 900))
    worker = Worker(log, run, plant.units)
    worker.run(stop_if_idle=lambda: True)
    assert worker.broken == {"wtp1"}
    assert len(stored(log, run, "measurements", "wtp1")) == 15
    assert_exactly_once(log, run, plant.only(["decanter1"]))


def test_a_changed_plant_applies_from_a_recorded_position_and_verifies(log, run):
    run, before = run + "b", PLANT.only(["column1"])
    changed = msgspec.structs.replace(before.units["column1"], target_turbidity=25.0)
    sent = simulated(before, 5000)["column1"]
    for plant, some in ((before, sent[:4500]), (Plant(before.site, {"column1": changed}), sent[4500:])):
        runs.register(log, run, plant)
        append(log, run, {"column1": some})
        work_off(log, run, plant)
    plants = parsed(log, run, "plants", "column1")
    assert [(p["position"], p["plant"]["target_turbidity"]) for p in plants] == [(0, 20), (4500, 25)]
    latest = log.snapshots(run, ["column1"])["column1"]
    assert verify(log, run, latest).difference is None
    estimates = parsed(log, run, "estimates", "column1")
    for second in (100, 4400, 4900):  # from the beginning, from a checkpoint, and past the change
        view = view_at(Archive(log, run, "column1"), latest, START + second * 1000 + 1)
        assert (view["time"], view["estimates"]) == (estimates[second]["time"], estimates[second]["values"])
