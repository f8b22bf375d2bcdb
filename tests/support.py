"""Helpers that tests of several packages share."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.servers import kafka

ROOT = Path(__file__).parents[1]
SHARED = Path(os.environ.get("PLANT_TWIN_SHARED", ROOT.parent / "shared"))
TWINCTL = [sys.executable, "-m", "twinctl"]
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
ALONE = ["--no-deps", "--no-build-isolation", "--no-index"]


def twinctl(*args, cwd=None, code=0, env=None):
    """Run the real command in a process of its own, and check its exit code."""
    done = subprocess.run(
        [*TWINCTL, *map(str, args)],
        cwd=cwd,
        env=os.environ | (env or {}),
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == code, f"exit {done.returncode}\n{done.stdout}\n{done.stderr}"
    assert "Traceback" not in done.stderr, done.stderr
    return done


def pip_install(source, folder):
    """Install a package alone, and return the environment that puts it first on the path."""
    subprocess.run([*PIP, "install", *ALONE, "--target", folder, source], check=True)
    return {"PYTHONPATH": str(folder)}


def missing(reason):
    """A server or tool isn't there: a skip on a developer's machine, a failure in CI."""
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


def tool(name):
    return shutil.which(name) or missing(f"{name} is not installed")


def start_kafka(folder, nodes=1, listeners=None, version=None, **settings):
    if problem := kafka.obstacle():
        missing(problem)
    quick = {"group.min.session.timeout.ms": 1000, "log.initial.task.delay.ms": 1000}
    return kafka.Cluster(folder, nodes, settings=quick | settings, listeners=listeners, version=version)


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


def wait_for(condition, what, seconds=120):
    """Poll until `condition()` is truthy, and return it. The deadline only keeps a failure from hanging."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.1)
    return result
