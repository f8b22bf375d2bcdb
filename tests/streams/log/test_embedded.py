"""The embedded log's file: cut short, empty, read-only, damaged, and on a full disk."""

import os
import shlex
import shutil
import sqlite3
import subprocess
from contextlib import closing

import pytest

from streams import runs
from streams.log import open_log
from streams.log.protocol import Commit, Fenced, LogError, Snapshot
from streams.runner import Observer, Worker
from tests.streams.log.support import append, assignment, work_off
from tests.streams.support import PLANT, assert_exactly_once, everything, simulated, stored
from tests.support import TWINCTL
from twinctl.main import main

TWO = PLANT.only(["decanter1", "wtp1"])
SENT = simulated(TWO, 6 * 3600)


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    """Two runs, the first of them in six commits."""
    path = tmp_path_factory.mktemp("sound") / "log.db"
    with open_log(path, create=True) as log:
        runs.register(log, "live", TWO)
        for hour in range(6):
            append(
                log, "live", {u: some[hour * len(some) // 6 :][: len(some) // 6] for u, some in SENT.items()}
            )
            work_off(log, "live", TWO)
        runs.register(log, "old", TWO)
        append(log, "old", {"wtp1": [os.urandom(300_000)]})
    return path


@pytest.fixture
def path(sound, tmp_path):
    return shutil.copyfile(sound, tmp_path / "log.db")


@pytest.fixture
def twinctl(path, capsys, caplog):
    def call(*words, log=path):
        caplog.clear()
        code = main([*map(str, words), "--log", str(log)])
        return code, "".join(capsys.readouterr()) + caplog.text

    return call


def sql(path, statement, *parameters):
    with closing(sqlite3.connect(path)) as db, db:
        return db.execute(statement, parameters).fetchall()


def spoil(path, stream, unit, last):
    """Turn one bit of a batch."""
    where = "last = ? AND id = (SELECT id FROM streams WHERE run = 'live' AND stream = ? AND unit = ?)"
    ((data,),) = sql(path, f"SELECT data FROM batches WHERE {where}", last, stream, unit)
    spoilt = data[:99] + bytes([data[99] ^ 1]) + data[100:]
    sql(path, f"UPDATE batches SET data = ? WHERE {where}", spoilt, last, stream, unit)


def on_a_small_disk(path, script):
    """Run a script in a folder of 2 MB that holds the log. Only that script sees the folder."""
    private = ["unshare", "--map-root-user", "--mount", "bash", "-ec"]
    (disk := path.with_name("disk")).mkdir()
    mount = f"mount -t tmpfs -o size=2m none {disk}"
    if not shutil.which("unshare") or subprocess.run([*private, mount], capture_output=True).returncode:
        pytest.skip("this user may not mount a file system")
    start = f'{mount}; cd {disk}; cp {path}* .; twinctl() {{ {shlex.join(TWINCTL)} "$@" --log log.db; }}'
    done = subprocess.run([*private, f"{start}\n{script}"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def crash(path):
    """Leave the files as a killed feeder does, with its last commit only in the write-ahead log."""
    with open_log(path) as log:
        append(log, "live", {"wtp1": [os.urandom(200_000).hex().encode(), b"the last"]})
        left = {file: file.read_bytes() for file in (path, path.with_name("log.db-wal"))}
    for file, content in left.items():
        file.write_bytes(content)


def test_a_write_that_fails_part_way_leaves_nothing(path):
    with open_log(path) as log:
        with closing(log.writer("live", "feeder")) as writer, pytest.raises(LogError, match="no unit 'x'"):
            writer.append({"wtp1": [b"half"], "x": [b"fails"]}, b"bookmark")
        assert stored(log, "live", "measurements", "wtp1") == SENT["wtp1"]
        assert log.writer("live", "feeder").bookmark is None

        slow, quick = (log.claim("old", TWO.units) for _ in range(2))
        commits = [Commit(Snapshot(u, 0, 0, None, b"{}"), {"modes": [b"m"]}, True) for u in TWO.units]
        assert assignment(slow) == assignment(quick)
        quick.commit(commits[1:])
        with pytest.raises(Fenced):
            slow.commit(commits)
        assert [stored(log, "old", "modes", unit) for unit in TWO.units] == [[], [b"m"]]
        assert list(log.snapshots("old", TWO.units)) == ["wtp1"]


def test_the_observer_is_given_exactly_the_events_that_are_stored(tmp_path):
    seen = {unit: {} for unit in TWO.units}

    class Listener(Observer):
        def published(self, unit, events):
            for stream, some in events.items():
                seen[unit].setdefault(stream, []).extend(some)
                assert seen[unit][stream] == stored(log, "live", stream, unit)

    with open_log(tmp_path / "log.db", create=True) as log:
        runs.register(log, "live", TWO)
        append(log, "live", simulated(TWO, 600))
        Worker(log, "live", TWO.units, Listener()).run(stop_if_idle=lambda: True)
        for unit, streams in everything(log, "live", TWO.units).items():
            assert seen[unit] == {stream: some for stream, some in streams.items() if some}


def test_verify_compares_the_snapshot(path, twinctl):
    with open_log(path) as log, closing(log.claim("live", ["wtp1"])) as claim:
        latest = assignment(claim)["wtp1"]
        changed = latest.data.replace(b'"rejects":{}', b'"rejects":{"late":1}')
        assert changed != latest.data
        claim.commit([Commit(latest._replace(data=changed), {}, checkpoint=False)])
    assert twinctl("verify", "--unit", "wtp1") == (
        1,
        "wtp1: the stored snapshot is not the recomputed state\n",
    )


@pytest.mark.parametrize("command", ["runs", "state", "verify", "events alerts", "runs delete live"])
def test_an_empty_file_is_not_made_a_log(path, twinctl, command):
    path.write_bytes(b"")
    code, said = twinctl(*command.split())
    assert (code, "the file is empty" in said) == (2, True)
    assert [(file, file.stat().st_size) for file in path.parent.iterdir()] == [(path, 0)]


@pytest.mark.parametrize("share", [0.2, 0.35, 0.9999])
def test_a_truncated_log_is_called_so_and_its_first_measurements_are_saved(path, twinctl, share):
    whole = path.read_bytes()
    path.write_bytes(left := whole[: round(len(whole) * share)])
    for command in ("runs", "verify", "run --until-idle"):
        code, said = twinctl(*command.split())
        assert code == 1
        assert f"cut short, at {len(left):,} of {len(whole):,} bytes" in said
        assert "intact" not in said
    code, said = twinctl("runs", "salvage", new := path.with_name("new.db"))
    assert code == 0, said
    assert path.read_bytes() == left
    assert twinctl("run", "--until-idle", log=new)[0] == 0
    with open_log(new) as log:
        saved, sent = stored(log, "live", "measurements", "decanter1"), SENT["decanter1"]
        assert saved == sent[: len(saved)]
        assert (saved == sent) == (share > 0.9)
        assert ["live", "decanter1", len(saved), len(sent) - len(saved)] in [
            [int(word) if word.isdigit() else word for word in line.split()] for line in said.splitlines()
        ]
        assert_exactly_once(log, "live", TWO.only(["decanter1"]))


@pytest.mark.parametrize(
    ("stream", "last", "span"),
    [
        ("measurements", 720, "records 361 to 720, after 2026-05-08T00:59:50Z, before 2026-05-08T02:00:00Z"),
        ("estimates", 359, "records 1 to 359, before 2026-05-08T00:59:50Z"),
    ],
)
def test_verify_names_a_damaged_batch_and_goes_on(path, twinctl, stream, last, span):
    spoil(path, stream, "decanter1", last)
    code, said = twinctl("verify")
    assert code == 1
    assert f"the {stream} of unit 'decanter1' in run 'live' are damaged: {span}." in said
    assert "identical" in said.partition("wtp1:")[2]


def test_a_damaged_snapshot_stops_only_its_unit(path, twinctl):
    sql(path, "UPDATE snapshots SET data = x'00' WHERE unit = 'decanter1'")
    for command in ("run --until-idle", "verify"):
        code, said = twinctl(*command.split())
        assert code == 1
        assert "the snapshot of unit 'decanter1' at position 2160 is damaged" in said
    assert "identical" in said.partition("wtp1:")[2]


def test_a_worker_stops_a_unit_at_its_damaged_measurements_and_salvage_passes_them(path, twinctl):
    new, newer = path.with_name("new.db"), path.with_name("newer.db")
    assert twinctl("runs", "salvage", new)[0] == 0
    spoil(new, "measurements", "decanter1", 720)
    with open_log(new) as log:
        assert work_off(log, "live", TWO).broken == {"decanter1"}
        assert log.snapshots("live", TWO.units)["decanter1"].position == 360
        assert_exactly_once(log, "live", TWO.only(["wtp1"]))
    assert twinctl("runs", "salvage", newer, log=new)[0] == 0
    with open_log(newer) as log:
        assert (
            stored(log, "live", "measurements", "decanter1")
            == SENT["decanter1"][:360] + SENT["decanter1"][720:]
        )


@pytest.mark.parametrize("crashed", [False, True], ids=["closed", "crashed"])
def test_a_log_in_a_read_only_folder_is_read(path, crashed):
    if crashed:
        crash(path)
    said = on_a_small_disk(
        path,
        """mount -o remount,bind,ro .
        twinctl runs; twinctl state; twinctl events measurements --unit wtp1 | tail -1
        twinctl runs backup ../copy.db
        ! twinctl runs delete old""",
    )
    assert '"position": 2160' in said
    assert ("the last" in said) == crashed
    assert "read-only" in said
    assert "Traceback" not in said


def test_a_reader_without_the_right_to_write_sees_a_writer_that_comes_later(path, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)
    with open_log(path) as reader:
        assert reader.runs() == ["live", "old"]
        assert list(path.parent.iterdir()) == [path]
        subprocess.run([*TWINCTL, "runs", "delete", "old", "--log", path], check=True)
        assert reader.runs() == ["live"]


@pytest.mark.parametrize("crashed", [False, True], ids=["closed", "crashed"])
def test_on_a_full_disk_the_log_is_read_and_a_run_is_deleted(path, crashed):
    if crashed:
        crash(path)
    with open_log(shutil.copytree(path.parent, path.parent / "before") / "log.db") as log:
        before = everything(log, "live", TWO.units, ["measurements", "estimates"])
    on_a_small_disk(
        path,
        """cat /dev/zero > filler || true
        twinctl runs | grep old
        if twinctl runs backup copy.db; then exit 1; fi
        twinctl runs delete old
        head -c 200000 /dev/zero > room
        cp log.db ../after.db""",
    )
    with open_log(path.with_name("after.db")) as log:
        assert log.runs() == ["live"]
        assert everything(log, "live", TWO.units, ["measurements", "estimates"]) == before


def test_a_backup_does_not_replace_a_log_and_reading_it_does_not_change_it(path, twinctl):
    refusal = f"twinctl: {path} would be overwritten, and it is the log itself; name another file\n"
    assert twinctl("runs", "backup", path) == (2, refusal)
    copy = path.with_name("copy.db")
    assert twinctl("runs", "backup", copy)[0] == 0
    content = copy.read_bytes()
    assert twinctl("state", log=copy) == twinctl("state")
    assert copy.read_bytes() == content
    with open_log(copy) as log:
        log.delete("old")
        assert "in use" in twinctl("runs", "backup", copy)[1]
    assert copy.stat().st_size < len(content) - 250_000
