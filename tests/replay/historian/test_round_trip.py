"""Random samples, saved in a random way by Python's own csv and strftime, come back as they were."""

import csv
import gzip
import io
from collections import Counter
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from unittest.mock import patch
from zoneinfo import ZoneInfo

import polars as pl
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from replay.historian import from_frames, sorting
from replay.historian import history as history_module
from replay.historian.files import decoding
from tests.replay.historian.support import history, workbook, write

TAGS = [
    "DEC1.TORQUE",
    "FIC-101/PV",
    "Température cuve",
    "Füllstand, Tank 2",
    "pH",
    "AI\\7",
    'Pipe 6"',
    "21TT004",
]
SPELLINGS = {
    "iso": lambda t: t.isoformat(),
    "plain": lambda t: f"{t:%Y-%m-%d %H:%M:%S}",
    "dots": lambda t: f"{t:%d.%m.%Y %H:%M:%S}",
    "american": lambda t: f"{t.month}/{t.day}/{t.year} {t:%I:%M:%S %p}",
    "pi": lambda t: f"{t:%d-%b-%y %H:%M:%S}",
    "words": lambda t: f"{t:%B %d, %Y %H:%M:%S}",
    "epoch": lambda t: str(round(t.timestamp() * 1000)),
    "serial": lambda t: repr((t.replace(tzinfo=None) - datetime(1899, 12, 30)) / timedelta(days=1)),
}
numbers = st.one_of(st.integers(-5000, 5000).map(lambda n: n / 8), st.floats(-9e3, 1e12), st.none())


@st.composite
def data(draw):
    """Samples by time and tag. The first day is past the 12th, and the first value shows its decimal mark."""
    tags = draw(st.lists(st.sampled_from(TAGS), min_size=1, max_size=4, unique=True))
    time = datetime(
        draw(st.integers(2001, 2035)), draw(st.sampled_from([1, 5, 7, 12])), 20, 12, 7, tzinfo=UTC
    )
    found = {(time, tag): 0.5 for tag in tags}
    for step in draw(st.lists(st.integers(1, 90_000), min_size=1, max_size=12)):
        time += timedelta(seconds=step)
        found |= {
            (time, tag): draw(numbers) for tag in draw(st.sets(st.sampled_from(tags), min_size=1).map(sorted))
        }
    return tags, found


def table(draw, tags, found, stamp, number):
    def cell(value):
        return (
            draw(st.sampled_from(["Bad", "NaN", "I/O Timeout", "-9999"])) if value is None else number(value)
        )

    order = draw(st.sampled_from([1, -1]))
    layout = draw(st.sampled_from(["wide", "long", "pairs"]))
    if layout == "pairs":
        columns = [[(stamp(t), cell(x)) for (t, n), x in found.items() if n == tag][::order] for tag in tags]
        rows = [
            [x for c in columns for x in (c[n] if n < len(c) else ("", ""))]
            for n in range(max(map(len, columns)))
        ]
        return [[x for tag in tags for x in ("Time", tag)], *rows]
    if layout == "wide":
        stamps = sorted({time for time, _ in found})[::order]
        rows = [["Timestamp", *tags]]
        rows += [
            [stamp(t), *(cell(found[t, tag]) if (t, tag) in found else "" for tag in tags)] for t in stamps
        ]
    else:
        good, bad = draw(st.sampled_from([("Good", "Bad"), ("192", "0")]))
        rows = [["Time", "Tag", "Value", "Quality"]]
        rows += draw(
            st.permutations(
                [[stamp(t), n, number(x or 0), bad if x is None else good] for (t, n), x in found.items()]
            )
        )
    places = draw(st.permutations(range(len(rows[0]))))
    return [[row[at] for at in places] for row in rows]


def is_daily(found, tag):
    """Serial numbers a day or more apart could as well count seconds, and are refused."""
    steps = [later - time for time, later in pairwise(time for time, name in found if name == tag)]
    return bool(steps) and min(steps) >= timedelta(hours=23)


