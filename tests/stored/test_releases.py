"""A run outlives its release: each sort of change to the code, made to a small kind under a stored run."""

import io
import json
from dataclasses import replace
from types import SimpleNamespace
from typing import ClassVar

import polars as pl
import pytest

from streams.events import measurements
from streams.log import open_log
from tests.streams.support import START, parsed, run_records
from tests.support import json_lines
from tests.twin.support import configure
from twin import kinds
from twin.core import contract
from twin.spec.config import Signal, UnitConfig
from twin.spec.quantities import ANY
from twinctl.main import main

MINUTE = 60_000


class Config(UnitConfig, frozen=True, kw_only=True):
    SIGNALS: ClassVar = {"value": Signal(ANY, (0, 100), measured=True)}
    ESTIMATES: ClassVar = {"mean": ""}
    SETPOINTS: ClassVar = ()
    MODES: ClassVar = ("running",)
    RESTART_KEYS: ClassVar = ("gain",)

    gain: float = 0.1
    high: float = 5.0


class Twin(contract.Twin):
    STATE = ("mean",)
    WORDS, SPEED = "It is high.", 1

    def __init__(self, config, alerts):
        self.config, self.alerts, self.mean, self.mode = config, alerts, 0.0, "running"

    def restart(self, signals, seconds):
        pass

    def step(self, signals):
        self.mean += self.SPEED * self.config.gain * (signals["value"] - self.mean)
        self.alerts.watch("mean_drift", self.mean > self.config.high, 0, lambda: self.WORDS)

    def estimates(self):
        return {"mean": self.mean, "twice": 2 * self.mean}


class WithSignal(Config, frozen=True, kw_only=True):
    SIGNALS: ClassVar = {"ambient": Signal(ANY, (0, 100), required=False), **Config.SIGNALS}


class WithEstimate(Config, frozen=True, kw_only=True):
    ESTIMATES: ClassVar = {"twice": "", **Config.ESTIMATES}


class WithKey(Config, frozen=True, kw_only=True):
    colour: str = "blue"


class Reworded(Twin):
    WORDS = "The mean is over its limit."


class Quicker(Twin):
    SPEED = 3


FIRST = kinds.Kind(config=Config, twin=lambda: Twin)


class Bench:
    """A run of one unit, under whichever release of its kind is installed."""

    def __init__(self, location, run, monkeypatch, capsys):
        self.location, self.run, self.monkeypatch, self.capsys = location, run, monkeypatch, capsys
        self.minute = 0

    def install(self, **changes):
        entry = SimpleNamespace(load=lambda: replace(FIRST, **changes))
        self.monkeypatch.setattr(kinds, "_outside", lambda: {"tank": entry})
        kinds.find.cache_clear()
        return self

    def work(self, minutes=30, kind="tank", tag="value", level=9.0, **keys):
        first, self.minute = self.minute, self.minute + minutes
        records = [
            measurements.encode(START + minute * MINUTE, {tag: level + minute % 3 / 10})
            for minute in range(first, self.minute)
        ]
        with open_log(self.location, create=True) as log:
            run_records(log, self.run, configure(kind, **{"tags": {"value": tag}} | keys), records)
        return self

    def say(self, *words, code=0):
        assert main([*words, "--log", self.location, "--run", self.run]) == code
        return self.capsys.readouterr().out

    def events(self, stream):
        with open_log(self.location) as log:
            return parsed(log, self.run, stream, "unit")


on_one_log = pytest.mark.parametrize("location", ["embedded"], indirect=True)


@pytest.fixture
def bench(location, run, monkeypatch, capsys):
    yield Bench(location, run, monkeypatch, capsys).install().work()
    kinds.find.cache_clear()


@pytest.mark.parametrize(
    "change",
    [{"config": WithSignal}, {"config": WithEstimate}, {"config": WithKey}, {"twin": lambda: Reworded}],
    ids=["a new signal", "a new estimate", "a new key", "a reworded alert"],
)
def test_a_change_that_keeps_the_results_carries_on_and_verifies(bench, change):
    before = bench.say("state")
    bench.install(**change)
    assert bench.say("state") == before
    assert "identical when recomputed" in bench.say("verify")
    means = [event["values"]["mean"] for event in bench.work().events("estimates")]
    assert len(means) == 59
    assert means[29] > 8, "the twin started afresh"
    assert [event["state"] for event in bench.events("alerts")] == ["firing"]
    assert "only read" not in bench.say("verify")


def test_a_changed_estimator_takes_over_and_the_past_stays_as_it_was_stored(bench):
    past = "state", "--at", "2026-05-08T00:10:00Z"
    before = bench.say(*past)
    assert json.loads(before)["estimates"] == bench.events("estimates")[10]["values"]
    bench.install(twin=lambda: Quicker, revision=2).work()
    assert bench.say(*past) == before
    first, second = bench.events("plants")
    assert (second["position"], second["takeover"], second["afresh"]) == (30, True, [])
    assert (first["mathematics"][-2:], second["mathematics"][-2:]) == (".1", ".2")
    said = bench.say("verify")
    assert f"positions 1 to 30: only read, since release {first['release']} made them" in said
    assert "positions 31 to 60: recomputed" in said


@on_one_log
def test_a_changed_estimator_without_a_new_revision_fails_to_verify(bench):
    assert "differ" in bench.install(twin=lambda: Quicker).say("verify", code=1)


@on_one_log
def test_state_that_no_longer_fits_starts_afresh_and_says_so_and_alerts_survive(bench):
    class Renamed(Twin):
        STATE = ("mean", "trend")
        trend = 0.0

    bench.install(twin=lambda: Renamed, revision=2).work()
    assert bench.events("plants")[-1]["afresh"] == ["trend"]
    assert json.loads(bench.say("state"))["alerts"] == ["mean_drift"]
    assert len(bench.events("alerts")) == 1


@pytest.mark.parametrize(("keys", "kept"), [({"high": 6.0}, True), ({"gain": 0.11}, False)])
@on_one_log
def test_only_a_restart_key_discards_what_was_learnt(bench, keys, kept):
    assert (bench.work(**keys).events("estimates")[29]["values"]["mean"] > 8) == kept
    assert "identical when recomputed" in bench.say("verify")


@on_one_log
def test_after_a_change_of_period_the_ticks_are_on_the_new_grid(bench):
    times = [event["time"][11:16] for event in bench.work(period="7min").events("estimates")[29:]]
    minutes = [minute for minute in range(29, 59) if (START // MINUTE + minute) % 7 == 0]
    assert times == [f"00:{minute}" for minute in minutes]


@on_one_log
def test_after_a_change_of_kind_the_export_has_the_earlier_estimates(bench):
    table = pl.read_csv(io.StringIO(bench.work(kind="signal").say("events", "estimates", "--format", "csv")))
    assert (table["mean"].count(), table["level"].count()) == (29, 30)


@pytest.mark.parametrize("moved", [{"tag": "other"}, {"tag": "value", "unit": "mbar"}])
@on_one_log
def test_what_was_learnt_belongs_to_the_tag_and_its_unit_of_measure(bench, moved):
    keys = {"kind": "signal", "learn_for": "1h"}
    bench.work(400, level=5.0, tags={"value": {"tag": "value", "unit": "bar"}}, **keys)
    bench.work(400, tag=moved["tag"], level=50.0, tags={"value": moved}, **keys)
    assert json.loads(bench.say("state"))["estimates"]["level_reference"] == pytest.approx(50.1, abs=0.1)
    assert "level_drift" not in {event["alert"] for event in json_lines(bench.say("events", "alerts"))}
