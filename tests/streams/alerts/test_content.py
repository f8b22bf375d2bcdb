"""What an alert says is true, and is what its chart shows."""

import math

import msgspec
import pytest

from streams.events import measurements
from streams.processor import Processor
from tests.stored import weeks
from tests.streams.alerts.cases import CASES, alert_of, healthy, provoked
from tests.streams.alerts.rig import PERIOD, Rig
from tests.streams.support import derive
from twin.plant import unit_from_data

CHARTS = {"level_excursion": "excursion"}  # and each `<parameter>_drift` has its parameter's
WITHOUT_A_VALUE = {
    "mode_change",
    "mode_flapping",
    "mode_mismatch",
    "sensor_stale",
    "sensor_stuck",
    "twin_failed",
    "clock_excursion",
    "clock_skew",
    "records_rejected",
}


def untrue(events):
    """What is wrong with each raising of an alert."""
    ticks, faults = {tick["time"]: tick["values"] for tick in events["estimates"]}, []
    for event in events["alerts"]:
        name, value, low, high = (event[field] for field in ("alert", "value", "low", "high"))
        if event["state"] == "resolved" or name in WITHOUT_A_VALUE:
            continue
        if (-math.inf if low is None else low) <= value <= (math.inf if high is None else high):
            faults.append((event["time"], name, "is within its limits", value, low, high))
        if name.endswith("_drift") or name in CHARTS:
            chart = CHARTS.get(name, name.removesuffix("_drift"))
            drawn = [ticks[event["time"]][f"{chart}_{part}"] for part in ("judged", "low", "high")]
            if drawn != pytest.approx([value, low, high], abs=0.02 * (high - low)):
                faults.append((event["time"], name, "is drawn elsewhere", [value, low, high], drawn))
    return faults


@pytest.mark.parametrize("case", CASES)
def test_a_value_is_outside_its_limits_and_is_what_its_tick_publishes(case):
    rig = provoked(case)
    event = rig.active[alert_of(case)]
    assert untrue(rig.run(30).events) == []
    assert event["message"].startswith(event["title"])
    assert "_" not in event["title"]
    assert set(event["tags"]) <= {channel.tag for channel in rig.processor.config.channels()}
    assert event["tags"] or alert_of(case) in WITHOUT_A_VALUE


@pytest.mark.parametrize("name", weeks.CASES)
def test_the_same_holds_over_weeks(name):
    plant, records = weeks.stored(name)
    unshelved = [record for record in records if b'"shelve"' not in record]  # its end repeats an old value
    events = derive("unit", unit_from_data("unit", plant), unshelved)
    assert untrue({stream: list(map(msgspec.json.decode, events[stream])) for stream in events}) == []


def test_an_active_alert_keeps_its_first_value_and_its_present_one():
    rig = provoked("feed_flow_limit").run(5, FEED_FLOW=8)
    assert rig.view["standing"]["feed_flow_limit"]["value"] == 9
    assert rig.present_values == {"feed_flow_limit": 8}
    assert rig.mend().run(5).alerts("feed_flow_limit")[-1]["value"] == 11.5


def test_a_value_that_goes_straight_to_its_other_limit_is_raised_again():
    low, high = provoked("feed_flow_limit").run(5, FEED_FLOW=14).alerts("feed_flow_limit")
    assert (low["title"], high["title"]) == ("Feed flow too low", "Feed flow too high")
    assert (high["again"], high["value"], high["onset"] > low["time"]) == (True, 14, True)


def test_a_value_just_beyond_its_limit_has_the_digits_to_show_it():
    rig = healthy("separator").until("feed_flow_limit", FEED_FLOW=13.0003)
    assert "13.0003 t/h, above its limit of 13." in rig.active["feed_flow_limit"]["message"]


def test_a_ph_that_crept_away_and_jumps_back_onto_the_model_is_no_longer_off_it():
    assert not {"ph_offset", "k3_drift"} & set(provoked("ph_offset").mend().run(400).active)


