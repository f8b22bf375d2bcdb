"""The checks that every kind of unit passes, from measurement records to derived events."""

import json
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streams.events import measurements
from streams.processor import Processor
from tests.streams.support import PLANT, START, derive, simulated
from tests.twin.support import MODES, configure
from twin import kinds
from twin.plant import Plant

VARIANTS = {
    "decanter": ("decanter", {"modes": MODES}),
    "decanter-paper": ("decanter", {"modes": MODES, "estimator": "paper", "selector": "paper"}),
    "decanter-no-modes": ("decanter", {}),
    "column": ("column", {}),
    "separator": ("separator", {}),
    "separator-notch": ("separator", {"ripple_filter": "notch", "preset": "paper"}),
    "wtp": ("wtp", {}),
    "wtp-bias-pairs": ("wtp", {"learn_bias": True, "ion_pairs": True}),
    "wtp-cascade": ("wtp", {"estimator": "cascade", "particles": 50}),
    "wtp-paper": ("wtp", {"estimator": "paper", "particles": 30}),
    "signal": ("signal", {}),
}
variants = pytest.mark.parametrize("variant", VARIANTS)


def unit(variant, **more):
    """It has a `running` tag and every optional signal, and learns its references quickly."""
    kind, keys = VARIANTS[variant]
    signals = kinds.find(kind).config.SIGNALS
    period = configure(kind, **keys, **more).period
    return configure(
        kind, signals, running={"tag": "on", "above": 0.5}, learn_for=f"{40 * period}s", **keys, **more
    )


def clean(config, ticks):
    return simulated(Plant(PLANT.site, {"unit": config}), ticks * config.period)["unit"]


def rough(config, ticks):
    """With a stop, a gap, bad samples, garbage, repeats, late samples and a wild date."""
    chance, records = random.Random(0), []
    for tick, record in enumerate(clean(config, ticks)):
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


def assert_sound(config, events):
    for event in map(json.loads, events["setpoints"]):
        advice = event["values"]
        assert all((value is not None) == (event["status"] == "ok") for value in advice.values())
        for name, value in ((name, value) for name, value in advice.items() if not name.endswith("_change")):
            low, high = getattr(config, f"{name.removesuffix('_target')}_limits")
            assert value is None or low <= value <= high
    assert not any(b"NaN" in event or b"Infinity" in event for event in events["estimates"])
    assert not any(b"twin_failed" in event for event in events["alerts"])


def test_every_kind_is_checked():
    assert {kind for kind, _ in VARIANTS.values()} == set(kinds.BUILT_IN)


@variants
def test_the_same_bytes_for_any_batch_size_and_a_restart_after_every_record(variant):
    config = unit(variant)
    records = rough(config, 260)
    whole = in_pieces(config, records, len(records), restart=False)
    assert {"estimates", "modes", "alerts", "rejected"} <= set(whole[0])
    for size, restart in ((1, True), (1, False), (7, False), (64, True)):
        assert in_pieces(config, records, size, restart) == whole


@variants
@pytest.mark.parametrize("period", [None, "5min", "1h"])
def test_it_advises_within_limits_and_stops_at_any_period(variant, period):
    config = unit(variant, **({"period": period} if period else {}))
    events = derive("unit", config, rough(config, 400))
    assert_sound(config, events)
    assert "stopped" in [json.loads(event)["mode"] for event in events["modes"]]
    if config.SETPOINTS:
        assert {"ok", "warming_up", "stopped"} <= {
            json.loads(event)["status"] for event in events["setpoints"]
        }
    last = json.loads(events["estimates"][-1])["values"]
    assert all(value is not None for name, value in last.items() if name != "minutes_left")


@variants
@settings(max_examples=15)
@given(data=st.data())
def test_no_input_gives_nan_or_advice_outside_its_limits(variant, data):
    config = unit(variant, warm_up="0s")
    values = {
        channel.tag: st.floats(*channel.valid) | st.sampled_from([*channel.valid, 0.0, 1.0, None, 1e300])
        for channel in config.channels()
    }
    spells = data.draw(st.lists(st.tuples(st.fixed_dictionaries(values), st.integers(1, 12)), max_size=8))
    samples = [sample | {"on": 1.0} for sample, ticks in spells for _ in range(ticks)]
    records = [measurements.encode(START + i * config.period.ms, sample) for i, sample in enumerate(samples)]
    assert_sound(config, derive("unit", config, records))


@variants
def test_memory_does_not_grow(variant):
    """A restart from the snapshot is exact, so the snapshot is all that the unit remembers."""
    config = unit(variant)
    records, processor, sizes = rough(config, 4000), Processor("unit", config), []
    for part in (records[:500], records[500:]):
        processor.process(part)
        sizes.append(len(processor.snapshot()))
    assert sizes[1] < 1.2 * sizes[0] + 500


def test_a_twin_that_breaks_down_raises_an_alert_and_starts_afresh(monkeypatch):
    config = unit("decanter")
    records, processor = clean(config, 100), Processor("unit", config)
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
    records = clean(unit("column"), 200)
    every, tenth = (derive("unit", unit("column", emit_every=n), records) for n in (1, 10))
    assert tenth["estimates"] == every["estimates"][::10]
    assert tenth["modes"] == every["modes"]
