"""A decanter's tags, and the real command on a thread, so that a test can shorten its waits."""

import threading
from contextlib import AbstractContextManager

from streams import runs
from streams.log import open_log
from streams.processor import Processor
from tests.streams.support import PLANT_FILE, START, parsed, stored
from tests.support import wait_for
from twin.plant import parse_plant
from twinctl import terminal
from twinctl.main import main

DEADLINE = 60  # seconds. It only keeps a failure from hanging.
DECANTER = ["--plant", PLANT_FILE, "--unit", "decanter1"]
TORQUE, DIFF, FEED = "DEC1.TORQUE", "DEC1.DIFF", "DEC1.FEED"
VALUES = {TORQUE: 2700.0, DIFF: 2.5, FEED: 19.0}
PLANT_TEXT = f"""
[units.decanter1]
kind = "decanter"
tags = {{ torque = "{TORQUE}", diff_speed = "{DIFF}", feed_flow = "{FEED}" }}
"""
TANK = """
[units.tank]
kind = "signal"
period = "500ms"
lateness = "100ms"
tags = { value = "LT1" }
"""


def at(tick):
    return START + 10_000 * tick


def in_dialect(number, time):
    """One instant of the decanter, as each kind of gateway would publish it."""
    kepware = [{"id": tag, "v": value, "q": True, "t": time} for tag, value in VALUES.items()]
    telegraf = [
        {
            "name": "opcua",
            "timestamp": time // 1000,
            "tags": {},
            "fields": {tag: value, "Quality": "OK (0x0)"},
        }
        for tag, value in VALUES.items()
    ]
    ours = {"time": time, "values": VALUES | {"BOILER.T": 1}}
    return [ours, {"timestamp": time, "values": kepware}, {"metrics": telegraf}][number % 3]


class Site(AbstractContextManager):
    """A folder with a plant file and an embedded log, and one bridge at a time."""

    def __init__(self, folder, monkeypatch, caplog):
        self.plant, self.location = folder / "plant.toml", folder / "log.db"
        self.plant.write_text(PLANT_TEXT)
        self._caplog = caplog
        self._stop = threading.Event()
        self._thread = self._code = None
        monkeypatch.setattr(terminal, "stop_on_signal", lambda: self._stop)
        with open_log(self.location, create=True):
            pass

    def command(self, *words):
        """Run a bridge to its end, and give the exit code."""
        self._stop.clear()
        self._code = None
        self._code = main(["bridge", *map(str, [*words, "--plant", self.plant, "--log", self.location])])
        return self._code

    def start(self, *words, ready="subscribed to"):
        self._caplog.clear()
        self._thread = threading.Thread(target=self.command, args=words, daemon=True)
        self._thread.start()
        self.hears(ready)

    def stop(self):
        self._stop.set()
        self._thread.join(DEADLINE)
        assert self._code == 0

    def configure(self, text):
        """Add or change units of the run, as `twinctl run --plant` does. The bridge's file stays as it is."""
        with open_log(self.location) as log:
            runs.register(log, "live", parse_plant(text))

    def retire(self, unit):
        with open_log(self.location) as log:
            runs.retire(log, "live", unit)

    def said(self):
        return self._caplog.text

    def hears(self, text, times=1):
        wait_for(lambda: self.said().count(text) >= times or not self._thread.is_alive(), text)
        assert self.said().count(text) >= times, self.said()

    def samples(self, tag, restated=False, unit="decanter1"):
        """A tag's values so far, with None for a bad one."""
        with open_log(self.location) as log:
            records = parsed(log, "live", "measurements", unit)
        return [
            record["values"][tag]
            if "values" in record
            else record["value"]
            if record["quality"] == "good"
            else None
            for record in records
            if tag in record.get("values", [record.get("tag")]) and record.get("restated", False) == restated
        ]

    def receives(self, tag, value, restated=False, unit="decanter1"):
        wait_for(lambda: value in self.samples(tag, restated, unit), f"{tag} = {value}")

    def records(self):
        with open_log(self.location) as log:
            return stored(log, "live", "measurements", "decanter1")

    def ticks(self):
        """A twin's readings by time and tag, with None for none. It must reject nothing."""
        config = parse_plant(self.plant.read_text()).units["decanter1"]
        twin, ticks = Processor("decanter1", config), {}
        on_tick, tags = twin.aligner.on_tick, [channel.tag for channel in config.channels()]

        def note(time, position, readings, *rest):
            ticks[time] = {tag: x if x == x else None for tag, x in zip(tags, readings, strict=True)}
            on_tick(time, position, readings, *rest)

        twin.aligner.on_tick = note
        rejected = twin.process(self.records()).get("rejected", [])
        assert rejected == [], rejected
        return ticks

    def __exit__(self, *_):
        self._stop.set()
        if self._thread:
            self._thread.join(DEADLINE)
            assert not self._thread.is_alive()
