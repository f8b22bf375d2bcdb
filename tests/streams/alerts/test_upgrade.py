"""A twin that release 25d7cd8 stored carries on with what it had learnt, and with its alerts.

That release made the snapshots in tests/stored/learnt. One file has each of `weeks.CASES` on four days. The
other has `cases.provoked` twins whose alert was then acknowledged, and one with two maintenances entered.
"""

import gzip
import json
from functools import cache, reduce
from operator import getitem
from pathlib import Path

import pytest

from streams.events import columns, derived, snapshots
from streams.events.archive import Archive
from streams.events.views import view_at
from streams.log import open_log
from streams.processor import Processor
from tests.stored import weeks
from tests.streams.alerts.cases import CASES, alert_of, healthy
from tests.streams.alerts.rig import Rig
from tests.streams.support import START, run_records
from twin.core import state

FOLDER = Path(weeks.__file__).parent / "learnt"
DAYS = ("8.0", "9.65", "12.3", "25.5")  # healthy, in a step, under maintenance, and far up a ramp


@cache
def stored(name="25d7cd8"):
    return json.loads(gzip.decompress((FOLDER / f"{name}.json.gz").read_bytes()))


def drift(path):
    parts = ("course.wander.scatters", "course.wander.changes", "course.baseline", "noise.measured")
    return [f"{path}.{part}" for part in parts]


LEARNT = {  # where it is in that release's state of the twin
    **{
        name: ["reference.total", *drift("drift")]
        for name in ("decanter", "decanter-limit", "column", "separator", "signal")
    },
    "wtp": ["references.k12.total", "references.k3.total", *drift("evidence.k12"), *drift("evidence.k3")],
    "wtp-wanders": [
        f"wandering.watches.{k}.{x}" for k in ("k12", "k3") for x in ("moved", "steps.variances")
    ],
    "signal-auto": [
        *("auto.diary.cycle", "auto.diary.levels", "auto.diary.peaks", "auto.habits.quick_band"),
        *("auto.slow.days", "auto.slow.reference", "auto.slow.usual", "auto.slow.band"),
    ],
}


def leaves(data):
    """The values in nested tables, under whatever names they have now."""
    return [leaf for part in data.values() for leaf in leaves(part)] if isinstance(data, dict) else [data]


def upgraded(name, day):
    """The stored state, the restored twin, and the records that follow."""
    snapshot = stored()[name][day]
    snapshot = snapshot if isinstance(snapshot, str) else json.dumps(snapshot)
    _, records = weeks.stored(name)
    old = json.loads(snapshot)["state"]
    return old, Processor.restore("unit", snapshot.encode()), records[old["position"] :]


def parsed(events, stream):
    return [json.loads(event) for event in events.get(stream, [])]


@pytest.mark.parametrize("name", weeks.CASES)
def test_nothing_that_was_learnt_is_lost(name):
    for day in DAYS:
        old, processor, _ = upgraded(name, day)
        events = processor.events()
        assert [(x["takeover"], x["afresh"]) for x in parsed(events, "plants")] == [(True, [])]
        assert "alerts" not in events
        assert processor.unit.alerts.firing.keys() == old["unit"]["alerts"]["firing"].keys()
        kept = leaves(state.dump(processor.unit.twin))
        for path in LEARNT[name]:
            assert reduce(getitem, path.split("."), old["unit"]["twin"]) in kept, path
        migrated = snapshots.decode("unit", json.dumps(stored()[name][day]).encode()).state
        assert state.load(Processor("unit", processor.config), migrated) == []  # outside the twin too


@pytest.mark.parametrize("name", weeks.CASES)
def test_the_first_ticks_are_monitored_against_the_same_references_and_raise_no_drift(name):
    for day in ("8.0", "9.65", "25.5"):
        old, processor, records = upgraded(name, day)
        events = processor.process(records[:5])
        assert [x for x in parsed(events, "alerts") if x["alert"].endswith("_drift")] == []
        assert not {x["code"] for x in parsed(events, "watches")} & {"learning", "no_samples"}
        assert "warming_up" not in {x["status"] for x in parsed(events, "setpoints")}
        first = parsed(events, "estimates")[0]["values"]
        for parameter in processor.config.bands():
            key = f"{parameter}_reference"
            assert first[key] == pytest.approx(old["latest"]["estimates"][key], rel=0.02, abs=1e-6)