def test_back_to_normal_is_dated_from_the_return_and_not_from_a_worsening_before_it():
    rig = provoked("level_excursion").run(8, VALUE=145)  # too soon to be raised again
    returned = rig.at(0)
    _, ended = rig.mend().run(8).alerts("level_excursion")
    assert ended["message"] > f"Back to normal since {returned[:16].replace('T', ' ')}"


def test_a_level_that_stays_away_is_not_said_to_have_returned():
    (_, ended) = provoked("level_excursion").run(100).alerts("level_excursion")
    assert ended["ended_by"] == "accepted"


@pytest.mark.parametrize(
    ("name", "acid", "outlet"), [("sensor_stuck", "7.714", "7.581"), ("sensor_stale", None, None)]
)
def test_a_second_faulty_probe_is_reported_and_one_that_recovers_is_no_longer_blamed(name, acid, outlet):
    rig = healthy("wtp").until(name, PH_ACID=acid).say("ack", alert=name).run(80, PH_OUTLET=outlet)
    assert not rig.view["standing"][name]["acknowledged"]
    rig.mend().run(10, PH_OUTLET=outlet)
    assert "PH_ACID" not in rig.active[name]["message"]
    assert [(x["state"], x["again"], x["tags"]) for x in rig.mend().run(10).alerts(name)] == [
        ("firing", False, ["PH_ACID"]),
        ("firing", True, ["PH_ACID", "PH_OUTLET"]),
        ("firing", True, ["PH_OUTLET"]),
        ("resolved", False, ["PH_OUTLET"]),
    ]


def test_a_second_tag_with_a_skewed_clock_is_reported():
    rig = provoked("clock_skew")
    assert rig.active["clock_skew"]["tags"] == ["DIFF_SPEED"]
    for _ in range(40):
        rig.run(1, FEED_FLOW=...)
        rig.give(measurements.encode(rig.now - 3 * PERIOD, {"DIFF_SPEED": 2.5, "FEED_FLOW": 20}))
    assert [(x["again"], x["tags"]) for x in rig.alerts("clock_skew")[1:]] == [
        (True, ["DIFF_SPEED", "FEED_FLOW"])
    ]


def test_a_frozen_probe_withholds_advice_until_it_moves():
    rig = provoked("sensor_stuck").say("shelve", alert="sensor_stuck", until=99).run(2)
    assert (rig.advice["status"], rig.advice["values"]["diff_speed"]) == ("untrusted", None)
    assert "torque (TORQUE) is frozen" in rig.advice["reason"]
    assert rig.mend().run(2).advice["status"] == "ok"


def test_two_good_probes_outvote_a_frozen_one():
    rig = Rig("decanter", tags={"torque": {"tag": ["A", "B", "C"]}}).run(20).until("sensor_stuck", A="2700")
    assert rig.advice["status"] == "ok"
    assert rig.run(40, B="2701").advice["status"] == "untrusted"


def test_drift_threshold_and_drift_after_apply_to_an_automatic_band():
    def raised(**keys):
        rig = healthy("automatic signal").edit(**keys).run(400, VALUE=104)
        return {
            name: [x["time"] for x in rig.alerts(name)][:1] for name in ("level_excursion", "level_drift")
        }

    usual = raised()
    assert all(usual.values())
    assert not any(raised(drift_threshold=100).values())
    assert raised(drift_after="8h")["level_drift"] > usual["level_drift"]


