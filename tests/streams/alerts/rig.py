"""A steady plant whose readings a test can spoil, and the twin that it feeds through records."""

import json
from copy import copy

import numpy as np

from streams.events import measurements, views
from streams.events.measurements import rfc3339
from streams.log.protocol import Snapshot
from streams.processor import Processor
from tests.streams.support import START
from twin.plant import unit_from_data

PERIOD, WEEK = 300_000, 7 * 86_400_000
HEALTHY = {  # each signal's value, and its noise
    "decanter": {"torque": (2700, 100), "diff_speed": (2.5, 0), "feed_flow": (20, 0)},
    "column": {"turbidity": (20, 0.3), "feed_pump": (35, 0), "discharge_pump": (23, 0)},
    "separator": {
        "heavy_density": (1.07, 0.0002),
        **{"heavy_flow": (2, 0), "recirc_flow": (0, 0), "inlet_density": (1.04, 0), "feed_flow": (11.5, 0)},
        **{"light_pressure": (5, 0), "heavy_pressure": (7, 0)},
    },
    "wtp": {
        **{"ph_acid": (7.714, 0.005), "ph_outlet": (7.581, 0.005)},
        **{"flow": (3600, 0), "acid_dose": (0.2, 0), "ammonium": (0.02, 0), "temperature": (15, 0)},
    },
    "signal": {"value": (100, 0.3)},
    "tank": {"level": (2, 0.01), "inflow": (10, 0)},
}


class Rig:
    """Each signal's tag is its name in capitals. A second probe's has a suffix: `VALUE.B`.

    A fault is a tag's number, to which its noise is added; None for a bad sample; or text for a number
    without noise. It lasts until `mend`.
    """

    def __init__(self, kind, **keys):
        tags = {name: name.upper() for name in HEALTHY[kind]} | keys.pop("tags", {})
        usual = {"period": "5min", "warm_up": "10min", "learn_for": "4h", "flap_window": "2h"}
        self.plant = {"kind": kind, **usual, "running": {"tag": "ON", "above": 0.5}, **keys, "tags": tags}
        self.processor = Processor("unit", unit_from_data("unit", self.plant))
        self.tick, self.faults, self.records, self.events = 0, {}, (), {}
        self.clock_error = 0  # ms

    @property
    def now(self):
        """The time of the last sample."""
        return START + self.tick * PERIOD + self.clock_error

    def at(self, ticks):
        """A time so many ticks from now, as text."""
        return rfc3339(self.now + ticks * PERIOD)

    def give(self, *records):
        self.records += records
        for stream, events in self.processor.process(records).items():
            self.events[stream] = self.events.get(stream, []) + [json.loads(event) for event in events]
        return self

    def sample(self):
        """The next tick's readings."""
        self.tick += 1
        channels, values = self.processor.config.channels(), {}
        noise = np.random.default_rng(self.tick).normal(size=len(channels)).tolist()
        for channel, deviate in zip(channels, noise, strict=True):
            healthy, sd = HEALTHY[self.plant["kind"]].get(channel.signal, (1, 0))
            value = self.faults.get(channel.tag, healthy)
            if value is not ...:  # no sample at all
                values[channel.tag] = value and (
                    float(value) if isinstance(value, str) else value + sd * deviate
                )
        return values

    def run(self, ticks, **faults):
        self.faults = self.faults | {tag.replace("__", "."): value for tag, value in faults.items()}
        return self.give(*(self._record() for _ in range(ticks)))

    def until(self, alert, most=400, **faults):
        """Run until the alert is active."""
        for _ in range(most):
            if alert in self.run(1, **faults).active:
                return self
        raise AssertionError(f"{alert} was never raised; these are active: {[*self.active]}")

    def mend(self):
        self.faults = {}
        return self

    def say(self, action, at=0, **fields):
        """Make a journal entry, dated `at` ticks from now. `until` is in ticks too."""
        fields |= {"until": self.at(fields["until"])} if "until" in fields else {}
        return self.give(json.dumps({"time": self.at(at), "journal": {"action": action, **fields}}).encode())

    def edit(self, **keys):
        """Change the plant file."""
        self.plant = self.plant | keys | {"tags": self.plant["tags"] | keys.get("tags", {})}
        self.processor.configure(unit_from_data("unit", self.plant))
        return self.give()

    def leap(self):
        """The clock jumps a week ahead, and the twin follows."""
        self.clock_error = WEEK
        return self.run(4)

    def go_back(self):
        """The clock is set right, and the twin undoes what followed the leap."""
        self.clock_error, before = 0, self.rollbacks
        for _ in range(400):
            if self.run(1).rollbacks > before:
                return self
        raise AssertionError("the twin didn't go back")

    def restarted(self, snapshot=None):
        """A rig of its own, whose twin has been restored from a snapshot."""
        other = copy(self)
        other.processor = Processor.restore("unit", snapshot or self.processor.snapshot())
        other.events = dict(self.events)
        return other.give()

    def alerts(self, name=None):
        return [event for event in self.events.get("alerts", []) if name in (None, event["alert"])]

    @property
    def rollbacks(self):
        return sum("void_from" in event for event in self.alerts())

    @property
    def active(self):
        """Each active alert's last event, as a reader of the stream has them."""
        last = {event["alert"]: event for event in self.alerts()}
        return {name: event for name, event in last.items() if event["state"] == "firing"}

    @property
    def view(self):
        """What `twinctl state` prints."""
        return views.present(self._snapshot())

    @property
    def present_values(self):
        return views.present_values(self._snapshot())

    @property
    def advice(self):
        return self.events["setpoints"][-1]

    @property
    def estimates(self):
        return self.events["estimates"][-1]["values"]

    def _record(self):
        values = self.sample()
        return measurements.encode(self.now, values)

    def _snapshot(self):
        return Snapshot("unit", 0, 0, None, self.processor.snapshot())
