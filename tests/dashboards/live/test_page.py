"""The live page in a real browser. Set PLANT_TWIN_SCREENSHOTS to a folder to see what the tests saw."""

import os
import re
import time
from functools import partial
from pathlib import Path
from unittest.mock import Mock
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from dashboards.live import follower
from dashboards.live.guard import Access
from dashboards.status import StatusReader
from streams.log import open_log
from streams.log.embedded.log import EmbeddedLog
from streams.log.protocol import LogError
from tests.dashboards.live.support import ask
from tests.dashboards.support import LABELLED, QUOTED, SCRIPT, Works
from tests.streams.support import parsed
from tests.support import twinctl, wait_for

GREEN = """() => [...document.querySelectorAll('body *')].filter(one => one.checkVisibility()).some(one => {
    const style = getComputedStyle(one);
    return [style.color, style.backgroundColor, style.borderLeftColor].includes('rgb(26, 127, 90)');
})"""
SPAN = "chart.layout.xaxis.range.map(milliseconds).reduce((since, until) => (until - since) / 60000)"


def looked_at(page, name):
    """Nothing may stick out sideways."""
    if folder := os.environ.get("PLANT_TWIN_SCREENSHOTS"):
        page.screenshot(path=Path(folder) / f"{name}-{page.viewport_size['width']}.png")
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


@pytest.mark.parametrize("width", [1280, 390])
def test_a_units_trends_load_finer_and_names_stay_text(replayed, serve, visit, width):
    address = serve(replayed / "plant-twin.db", "export")
    page = visit(address, width, has_touch=width < 600)
    assert set(page.locator("article a").all_inner_texts()) == {
        SCRIPT,
        QUOTED,
        "column1",
        "separator1",
        "bearing",
    }
    expect(page.locator("article", has_text=QUOTED)).to_contain_text(
        re.compile(r"faster than normal since 2025.*Latest value.*acid dose.*→", re.S)
    )
    looked_at(page, "overview")
    page.get_by_role("link", name=SCRIPT).click()
    expect(page.locator("#note")).to_contain_text("lowest and highest")
    expect(page.locator("#chart")).to_contain_text(re.compile("τ0.*band.*Residual of torque"))
    looked_at(page, "unit")
    if width > 600:
        box = page.locator("#chart").bounding_box()
        page.mouse.move(box["x"] + 500, box["y"] + 260)
        page.mouse.down()
        page.mouse.move(box["x"] + 550, box["y"] + 260, steps=3)
        page.mouse.up()
    else:
        for _ in range(3):
            page.get_by_label("Zoom in").tap()
    expect(page.locator("#note")).to_contain_text(re.compile("Held.*Every tick"))
    points = page.evaluate("chart.calcdata.find(line => line[0].trace.name == 'measured').length")
    assert points == pytest.approx(6 * page.evaluate(SPAN), abs=3) and points > 200
    page.get_by_role("button", name="8 h").click()
    page.wait_for_function(f"() => {SPAN} == 480")
    assert all(url.startswith(address) for url in page.asked)


def test_it_is_green_only_while_all_is_known_to_be_well(works, serve, visit, tmp_path, monkeypatch):
    wall = [works.clock() + 3600]
    monkeypatch.setattr(follower, "StatusReader", partial(StatusReader, clock=lambda: wall[0]))
    page = visit(serve(tmp_path / "log.db", "r"))

    def shows(words, is_green):
        expect(page.locator(".tally")).to_have_text(words)
        assert page.evaluate(GREEN) == is_green
        looked_at(page, words.replace(" ", "-"))

    shows("2 stale data, no worker", False)
    wall[0] = works.feed(60, sump=150).work().clock()
    shows("1 warning 1 well", True)
    assert page.locator("article a").all_inner_texts() == ["sump", "tank"]  # the worst first
    works.feed(1, sump=150)
    wait_for(
        lambda: wall.append(wall.pop() + 2) or "no worker" in page.locator(".tally").inner_text(), "no worker"
    )
    shows("2 no worker", False)
    wall[0] = works.work().clock()
    shows("1 warning 1 well", True)

    with monkeypatch.context() as patch:
        patch.setattr(EmbeddedLog, "manifest", Mock(side_effect=LogError("the disk is gone")))
        shows("2 unknown", False)
        expect(page.get_by_role("alert")).to_contain_text("the disk is gone")
    shows("1 warning 1 well", True)
    serve.stop()
    expect(page.get_by_role("alert")).to_contain_text("Connection lost")
    assert not page.evaluate(GREEN) and "no alert is active" not in page.locator("main").inner_text()
    looked_at(page, "lost")


