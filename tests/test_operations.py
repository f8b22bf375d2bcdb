"""The service units in docs/operations.md."""

import re
import shlex
import subprocess
import sys

import pytest

from tests.support import ROOT
from twinctl.parser import parser

PAGE = (ROOT / "docs" / "operations.md").read_text(encoding="utf-8")
(UNIT,) = re.findall(r"(?ms)^```ini\n(.*?)^```", PAGE)
SERVICES = re.findall(r"ExecStart=\S+ (.*)", UNIT) + re.findall(
    r"(?m)^\| twin-\w+ \| `twinctl ([^`]*)`", PAGE
)


@pytest.mark.parametrize("command", SERVICES)
def test_each_service_s_command_is_understood(command):
    assert parser().parse_args(shlex.split(command)).handler


def test_systemd_accepts_the_unit(tmp_path):
    file = tmp_path / "twin-worker.service"
    file.write_text(UNIT.replace("/opt/plant-twin/bin/twinctl", sys.executable))
    try:
        done = subprocess.run(["systemd-analyze", "verify", file], capture_output=True, text=True)
    except FileNotFoundError:
        pytest.skip("systemd is not installed")
    assert (done.returncode, file.name in done.stderr) == (0, False), done.stderr
