import base64
import dataclasses
import html
import json
import os
import re
import subprocess

import numpy as np
import polars as pl
import pytest

from dashboards.pages.report import render
from dashboards.pages.scorecard import scores
from streams.events.archive import Archive
from streams.events.past import read_pasts
from streams.log import open_log
from streams.runs import plant_of
from tests.dashboards.support import PLANT_TEXT, QUOTED, SCRIPT
from tests.support import tool, twinctl


def browse(page, folder):
    """The page's DOM once its scripts have run, its console, and every request that it made."""
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-sync"
    flags += " disable-component-update enable-logging=stderr dump-dom" + " no-sandbox" * (os.geteuid() == 0)
    words = [
        tool("chromium"),
        *(f"--{flag}" for flag in flags.split()),
        "--host-resolver-rules=MAP * ~NOTFOUND",
    ]
    words += [f"--user-data-dir={folder / 'profile'}", f"--log-net-log={folder / 'net.json'}", page.as_uri()]
    done = subprocess.run(words, capture_output=True, text=True, timeout=200, check=True)
    # The browser's own requests have no initiator; a page's have the origin null, or file://.
    requests = re.findall(r'.*"initiator":"(?!not an origin).*', (folder / "net.json").read_text())
    return done.stdout, [line for line in done.stderr.splitlines() if ":CONSOLE" in line], requests


@pytest.fixture(scope="module")
def day(replayed):
    with open_log(replayed / "plant-twin.db") as log:
        pasts = read_pasts(log, "export", plant_of(log, "export"))
        return pasts, {past.unit: scores(Archive(log, "export", past.unit)) for past in pasts}


def test_the_browser_check_notices_an_error_and_a_request(tmp_path):
    (tmp_path / "bad.html").write_text('<img src="http://127.0.0.1:1/x"><script>console.error("oh")</script>')
    _, console, requests = browse(tmp_path / "bad.html", tmp_path)
    assert console and requests


def test_the_report_opens_offline_and_names_stay_text(replayed, tmp_path):
    (tmp_path / "other.toml").write_text(
        PLANT_TEXT.replace("target_si = 0.15", "target_si = 0.2"), encoding="utf-8"
    )
    twinctl(
        "replay", "--from-run", "export", "--run", "other", "--plant", tmp_path / "other.toml", cwd=replayed
    )
    said = twinctl("compare", "export", "other", "--out", tmp_path / "report.html", cwd=replayed).stdout
    twinctl("runs", "delete", "other", cwd=replayed)
    assert re.search(r"plant file: target_si +0.15 +0.2", said)
    dom, console, requests = browse(tmp_path / "report.html", tmp_path)
    assert (console, requests) == ([], [])
    assert len(re.findall(r'<div id="figure\d"[^>]*js-plotly-plot', dom)) == 5
    headings = [html.unescape(text) for text in re.findall(r"<h2>(.*?)<small>", dom)]
    assert headings[:4] == ["Findings", "Shadow scorecard", "Beside run other", SCRIPT]
    assert QUOTED in headings
    for words in ("k12 drifted up", "τ0 drifted up", "a prediction, not a measurement", ">run other<"):
        assert words in dom


def test_a_month_stays_small_and_keeps_its_spikes(day):
    def month(past):
        def repeated(frame):
            return pl.concat(frame.with_columns(pl.col("time") + pl.duration(days=n)) for n in range(30))

        ticks = repeated(past.ticks)
        if past.unit == "column1":
            ticks[123_457, "turbidity"] = 777.0
        return dataclasses.replace(past, ticks=ticks, modes=repeated(past.modes), episodes=past.episodes * 30)

    page = render("A month", "export", [month(past) for past in day[0]], day[1])
    assert len(page.encode()) < 15e6
    column = json.loads(re.search(r'id="figures">(.*?)</script>', page)[1])[1]
    y = next(trace["y"] for trace in column["data"] if trace.get("name") == "estimate")
    assert np.frombuffer(base64.b64decode(y["bdata"]), y["dtype"]).max() == 777
