"""A plant with every kind of unit and some awkward names."""

import random
import re
from contextlib import closing

from streams import journal, runs
from streams.events import derived, measurements
from streams.runner import Worker
from tests.streams.support import PLANT_FILE, START
from twin.plant import parse_plant

SCRIPT, QUOTED = "<script>console.error(1)</script>", 'a"b\\ (c)'
PLANT_TEXT = (
    re.sub(r"(?m)^# (\w+_reference)", r"\1", PLANT_FILE.read_text(encoding="utf-8"))
    .replace("units.decanter1", f"units.'{SCRIPT}'")
    .replace("units.wtp1", f"units.'{QUOTED}'")
    .replace("low_feed", '"<img src=x onerror=console.error(2)>"')
    .replace('period = "1s"', 'period = "10s"')
    + '[units.bearing]\nkind = "signal"\nlevel_reference = 100\ntags = { value = "TEMP" }\n'
)


TANK = '[plant]\nname = "Works"\ntimezone = "Europe/Berlin"\n' + "".join(
    f'[units.{name}]\nkind = "signal"\nlevel_reference = 100\nlevel_band = 0.1\n'
    f'tags = {{ value = {{ tag = "{name}.LT", max_age = "5min" }} }}\n'
    for name in ("tank", "sump")
)

LABELLED = TANK.replace('kind = "signal"', 'kind = "signal"\nlabel = "<i>Day tank</i>"', 1).replace(
    '"tank.LT"', '"tank.LT", label = "<b>Level</b>", unit = "cm"'
)


def as_an_earlier_release(monkeypatch):
    """From now on, alerts are stored with only the fields of release 0.2, and with other words."""
    today, added = derived.alert, ("title", "tags", "value", "low", "high", "value_unit", "ended_by")

    def earlier(change):
        fields = today(change._replace(message=f"Old words: {change.state}."))
        return {name: value for name, value in fields.items() if name not in added}

    monkeypatch.setattr(derived, "alert", earlier)


class Works:
    """A run of two tanks, which a test feeds by the minute. Its wall clock follows the samples."""

    def __init__(self, log, run, text=TANK):
        self.log, self.run, self.plant, self.time = log, run, parse_plant(text), START
        self.noise = random.Random(0)
        runs.register(log, run, self.plant)

    def clock(self):
        return self.time / 1000

    def feed(self, minutes, **levels):
        """A level of None gives bad samples, which raise `sensor_stale`."""
        records = {unit: [] for unit in self.plant.units}
        for _ in range(minutes):
            self.time += 60_000
            for unit, config in self.plant.units.items():
                level = levels.get(unit, 100)
                value = level and level + self.noise.gauss(0, 0.5)
                records[unit].append(measurements.encode(self.time, {config.channels()[0].tag: value}))
        with closing(self.log.writer(self.run, "gateway")) as writer:
            writer.append(records, b"{}")
        return self

    def say(self, unit, action, **fields):
        journal.write(
            self.log, self.run, unit, self.plant.units[unit], {"action": action, **fields}, self.time
        )
        return self

    def work(self):
        Worker(self.log, self.run, self.plant.units).run(stop_if_idle=lambda: True)
        return self
