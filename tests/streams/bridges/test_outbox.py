"""The outbox, with a failure aimed at each of its steps."""

import sqlite3
from contextlib import closing

import pytest

from streams import runs
from streams.bridges.outbox import Outbox
from streams.bridges.spool import Unstored
from streams.log import open_log
from streams.log.protocol import LogError, Refused
from tests.streams.support import PLANT, stored
from tests.support import wait_for
from twin.errors import InputError

UNIT = "decanter1"


class Failing:
    """A log whose writes raise `error`: after they have counted if `counted`, and otherwise instead."""

    def __init__(self, log):
        self.log = log
        self.error = None
        self.counted = False

    def writer(self, *args):
        writer = self.log.writer(*args)
        append = writer.append

        def failing(*what):
            if self.counted or not self.error:
                append(*what)
            if self.error:
                raise self.error

        writer.append = failing
        return writer


@pytest.fixture
def log(tmp_path, monkeypatch):
    monkeypatch.setattr("streams.bridges.outbox.LAST_TRY", 0.5)
    with open_log(tmp_path / "log.db", create=True) as log:
        runs.register(log, "live", PLANT)
        yield log


@pytest.mark.parametrize("counted", [False, True])
def test_the_next_bridge_delivers_what_is_left_once(log, tmp_path, counted):
    failing = Failing(log)
    outbox = Outbox(failing, "live", tmp_path / "box")
    failing.error, failing.counted = LogError("no answer"), counted
    outbox.store({UNIT: [b"1", b"2"]}, {"seen": 2})
    with pytest.raises(LogError, match=r"2 records did not reach the log; they wait in .*box"):
        outbox.close()
    for record in b"3", b"4":
        with closing(Outbox(log, "live", tmp_path / "box")) as outbox:
            assert outbox.notes() == {"seen": 2}
            outbox.put(UNIT, record)
    assert stored(log, "live", "measurements", UNIT) == [b"1", b"2", b"3", b"4"]


def test_a_full_outbox_refuses_and_keeps_what_it_has(log, tmp_path):
    failing, kept = Failing(log), []
    with closing(Outbox(failing, "live", tmp_path / "box", capacity=100_000)) as outbox:
        failing.error = LogError("no answer")
        with pytest.raises(Unstored, match="full"):
            for number in range(100):
                outbox.put(UNIT, record := b"%10000d" % number)
                kept.append(record)
        failing.error = None
        wait_for(lambda: not outbox.waiting, "the delivery")
        outbox.put(UNIT, record)
    assert stored(log, "live", "measurements", UNIT) == [*kept, record]


def test_a_missing_right_is_not_waited_on(log, tmp_path):
    failing = Failing(log)
    outbox = Outbox(failing, "live", tmp_path / "box")
    failing.error = Refused("no right to WRITE")
    outbox.put(UNIT, b"1")
    with pytest.raises(Refused, match="WRITE"):
        outbox.close()


def test_a_topics_bridge_takes_over_from_a_bare_bookmark_and_from_another_machine(log, tmp_path):
    with closing(log.writer("live", "bridge.raw")) as writer:
        writer.append({}, b'{"v":1,"offsets":{"0":7}}')
    first = Outbox(log, "live", tmp_path / "one", "raw")
    assert first.offsets == {"0": 7}
    with closing(Outbox(log, "live", tmp_path / "two", "raw")) as second:
        second.store({UNIT: [b"7"]}, offsets={"0": 8})
    first.store({UNIT: [b"7"]}, offsets={"0": 8})
    wait_for(lambda: first.failure, "the first to notice")
    with pytest.raises(LogError, match="taken over"):
        first.close()
    with closing(Outbox(log, "live", tmp_path / "one", "raw")) as again:
        assert again.offsets == {"0": 8}
    assert stored(log, "live", "measurements", UNIT) == [b"7"]


def test_a_file_that_is_not_this_bridges_is_refused(log, tmp_path):
    path = tmp_path / "box"
    with closing(Outbox(log, "live", path)), pytest.raises(InputError, match="another bridge is using"):
        Outbox(log, "live", path)
    with pytest.raises(InputError, match="outbox of run 'live'"):
        Outbox(log, "other", path)
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 2")
    with pytest.raises(InputError, match="version 2"):
        Outbox(log, "live", path)
    path.write_text("notes")
    with pytest.raises(InputError, match="can't be opened"):
        Outbox(log, "live", path)
    assert path.read_text() == "notes"
