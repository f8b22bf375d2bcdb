"""The product, installed outside the checkout. Its dependencies are borrowed from the tests' environment."""

import os
import re
import subprocess
import sys
import tomllib
from importlib import metadata
from urllib.request import ProxyHandler, build_opener

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.servers.process import Process, free_port
from tests.servers.recipients import Mailbox
from tests.support import ALONE, PIP, ROOT, pip_install, tool, wait_for


class Installed:
    """A copy that comes before the checkout on the path."""

    def __init__(self, source, site):
        self.site, self.env = site, pip_install(source, site)

    def run(self, folder, *words, program=None):
        command = [program or self.site / "bin/twinctl", *words]
        done = subprocess.run(command, cwd=folder, env=os.environ | self.env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def page(self, folder, unit):
        """Serve the live page until it names a unit. It must then have all that it loads."""
        port, direct = free_port(), build_opener(ProxyHandler({}))

        def get(path):
            with direct.open(f"http://127.0.0.1:{port}/{path.lstrip('/')}", timeout=120) as answer:
                return answer.read().decode()

        command = [self.site / "bin/twinctl", "serve", "--port", port]
        with Process(command, folder / "serve.out", self.env, folder) as server:
            server.wait_for_port(port)
            overview = wait_for(lambda: unit in (text := get("/")) and text, "the unit on the page")
            loaded = re.findall(r'(?:src|href)="(/?static/[^"]+)"', overview + get(f"/unit?name={unit}"))
            assert loaded
            assert all(get(path) for path in loaded)
            assert server.stop() == 0
        return overview


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """One copy for several tests, so that its kernels are compiled once."""
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run([*PIP, "wheel", *ALONE, "--wheel-dir", folder, ROOT], check=True)
    return Installed(next(folder.glob("*.whl")), folder / "site")


def test_no_dependency_replaces_urllib3():
    """urllib3-future overwrites urllib3's files, for every program in the user's environment."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    waiting, seen = [Requirement(line) for line in project["dependencies"]], set()
    while waiting:
        wanted = waiting.pop()
        assert wanted.specifier.contains(metadata.version(wanted.name), prereleases=True), wanted
        for extra in {"", *wanted.extras}:
            if (entry := (canonicalize_name(wanted.name), extra)) not in seen:
                seen.add(entry)
                needs = map(Requirement, metadata.requires(wanted.name) or ())
                waiting += [one for one in needs if not one.marker or one.marker.evaluate({"extra": extra})]
    names = {name for name, _ in seen}
    assert "urllib3" in names
    assert "urllib3-future" not in names


def test_the_demo_from_a_wheel_finds_what_was_simulated(wheel, tmp_path):
    said = wheel.run(tmp_path, "demo")
    alerts = [line.split() for line in said.splitlines() if line.startswith("  alert")]
    assert len(alerts) == 5
    assert all(words[2] != "none" for words in alerts)
    assert "simulated truth" in said
    assert "Shadow scorecard" in (tmp_path / "demo" / "report.html").read_text(encoding="utf-8")


def test_from_an_unedited_export_to_a_fitted_twin_a_live_page_and_a_mail(wheel, tmp_path):
    wheel.run(tmp_path, "simulate", "--unit", "decanter1")
    wheel.run(tmp_path, "init", "--from", "export.csv")

    # The engineer's one edit: fill in the draft's table for a decanter.
    plant = tmp_path / "plant.toml"
    draft = plant.read_text(encoding="utf-8")
    blank = re.search(r"(?m)^# \[units\.decanter1\]\n(#.*\n)+", draft)[0]
    table = (
        re.sub(r"(?m)^# ", "", blank)
        .replace("<its tag>", "DEC1.TORQUE", 1)
        .replace("<its tag>", "DEC1.DIFF", 1)
    )
    plant.write_text(draft.replace(blank, table), encoding="utf-8")

    wheel.run(
        tmp_path,
        "fit",
        "export.csv",
        "--unit",
        "decanter1",
        "--to",
        "2026-05-08T12:00",
        "--out",
        "plant.toml",
    )
    assert "fitted" in tomllib.loads(plant.read_text(encoding="utf-8"))["units"]["decanter1"]
    wheel.run(tmp_path, "replay", "export.csv", "--workers", "1")
    assert "tau0_drift" in wheel.page(tmp_path, "decanter1")
    with Mailbox() as mailbox:
        wheel.run(tmp_path, "notify", mailbox.url, "--once")
    (mail,) = mailbox.mails
    assert "decanter1: tau0_drift (warning)" in mail.get_content()

    code = "import plant_twin; print(plant_twin.__file__, *plant_twin.events('estimates').columns)"
    file, *columns = wheel.run(tmp_path, "-c", code, program=sys.executable).split()
    assert file.startswith(str(wheel.site))
    assert "tau0" in columns
    assert list((wheel.site / "twin").rglob("*.nbi")), "the kernels were not this copy's"


def test_from_a_git_url_it_replays_an_export_and_serves_the_page(tmp_path):
    if subprocess.call([tool("git"), "-C", ROOT, "rev-parse", "HEAD"], stdout=subprocess.DEVNULL):
        pytest.skip("this copy is not a git checkout")
    copy = Installed(f"git+{ROOT.as_uri()}", tmp_path / "site")
    rows = (f"2026-05-08 06:{minute:02},{50 + minute * 7 % 11 / 10}\n" for minute in range(60))
    (tmp_path / "export.csv").write_text("time,tank\n" + "".join(rows))
    copy.run(tmp_path, "init", "--from", "export.csv")
    assert "60 used" in copy.run(tmp_path, "replay", "export.csv")
    assert "2026-05-08" in copy.page(tmp_path, "tank")
