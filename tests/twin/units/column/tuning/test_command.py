"""`twinctl tune`, as a user runs it."""

import json
import tomllib
from pathlib import Path

import pytest

from tests.support import twinctl
from tests.twin.units.column.tuning.support import column, dies_away
from twin.units.column.study.tuning.loop import Schedule
from twinctl.main import main

PLANT = """
[plant]
version = 1
name = "test"

[units.column1]
kind = "column"
tags = {{ turbidity = "Y", feed_pump = "F", discharge_pump = "D" }}
{}
"""


def model(rising, falling):
    directions = {"rising": rising, "falling": falling}.items()
    return "\n".join(
        f"{name} = {{ a = {a}, b = {b}, c = 0.01, delay = {d} }}" for name, (a, b, d) in directions
    )


@pytest.fixture
def tune(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(flags, keys="", code=0):
        Path("plant.toml").write_text(PLANT.format(keys))
        try:
            status = main(["tune", *flags.split()])
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        assert status == code, err
        return err if code else json.loads(out) if "--json" in flags else out

    return run


def test_json_alone_goes_to_stdout_and_progress_to_stderr(tmp_path):
    (tmp_path / "plant.toml").write_text(PLANT.format(""))
    done = twinctl("tune", "--unit", "column1", "--json", "--grid", 3, "--advice-delay", 0, cwd=tmp_path)
    found = json.loads(done.stdout)
    assert found["certified"] is True
    assert (found["kp"], found["ki"]) == pytest.approx((2.05, 0.0132), rel=0.05)
    assert (found["amigo"]["kp"], found["amigo"]["ki"]) == (1.06, 0.00527)
    assert "Certifying the grid" in done.stderr


@pytest.mark.parametrize(
    ("kp", "ki", "certified"),
    [(2, 0.012, True), (7, 0.009, False), (2, -5e-05, False), (0, 0, False), (1e15, 1e15, False)],
)
def test_given_gains_are_echoed_with_a_verdict(tune, kp, ki, certified):
    found = tune(f"--unit column1 --kp {kp} --ki {ki} --json")
    assert (found["kp"], found["ki"], found["certified"]) == (kp, ki, certified)


def test_proportional_control_is_refused_but_not_called_unstable(tune):
    text = tune("--kp 2 --ki 0")
    assert "not certified" in text and "With ki = 0" in text and "unstable" not in text


def test_wirtinger_gives_the_verdict_when_asked(tune):
    assert "but Wirtinger's proves them stable" in tune("--kp 5.5 --ki 0.01 --advice-delay 0")
    assert tune("--kp 5.5 --ki 0.01 --certificate wirtinger --advice-delay 0 --json")["certified"]


@pytest.mark.parametrize(
    "plant", [((0.99, 0.01, 20), (0.98, 0.03, 20)), ((0.97, -4.0, 4), (0.99, -1.0, 30))], ids=str
)
def test_tuning_another_column(tune, plant):
    found = tune("--grid 5 --json", model(*plant))
    assert found["certified"] and found["cost_bound"] <= found["amigo"]["cost_bound"]
    assert min(margin["phase"] for margin in found["margins"].values()) >= 40
    assert dies_away(column(*plant), [Schedule.single(found["kp"], found["ki"])], 3000).all()


def test_the_printed_keys_go_into_a_plant_file_and_pass_the_check(tune):
    keys = tune("--grid 3 --kp-max 3").partition("Or, per direction:")[2]
    gains = tomllib.loads(keys)
    assert max(gains["kp"], gains["kp_falling"]) <= 3
    found = tune("--check --json", keys)
    assert found["certified"] and {key: found[key] for key in gains} == gains


def test_the_gains_keep_the_pump_quiet_unless_more_is_asked_for(tune, caplog):
    keys = model((0.999, 0.001, 2), (0.998, 0.002, 0))
    assert tune("--grid 3 --json", keys)["kp"] <= 11
    assert not caplog.text
    assert tune("--grid 3 --kp-max 100 --json", keys)["kp"] > 20
    assert "try --kp-max 11" in caplog.text


def test_the_certificate_includes_the_ticks_that_advice_takes(tune):
    keys, gains = model((0.99, 0.01, 0), (0.99, 0.01, 0)), "--kp 50 --ki 0.5 --json"
    assert tune(f"{gains} --advice-delay 0", keys)["certified"]
    late = tune(gains, keys)
    assert not late["certified"]
    assert not dies_away(
        column(*[(0.99, 0.01, late["advice_delay"])] * 2), [Schedule.single(50, 0.5)], 400
    ).any()


def test_the_verdict_says_whose_model_it_used(tune):
    assert "paper's column" in tune("--check")
    own = "rising = { a = 0.99, b = 0.01, c = 0, delay = 9 }\n"
    assert tune("--check --json", own)["model"] == {"rising": "plant file", "falling": "paper"}
    assert tune("--check --json", own + 'fitted.period = "1s"')["model"]["rising"] == "fitted"


def test_a_model_of_another_period_is_refused(tune):
    assert "per tick of 1s" in tune("--check", 'period = "10s"\nfitted.period = "1s"', code=2)


def test_gains_of_opposite_signs_have_no_answer(tune):
    found = tune("--grid 4 --json --out page.html", model((0.99, 0.01, 20), (0.98, -0.03, 2)))
    assert (found["kp"], found["ki"], found["certified"]) == (None, None, False)
    assert "opposite signs" in found["reason"]


def test_the_page_has_the_region_and_the_steps(tune):
    tune("--kp 2 --ki 0.012 --grid 3 --advice-delay 0 --out page.html")
    page = Path("page.html").read_text(encoding="utf-8")
    for expected in ("Certified region", '"type":"heatmap"', "certified, Wirtinger", "-0.491 to +0.311"):
        assert expected in page


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--kp 2", "both --kp and --ki"),
        ("--kp nan --ki 1", "not a number"),
        ("--check --kp 1 --ki 1", "leave it out"),
        ("--unit colum1", "column1"),
        ("--plant absent.toml", "absent.toml"),
        ("--out absent/page.html", "no folder absent"),
        ("--step 1e-15", "too small"),
    ],
)
def test_bad_input(tune, flags, message):
    assert message in tune(flags, code=2)
