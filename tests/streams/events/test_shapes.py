"""The scan against Python's own JSON and time parsers."""

import json
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streams.events.shapes import shapes

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
numbers = st.integers(-(10**15), 10**15) | st.floats(-1e30, 1e30)
words = st.sampled_from(
    ["ok", "", 'a"1', "\\", "12", "-3.5", "2026-05-08", "τ0 is 5\n", '\\"', "2026-05-08T06:00"]
)
leaves = numbers | words | st.none() | st.booleans()
documents = st.dictionaries(words, leaves | st.dictionaries(words, leaves, max_size=3), max_size=3)


def unscanned(records):
    def row(part, place):
        if isinstance(part, dict):
            return {key: row(value, place) for key, value in part.items()}
        return part[place].item() if isinstance(part, np.ndarray) else part

    found = [None] * len(records)
    for rows, fields in shapes(records):
        for place, number in enumerate(rows):
            found[number] = row(fields, place)
    return found


def near(part):
    if isinstance(part, dict):
        return {key: near(value) for key, value in part.items()}
    return pytest.approx(part, rel=1e-14, abs=1e-280) if type(part) in (int, float) else part


@given(st.lists(documents, max_size=20), st.sampled_from([None, 1]), st.booleans())
def test_any_records_read_as_json_reads_them(some, indent, escaped):
    records = [json.dumps(one, indent=indent, ensure_ascii=escaped).encode() for one in some]
    assert unscanned(records) == [near(one) for one in some]


@given(st.lists(st.floats(1e-9, 1e15) | st.floats(-1e15, -1e-9), min_size=1))
def test_seven_digits_are_exact_and_make_one_shape(values):
    records = [b'{"x":%.7g}' % value for value in values]
    ((_, fields),) = shapes(records)
    assert fields["x"].tolist() == [json.loads(record)["x"] for record in records]


@given(
    st.datetimes(datetime(1900, 1, 2), datetime(8999, 1, 1)),
    st.integers(-720, 840),
    st.sampled_from(["seconds", "milliseconds", "microseconds"]),
    st.sampled_from("T t"),
)
def test_a_time_is_read_with_its_offset(time, minutes, precision, separator):
    text = time.replace(tzinfo=timezone(timedelta(minutes=minutes))).isoformat(separator, precision)
    expected = (datetime.fromisoformat(text) - EPOCH) // timedelta(milliseconds=1)
    assert unscanned([json.dumps({"t": text.replace("+00:00", "Z")}).encode()]) == [{"t": expected}]


@pytest.mark.parametrize(
    "bad",
    [
        b"01",
        b"1.",
        b"-",
        b"1e",
        b"1.2.3",
        b"1-2",
        b"1e999",
        b"NaN",
        b'"2026-02-29T00:00:00Z"',
        b'"open',
        b"\xff",
    ],
)
def test_a_broken_record_is_left_out_and_spoils_no_neighbour(bad):
    records = [b'{"x":1}', b'{"x":%s}' % bad, b'{"x":2}', b"", b'{"x":3', b"4}", b'{"x":5}']
    assert unscanned(records) == [{"x": 1}, None, {"x": 2}, None, None, None, {"x": 5}]