@pytest.mark.parametrize("labelled", ["unit", "signal"])
def test_a_message_has_the_label_the_tag_and_the_unit(labelled):
    label, source = {"label": "Chlorine residual"}, {"tag": "AI-826", "unit": "mg/l"}
    keys = label | {"tags": {"value": source}} if labelled == "unit" else {"tags": {"value": source | label}}
    rig = Rig("signal", level_reference=100, limits=[85, 120], **keys).run(200).run(40, **{"AI-826": "80"})
    for name, title in (("level_limit", "too low"), ("level_drift", "lower than normal")):
        event = rig.active[name]
        assert (event["title"], event["tags"]) == (f"Chlorine residual {title}", ["AI-826"])
        assert "Chlorine residual (AI-826) is 8" in event["message"]
        assert " mg/l, " in event["message"]
        assert event["value_unit"] == "mg/l"
    assert (
        "Chlorine residual (AI-826)"
        in rig.until("sensor_stale", **{"AI-826": None}).active["sensor_stale"]["message"]
    )


def test_a_lab_mismatch_is_in_the_unit_of_the_tag():
    rig = Rig("decanter", tags={"torque": {"tag": "T", "unit": "kNm"}}).run(20, T="2.7")
    event = rig.say("lab", at=-1, signal="torque", value=4).active["torque_lab_mismatch"]
    assert [event[field] for field in ("value", "low", "high", "value_unit")] == [2.7, 3.6, 4.4, "kNm"]


def test_the_model_is_checked_on_a_kind_that_gives_no_advice():
    rig = provoked("model_mismatch")
    assert rig.view["watches"]["level"]["code"] == "untrusted"
    assert rig.mend().run(40).view["watches"]["level"]["state"] == "watching"


def test_the_fitted_range_applies_to_the_inputs_of_a_kind_that_gives_no_advice():
    rig = Rig("tank", fitted={"range": {"inflow": [9, 11], "level": [1.99, 2.01]}}).run(
        20, LEVEL=2.6, INFLOW=13
    )
    assert rig.view["watches"]["level"]["state"] == "watching"
    watch = rig.run(4, INFLOW=20, LEVEL=4).view["watches"]["level"]
    assert (watch["code"], watch["reason"][:13]) == ("untrusted", "inflow is far")
    assert rig.mend().run(4).view["watches"]["level"]["state"] == "watching"


def test_advice_is_withheld_far_from_the_fitted_range_and_returns_with_the_plant():
    rig = healthy("decanter").edit(fitted={"range": {"feed_flow": [19, 21]}})
    assert "feed_flow is far" in rig.run(4, FEED_FLOW=40).advice["reason"]
    assert rig.mend().run(4).advice["status"] == "ok"


def test_a_stored_plant_file_that_cannot_be_right_opens_and_gives_no_advice():
    rig = healthy("decanter")
    stored = msgspec.json.decode(rig.processor.snapshot())
    stored["plant"]["target_torque"] = 2.7  # in kNm, which a plant file is refused for today
    rig.processor = Processor.restore("unit", msgspec.json.encode(stored))
    assert rig.run(3).advice["status"] == "untrusted"
    assert "The plant file can't be right: target_torque" in rig.advice["reason"]


def test_an_outside_kind_declares_a_rule():
    event = healthy("tank").until("overflow", LEVEL="9", INFLOW=45).active["overflow"]
    assert event["message"] == (
        "Tank nearly full since 2026-05-08 01:45 UTC: the level is 9.0 m. Check the outlet valve."
    )
    fields = ("severity", "tags", "value", "high", "value_unit")
    assert [event[field] for field in fields] == ["critical", ["LEVEL"], 9, 8, "m"]


def test_an_outside_kind_may_still_list_bare_names():
    rig = healthy("tank").say("shelve", alert="inflow_limit", until=99).run(6, LEVEL="0.2", INFLOW=1)
    dry, low = rig.active["nearly_dry"], rig.active["inflow_limit"]
    assert (dry["title"], dry["severity"]) == ("Nearly dry", "critical")
    assert "The pump may run dry." in dry["message"]
    assert "inflow is 1.0 t/h, below its limit of 2." in low["message"]
    assert (low["value"], low["value_unit"], bool(low["shelved_until"])) == (1, "t/h", True)
    rig.run(2, ON=0)
    assert {rig.alerts(name)[-1]["ended_by"] for name in ("nearly_dry", "inflow_limit")} == {"stopped"}
