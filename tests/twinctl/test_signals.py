"""SIGTERM ends a long-running command, whatever the command is waiting for."""

import signal
import subprocess
import sys

import pytest

SERVICE = """
import os, sqlite3, sys
from twinctl import terminal
terminal.GRACE = float(sys.argv[1])
stop = terminal.stop_on_signal()
holder, waiter = (sqlite3.connect("locked.db", timeout=3600) for _ in range(2))
holder.execute("BEGIN IMMEDIATE")
print("ready", flush=True)
exec(sys.argv[2])
"""


def ended(folder, grace, waiting, *signals):
    words, pipe = [sys.executable, "-c", SERVICE, str(grace), waiting], subprocess.PIPE
    with subprocess.Popen(words, cwd=folder, stdout=pipe, stderr=pipe) as child:
        try:
            child.stdout.readline()
            with pytest.raises(subprocess.TimeoutExpired):
                child.wait(0.2)
            for number in signals:
                child.send_signal(number)
            return child.wait(60), child.stderr.read()
        finally:
            child.kill()


def test_a_command_that_can_finish_does(tmp_path):
    assert ended(tmp_path, 3600, "stop.wait()", signal.SIGTERM) == (0, b"")


@pytest.mark.parametrize(
    ("grace", "signals"),
    [(0.1, [signal.SIGTERM]), (3600, [signal.SIGINT, signal.SIGTERM])],
    ids=["one", "two"],
)
def test_a_wait_inside_a_library_does_not_keep_it_alive(tmp_path, grace, signals):
    code, said = ended(tmp_path, grace, "waiter.execute('BEGIN IMMEDIATE')", *signals)
    assert (code, said) == (1, b"twinctl: stopped before the last write was confirmed\n")


def test_output_that_nobody_reads_does_not_keep_it_alive(tmp_path):
    assert ended(tmp_path, 0.1, "while True: os.write(2, bytes(4096))", signal.SIGTERM)[0] == 1
