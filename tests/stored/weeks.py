"""Four weeks of each kind's simulated plant, in which every detector and every journal action has its turn.

The records are stored, so that they don't change with a simulator. `python -m tests.stored.weeks` writes
those that are missing.
"""

import gzip
import json
import math
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from streams.events import journal, measurements
from tests.streams.support import START
from tests.twin.support import MODES, configure, simulate
from twin.spec import schema
from twin.spec.quantities import DAY

FOLDER = Path(__file__).parent / "weeks"
DAYS, PERIOD = 28, "10min"
WANDERS = {"wanders": True, "k12_reference": 0.1, "k3_reference": 3.0, "ph_sd": 0.01, "process_sd": 0.0001}
CASES = {  # the kind, its keys, the outputs' fault, and their healthy wander over days
    "decanter": ("decanter", {"modes": {"low_feed": MODES["low_feed"]}}, 2400, 150),
    "decanter-limit": ("decanter", {"tau0_band": 0.1}, 1500, 0),
    "column": ("column", {}, 14, 0.8),
    "separator": ("separator", {"min_density": 1.056}, -0.009, 0.0005),
    "wtp": ("wtp", {"ph_sd": 0.01, "process_sd": 0.0001}, -0.04, 0),
    "wtp-wanders": ("wtp", WANDERS, -0.07, 0.004),
    "signal": ("signal", {"level_band": 0.05}, 15, 0),
    "signal-auto": ("signal", {"level_band": "auto"}, 25, 0.5),
}


def stored(name):
    """The unit's configuration, as plain data, and its records."""
    case = json.loads(gzip.decompress((FOLDER / f"{name}.json.gz").read_bytes()))
    return case["plant"], [record.encode() for record in case["records"]]


def position_at(records, day):
    """How many of the records come before this day."""
    time = measurements.rfc3339(START + round(1000 * DAY * day))
    return next(place for place, record in enumerate(records) if json.loads(record)["time"] >= time)


def _fault(day):
    """In units of the case's fault: a pulse, a step that grows, a calibration, and a ramp."""
    pulse = (day >= 8.3) & (day < 8.33)
    step = ((day >= 9.4) & (day < 10.4)) + 1.2 * ((day >= 9.9) & (day < 10.4))
    return pulse + step + 0.5 * (day >= 13.5) + 2 * np.clip((day - 17) / 9, 0, 1)


def _made(kind, keys, fault, wander):
    keys = {"period": PERIOD, "running": {"tag": "on", "above": 0.5}, **keys}
    config, rng = configure(kind, **keys), np.random.default_rng(1)
    signals = simulate(config, DAYS * DAY).signals
    day = np.arange(0, DAYS * DAY, config.period) / DAY
    outputs = [name for name, signal in config.SIGNALS.items() if signal.measured]
    inputs = [name for name in config.tags if name not in outputs]
    ranges = {x: [float(signals[x].min()) - 0.01, float(signals[x].max()) + 0.01] for x in inputs[:1]}
    config = configure(kind, **keys, fitted={"range": ranges})
    slow = lfilter([math.sqrt(1 - 0.997**2)], [1, -0.997], rng.normal(size=len(day)))
    for name in outputs:
        x = signals[name] = signals[name] + fault * _fault(day) + wander * slow
        x[(day >= 14.5) & (day < 14.9)] = x[day >= 14.5][0]  # stuck
        x[(day >= 15.2) & (day < 15.4)] = math.nan
    for name, (low, high) in ranges.items():
        signals[name][(day >= 16) & (day < 16.05)] = high + 2 * max(high - low, high / 4)
    signals["on"] = 1.0 * ((day < 11.5) | (day >= 11.7))
    probe, drift = outputs[0], f"{next(iter(config.bands()))}_drift"
    reading = float(signals[probe][day >= 13.2][0])
    sample = reading + 2 * (config.tolerance(probe) or reading / 10)
    entries = [
        (9.6, {"action": "note", "text": "Looking into it"}),
        (9.7, {"action": "ack", "alert": drift}),
        (9.8, {"action": "shelve", "alert": drift, "until": 10.1}),
        (12.2, {"action": "maintenance", "until": 12.4}),
        (13.2, {"action": "lab", "signal": probe, "value": sample}),
        (13.5, {"action": "calibrated", "signal": probe}),
        (26.5, {"action": "relearn"}),
    ]
    records = []
    for tick, now in enumerate(day):
        time = START + tick * config.period.ms
        while entries and entries[0][0] <= now:
            _, entry = entries.pop(0)
            until = {"until": START + round(1000 * DAY * entry["until"])} if "until" in entry else {}
            records.append(journal.encode(entry | until | {"time": time}))
        values = {channel.tag: signals[channel.tag][tick] for channel in config.channels()}
        values = {tag: None if math.isnan(x) else float(f"{x:.5g}") for tag, x in values.items()}
        records.append(measurements.encode(time, values))
    return {"plant": schema.to_data(config), "records": [record.decode() for record in records]}


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for name, case in CASES.items():
        if not (file := FOLDER / f"{name}.json.gz").exists():
            file.write_bytes(gzip.compress(json.dumps(_made(*case)).encode(), mtime=0))
