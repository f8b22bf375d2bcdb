"""Every alert against everything else that can happen to a unit."""

import pytest

from tests.streams.alerts.cases import CASES, PLANTS, alert_of, healthy, provoke, provoked
from twin import kinds
from twin.alerts import catalog

# How each event ends each alert, where "-" is that it stays active. `reconfigure` is an edit of the plant
# file that keeps what the twin has learnt, and `afresh` is one that doesn't.
TABLE = """
alert                       stop      maintenance  reconfigure   afresh        relearn
mode_change                 accepted  -            reconfigured  reconfigured  -
mode_flapping               -         -            reconfigured  reconfigured  -
model_mismatch              stopped   stopped      reconfigured  reconfigured  -
sensor_stale                stopped   stopped      reconfigured  reconfigured  -
sensor_stuck                stopped   stopped      reconfigured  reconfigured  -
twin_failed                 -         -            reconfigured  reconfigured  -
clock_excursion             -         -            -             -             -
clock_skew                  -         -            -             -             -
records_rejected            -         -            -             -             -
value_disagree              stopped   stopped      reconfigured  reconfigured  -
mode_mismatch               stopped   stopped      reconfigured  reconfigured  -
tau0_upset                  stopped   stopped      reconfigured  reconfigured  relearnt
tau0_drift                  -         -            -             reconfigured  relearnt
torque_lab_mismatch         -         -            -             reconfigured  -
offset_drift                -         -            -             reconfigured  relearnt
turbidity_lab_mismatch      -         -            -             reconfigured  -
low_density                 stopped   stopped      reconfigured  reconfigured  -
clogging_risk               stopped   stopped      reconfigured  reconfigured  -
heavy_flow_limit            stopped   stopped      reconfigured  reconfigured  -
pressure_order              stopped   stopped      reconfigured  reconfigured  -
feed_flow_limit             stopped   stopped      reconfigured  reconfigured  -
light_pressure_limit        stopped   stopped      reconfigured  reconfigured  -
heavy_pressure_limit        stopped   stopped      reconfigured  reconfigured  -
density_bias_drift          -         -            -             reconfigured  relearnt
heavy_density_lab_mismatch  -         -            -             reconfigured  -
si_limit                    stopped   stopped      reconfigured  reconfigured  -
ph_offset                   stopped   stopped      reconfigured  reconfigured  -
k12_drift                   -         -            -             reconfigured  relearnt
k3_drift                    -         -            -             reconfigured  relearnt
ph_acid_lab_mismatch        -         -            -             reconfigured  -
ph_outlet_lab_mismatch      -         -            -             reconfigured  -
level_limit                 stopped   stopped      reconfigured  reconfigured  -
level_drift                 -         -            -             reconfigured  relearnt
level_excursion             stopped   stopped      reconfigured  reconfigured  relearnt
value_lab_mismatch          -         -            -             reconfigured  -
"""
(_, *COLUMNS), *ROWS = map(str.split, TABLE.strip().splitlines())
ENDINGS = {alert: dict(zip(COLUMNS, row, strict=True)) for alert, *row in ROWS}
EVENTS = {
    "stop": lambda rig: rig.run(2, ON=0),
    "maintenance": lambda rig: rig.say("maintenance", at=-1, until=50),
    "reconfigure": lambda rig: rig.edit(label="Line 2"),
    "afresh": lambda rig: rig.edit(period="150s"),
    "relearn": lambda rig: rig.say("relearn"),
}
every_case = pytest.mark.parametrize("case", CASES)


def test_no_alert_is_left_out():
    built_in = [plant for plant, (kind, *_) in PLANTS.items() if kind in kinds.BUILT_IN]
    assert {PLANTS[plant][0] for plant in built_in} == set(kinds.BUILT_IN)
    declared = {name for plant in built_in for name in healthy(plant).processor.config.rules()}
    assert declared | set(catalog.COMMON) == set(ENDINGS) == set(map(alert_of, CASES))


@pytest.mark.parametrize("plant", PLANTS)
def test_a_healthy_plant_raises_nothing(plant):
    assert healthy(plant).alerts() == []


