"""The product, installed outside the checkout. Its dependencies are borrowed from the tests' environment."""

import os
import subprocess

import pytest

from tests.support import ALONE, PIP, ROOT, pip_install, tool


def installed(source, folder, *words):
    """Run the installed copy, which comes before the checkout on the path."""
    env = os.environ | pip_install(source, folder / "site")
    done = subprocess.run(
        [folder / "site/bin/twinctl", *words], cwd=folder, env=env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert list((folder / "site" / "twin").rglob("*.nbi")), "the kernels were not this copy's"
    return done.stdout


def test_the_demo_from_a_wheel_finds_what_was_simulated(tmp_path):
    subprocess.run([*PIP, "wheel", *ALONE, "--wheel-dir", tmp_path, ROOT], check=True)
    said = installed(next(tmp_path.glob("*.whl")), tmp_path, "demo")
    alerts = [line.split() for line in said.splitlines() if line.startswith("  alert")]
    assert len(alerts) == 5
    assert all(words[2] != "none" for words in alerts)
    assert "simulated truth" in said
    assert "Shadow scorecard" in (tmp_path / "demo" / "report.html").read_text(encoding="utf-8")


def test_the_demo_from_a_git_url(tmp_path):
    if subprocess.call([tool("git"), "-C", ROOT, "rev-parse", "HEAD"], stdout=subprocess.DEVNULL):
        pytest.skip("this copy is not a git checkout")
    assert "report.html" in installed(f"git+{ROOT.as_uri()}", tmp_path, "demo")