def test_it_follows_a_run_and_every_form_reaches_the_journal(location, run, serve, visit):
    with open_log(location, create=True) as log:
        works = Works(log, run).feed(360).work()
        page = visit(serve(location, run, Access("a long enough secret")), 390)
        page.get_by_label("token").fill("a long enough secret")
        page.get_by_role("button").click()
        page.get_by_role("link", name="tank").click()
        page.wait_for_function(f"() => window.chart?.layout && {SPAN} == 359")
        works.feed(60, tank=150).work()
        page.wait_for_function(f"() => {SPAN} == 419")

        def enter(action, **fields):
            if action:
                page.get_by_role("button", name="Write in the journal").click()
                page.get_by_label("What").select_option(action)
            for name, text in fields.items():
                page.locator(f"[name={name}]").fill(text)
            looked_at(page, "form")
            page.get_by_role("button", name="Enter").click()

        alert = page.locator("[data-alert=level_drift]")
        alert.get_by_role("button", name="Acknowledge").click()
        expect(page.locator("#answer")).to_contain_text("Entered ack at 2026-05-08 08:59 CEST")
        alert.get_by_role("button", name="Shelve").click()
        enter(None, by="Kari", **{"for": "2h"})
        expect(page.locator("#answer")).to_contain_text("Entered shelve")
        works.work()
        expect(alert).to_contain_text(re.compile("acknowledged.*shelved until 2026-05-08 10:59 CEST", re.S))
        enter("lab", value="1,5", time="2026-05-08T06:30")
        expect(page.locator("dialog output")).to_contain_text("Not entered: '1,5' is not a number")
        enter(None, value="101.5")
        enter("note", text=SCRIPT)
        for action in ("calibrated", "maintenance", "relearn"):
            enter(action)
        expect(page.locator("#answer")).to_contain_text("Entered relearn")
        entries = parsed(works.work().log, run, "journal", "tank")
        expect(page.locator("#timeline")).to_contain_text(f"note: {SCRIPT}")
    assert [x["action"] for x in entries] == [
        "ack",
        "shelve",
        "lab",
        "note",
        "calibrated",
        "maintenance",
        "relearn",
    ]
    assert (entries[2]["time"], entries[2]["value"], entries[2]["by"]) == (
        "2026-05-08T04:30:00Z",
        101.5,
        "Kari",
    )


