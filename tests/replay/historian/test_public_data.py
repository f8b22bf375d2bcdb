"""Real exports, each against a few lines of plain Python that know that one file."""

import csv
from datetime import UTC, datetime, timedelta

import pytest

from tests.replay.historian.support import history, samples

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def rows_of(path, separator=","):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return [row for row in csv.reader(file, delimiter=separator) if row and not row[0].startswith("#")]


def number(cell):
    try:
        return (
            float(cell.replace(",", "."))
            if float(cell.replace(",", ".")) != -9999 and cell != "NaN"
            else None
        )
    except ValueError:
        return None


def check(path, expected, **options):
    """`expected` is every (time, tag, cell) in the file's order."""
    expected = [(time, tag, number(cell)) for time, tag, cell in expected if cell.strip()]
    standing = sorted({row[:2]: row for row in expected}.values())
    with history(path, **options) as found:
        assert [row for chunk in found.chunks() for row in chunk.iter_rows()] == standing
        assert sum(x.good + x.bad + x.repeated + x.conflicts for x in found.tags.values()) == len(expected)


def iso(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


def american(text):
    return datetime.strptime(text + ":00" * (text.count(":") == 1), "%m/%d/%Y %H:%M:%S").replace(tzinfo=UTC)


def elapsed(text):
    return EPOCH + timedelta(seconds=float(text))


@pytest.mark.parametrize(
    ("name", "header", "first", "clock"),
    [
        ("canary-station-b/Tutorial_Station_B.csv", 0, 1, american),
        ("export-pi-bibmon/real_process_data.csv", 0, 1, iso),
        ("export-toa5-pecos/MET_2015_11_11.dat", 1, 4, american),
        ("logan-river-ph-drift/MainStreet2019.csv", 0, 1, iso),
        ("logan-river-ph-drift/MainStreet_ph_calib_dates.csv", 1, 2, iso),
        ("nab/ambient_temperature_system_failure.csv", 0, 1, iso),
        ("nab/machine_temperature_system_failure.csv", 0, 1, iso),
        ("tclab/2nd_order_mimo_data.txt", 0, 1, elapsed),
        ("tclab/energy_balance_mimo_data.txt", 0, 1, elapsed),
        ("tclab/data_step_test.csv", None, 0, elapsed),
    ],
)
def test_wide_files(shared, name, header, first, clock):
    rows = rows_of(path := shared / "data" / name)
    names = ["", "column2", "column3"] if header is None else [x.strip() for x in rows[header]]
    tags = {at: path.stem if x == "value" else x for at, x in enumerate(names) if at}
    tags = {at: x for at, x in tags.items() if x not in ("RECORD", "end") and not x.endswith("_qual")}
    stamped = ((clock(row[0]), row) for row in rows[first:])
    check(path, [(time, tag, row[at]) for time, row in stamped for at, tag in tags.items()])


@pytest.mark.parametrize(
    ("name", "interval", "headed"),
    [("gas-furnace/gas-furnace.csv", 9, False), ("cascaded-tanks/dataBenchmark.csv", 4, True)],
)
def test_files_without_times(shared, name, interval, headed):
    rows = rows_of(path := shared / "data" / name)
    names = rows.pop(0) if headed else ["column1", "column2"]
    expected = [
        (elapsed(n * interval), *pair) for n, row in enumerate(rows) for pair in zip(names, row, strict=True)
    ]
    check(path, expected, interval=interval)


@pytest.mark.parametrize("site", ["03287500", "03401385"])
def test_usgs(shared, site):
    names, _, *rows = rows_of(path := shared / f"data/export-usgs-rdb/{site}_uv.txt", "\t")
    hours = {"EST": timedelta(hours=5), "EDT": timedelta(hours=4)}
    check(path, [(iso(x[2]) + hours[x[3]], names[at], x[at]) for x in rows for at in range(4, len(names), 2)])


@pytest.mark.parametrize("variant", ["default", "DecimalMark_,", "ContainEOF_true"])
def test_twincat(shared, variant):
    rows = rows_of(path := shared / f"data/export-twincat-scope/tc3_scope_3_4_3145_3-{variant}.csv", "\t")
    start, expected = datetime(2022, 5, 2, 13, 56, 24, 376000, UTC), []  # the file says 15:56 in Germany
    for row in (row for row in rows[21:] if row != ["EOF"]):
        for name, cell in zip(rows[4], row, strict=False):
            if name != "Name":
                expected.append((time, name, cell))  # noqa: F821
            elif cell.strip():
                time = start + timedelta(milliseconds=number(cell))  # noqa: F841
    check(path, expected)


def test_twincat_with_spaces_has_the_same_series_under_other_names(shared):
    def series(variant):
        found = {}
        for time, tag, value in samples(
            shared / f"data/export-twincat-scope/tc3_scope_3_4_3145_3-{variant}.csv"
        ):
            found.setdefault(tag, []).append((time, value))
        return sorted(found.values())

    assert series("Seperator_1") == series("ContainEOF_true")
