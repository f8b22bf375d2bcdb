import json
from pathlib import Path

import pytest

from twinctl.main import main

PLANT = """
[plant]
version = 1
name = "test"

[units.column1]
kind = "column"
tags = { turbidity = "Y", feed_pump = "F", discharge_pump = "D" }

[units.separator1]
kind = "separator"
tags = { inlet_density = "IN", heavy_density = "OUT", heavy_flow = "HEAVY", recirc_flow = "RECIRC" }
"""


@pytest.fixture
def analyze(tmp_path, monkeypatch, capsys):
    """Run `twinctl analyze` in an empty folder, with further `keys` for the separator."""
    monkeypatch.chdir(tmp_path)

    def run(words, keys="", code=0):
        Path("plant.toml").write_text(PLANT + keys)
        status = main(["analyze", *words.split()])
        out, err = capsys.readouterr()
        assert status == code, err
        return err if code else json.loads(out) if "--json" in words else out

    return run
