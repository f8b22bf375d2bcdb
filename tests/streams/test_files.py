import os
import stat
import subprocess
import sys
import threading

import pytest

from streams.files import replacing

WRITE = """
import sys, pathlib, streams.files
with streams.files.replacing(pathlib.Path(sys.argv[1])) as draft:
    draft.write_text("new" * int(sys.argv[2]))
"""


def write(path, text="new"):
    with replacing(path) as draft:
        draft.write_text(text)


@pytest.fixture
def old(tmp_path):
    (tmp_path / "out.csv").write_text("old")
    return tmp_path / "out.csv"


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_the_old_file_stands_until_the_new_one_is_whole(old):
    old.chmod(0o640)
    with replacing(old) as draft:
        draft.write_text("new")
        assert (old.read_text(), draft.suffix) == ("old", ".csv")
    assert contents(old.parent) == {"out.csv": "new"}
    assert stat.S_IMODE(old.stat().st_mode) == 0o640


def test_a_new_file_gets_the_usual_permissions_and_may_have_the_longest_name(old):
    write(new := old.with_name("n" * 251 + ".csv"))
    assert new.stat().st_mode == old.stat().st_mode


@pytest.mark.parametrize("name", ["out.csv", "new.csv"])
def test_ctrl_c_leaves_things_as_they_were(old, name):
    with pytest.raises(KeyboardInterrupt), replacing(old.with_name(name)) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert contents(old.parent) == {"out.csv": "old"}


def test_a_write_that_finds_no_room_leaves_the_old_file_and_names_it(old):
    words = ["bash", "-c", 'ulimit -f 1; exec "$@"', "-", sys.executable, "-c", WRITE, old, "9000"]
    done = subprocess.run(words, capture_output=True, text=True)
    assert f"{old}: File too large; nothing was changed" in done.stderr
    assert contents(old.parent) == {"out.csv": "old"}


@pytest.mark.parametrize("target", ["out.csv", "missing.csv"])
def test_a_link_stays_a_link(old, target):
    (link := old.with_name("link.csv")).symlink_to(target)
    write(link)
    assert link.is_symlink()
    assert old.with_name(target).read_text() == "new"


def test_a_pipe_is_written_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=write, args=(pipe,), daemon=True).start()
    assert pipe.read_text() == "new"
    assert pipe.is_fifo()


def test_dev_stdout_reaches_the_file_that_the_shell_opened(old):
    with old.open("w+") as file:
        subprocess.run([sys.executable, "-c", WRITE, "/dev/stdout", "1"], stdout=file, check=True)
        assert file.read() == "new"


@pytest.mark.parametrize(("name", "error"), [("no/out.csv", FileNotFoundError), ("", IsADirectoryError)])
def test_an_error_names_the_file_that_was_asked_for(tmp_path, name, error):
    with pytest.raises(error) as caught:
        write(tmp_path / name)
    assert caught.value.filename == str(tmp_path / name)
