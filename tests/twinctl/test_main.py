"""However a command ends, it says so in one line."""

import signal
import subprocess
import sys

import pytest

from tests.support import TWINCTL, twinctl

# Ctrl-C reaches the whole group of processes, at the moment when some module is first imported.
INTERRUPTED = """
import os, signal, sys
def hook(event, args):
    if event == "import" and args[0] == sys.argv[1]:
        os.killpg(0, signal.SIGINT)
from twinctl.main import main
sys.addaudithook(hook)
sys.exit(main(sys.argv[2:]))
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("main")
    twinctl("init", cwd=folder)
    twinctl("simulate", "--duration", "10min", cwd=folder)
    return folder


def interrupted(folder, module, *words):
    done = subprocess.run(
        [sys.executable, "-c", INTERRUPTED, module, *words],
        cwd=folder,
        capture_output=True,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    return done.returncode, done.stderr


@pytest.mark.parametrize("module", ["argparse", "msgspec", "replay.historian", "numpy.linalg"])
def test_an_early_interrupt_is_one_line(folder, module):
    assert interrupted(folder, module, "replay", "export.csv") == (130, "twinctl: interrupted\n")


def test_an_interrupted_export_leaves_the_old_file(folder):
    twinctl("replay", "export.csv", cwd=folder)
    (folder / "e.parquet").write_bytes(b"old")
    before = {path.name for path in folder.iterdir()}
    words = "events", "estimates", "--format", "parquet", "--out", "e.parquet"
    assert interrupted(folder, "streams.events.frames", *words) == (130, "twinctl: interrupted\n")
    assert (folder / "e.parquet").read_bytes() == b"old"
    assert {path.name for path in folder.iterdir()} <= before | {"plant-twin.db-wal", "plant-twin.db-shm"}


def test_a_users_own_replay_py_is_named(tmp_path):
    (tmp_path / "replay.py").write_text("raise SystemExit('mine')")
    done = subprocess.run([*TWINCTL, "runs"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 2
    assert "replay.py hides plant-twin's own package 'replay'" in done.stderr
