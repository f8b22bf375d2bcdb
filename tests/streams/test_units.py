"""Every kind of unit, from measurement records to derived events. `twin.checks` has the rest."""

import json
import random

import pytest

from streams.events import measurements
from streams.processor import Processor
from tests.streams.support import derive, simulated_unit
from tests.twin.support import VARIANTS, configure
from twin import kinds

variants = pytest.mark.parametrize("variant", VARIANTS)


def unit(variant, **more):
    """It has a `running` tag and every optional signal, and learns its references quickly."""
    kind, keys = VARIANTS[variant]
    signals = kinds.find(kind).config.SIGNALS
    period = configure(kind, **keys, **more).period
    return configure(
        kind, signals, running={"tag": "on", "above": 0.5}, learn_for=f"{40 * period}s", **keys, **more
    )


def rough(config, ticks):
    """With a stop, a gap, bad samples, garbage, repeats, late samples and a wild date."""
    chance, records = random.Random(0), []
    for tick, record in enumerate(simulated_unit(config, ticks)):
        time, values, _ = measurements.decode(record)
        values = {tag: None if chance.random() < 0.02 else value for tag, value in values.items()}
        if not 150 < tick < 170:
            records.append(measurements.encode(time, values | {"on": float(not 100 < tick < 115)}))
        if chance.random() < 0.05:
            late, wild = (measurements.encode(time + shift, values) for shift in (-3_600_000, 10**11))
            records.append(chance.choice([b"{", records[-1], late, wild]))
    return records


def in_pieces(config, records, size, restart):
    processor, events = Processor("unit", config), {}
    for i in range(0, len(records), size):
        for stream, some in processor.process(records[i : i + size]).items():
            events.setdefault(stream, []).extend(some)
        if restart:
            processor = Processor.restore("unit", processor.snapshot())
    return events, processor.snapshot()


@variants
def test_the_same_bytes_for_any_batch_size_and_with_restarts(variant):
    config = unit(variant)
    records = rough(config, 260)
    whole = in_pieces(config, records, len(records), restart=False)
    assert {"estimates", "modes", "alerts", "rejected"} <= set(whole[0])
    for size, restart in ((3, True), (1, False)):
        assert in_pieces(config, records, size, restart) == whole


def test_the_snapshot_does_not_grow():
    """A restart from the snapshot is exact, so the snapshot is all that the unit remembers."""
    config = unit("decanter")
    records, processor, sizes = rough(config, 8000), Processor("unit", config), []
    for part in (records[:2000], records[2000:]):
        processor.process(part)
        sizes.append(len(processor.snapshot()))
    assert sizes[1] < 1.2 * sizes[0] + 500


def test_sparse_records_give_the_same_events_in_bounded_shares():
    config = unit("column")
    records, processor, events = simulated_unit(config, 3000)[::600], Processor("unit", config), []
    whole = derive("unit", config, records)["estimates"]
    while records or processor.unfinished:
        del records[: processor.take(records, 250).records]
        events.append(processor.events().get("estimates", []))
        processor = Processor.restore("unit", processor.snapshot())
    assert max(map(len, events)) == 250
    assert [event for share in events for event in share] == whole


def test_a_twin_that_breaks_down_raises_an_alert_and_starts_afresh(monkeypatch):
    config = unit("decanter")
    records, processor = simulated_unit(config, 100), Processor("unit", config)
    processor.process(records[:50])
    monkeypatch.setattr(processor.unit.twin, "step", lambda values: 1 / 0)
    events = processor.process(records[50:])
    alerts = [(alert["alert"], alert["state"]) for alert in map(json.loads, events["alerts"])]
    assert alerts == [("twin_failed", "firing"), ("twin_failed", "resolved")]
    assert [json.loads(events["setpoints"][i])["status"] for i in (0, 1, -1)] == [
        "failed",
        "warming_up",
        "ok",
    ]


def test_emit_every_thins_the_same_events():
    records = simulated_unit(unit("column"), 200)
    every, tenth = (derive("unit", unit("column", emit_every=n), records) for n in (1, 10))
    assert tenth["estimates"] == every["estimates"][::10]
    assert tenth["modes"] == every["modes"]
