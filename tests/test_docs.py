"""The manual's `sh` and `python` blocks run, a page at a time, in an empty folder.

A `console` block needs a server, or doesn't end. Its commands are parsed here, and run by their own tests.
"""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from dashboards.monitoring import metrics
from streams.log.kafka.settings import Settings
from tests.support import ROOT
from twin import kinds
from twin.spec.config import Source, UnitConfig
from twinctl.parser import parser

PAGES = {
    path.stem: path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}
LOCAL_KAFKA = "kafka://127.0.0.1:9092"


def blocks(page):
    return re.findall(r"(?ms)^```(sh|python)\n(.*?)^```", PAGES[page])


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", PAGES[page])
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)])
def test_the_commands_run(page, tmp_path, request):
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, code in blocks(page):
        if LOCAL_KAFKA in code:
            code = code.replace(LOCAL_KAFKA, request.getfixturevalue("kafka").url)
        words = ["bash", "-eo", "pipefail", "-c", code] if language == "sh" else [sys.executable, "-c", code]
        done = subprocess.run(words, cwd=tmp_path, env=env, capture_output=True, text=True, timeout=600)
        assert done.returncode == 0, f"{code}\n{done.stderr}"


def test_the_commands_that_are_only_shown_are_understood():
    shown = "".join(re.findall(r"(?ms)^```console\n(.*?)^```", "\n".join(PAGES.values()))).replace("\\\n", "")
    commands = re.findall(r"(?m)^\$ .*?twinctl ((?:'[^'\n]*'|[^&|>\n])*)", shown)
    assert commands
    for command in commands:
        assert parser().parse_args(shlex.split(command, comments=True)).handler


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    for page, text in PAGES.items():
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            assert (ROOT / ("" if page == "README" else "docs") / file).exists(), (page, file)
            assert not anchor or anchor in anchors(Path(file).stem or page), (page, file, anchor)
        assert page == "README" or f"(docs/{page}.md)" in PAGES["README"]


def unmentioned(names, *pages):
    return [name for name in names if not any(f"`{name}" in PAGES[page] for page in pages)]


@pytest.mark.parametrize("kind", kinds.BUILT_IN)
def test_every_key_and_signal_is_documented(kind):
    config = kinds.find(kind).config
    assert unmentioned([*config.__struct_fields__, *config.SIGNALS], kind, "plant-file") == []


def test_every_shared_key_setting_and_metric_is_documented():
    assert unmentioned([*UnitConfig.__struct_fields__, *Source.__struct_fields__], "plant-file") == []
    assert unmentioned(Settings.__struct_fields__[1:], "live") == []
    assert (
        unmentioned([m.name for m in vars(metrics).values() if isinstance(m, metrics.Metric)], "monitoring")
        == []
    )
