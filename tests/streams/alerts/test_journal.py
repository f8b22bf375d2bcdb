"""Maintenance windows, and lab values that are late, early or mistaken."""

import pytest

from tests.streams.alerts.cases import healthy, provoked
from tests.streams.alerts.rig import Rig

MISMATCH = "torque_lab_mismatch"


def in_maintenance(*entries):
    """Which of the next 20 ticks are, after entries of (action, at, until). The newest sample's tick is 0."""
    rig = healthy("decanter")
    for action, at, *until in entries:
        rig = rig.say(action, at, **({"until": until[0]} if until else {})).restarted()
    statuses = [event["status"] for event in rig.run(20).events["setpoints"][-20:]]
    assert "rejected" not in rig.events
    return [tick for tick, status in enumerate(statuses) if status == "maintenance"]


@pytest.mark.parametrize(
    ("entries", "ticks"),
    [
        ([("maintenance", 0, 8), ("maintenance", -30, -20)], range(8)),  # logged late
        ([("maintenance", 0, 8), ("maintenance", -5, 2)], range(8)),
        ([("maintenance", 0, 4), ("maintenance", 2, 9)], range(9)),
        ([("maintenance", 10, 12), ("maintenance", 0, 3)], [0, 1, 2, 10, 11]),
        ([("maintenance", 0, 9), ("maintenance", 3, 5)], range(9)),
        ([("maintenance", -30, -20)], []),
        ([("maintenance", 0, 9), ("maintenance", 1, 12), ("end_maintenance", 4)], range(4)),
        ([("maintenance", -9, 9), ("maintenance", 14, 16), ("end_maintenance", -2)], [14, 15]),
        ([("maintenance", 5, 9), ("end_maintenance", 5)], []),  # called off
        ([("maintenance", 0, 9), ("end_maintenance", -20)], range(9)),  # that was another one
    ],
)
def test_maintenance_windows_are_a_set(entries, ticks):
    assert in_maintenance(*entries) == list(ticks)


def test_a_maintenance_ends_alerts_only_while_it_is_under_way():
    rig = provoked("sensor_stuck").say("maintenance", -30, until=-20).say("maintenance", 5, until=9).run(4)
    assert "sensor_stuck" in rig.active
    assert rig.run(3).alerts("sensor_stuck")[-1]["ended_by"] == "stopped"


def test_a_calibration_dated_ahead_waits_for_its_time():
    rig = provoked(MISMATCH).say("calibrated", 6, signal="torque").restarted().run(5)
    assert (MISMATCH in rig.active, rig.advice["status"]) == (True, "untrusted")
    assert rig.run(3).alerts(MISMATCH)[-1]["ended_by"] == "relearnt"


def test_a_lab_sample_from_before_a_calibration_or_a_newer_sample_does_not_count():
    rig = provoked(MISMATCH).say("lab", -20, signal="torque", value=2700)
    assert MISMATCH in rig.active
    rig = healthy("decanter").say("lab", -5, signal="torque", value=2700)
    assert rig.say("lab", -20, signal="torque", value=4000).alerts() == []
    rig = healthy("decanter").say("calibrated", -1, signal="torque").run(3)
    assert rig.say("lab", -5, signal="torque", value=4000).alerts() == []


def test_withdrawing_an_outputs_lab_value_ends_its_alert_and_advice_returns():
    rig = provoked(MISMATCH).run(2)
    assert rig.advice["status"] == "untrusted"
    rig = rig.restarted().say("withdraw", signal="torque").run(2)
    assert (rig.alerts(MISMATCH)[-1]["ended_by"], rig.advice["status"]) == ("void", "ok")
    assert "no such value" in rig.say("withdraw", signal="torque").events["rejected"][0]["detail"]


def test_a_withdrawn_lab_value_that_was_waiting_never_counts():
    rig = healthy("decanter").say("lab", 2, signal="torque", value=4000).restarted()
    assert rig.say("withdraw", 2, signal="torque").run(6).alerts() == []


@pytest.mark.parametrize("in_maintenance", [False, True])
@pytest.mark.parametrize("mistake", [2700, 4100, 9000])
def test_the_lab_value_before_a_withdrawn_one_counts_again(mistake, in_maintenance):
    rig = provoked(MISMATCH).run(5).say("lab", -1, signal="torque", value=mistake)
    if in_maintenance:
        rig.say("maintenance", -1, until=2)
    rig.say("withdraw", signal="torque").run(8)
    assert (rig.active[MISMATCH]["low"], rig.advice["status"]) == (3600, "untrusted")


def test_a_value_picks_an_earlier_sample_and_the_newest_still_counts():
    rig = provoked(MISMATCH).run(5).say("lab", -1, signal="torque", value=4100)
    assert "found 4,100" in rig.say("withdraw", signal="torque", value=4000).active[MISMATCH]["message"]
    assert MISMATCH not in rig.say("withdraw", signal="torque").active