def as_text(draw, rows, separator):
    quoting = draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    ending = draw(st.sampled_from(["\n", "\r\n", "\r"]))
    csv.writer(out := io.StringIO(), delimiter=separator, quoting=quoting, lineterminator=ending).writerows(
        rows
    )
    content = out.getvalue().encode(
        draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]))
    )
    return gzip.compress(content) if draw(st.booleans()) else content


@settings(max_examples=200)
@given(data(), st.data())
def test_any_layout_gives_the_samples_back(tmp_path_factory, given_data, choices):
    (tags, found), draw, folder = given_data, choices.draw, tmp_path_factory.getbasetemp()
    zone = draw(st.sampled_from(["UTC", "Europe/Oslo", "America/St_Johns"]))
    spell, mark = SPELLINGS[draw(st.sampled_from(list(SPELLINGS)))], draw(st.sampled_from(".,"))
    assume(spell is not SPELLINGS["serial"] or not any(is_daily(found, tag) for tag in tags))
    rows = table(
        draw, tags, found, lambda t: spell(t.astimezone(ZoneInfo(zone))), lambda x: repr(x).replace(".", mark)
    )
    rows = (
        draw(st.sampled_from([[], [["Trend export"], []], [["Made", "2036-01-01 10:00"], ["By", "Ann"]]]))
        + rows
    )
    if draw(st.booleans()):
        rows.insert(draw(st.integers(0, len(rows))), [])
    separator = draw(st.sampled_from([",", ";", "\t", "|", None]))
    path = (
        write(folder, as_text(draw, rows, separator)) if separator else workbook(folder / "a.xlsx", Data=rows)
    )
    with (
        patch.object(decoding, "BLOCK_BYTES", draw(st.sampled_from([2**22, 300]))),
        history(path, timezone=zone) as read,
    ):
        assert pl.concat(read.chunks()).rows() == [(*key, found[key]) for key in sorted(found)]


sample = st.tuples(st.integers(0, 25), st.sampled_from("abc"), st.sampled_from([None, 1.0, 2.0]))


@given(
    st.lists(st.lists(sample, min_size=1, max_size=30), min_size=1, max_size=5),
    st.sets(st.sampled_from("abc")),
)
def test_sorting_and_settling_agree_with_a_dictionary(blocks, wanted):
    def frame(rows):
        return pl.DataFrame(
            rows, {"time": pl.Datetime("us", "UTC"), "tag": pl.String, "value": pl.Float64}, orient="row"
        )

    rows = [row for block in blocks for row in block]
    standing = sorted({row[:2]: row for row in rows}.values())
    with patch.multiple(sorting, STRIDE=3, WINDOW=2), patch.object(history_module, "CHUNK", 4):
        found, tidy = from_frames(map(frame, blocks)), from_frames([frame(standing)])
        chunks = list(found.chunks(wanted))
        assert [row for x in chunks for row in x.rows()] == frame(
            [x for x in standing if x[1] in wanted]
        ).rows()
        assert [x.rows() for x in chunks] == [x.rows() for x in tidy.chunks(wanted)]
        assert sum(x["time"].n_unique() for x in chunks) == len({x[0] for x in standing if x[1] in wanted})
        assert (
            found.fingerprint
            == tidy.fingerprint
            != from_frames([frame([*standing, (99, "a", 1.0)])]).fingerprint
        )
    read, distinct, kept = (Counter(row[1] for row in x) for x in (rows, set(rows), standing))
    for tag, summary in found.tags.items():
        own = frame([row for row in standing if row[1] == tag])
        assert (summary.first, summary.last) == (own["time"][0], own["time"][-1])
        assert (summary.good, summary.bad) == (own["value"].count(), own["value"].null_count())
        assert (summary.repeated, summary.conflicts) == (read[tag] - distinct[tag], distinct[tag] - kept[tag])
    assert set(found.tags) == set(read)