def test_labels_stay_text_and_each_entry_can_be_undone_where_it_shows(tmp_path, serve, visit, monkeypatch):
    with open_log(tmp_path / "log.db", create=True) as log:
        works = Works(log, "r", LABELLED).feed(360).feed(60, tank=150).work()
        monkeypatch.setattr(follower, "StatusReader", partial(StatusReader, clock=works.clock))
        for _ in range(2):  # the same value twice, at times that a form can't name
            works.feed(1, tank=150).time += 1500
            works.say("tank", "lab", signal="value", value=150.25).time -= 1500
        for alert in ("level_drift", "sensor_stale"):
            works.say("tank", "shelve", alert=alert, until=works.time + 10**7)
        works.say("tank", "maintenance", until=works.time + 10**7).feed(2, tank=150).work()
        page = visit(serve(tmp_path / "log.db", "r"), 390)
        page.get_by_role("link", name="<i>Day tank</i>").click()
        expect(page.locator("[data-alert=level_drift]")).to_contain_text("<b>Level</b> higher than normal")
        expect(page.locator("#chart")).to_contain_text("Drift check: <b>Level</b> (tank.LT) cm")
        looked_at(page, "undo")

        def undo(button, answer):
            asks = button.inner_text().endswith("…")
            button.click()
            if asks:
                page.get_by_role("button", name="Enter").click()
            expect(page.locator("#answer")).to_contain_text(f"Entered {answer}")

        undo(page.locator("[data-alert=level_drift]").get_by_role("button", name="Unshelve"), "unshelve")
        undo(page.get_by_role("button", name="End maintenance"), "end maintenance")
        undo(page.get_by_role("button", name="Withdraw").last, "withdraw")
        undo(page.locator("[data-alert=sensor_stale]").get_by_role("button", name="Unshelve"), "unshelve")
        works.feed(2, tank=150).work()
        expect(page.get_by_role("button", name=re.compile("Unshelve|End maintenance"))).to_have_count(0)
        labs = page.locator("#timeline .line", has_text="lab <b>Level</b> = 150.25 cm")
        expect(labs).to_contain_text(["Withdraw…", "(withdrawn)"])  # the newest first


def test_four_hundred_units_show_the_worst_first_and_can_be_searched(tmp_path, serve, visit):
    unit = '[units."Line {0}/tank"]\nkind = "signal"\ntags.value = "LT{0}"\n'
    with open_log(tmp_path / "log.db", create=True) as log:
        works = Works(log, "r", "".join(map(unit.format, range(400))))
        works.time = (int(time.time()) // 60 - 14) * 60_000
        works.feed(8).feed(7, **{"Line 321/tank": None}).work()
    address = serve(tmp_path / "log.db", "r")
    for width in (1280, 390):
        page = visit(address, width)
        expect(page.locator("article")).to_have_count(400)
        expect(page.locator("article").first).to_contain_text(re.compile("Line 321/tank.*sensor_stale", re.S))
        assert not page.locator(".well").count()
        looked_at(page, "four-hundred")
        page.get_by_label("Find a unit").fill("line 39")
        expect(page.locator("article:not([hidden])")).to_have_count(11)
        page.get_by_role("link", name="Line 399/tank").click()
        expect(page.locator(".status")).to_contain_text("not watching yet")
        page.close()


def test_the_command_waits_for_the_live_run_and_ends_on_a_signal(tmp_path, spawn):
    assert "no log here" in twinctl("serve", cwd=tmp_path, code=2).stderr
    server = spawn("serve", "--run", "live", "--port", "0")
    address = wait_for(lambda: re.search(r"http://\S+", server.said()), "the address")[0]
    assert "no log here" in ask(address).text and ask(address, "/healthz").status == 503
    with open_log(tmp_path / "plant-twin.db", create=True) as log:
        Works(log, "live")
    wait_for(lambda: "sump" in ask(address).text, "the run")
    assert "no tick yet" in ask(address, "/chart?name=sump").text
    taken = twinctl("serve", "--port", urlsplit(address).port, cwd=tmp_path, code=2)
    assert "another --port" in taken.stderr
    assert server.stop() == 0 and "Traceback" not in server.said()


def test_the_demo_shows_a_simulated_plant_and_leaves_nothing(tmp_path, spawn):
    server = spawn("serve", "--demo", "--port", "0", env={"TMPDIR": str(tmp_path)})
    try:
        address = wait_for(lambda: re.search(r"http://\S+", server.said()), "the address")[0]
        assert "Demo plant (simulated)" in ask(address).text
        wait_for(
            lambda: re.search("differential speed|discharge pump|recirc flow", ask(address).text),
            "a tick",
            600,
        )
    finally:
        assert server.stop() == 0
    assert [path.suffix for path in tmp_path.iterdir()] == [".out"]
