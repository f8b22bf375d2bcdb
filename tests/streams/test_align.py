"""The rules of event time, one by one."""

import json
import math

import pytest

from streams.align import Aligner
from streams.events import measurements
from tests.streams.support import START
from tests.twin.support import configure

YEAR = 365 * 86_400


class Bench:
    """A decanter's aligner: a period of 10 s, `torque` measured and `diff_speed` held. Times are seconds."""

    def __init__(self, **keys):
        self.ticks, self.rejects, self.position = {}, [], 0
        self.aligner = Aligner(configure("decanter", **keys), self)

    def on_tick(self, time, position, readings, expired):
        self.ticks[(time - START) / 1000] = tuple(None if math.isnan(x) else x for x in readings)

    def on_reject(self, position, time, reason, detail, tags=()):
        self.rejects.append((position, reason))

    def on_leap(self, left, admitted):
        pass

    def on_late(self, late, record):
        return False

    def raw(self, record):
        self.position += 1
        self.aligner.push(self.position, record)

    def send(self, *seconds, end=False, **values):
        for second in seconds:
            self.raw(measurements.encode(START + round(second * 1000), values, end=end))
        return self


def test_ticks_are_multiples_of_the_period_and_close_after_the_lateness():
    bench = Bench(lateness="15s").send(3, 13, 23, 34.9, torque=1)
    assert list(bench.ticks) == [10]
    assert list(bench.send(35, torque=1).ticks) == [10, 20]
    assert list(bench.send(35, end=True).ticks) == [10, 20, 30]


def test_an_input_is_held_and_an_output_counts_only_when_fresh():
    bench = (
        Bench().send(0, torque=5, diff_speed=2).send(25, torque=6).send(40, diff_speed=4).send(40, end=True)
    )
    assert bench.ticks == {0: (5, 2), 10: (None, 2), 20: (None, 2), 30: (6, 2), 40: (None, 4)}


def test_a_hold_ends_at_max_age():
    bench = Bench(tags={"diff_speed": {"tag": "diff_speed", "max_age": "20s"}})
    bench.send(0, diff_speed=2).send(10, 20, 30, 40, torque=1)
    assert [speed for _, speed in bench.ticks.values()] == [2, 2, 2, None]


def test_a_bad_sample_ends_the_hold_whatever_it_carries():
    bench = Bench().send(0, diff_speed=2)
    bench.raw(
        json.dumps({"time": START + 20_000, "tag": "diff_speed", "value": 2, "quality": "bad"}).encode()
    )
    assert [speed for _, speed in bench.send(30, 40, torque=1).ticks.values()] == [2, 2, None, None]


def test_samples_out_of_order_count_until_their_tick_closes():
    bench = Bench(lateness="30s").send(0, 30, 40, torque=1).send(20, torque=7).send(5, torque=8)
    assert bench.send(60, torque=1).ticks[20] == (7, None)
    assert bench.rejects == [(5, "late")]


def test_an_exact_repeat_is_ignored():
    bench = Bench().send(0, 10, 20, 30, 0, 10, torque=1)
    assert (bench.rejects, bench.aligner.repeats) == ([], 2)


@pytest.mark.parametrize("before", [(), (0,), (0, 10, 20, 30)])
def test_one_wild_date_does_not_move_the_clock(before):
    bench = Bench().send(*before, YEAR, 40, 50, 60, 70, torque=1)
    assert max(bench.ticks) == 60
    assert bench.rejects == [(len(before) + 1, "future")]


def test_dates_that_agree_do_and_the_gap_costs_no_more_than_max_age():
    later = [10 * YEAR + second for second in (0, 10, 20, 30)]
    bench = Bench().send(0, 10, 20, *later, torque=1, diff_speed=2)
    assert bench.rejects == []
    assert list(bench.ticks)[-3:] == later[:3]
    assert len(bench.ticks) < 12 * 360 + 10


def test_values_are_converted_and_checked_in_the_tags_own_unit():
    bench = Bench(tags={"torque": {"tag": "torque", "unit": "kNm", "valid": [0, 10]}})
    bench.send(0, torque=2.5).send(10, torque=11).send(20, 30, torque=3)
    assert [torque for torque, _ in bench.ticks.values()] == [2500, None, 3000]
    assert bench.rejects == [(2, "out_of_range")]


@pytest.mark.parametrize(
    "time", ["2026-05-08T00:00:00Z", "2026-05-08T02:00:00+02:00", "2026-05-08T00:00:00.000000Z", START]
)
def test_spellings_of_a_time(time):
    assert measurements.decode(json.dumps({"time": time, "values": {}}).encode())[0] == START


@pytest.mark.parametrize(
    "record",
    [
        b"",
        b"null",
        b'{"time": 0}',
        b'{"values": {"torque": 1}}',
        b'{"time": "2026-05-08T00:00:00", "values": {"torque": 1}}',
        b'{"time": 1e300, "values": {"torque": 1}}',
        b'{"time": 0, "values": {"torque": NaN}}',
        b'{"time": 0, "values": {"torque": "high"}}',
        b'{"time": 0, "values": {"torque": 1}, "v": 2}',
        b'{"time": 0, "values": {}, "deep": ' + b"[" * 5000 + b"]" * 5000 + b"}",
    ],
)
def test_a_malformed_record_is_rejected(record):
    bench = Bench()
    bench.raw(record)
    assert bench.rejects == [(1, "malformed")]


def test_a_sample_dated_exactly_on_a_closed_tick_is_late():
    bench = Bench().send(0, 10, 20, 25, torque=1).send(20, diff_speed=2).send(20.001, diff_speed=3)
    assert bench.rejects == [(5, "late")]
    assert bench.send(30, 40, torque=1).ticks[30] == (1, 3)


def test_a_jump_takes_three_witnesses_and_two_are_refused():
    bench = Bench().send(0, 10, 20, YEAR, YEAR + 10, YEAR + 10, 30, 40, torque=1)
    assert max(bench.ticks) == 30
    assert bench.rejects == [(4, "future"), (5, "future"), (6, "future")]
    assert max(bench.send(YEAR, YEAR + 10, YEAR + 20, torque=1).ticks) == YEAR + 10
