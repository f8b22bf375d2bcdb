"""Simulated measurement records, and what an undisturbed twin derives from them."""

import json
from contextlib import closing

from replay.simulation import Simulation
from streams import runs
from streams.events import measurements
from streams.events.catalog import DERIVED
from streams.log.protocol import records
from streams.processor import Processor
from streams.runner import Worker
from tests.support import ROOT
from twin.plant import Plant, parse_plant

PLANT_FILE = ROOT / "twinctl" / "plant.toml"
PLANT = parse_plant(PLANT_FILE.read_bytes())
START = 1_778_198_400_000  # 2026-05-08T00:00:00Z


def as_records(stretches):
    return {
        unit: [
            measurements.encode(measurements.epoch_ms(time), dict(zip(tags.columns[1:], values, strict=True)))
            for time, *values in tags.iter_rows()
        ]
        for unit, tags, _ in stretches
    }


def simulated(plant, seconds, seed=0, start=START):
    return as_records(Simulation(plant, start, seed, 0.0).advance(start + round(seconds * 1000)))


def simulated_unit(config, ticks):
    return simulated(Plant(PLANT.site, {"unit": config}), ticks * config.period)["unit"]


def run_records(log, run, config, some_records):
    """Give a run's one unit this description and these records, and work until they are done."""
    plant = Plant(PLANT.site, {"unit": config})
    runs.register(log, run, plant)
    with closing(log.writer(run)) as writer:
        writer.append({"unit": some_records})
    Worker(log, run, plant.units).run(stop_if_idle=lambda: True)
    return plant


def derive(name, config, some_records):
    """Every derived stream of one unit, from one uninterrupted pass."""
    return {stream: [] for stream in DERIVED} | Processor(name, config).process(some_records)


def stored(log, run, stream, unit):
    return list(records(log.read(run, stream, [unit])))


def parsed(log, run, stream, unit):
    return [json.loads(event) for event in stored(log, run, stream, unit)]


def everything(log, run, units, streams=DERIVED):
    found = {unit: {stream: [] for stream in streams} for unit in units}
    for stream in streams:
        for batch in log.read(run, stream, units):
            found[batch.unit][stream] += batch.records
    return found


def processed(log, run, units):
    return sum(snapshot.position for snapshot in log.snapshots(run, units).values())


def assert_exactly_once(log, run, plant):
    """No event is lost, repeated or changed: the log holds what one pass over its measurements derives."""
    inputs, outputs = everything(log, run, plant.units, ["measurements"]), everything(log, run, plant.units)
    for unit, config in plant.units.items():
        expected = derive(unit, config, inputs[unit]["measurements"])
        assert expected["estimates"], f"{unit} never ticked"
        for stream in DERIVED:
            assert len(outputs[unit][stream]) == len(expected[stream]), (unit, stream)
            assert outputs[unit][stream] == expected[stream], (unit, stream)
