"""A clock that is wrong for a while costs a while, and somebody is told."""

import json

import pytest

from streams.events import measurements
from streams.events.archive import Archive, time_of
from streams.events.views import view_at
from streams.log import open_log
from streams.processor import Processor
from tests.streams.support import START, assert_exactly_once, derive, run_records, simulated_unit
from tests.twin.support import configure

CONFIG = configure("decanter", learn_for="20min")
PERIOD, MINUTE, DAY = 10_000, 60_000, 86_400_000
RIGHT = simulated_unit(CONFIG, 900)


def shifted(records, shift):
    decoded = map(measurements.decode, records)
    return [measurements.encode(time + shift, values) for time, values, _ in decoded]


def with_excursion(at, count, shift):
    """Some records are dated wrongly, and the others rightly."""
    return [*RIGHT[:at], *shifted(RIGHT[at : at + count], shift), *RIGHT[at + count :]]


def events(records, stream, config=CONFIG):
    return [json.loads(event) for event in derive("unit", config, records)[stream]]


def warnings(records, config=CONFIG):
    return [event for event in events(records, "alerts", config) if event["severity"] != "info"]


@pytest.mark.parametrize("shift", [5 * MINUTE, 50 * MINUTE, 21 * DAY])
@pytest.mark.parametrize(("at", "count"), [(0, 5), (1, 3), (300, 1), (300, 2), (300, 5), (300, 20)])
def test_the_twin_follows_the_plant_again_within_five_periods(at, count, shift):
    if at < 2 and shift < DAY:
        at += 5  # a run's very first time has nothing to be held against
    records = with_excursion(at, count, shift)[:400]
    ticks = events(records, "estimates")
    back = START + (at + count + 5) * PERIOD
    following = {time_of(tick) for tick in ticks if tick["position"] > at + count}
    assert following >= set(range(back, START + 399 * PERIOD, PERIOD))
    assert len(events(records, "rejected")) <= count + 2


def test_a_long_excursion_is_taken_back_too():
    ticks = events(with_excursion(200, 300, 21 * DAY), "estimates")
    assert [time_of(tick) for tick in ticks[-390:]] == [START + n * PERIOD for n in range(509, 899)]


@pytest.mark.parametrize("shift", [50 * MINUTE, 365 * DAY])
def test_an_excursion_is_marked_and_spoils_nothing(shift, location, run):
    with open_log(location, create=True) as log:
        plant = run_records(log, run, CONFIG, with_excursion(60, 6, shift))
        assert_exactly_once(log, run, plant)
        archive, latest = Archive(log, run, "unit"), log.snapshots(run, ["unit"])["unit"]
        ticks = list(archive.events("estimates"))
        told = [event for event in archive.events("alerts") if event["severity"] != "info"]
        views = [view_at(archive, latest, START + n * PERIOD) for n in (30, 63, 100, 800)]
    assert [time_of(tick) for tick in ticks] == [START + n * PERIOD for n in range(899)]
    assert [(event["alert"], event["state"]) for event in told] == [
        ("clock_excursion", "firing"),
        ("clock_excursion", "resolved"),
    ]
    assert [view["estimates"] for view in views] == [ticks[n]["values"] for n in (30, 63, 100, 800)]
    undisturbed = events(RIGHT[:60] + RIGHT[68:], "estimates")
    assert [tick["values"] for tick in ticks] == [tick["values"] for tick in undisturbed]


def test_going_back_survives_a_restart_after_every_record():
    records = with_excursion(20, 5, 21 * DAY)[:40]
    processor, found = Processor("unit", CONFIG), []
    for record in records:
        found += processor.process([record]).get("estimates", [])
        processor = Processor.restore("unit", processor.snapshot())
    assert found == derive("unit", CONFIG, records)["estimates"]


def test_a_shutdown_of_weeks_lets_the_clock_jump():
    records = RIGHT[:300] + shifted(RIGHT[300:], 21 * DAY)
    assert time_of(events(records, "estimates")[-1]) == START + 21 * DAY + 898 * PERIOD
    assert events(records, "rejected") == []
    assert not any(event["alert"].startswith("clock") for event in warnings(records))


def test_a_gateway_that_fills_in_an_outage_does_not_turn_the_clock_back():
    records = RIGHT[:100] + RIGHT[300:500] + RIGHT[100:120] + RIGHT[500:]
    times = [time_of(tick) for tick in events(records, "estimates")]
    assert times == sorted(set(times))


def two_gateways(skew):
    """The torque comes through one, and the speed through another whose clock is off."""
    for time, values, _ in map(measurements.decode, RIGHT):
        yield measurements.encode(time, {"torque": values["torque"]})
        yield measurements.encode(time + skew, {"diff_speed": values["diff_speed"]})


@pytest.mark.parametrize(("skew", "lost"), [(-4 * MINUTE, "diff_speed"), (4 * MINUTE, "torque")])
def test_a_skew_is_told_with_its_tags_and_the_lateness_that_cures_it(skew, lost):
    records = list(two_gateways(skew))
    (told,) = [event for event in warnings(records) if event["alert"] == "clock_skew"]
    assert f"samples of {lost} are dated up to 4 min behind" in told["message"]
    cure = told["message"].split('lateness = "')[1].split('"')[0]
    assert events(records, "rejected", configure("decanter", lateness=cure)) == []


def test_epoch_seconds_are_told_and_small_milliseconds_keep_their_meaning():
    def dated(times):
        return [json.dumps({"time": t, "values": {"torque": 2700, "diff_speed": 5}}).encode() for t in times]

    seconds = dated(range(START // 1000, START // 1000 + 100, 10))
    (told,) = warnings(seconds)
    assert told["alert"] == "records_rejected"
    assert "epoch seconds" in told["message"]
    assert events(seconds, "estimates") == []
    assert warnings(seconds + RIGHT)[-1]["state"] == "resolved"
    assert events(dated(range(0, 100_000, PERIOD)), "estimates")[1]["time"] == "1970-01-01T00:00:10Z"


@pytest.mark.parametrize("spoil", [lambda _: b"{", lambda record: record.replace(b"torque", b"TQ")])
def test_a_large_share_of_rejects_is_told_for_any_reason_and_a_small_one_is_not(spoil):
    def told(every):
        records = [spoil(one) if 100 < n < 500 and n % every == 0 else one for n, one in enumerate(RIGHT)]
        return [event["state"] for event in warnings(records) if event["alert"] == "records_rejected"]

    assert told(1) == told(2) == ["firing", "resolved"]
    assert told(25) == []
