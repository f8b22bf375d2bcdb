"""No command writes over a file that it reads, or over a file of another type."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from tests.support import twinctl
from twinctl.main import main

# Each writes to {}, and the name is of a file that it may replace.
WRITERS = {
    "report --out {}": "report.html",
    "compare export export --out {}": "report.html",
    "tune --check --grid 2 --out {}": "report.html",
    "events modes --out {}": "modes.jsonl",
    "events modes --follow --out {}": "modes.jsonl",
    "events modes --format csv --out {}": "export.csv",
    "events modes --format parquet --out {}": "modes.parquet",
    "analyze prbs --unit column1 --out {}": "export.csv",
    "simulate --duration 1min --out new.csv --truth {}": "export.csv",
    "init --force {}": "plant.toml",
    "fit other.csv --unit column1 --out {}": "plant.toml",
    "fit other.csv --unit column1 --out new.toml --page {}": "report.html",
    "runs backup {}": "copy.db",
}
FILES = [
    "plant.toml",
    "export.csv",
    "report.html",
    "modes.jsonl",
    "modes.parquet",
    "copy.db",
    "plant-twin.db",
]
FOREIGN = ["historian.db", "notes.txt", "sheet.xlsx"]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("outputs")
    twinctl("init", cwd=folder)
    twinctl("simulate", "--duration", "10min", "--unit", "column1", cwd=folder)
    twinctl("replay", "export.csv", cwd=folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        for words in ("report", "events modes --out modes.jsonl", "runs backup copy.db"):
            assert main(words.split()) == 0
        assert main(["events", "modes", "--format", "parquet", "--out", "modes.parquet"]) == 0
    with closing(sqlite3.connect(folder / "historian.db")) as db:
        db.execute("CREATE TABLE history (time, tag, value)")
    (folder / "notes.txt").write_text("Monday, early: cleaned the probe\nTuesday, late: nothing\n")
    (folder / "sheet.xlsx").write_bytes(b"PK\3\4\x14\0")
    return folder


@pytest.fixture
def refused(original, tmp_path, monkeypatch, capsys):
    """Run a command in a copy of the folder, see that it changes nothing, and return its message."""
    monkeypatch.chdir(shutil.copytree(original, tmp_path / "copy"))

    def run(command):
        before = {path: path.read_bytes() for path in Path().iterdir()}
        assert main(command.split()) == 2, command
        assert {path: path.read_bytes() for path in Path().iterdir()} == before, command
        said = capsys.readouterr().err
        assert "would be overwritten" in said, command
        return said

    return run


@pytest.mark.parametrize("command", WRITERS)
def test_a_file_of_another_type_is_kept_whatever_its_name(refused, command):
    for name in sorted({*FILES, *FOREIGN} - {WRITERS[command]}):
        if not (name == "modes.parquet" and "--truth" in command):  # its format follows its name
            refused(command.format(name))
        if name in FILES and not (name == "plant-twin.db" and "backup" in command):
            refused(command.format(shutil.copy(name, "unnamed")))


def test_an_input_is_kept_under_any_of_its_names(refused):
    Path("link.db").symlink_to("copy.db")
    Path("hard.db").hardlink_to("copy.db")
    for name in ("copy.db", "../copy/copy.db", "link.db", "hard.db", "copy.db-wal"):
        assert "the log itself" in refused(f"runs backup {name} --log link.db")
    assert "the journal" in refused("fit other.csv --unit column1 --journal j.html --out j.toml")
    assert "an export" in refused("init --force --from plant.toml")
    assert "another output" in refused("simulate --out a.csv --truth a.csv")
    assert "the log itself" in refused("demo --out . --log day.csv")
    shutil.copy("plant.toml", "day.plant.toml")
    assert "the plant file" in refused("simulate --realistic --plant day.plant.toml --out day.csv")


@pytest.mark.parametrize("name", ["out", "out.csv", "out.toml"])
@pytest.mark.parametrize(
    "command",
    [
        "report --out",
        "events estimates --out",
        "events estimates --format csv --out",
        "events alerts --format csv --out",
        "events estimates --format parquet --out",
        "analyze prbs --unit column1 --out",
        "simulate --duration 1min --out",
        "init --force",
        "runs backup",
    ],
)
def test_a_command_may_replace_what_it_wrote_before(refused, command, name):
    assert [main([*command.split(), name]) for _ in range(2)] == [0, 0]
