"""What people tell the twin, as records among its measurements."""

import json

import numpy as np
import pytest

from streams.events import measurements
from streams.events.measurements import rfc3339
from streams.events.views import present
from streams.log.protocol import Snapshot
from streams.processor import Processor
from tests.streams.support import START
from tests.twin.support import configure

MINUTE = 60_000
SIGNAL = configure("signal", level_reference=5.0, level_band=0.1)


def at(minute):
    return START + minute * MINUTE


def entry(minute, action, **fields):
    return json.dumps({"time": rfc3339(at(minute)), "journal": {"action": action, **fields}}).encode()


class Told:
    """A twin that is restarted after everything that it is given."""

    def __init__(self, config=SIGNAL):
        self.processor, self.minute, self.events = Processor("unit", config), 0, {}
        self.noise = np.random.default_rng(0)

    def give(self, *records):
        for stream, events in self.processor.process(records).items():
            self.events.setdefault(stream, []).extend(map(json.loads, events))
        self.processor = Processor.restore("unit", self.processor.snapshot())
        return self

    def run(self, minutes, value=None, **values):
        values = values or {"value": value}
        first, self.minute = self.minute, self.minute + minutes
        noisy = ({tag: x * self.noise.normal(1, 0.002) for tag, x in values.items()} for _ in range(minutes))
        return self.give(*map(measurements.encode, map(at, range(first, self.minute)), noisy))

    def say(self, action, ago=0, **fields):
        return self.give(entry(self.minute - 1 - ago, action, **fields))

    def alerts(self, name="level_drift"):
        return [event for event in self.events.get("alerts", []) if event["alert"] == name]

    def states(self, name="level_drift"):
        return [event["state"] for event in self.alerts(name)]

    @property
    def view(self):
        return present(Snapshot("unit", 0, 0, None, self.processor.snapshot()))


def drifting():
    told = Told().run(600, 5.0).run(300, 6.0)
    assert told.states() == ["firing"]
    return told


def test_a_note_comes_out_as_it_went_in_and_is_never_late_nor_moves_the_clock():
    text = '=1+1 <b>"två"</b>\n'
    told = Told().run(50, 5.0).say("note", ago=40, text=text).say("note", ago=-500_000, text="x").run(9, 5.0)
    note, _ = told.events["journal"]
    assert (note["time"], note["text"]) == (rfc3339(at(9)), text)
    assert "rejected" not in told.events
    assert told.events["estimates"][-1]["time"] == rfc3339(at(57))


def test_an_acknowledged_alert_stands_and_is_told_again_only_if_it_worsens():
    told = drifting().say("ack", alert="level_drift").run(300, 6.0)
    assert told.states() == ["firing"]
    assert told.view["standing"]["level_drift"]["acknowledged"]
    told.run(300, 9.0)
    assert told.alerts()[-1]["again"]
    assert not told.view["standing"]["level_drift"]["acknowledged"]


def test_a_shelved_alert_is_marked_for_nobody_and_told_when_the_shelving_ends():
    told = Told().run(600, 5.0).say("shelve", alert="level_drift", until=rfc3339(at(1000))).run(300, 6.0)
    assert told.view["shelved"] == {"level_drift": rfc3339(at(1000))}
    told.run(200, 6.0)
    assert [event["shelved_until"] for event in told.alerts()] == [rfc3339(at(1000)), None]
    assert told.alerts()[1]["time"] == rfc3339(at(1000))
    assert told.view["shelved"] == {}


def test_relearn_resolves_at_once_and_the_present_is_the_new_normal():
    told = drifting().say("relearn")
    assert told.states() == ["firing", "resolved"]
    told.run(4000, 6.0)
    assert told.states() == ["firing", "resolved"]
    assert told.view["estimates"]["level_reference"] == pytest.approx(6.0, rel=0.01)


def test_the_step_at_a_calibration_is_no_drift():
    assert Told().run(600, 5.0).say("calibrated", signal="value").run(900, 6.0).states() == []


def test_maintenance_holds_learning_advice_and_alerts_until_its_end():
    told = Told(configure("decanter", period="1min")).run(60, torque=2700, diff_speed=3)
    told.say("maintenance", until=rfc3339(at(200))).run(140, torque=9000, diff_speed=3)
    before = told.events["estimates"][58]["values"]["tau0"]
    assert {event["status"] for event in told.events["setpoints"][60:]} == {"maintenance"}
    assert {event["values"]["tau0"] for event in told.events["estimates"][60:]} == {before}
    assert [event for event in told.events.get("alerts", []) if event["time"] > rfc3339(at(59))] == []
    assert told.run(30, torque=2700, diff_speed=3).view["status"] != "maintenance"


def test_a_lab_value_of_an_input_is_its_newest_value_though_days_old():
    config = configure("wtp", tags={"ammonium": {"tag": "NH4", "max_age": "7d"}})
    plant = {"ph_acid": 7.0, "ph_outlet": 7.5, "flow": 3600, "acid_dose": 0.2, "temperature": 15}
    told = Told(config).run(30, **plant)
    assert told.view["status"] == "stale"
    assert told.say("lab", ago=3000, signal="ammonium", value=0.02).run(5, **plant).view["status"] != "stale"


def test_a_lab_value_that_contradicts_a_probe_names_it_until_it_is_calibrated():
    told = Told(configure("signal", tags={"value": "AT-7"})).run(2000, **{"AT-7": 5.0})
    assert told.say("lab", ago=1500, signal="value", value=5.1).states("value_lab_mismatch") == []
    (alert,) = told.say("lab", ago=1400, signal="value", value=7.0).alerts("value_lab_mismatch")
    assert "AT-7" in alert["message"]
    told.say("calibrated", signal="value").run(3, **{"AT-7": 7.0})
    assert told.states("value_lab_mismatch") == ["firing", "resolved"]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"action": "akc"}, "did you mean 'ack'"),
        ({"action": "ack"}, "needs `alert`"),
        ({"action": "ack", "alert": "level_drfit"}, "did you mean 'level_drift'"),
        ({"action": "shelve", "alert": "level_drift", "until": "soon"}, "`until` is not a time"),
        ({"action": "maintenance", "until": rfc3339(START)}, "must be later"),
        ({"action": "lab", "signal": "value", "value": "7"}, "must be a number"),
        ({"action": "calibrated", "signal": "valve"}, "did you mean 'value'"),
        ({"action": "note", "text": ["x"]}, "must be text"),
        ("note", "must be an object"),
    ],
)
def test_a_bad_entry_is_rejected_with_its_cause(fields, cause):
    told = Told().run(9, 5.0).give(json.dumps({"time": at(9), "journal": fields}).encode())
    (rejected,) = told.events["rejected"]
    assert cause in rejected["detail"]
    assert "journal" not in told.events
