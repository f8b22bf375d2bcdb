"""`pause`: a routine event raises nothing and teaches nothing, and a fault is still found between two."""

import json

import numpy as np
import pytest

from replay.simulation import Simulation
from streams.events import measurements
from streams.processor import Processor
from tests.streams.support import PLANT, START
from tests.twin.support import configure, simulate
from twin.errors import InputError
from twin.plant import Plant
from twin.spec.quantities import DAY

PAUSE = {"tag": "WASH", "above": 0.5, "for": "6h"}
CASES = {  # the kind, its keys, the output, and how far a wash moves it
    "a band": ("signal", {"level_band": 0.05}, "value", 20),
    "automatic": ("signal", {"level_band": "auto"}, "value", 40),
    "decanter": ("decanter", {}, "torque", 1500),
    "column": ("column", {}, "turbidity", 12),
}


def run(case, lost=False, **keys):
    """Twelve days with a wash on every third, which shows for five hours, and a fault from day 10.5."""
    kind, own, output, size = CASES[case]
    config = configure(kind, period="5min", **own, **keys)
    signals, day = simulate(config, 12 * DAY).signals, np.arange(12 * 288) / 288
    since = (day - 0.6) % 3 * 24
    signals[output] = signals[output] + size * ((since < 5) | (day >= 10.5))
    signals["WASH"] = np.where(lost & (day > 9.61), np.nan, since < 0.5)
    records = [
        measurements.encode(
            START + 300_000 * i, {ch.tag: float(signals[ch.tag][i]) for ch in config.channels()}
        )
        for i in range(len(day))
    ]
    processor, events = Processor("unit", config), {}
    for first in range(0, len(records), 50):
        for stream, some in processor.process(records[first : first + 50]).items():
            events.setdefault(stream, []).extend(map(json.loads, some))
        processor = Processor.restore("unit", processor.snapshot())
    changes = [x for x in events.get("alerts", []) if config.rule(x["alert"]).topic in ("drift", "upset")]
    return [x["position"] / 288 for x in changes if x["state"] == "firing"], events


@pytest.mark.parametrize("case", CASES)
def test_a_wash_raises_nothing_and_a_fault_does(case):
    assert min(run(case)[0]) < 10
    raised, events = run(case, pause=PAUSE)
    assert 10.5 < min(raised) < 10.6
    paused = [x["position"] / 288 for x in events["watches"] if x["code"] == "paused"]
    assert paused == pytest.approx([0.6, 3.6, 6.6, 9.6], abs=0.02)
    assert all(x["status"] in ("ok", "untrusted") for x in events.get("setpoints", [])[50:])


def test_a_wash_is_no_part_of_the_reference():
    references = [
        run("a band", learn_for="8h", **keys)[1]["estimates"][-1]["values"]["level_reference"]
        for keys in ({"pause": PAUSE | {"above": -1}}, {"pause": PAUSE})
    ]
    assert references == [None, pytest.approx(100, abs=1)]


def test_a_tag_that_is_lost_in_the_middle_of_a_wash_does_not_end_the_monitoring():
    raised, events = run("a band", lost=True, pause=PAUSE)
    assert 10.5 < min(raised) < 10.6
    assert ["WASH"] in [x["tags"] for x in events["alerts"] if x["alert"] == "sensor_stale"]


def test_a_simulated_plant_logs_the_tag_and_has_no_event():
    plant = Plant(PLANT.site, {"unit": configure("signal", pause={"tag": "WASH", "below": 2})})
    ((_, tags, _),) = Simulation(plant, START, 0, 0.0).advance(START + 600_000)
    assert tags["WASH"].min() >= 2


@pytest.mark.parametrize(
    ("keys", "cause"), [({"tag": "W"}, "`above` or `below`"), (PAUSE | {"fro": "1h"}, "did you mean 'for'")]
)
def test_a_bad_pause_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        configure("signal", pause=keys)
