"""Aligning by the block must give what aligning by the record gives, to the byte."""

import json
import random

import numpy as np

from streams import blocks
from streams.processor import Processor
from tests.streams.support import START
from twin.plant import parse_plant

PLANT = """
[units.unit]
kind = "decanter"
period = "{period}s"
lateness = "{lateness}s"
running = {{ tag = "F", above = 1 }}
[units.unit.tags]
torque = {{ tag = "T", unit = "kNm" }}
diff_speed = {{ tag = "D", max_age = "{max_age}s" }}
"""
LEVELS = {"T": 2.7, "D": 4.0, "F": 19.0}


def oddity(chance, time):
    """A record that no block may take."""
    return chance.choice(
        [
            {"time": stamp(time - 900_000), "values": {"T": 2.0}},
            {"time": stamp(time + 10**10), "values": {"T": 2.0}},
            {"time": stamp(time), "values": {"T": -1e9}},
            {"time": stamp(time + 1), "values": {"T": "I/O timeout"}},
            {"time": stamp(time + 1), "values": {"t": 2.5, "other": 1.0}},
            {"time": stamp(time + 1), "values": {"D": 4.5}, "quality": "bad"},
            {"time": stamp(time + 1), "values": {"T": 9.0, "D": 4.5}, "restated": True},
            {"time": stamp(time + 1), "values": {}, "end": True},
            {"time": stamp(time + 60_000), "journal": {"action": "lab", "signal": "diff_speed", "value": 3}},
        ]
    )


def stamp(time):
    return f"{np.datetime64(time, 'ms')}Z"


def rough(chance, period):
    """Tags come and go, samples are bad, and steps are uneven."""
    time, records = START, []
    shares = {tag: chance.choice([1, 0.9, 0.3, 0.02]) for tag in LEVELS}
    steps = chance.choice([[period], [period // 4], [1, period // 2, period + 1, 3 * period]])
    while len(records) < 3000:
        time += chance.choice(steps) if chance.random() > 0.0003 else 400 * period
        sent = [tag for tag in LEVELS if chance.random() < shares[tag] or not records]
        values = {
            tag: LEVELS[tag] * chance.gauss(1, 0.01) if chance.random() > 0.01 else None for tag in sent
        }
        records.append({"time": stamp(time), "values": values})
        if chance.random() < 0.0007:
            records.append(oddity(chance, time))
    return [json.dumps(record).encode() for record in records]


def taken(config, records, most_ticks):
    processor, snapshots = Processor("unit", config), []
    while processor.position < len(records) or processor.aligner.unclosed:
        processor.take(records[processor.position : processor.position + 700], most_ticks)
        snapshots.append(processor.snapshot())
    return processor.events(), snapshots


def test_blocks_give_the_same_events_and_state_as_single_records(monkeypatch):
    align, outcomes = blocks.align, []

    def counted(*arguments):
        outcomes.append(align(*arguments))
        return outcomes[-1]

    monkeypatch.setattr(blocks, "SIZE", 100)
    for seed in range(16):
        chance = random.Random(seed)
        period = chance.choice([2, 10])
        keys = {"lateness": chance.choice([0, 5, 60]), "max_age": chance.choice([period, 45, 3600])}
        config = parse_plant(PLANT.format(period=period, **keys)).units["unit"]
        records, most_ticks = rough(chance, period * 1000), chance.choice([150, 10**6])
        monkeypatch.setattr(blocks, "align", counted)
        by_block = taken(config, records, most_ticks)
        monkeypatch.setattr(blocks, "align", lambda *_: False)
        assert by_block == taken(config, records, most_ticks), seed
    assert 0.3 < sum(outcomes) / len(outcomes) < 0.9  # both ways were taken, and often
