"""The live page and the report on a month of the example plant, in Chromium. Linux only.

Name a log that holds such a month as its only run, and the month needn't be replayed first. A copy is used.
"""

import re
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from statistics import median

from playwright.sync_api import Browser, sync_playwright

from benchmarks.support import timed, workspace
from streams.events import measurements
from streams.log import open_log
from tests.servers.process import Process
from tests.support import TWINCTL, wait_for
from twinctl.terminal import table

UNITS = ("decanter1", "column1", "separator1", "wtp1")
ALERTS = 10


def seconds(action: Callable[[], object]) -> float:
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def opening(browser: Browser, address: str, selector: str, text: str, stage: str = "load") -> float:
    """In a browser with nothing cached, until this part of the page has this text."""
    with closing(browser.new_context()) as context:
        page = context.new_page()
        page.set_default_timeout(600_000)
        return seconds(
            lambda: (
                page.goto(address, wait_until=stage),
                page.locator(selector, has_text=text).first.wait_for(),
            )
        )


def alerts(browser: Browser, address: str, location: Path) -> Iterator[float]:
    """From writing bad samples until the overview shows `sensor_stale`, with a worker in between."""
    with open_log(location) as log, closing(browser.new_page()) as page:
        (run,) = log.runs()
        now = log.snapshots(run, ["decanter1"])["decanter1"].time
        page.set_default_timeout(600_000)
        page.goto(address)

        def feed(torque: float | None, shown: bool) -> None:
            nonlocal now
            values = {"DEC1.TORQUE": torque, "DEC1.DIFF": 2.5, "DEC1.FEED": 20.0}
            records = [measurements.encode(now := now + 10_000, values) for _ in range(18)]
            with closing(log.writer(run)) as writer:
                writer.append({"decanter1": records})
            page.wait_for_function(
                "x => now.textContent.includes('sensor_stale') == x", arg=shown, polling=20
            )

        for number in range(ALERTS + 1):
            time.sleep(number * 0.13)  # so that they fall anywhere between the page's requests
            taken = seconds(lambda: feed(None, True))
            feed(2700.0 + number, False)
            yield from [taken] * bool(number)  # the first one waits for the worker to start


def measure(folder: Path, location: Path) -> Iterator[tuple[str, str]]:
    report = timed(folder, "report", memory=True)
    size = (folder / "report.html").stat().st_size / 1e6
    yield (
        "the report",
        f"{report.seconds:.1f} s, {report.cpu:.1f} s of CPU, {report.megabytes:.0f} MB; {size:.1f} MB",
    )
    hour = timed(folder, "report", "--from", "2026-05-20T06:00", "--to", "2026-05-20T07:00")
    yield "the report on one hour of it", f"{hour.seconds:.1f} s, {hour.cpu:.1f} s of CPU"
    with open_log(location) as log:
        (run,) = log.runs()
    with ExitStack() as stack:
        server = stack.enter_context(
            Process([*TWINCTL, "serve", "--port=0"], folder / "serve.out", cwd=folder)
        )
        address = wait_for(lambda: re.search(r"http://\S+", server.said()), "the page")[0]
        browser = stack.enter_context(sync_playwright()).chromium.launch(
            executable_path=shutil.which("chromium")
        )
        opening(browser, "data:text/html,<p>awake", "p", "awake")
        yield "the overview opens", f"{opening(browser, address, 'article', 'wtp1'):.2f} s"
        taken = opening(browser, f"{address}unit?name=wtp1", ".standing", "acid_dose", "commit")
        yield "a unit's page shows its state", f"{taken:.2f} s"
        for unit in UNITS:
            taken = opening(browser, f"{address}unit?name={unit}", "#note", "Following")
            yield f"{unit}'s page opens, with its chart", f"{taken:.2f} s"
        for unit in UNITS:
            with closing(browser.new_page()) as page:
                page.set_default_timeout(600_000)
                page.goto(f"{address}unit?name={unit}")
                page.get_by_role("button", name="All").click()
                taken = seconds(
                    lambda page=page: page.wait_for_function("() => shown.query?.includes('span=36')")
                )
            yield f"{unit}'s whole month is drawn", f"{taken:.1f} s"
        stack.enter_context(Process([*TWINCTL, "run", f"--run={run}"], folder / "run.out", cwd=folder))
        delays = list(alerts(browser, address, location))
        yield f"a new alert shows, of {ALERTS}", f"median {median(delays):.2f} s, slowest {max(delays):.2f} s"
        peak = re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{server.child.pid}/status").read_text())
        yield "the server's peak memory", f"{int(peak[1]) * 1024 / 1e6:.0f} MB"


if __name__ == "__main__":
    with workspace() as here:
        if sys.argv[1:]:
            with open_log(sys.argv[1]) as given:
                given.backup(here / "plant-twin.db")
        else:
            timed(here, "simulate", "--duration", "30d", "--out", "month.parquet")
            timed(here, "replay", "month.parquet")
        table(["a simulated month", ""], measure(here, here / "plant-twin.db"))