def test_an_edit_of_a_signals_label_or_tolerance_keeps_its_lab_values():
    rig = provoked(MISMATCH).edit(tags={"torque": {"tag": "TORQUE", "label": "Scroll", "tolerance": 300}})
    assert MISMATCH not in rig.say("withdraw", signal="torque").active


def test_a_waiting_lab_value_of_a_signal_that_is_then_removed_is_dropped():
    rig = healthy("decanter").say("lab", 3, signal="feed_flow", value=20)
    rig.plant = rig.plant | {"tags": {"torque": "TORQUE", "diff_speed": "DIFF_SPEED"}}
    assert rig.edit().run(6).alerts() == []


def speed(rig):
    """The differential speed that the twin works with."""
    return rig.run(2).advice["actual"]["diff_speed"]


def with_constant():
    return Rig("decanter", tags={"diff_speed": {"constant": 2.5}}).run(20)


def with_tag():
    """Its tag is sampled only now and then."""
    return Rig("decanter").run(5).run(15, DIFF_SPEED=...)


@pytest.mark.parametrize("made", [with_constant, with_tag])
@pytest.mark.parametrize("at", [-3, 0], ids=["taken", "waiting"])
def test_withdrawing_an_inputs_lab_value_brings_back_the_value_before_it(made, at):
    assert speed(made().say("lab", at, signal="diff_speed", value=25)) == 25
    rig = made().say("lab", at, signal="diff_speed", value=25).restarted()
    assert speed(rig.say("withdraw", signal="diff_speed")) == 2.5
    rig = made().say("lab", -9, signal="diff_speed", value=2.6).say("lab", at, signal="diff_speed", value=25)
    assert speed(rig.say("withdraw", signal="diff_speed")) == 2.6
    assert speed(rig.say("withdraw", signal="diff_speed")) == 2.5


def test_a_tags_own_sample_outranks_an_older_lab_value_after_a_withdrawal():
    rig = with_tag().say("lab", -3, signal="diff_speed", value=2.6).run(1, DIFF_SPEED=2.7)
    rig.run(5, DIFF_SPEED=...).say("lab", -2, signal="diff_speed", value=25)
    assert speed(rig.say("withdraw", signal="diff_speed")) == 2.7


def test_a_tags_newer_sample_is_untouched_by_a_withdrawal():
    rig = with_tag().say("lab", -3, signal="diff_speed", value=25).run(1, DIFF_SPEED=2.7)
    assert speed(rig.run(3, DIFF_SPEED=...).say("withdraw", signal="diff_speed")) == 2.7


@pytest.mark.parametrize(
    "keys", [{"period": "150s"}, {"tags": {"diff_speed": {"constant": 2.5, "label": "Speed"}}}]
)
def test_a_constants_lab_value_outlasts_other_edits_of_the_plant_file(keys):
    rig = with_constant().say("lab", -3, signal="diff_speed", value=2.6)
    assert speed(rig.edit(**keys)) == 2.6
    assert speed(rig.edit(tags={"diff_speed": {"constant": 2.4}})) == 2.4


@pytest.mark.parametrize("made", [with_constant, with_tag])
def test_a_withdrawal_under_a_wrong_clock_holds_after_the_rollback(made):
    rig = made().say("lab", -3, signal="diff_speed", value=25).run(2).leap()
    assert speed(rig.say("withdraw", signal="diff_speed").restarted().go_back()) == 2.5


def test_other_entries_under_a_wrong_clock_hold_after_the_rollback():
    rig = provoked(MISMATCH).until("tau0_drift", TORQUE=4000).leap()
    rig.clock_error = 0  # people's clocks are right
    rig.say("withdraw", signal="torque").say("ack", alert="tau0_drift").say("maintenance", until=30)
    rig = rig.say("shelve", alert="sensor_stale", until=99).restarted().go_back().run(2)
    assert MISMATCH not in rig.active
    assert rig.view["standing"]["tau0_drift"]["acknowledged"]
    assert (rig.view["status"], [*rig.view["shelved"]]) == ("maintenance", ["sensor_stale"])


def test_a_later_lab_value_that_was_never_compared_does_not_hinder_a_withdrawal():
    rig = provoked(MISMATCH).run(9, TORQUE=None).say("lab", -4, signal="torque", value=2700).mend().run(3)
    assert MISMATCH in rig.active
    assert MISMATCH not in rig.say("withdraw", signal="torque", value=4000).active


def test_a_mismatch_that_is_over_a_week_old_outlasts_the_withdrawal_of_a_later_value():
    rig = provoked(MISMATCH).run(9 * 288).say("lab", -1, signal="torque", value=4100)
    assert [x["state"] for x in rig.say("withdraw", signal="torque").alerts(MISMATCH)] == ["firing"]