@every_case
def test_what_ends_it(case):
    name, found = alert_of(case), {}
    for event, happen in EVENTS.items():
        rig = provoked(case)
        before = len(rig.alerts(name))
        endings = [x["ended_by"] for x in happen(rig).alerts(name)[before:] if x["state"] == "resolved"]
        found[event] = endings[0] if endings else "-"
        assert set(rig.active) == set(rig.processor.unit.alerts.firing), "the stream and the twin differ"
    assert found == ENDINGS[name]


@every_case
def test_a_restart_of_the_worker_changes_nothing(case):
    straight, restarted = provoke(case), provoked(case)
    straight.run(10).mend().run(30)
    for tick in range(40):
        restarted = (restarted.mend() if tick == 10 else restarted).run(1)
        restarted = restarted if tick % 5 else restarted.restarted()
    assert restarted.events == straight.events


@every_case
def test_an_acknowledgement_leaves_it_active_and_quiet_even_after_a_shelving(case):
    rig, name = provoked(case), alert_of(case)
    before = rig.alerts(name)
    rig.say("ack", alert=name).say("shelve", alert=name, until=100).say("unshelve", alert=name)
    assert rig.alerts(name) == before
    assert rig.restarted().view["standing"][name]["acknowledged"]
    assert rig.view["shelved"] == {}


@every_case
def test_a_shelving_leaves_it_active_and_its_end_raises_it_again(case):
    rig, name = provoked(case), alert_of(case)
    *before, raised = rig.alerts(name)
    rig = rig.say("shelve", alert=name, until=100).restarted()
    assert (rig.alerts(name), rig.view["shelved"]) == ([*before, raised], {name: rig.at(100)})
    again = rig.say("unshelve", alert=name).alerts(name)[len(before) + 1]
    assert (again["state"], again["again"], again["shelved_until"]) == ("firing", True, None)
    assert all(again[field] == raised[field] for field in ("onset", "title", "message", "value", "tags"))


@pytest.mark.parametrize("case", [case for case in CASES if case != "clock_excursion"])
def test_while_it_is_shelved_it_is_raised_for_nobody(case):
    rig, name = healthy(CASES[case].plant), alert_of(case)
    until = rig.at(1000)
    CASES[case].provoke(rig.say("shelve", alert=name, until=1000), name)
    assert {event["shelved_until"] for event in rig.alerts(name)} == {until}


@every_case
def test_it_outlasts_a_rollback_with_its_acknowledgement(case):
    rig, name = provoked(case), alert_of(case)
    rig.say("ack", alert=name)
    before = rig.view["standing"]
    rig.leap().go_back()
    assert set(rig.active) == set(rig.view["standing"])
    if name == "clock_excursion":  # a second one is news
        assert not rig.view["standing"][name]["acknowledged"]
    elif name in rig.active:
        assert rig.view["standing"][name] == before[name]
        assert rig.active[name]["message"] == before[name]["message"]
    else:  # these last a tick, and the ticks have gone on
        assert (name, rig.alerts(name)[-1]["ended_by"]) in {
            ("mode_change", "accepted"),
            ("tau0_upset", "accepted"),
        }


# A lab value is a journal entry, and those are kept. The others are about the clock itself.
@pytest.mark.parametrize("case", [case for case in CASES if "lab" not in case and "clock" not in case])
def test_raised_under_a_wrong_clock_it_is_void(case):
    rig, name = healthy(CASES[case].plant).leap().run(30), alert_of(case)
    CASES[case].provoke(rig, name)
    assert name in rig.active
    raised = len(rig.alerts(name))
    rig.mend().go_back()
    assert [(x["state"], x["ended_by"]) for x in rig.alerts(name)[raised:]] in (
        [("resolved", "void")],
        *[[("resolved", "accepted")]] * (name in ("mode_change", "tau0_upset")),
    )
    assert set(rig.active) == set(rig.view["standing"]) == {"clock_excursion"}


@pytest.mark.parametrize("case", [case for case in CASES if "lab" not in case])
def test_it_ends_once_the_plant_is_healthy_again(case):
    rig, name = provoked(case), alert_of(case)
    CASES[case].mend(rig)
    for _ in range(30):
        if name not in rig.run(10).active:
            break
    assert name not in rig.active
    assert rig.alerts(name)[-1]["ended_by"] == ("accepted" if name == "mode_change" else "returned")