@pytest.mark.parametrize("name", weeks.CASES)
def test_a_maintenance_lasts_until_its_end(name):
    _, processor, records = upgraded(name, "12.3")
    for record in records[:20]:
        processor.process([record])
        assert (processor.latest.status == "maintenance") == (processor.time < START + 12.4 * 86_400_000)
    assert processor.latest.status != "maintenance"


@pytest.mark.parametrize("name", weeks.CASES)
def test_a_drift_lasts_until_the_relearning(name):
    old, processor, records = upgraded(name, "25.5")
    alerts = parsed(processor.process(records[:150]), "alerts")
    for drift in (alert for alert in old["unit"]["alerts"]["firing"] if alert.endswith("_drift")):
        assert [x["ended_by"] for x in alerts if x["alert"] == drift and x["ended_by"]] == ["relearnt"]


def carried_on(plant, case):
    rig = healthy(plant).restarted(json.dumps(case["snapshot"]).encode())
    rig.tick, rig.faults, rig.events = case["tick"], case["faults"], {}
    return rig


@pytest.mark.parametrize("case", stored("25d7cd8-alerts")["active"])
def test_an_acknowledged_alert_stays_so_and_ends_when_the_plant_is_healthy(case):
    rig, name = carried_on(CASES[case].plant, stored("25d7cd8-alerts")["active"][case]), alert_of(case)
    assert rig.view["standing"][name]["acknowledged"]
    assert [x for x in rig.run(4).alerts(name) if x["ended_by"] != "accepted"] == []
    if name.endswith("_lab_mismatch"):
        rig.say("calibrated", -1, signal=name.removesuffix("_lab_mismatch"))
    CASES[case].mend(rig)
    while name in rig.view["standing"] and len(rig.events["estimates"]) < 600:
        rig.run(10)
    ended = rig.alerts(name)[-1]
    expected = (
        "relearnt" if "lab" in name else "accepted" if name in ("mode_change", "tau0_upset") else "returned"
    )
    assert ended["ended_by"] == expected
    assert ended["title"]


def test_a_maintenance_that_was_waiting_comes_after_the_one_under_way():
    rig, ticks = carried_on("signal", stored("25d7cd8-alerts")["maintenance"]), []
    for tick in range(20):
        ticks += [tick] * (rig.run(1).processor.latest.status == "maintenance")
    assert ticks == [0, 1, 2, 3, 10, 11, 12, 13, 14]


def test_a_twin_that_an_upgrade_robs_of_state_warms_up_again():
    rig = healthy("decanter")
    snapshot = json.loads(rig.processor.snapshot())
    del snapshot["state"]["unit"]["twin"]["estimator"]
    rig = rig.restarted(json.dumps(snapshot).encode())
    assert rig.events["plants"][-1]["afresh"] == ["estimator"]
    assert rig.run(1).advice["status"] == "warming_up"
    assert rig.run(5).advice["status"] == "ok"


SENTENCES = {
    "maintenance": "The unit is under maintenance. It waits for the end of that.",
    "stale": "A signal that it needs is missing. It waits for samples.",
    "failed": "The twin broke down. It waits for a fresh start.",
    "stopped": "The unit is stopped. It waits for a start.",
}


@pytest.mark.parametrize("has_codes", [False, True])
def test_a_past_status_is_read_from_a_code_or_from_that_releases_sentence(tmp_path, monkeypatch, has_codes):
    rig = Rig("tank").run(6).say("maintenance", until=2).run(6)
    for fault in ({"INFLOW": None}, {"INFLOW": "0"}, {"ON": 0}):
        rig.run(2, **fault).mend().run(6)

    def as_stored(*head, event=derived.event, **fields):
        if fields.get("code") and has_codes:
            fields["reason"] = "Reworded."
        elif "code" in fields:
            fields["reason"] = SENTENCES.get(fields.pop("code"), fields["reason"])
        return event(*head, **fields)

    monkeypatch.setattr(derived, "event", as_stored)
    with open_log(tmp_path / "log.db", create=True) as log:
        run_records(log, "run", rig.processor.config, rig.records)
        archive, latest = Archive(log, "run", "unit"), log.snapshots("run", ["unit"])["unit"]
        ticks = columns.read_ticks(archive, archive.descriptions[0], START, rig.now)
        idle = [(time, status) for time, status in ticks["time", "status"].rows() if status != "ok"]
        assert [status for _, status in idle] == [status for status in SENTENCES for _ in range(2)]
        for time, status in idle:
            assert view_at(archive, latest, time)["watches"]["level"]["code"] == status
