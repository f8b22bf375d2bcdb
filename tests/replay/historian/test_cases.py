"""One small, made-up export of each kind that is easy to misread, through the command line."""

import csv
import io
import json
from pathlib import Path

import pytest

from twinctl.main import main

FOLDER = Path(__file__).parent / "cases"
CASES = json.loads((FOLDER / "cases.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_case(case, capfd, caplog, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = main(["inspect", str(FOLDER / case["file"]), "--samples", *case["flags"]])
    out, err = capfd.readouterr()
    assert code == (2 if "refusal" in case else 0), err
    if word := case.get("refusal") or case.get("warning"):
        assert word in err + caplog.text
    if "samples" in case:
        _, *rows = csv.reader(io.StringIO(out))
        found = [[time, tag, float(x) if x else None, quality] for time, tag, x, quality in rows]
        assert found == case["samples"]
