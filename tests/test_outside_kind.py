"""A kind from a package of its own gets all that the built-in ones do, with no edit to this project."""

import json
import os
import subprocess
import sys

import polars as pl
import pytest

from tests.support import ROOT, json_lines, pip_install, twinctl

EXAMPLE = ROOT / "examples" / "heat-exchanger"


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """A folder with a simulated day replayed, and the environment that has the package."""
    folder = tmp_path_factory.mktemp("outside")
    env = pip_install(EXAMPLE, folder / "site")
    (folder / "plant.toml").write_bytes((EXAMPLE / "plant.toml").read_bytes())
    twinctl("simulate", cwd=folder, env=env)
    twinctl("replay", "export.csv", cwd=folder, env=env)
    return {"cwd": folder, "env": env}


def test_it_passes_the_suite(installed):
    code = "from twin import checks; checks.check('heat_exchanger')"
    assert subprocess.run([sys.executable, "-c", code], env=os.environ | installed["env"]).returncode == 0


def test_it_finds_the_simulated_fouling_and_verifies(installed):
    state = json.loads(twinctl("state", **installed).stdout)
    assert state["estimates"]["ua_reference"] == pytest.approx(50, rel=0.01)
    assert state["estimates"]["ua"] == pytest.approx(35, rel=0.01)
    first = json_lines(twinctl("events", "alerts", **installed).stdout)[0]
    assert (first["alert"], first["direction"]) == ("ua_drift", "down")
    assert "2026-05-08T13:20" < first["time"] < "2026-05-08T15:00"  # the band is passed at 13:20
    assert "identical when recomputed" in twinctl("verify", **installed).stdout


def test_it_has_a_report_and_a_dashboard(installed):
    twinctl("report", "--out", "report.html", **installed)
    assert "most likely fouling" in (installed["cwd"] / "report.html").read_text(encoding="utf-8")
    twinctl("dashboards", "build", "--out", "built", **installed)
    (board,) = (installed["cwd"] / "built").rglob("*heat_exchanger*.json")
    assert "ua_reference" in board.read_text(encoding="utf-8") or "UA" in board.read_text(encoding="utf-8")


def test_without_its_package_it_is_named_and_its_events_still_open(installed):
    folder = installed["cwd"]
    assert "unknown kind 'heat_exchanger'" in twinctl("replay", "export.csv", cwd=folder, code=2).stderr
    assert "heat_exchanger" in twinctl("run", "--run", "export", "--until-idle", cwd=folder, code=1).stderr
    assert "'heat_exchanger' is not installed" in twinctl("verify", cwd=folder).stdout
    twinctl("events", "estimates", "--format", "csv", "--out", "e.csv", cwd=folder)
    assert pl.read_csv(folder / "e.csv", infer_schema_length=None)["ua"][-1] == pytest.approx(35, rel=0.01)
    for words in (["state"], ["state", "--at", "2026-05-08T20:00"]):
        assert twinctl(*words, cwd=folder).stdout.count('"ua_drift"')
