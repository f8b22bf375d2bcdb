"""What a replay and a draft say that they did is what they did."""

import pytest

from replay.historian import draft
from streams import runs
from streams.events import measurements
from streams.log import open_log
from streams.runner import Worker
from tests.streams.support import START
from twin.plant import parse_plant
from twinctl.main import main

PLANT = "".join(
    f'[units.{name}]\nkind = "signal"\nperiod = "1min"\nrunning = {{ tag = "ON", above = 0.5 }}\n'
    f'tags.value = {{ tag = "{tag}", valid = [0, {high}] }}\n'
    for name, tag, high in (("a", "A", 10), ("b", "B", 10), ("wide", "B", 100))
)
HOUR = [f"2026-05-08 00:{minute:02},5,5,1" for minute in range(60)]


@pytest.fixture
def command(tmp_path, monkeypatch, capsys, caplog):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plant.toml").write_text(PLANT)

    def run(*words, rows=HOUR):
        (tmp_path / "export.csv").write_text("\n".join(["time,A,B,ON", *rows]))
        caplog.clear()
        assert main(words) == 0
        return "".join(capsys.readouterr()) + caplog.text

    return run


def bridge(records):
    with open_log("plant-twin.db", create=True) as log:
        runs.register(log, "live", parse_plant(PLANT))
        log.writer("live").append(
            {unit: [measurements.encode(*r) for r in its] for unit, its in records.items()}
        )


def test_samples_that_no_twin_could_use_are_not_counted_as_used(command):
    rows = [*HOUR, "2026-05-08 01:00,50,50,1", "2026-05-08 01:01,5,500,1", "2027-05-08 00:00,5,Bad,1"]
    said = command("replay", "export.csv", "--workers", "1", rows=rows)
    assert "189 samples: 184 used, 2 rejected as dated far ahead, 2 rejected as out of range, 1 bad" in said
    later = [row.replace(" 00:", " 02:") for row in HOUR]
    assert "180 samples: 180 used, 0 bad" in command("replay", "export.csv", "--workers", "1", rows=later)


@pytest.mark.parametrize(
    ("flag", "counts"),
    [("--feed-only", "4 fed, 0 bad"), ("--workers=1", "0 used, 4 rejected as late, 0 bad")],
)
def test_samples_behind_a_live_twin_are_not_counted_as_used(command, flag, counts):
    bridge({"a": [(START + 60_000 * minute, {"A": 6.0, "ON": 1.0}) for minute in range(120)]})
    with open_log("plant-twin.db") as log:
        Worker(log, "live", parse_plant(PLANT).units).run(stop_if_idle=lambda: True)
    said = command("replay", "export.csv", "--run", "live", "--unit", "a", flag, rows=HOUR[:2])
    assert counts in said
    assert "a: its twin had already reached 2026-05-08 01:58 UTC" in said


def test_a_tag_that_several_units_read_is_no_repeat_in_another_runs_replay(command):
    counts = "180 samples: 179 fed, 1 bad, 0 repeated, 0 in conflict, 0 unmapped."
    rows = [*HOUR[:-1], "2026-05-08 00:59,5,5,Bad"]
    assert counts in command("replay", "export.csv", "--feed-only", rows=rows)
    assert counts in command("replay", "--from-run", "export", "--feed-only")


def test_true_repeats_and_samples_that_only_one_unit_has_are_kept(command):
    on = [(START + 60_000 * minute, {"ON": 1.0}) for minute in range(6)]
    values = [(START, {"A": 1.0}), (START, {"B": 1.0})]
    bridge({"a": [values[0], *on[:3], on[2]], "b": [values[1], *on[1:3], on[2], on[5]], "wide": on})
    assert "9 samples: 8 fed, 0 bad, 1 repeated" in command("replay", "--from-run", "live", "--feed-only")


def test_a_draft_says_how_many_tags_it_watches(command, monkeypatch):
    assert "each tag as a signal, 3 in all" in command("init", "--force", "--from", "export.csv")
    monkeypatch.setattr(draft, "MOST_UNITS", 2)
    assert "watches 2 of the 3 tags" in command("init", "--force", "--from", "export.csv")
