"""What `dashboards build` writes, and what it leaves alone."""

import json
from dataclasses import replace
from typing import ClassVar

import pytest
import yaml

from dashboards.monitoring import grafana, metrics
from twin import kinds
from twinctl.main import main

SECRET = "http://127.0.0.1:1/secret"
RELEASED = f"""\
route:
  receiver: engineers
  group_by:
  - alertname
  - run
  - unit
  - alert
  group_wait: 5s
  group_interval: 1m
  repeat_interval: 24h
receivers:
- name: engineers
  webhook_configs:
  - url: {SECRET}
    send_resolved: true
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "alertmanager").mkdir()
    return tmp_path / "alertmanager" / "alertmanager.yml"


@pytest.fixture
def build(tmp_path, capsys, monkeypatch):
    """Builds, and returns what it said."""
    monkeypatch.delenv("TWIN_WEBHOOK", raising=False)

    def build(*words):
        assert main(["dashboards", "build", "--out", str(tmp_path), *words]) == 0
        said = capsys.readouterr().err
        assert "secret" not in said
        return said

    return build


def test_a_webhook_is_never_dropped_without_a_word(build, file):
    file.write_text(RELEASED)
    assert "keeps the webhook" in build()
    assert SECRET in file.read_text() and "inhibit_rules" in file.read_text()
    assert build("--webhook", SECRET) == ""
    assert "replaced" in build("--webhook", f"{SECRET}2")
    assert "removed" in build("--webhook", "")
    assert SECRET not in file.read_text() and build() == ""


@pytest.mark.parametrize(
    "text",
    [RELEASED + "- name: pager\n", "# Ask the shift.\n" + RELEASED, "receivers: [", "just words", "a: \0"],
)
def test_an_edited_file_is_left_as_it_is(build, file, text):
    file.write_text(text)
    said = build("--webhook", SECRET)
    assert file.read_text() == text
    assert "left as it is" in said and "`inhibit_rules`" in said and f"{file}.new" in said
    assert SECRET in file.with_suffix(".yml.new").read_text()


def test_a_user_who_began_from_our_file_has_nothing_to_copy(build, file):
    build()
    config = yaml.safe_load(file.read_text())
    config["receivers"][1]["webhook_configs"] = [{"url": SECRET}]
    file.write_text(yaml.safe_dump(config))
    said = build()
    assert "left as it is" in said and "Copy" not in said


def test_a_file_is_replaced_and_not_written_into(build, tmp_path):
    build()
    with (tmp_path / "prometheus" / "prometheus.yml").open() as reader:
        build("--interval", "7s")
        assert "15000ms" in reader.read()
    assert "7000ms" in (tmp_path / "prometheus" / "prometheus.yml").read_text()


def test_the_links_are_in_no_menu():
    for board in grafana.boards("uid"):
        (link,) = board["links"]
        assert link["type"] == "dashboards" and link["tags"] == board["tags"] and "placement" not in link


def test_a_kind_from_outside_may_use_any_names(monkeypatch):
    signal = kinds.find("signal")

    class Config(signal.config, frozen=True, kw_only=True):
        ESTIMATES: ClassVar = {"mode": "", "Δp": "bar", "m_dot": "kg/s"} | {f"t{n}": "K" for n in range(30)}

    odd = dict.fromkeys(
        ["plant", 'a "kind"/with a name that is far too long'], replace(signal, config=Config)
    )
    known = {name: kinds.find(name) for name in kinds.BUILT_IN} | odd
    monkeypatch.setattr(kinds, "names", lambda: list(known))
    monkeypatch.setattr(kinds, "find", known.get)
    boards = grafana.boards("uid")
    uids = {board["uid"] for board in boards}
    assert len(uids) == len(boards) and all(len(uid) <= 40 and "/" not in uid for uid in uids)
    names = [metrics.estimate(name, unit).name for name, unit in Config.ESTIMATES.items()]
    assert names[:3] == ["twin_mode_estimate", "twin_u0394p", "twin_m_dot"]
    assert all(f"{name}{{" in json.dumps(boards[-1]) for name in names)
