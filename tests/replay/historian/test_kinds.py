"""The kinds of export in cases/ again, in other words and containers, and some that only look like them.

A file is written on one line, with | for a line end and @ for the date 2026-05-18.
"""

import subprocess
import sys
from datetime import time

import polars as pl
import pytest
import xlsxwriter

from replay.historian import ReadOptions, read
from tests.replay.historian.support import at, history, notes, refusal, samples, workbook, write
from tests.support import ROOT


def export(folder, text, encoding="utf-8"):
    return write(folder, text.replace("|", "\n").replace("@", "2026-05-18") + "\n", encoding=encoding)


def series(path, **options):
    """Like 'a: 18 08:00=1 18 09:00=bad; b: ...', with the day of the month."""
    found = {}
    for moment, tag, value in samples(path, **{"timezone": "UTC"} | options):
        found.setdefault(tag, []).append(f"{moment:%d %H:%M}={'bad' if value is None else f'{value:g}'}")
    return "; ".join(f"{tag}: {' '.join(cells)}" for tag, cells in sorted(found.items()))


TIMES = [
    (
        "Analysedatum;Analysezeit;Probedatum;Probezeit;CSB|20.05.2026;13:05;18.05.2026;07:30;2",
        "CSB: 18 07:30=2",
    ),
    (
        "Date,Time,Lab stamp,x|@,07:30,2026-05-20T13:05Z,1|@,08:30,2026-05-20T13:09Z,2",
        "x: 18 07:30=1 18 08:30=2",
    ),
    ("Date,Time,x|5/18/2026,10:00 PM,1|,2:00 AM,2", "x: 18 22:00=1 19 02:00=2"),
    ("Local Time,GMT Time,x|@ 17:00,@ 15:00,1|@ 17:15,@ 15:15,2", "x: 18 15:00=1 18 15:15=2"),
    ("epoch,Local,x|1779116400,@ 17:00,1|1779117300,@ 17:15,2", "x: 18 15:00=1 18 15:15=2"),
    ("time_gmt,tz,x|@ 15:00,PDT,1", "x: 18 15:00=1"),
    ("Tagesbericht vom 18.05.2026||Uhrzeit;x|08:00;1|09:00;2", "x: 18 08:00=1 18 09:00=2"),
    ("Report date: Monday, May 18, 2026|Printed: 2026-05-20 10:00|Time,x|1:00 PM,2", "x: 18 13:00=2"),
    ("Zeit;x|46160,25;1|Zeit;x|46160,5;2", "x: 18 06:00=1 18 12:00=2"),
    ("metric,created_at,val|a,1779091200000,1|b,1779091200000,2", "a: 18 08:00=1; b: 18 08:00=2"),
    (
        "Date,Time,Tag,Value|@,08:00,a,1 mWS|,,b,2 mWS|@,09:00,a,3 mWS|,,b,4 mWS",
        "a: 18 08:00=1 18 09:00=3; b: 18 08:00=2 18 09:00=4",
    ),
]
TAGS = [
    (
        "Time,x,Skid|@ 08:00,24.5,1|@ 08:00,22.2,2|@ 09:00,26.5,1|@ 09:00,25.3,2",
        "1.x: 18 08:00=24.5 18 09:00=26.5; 2.x: 18 08:00=22.2 18 09:00=25.3",
    ),
    (
        "A|Time,x|@ 08:00,1|@ 09:00,2||B|Time,x|@ 08:01,5|@ 09:01,6",
        "A.x: 18 08:00=1 18 09:00=2; B.x: 18 08:01=5 18 09:01=6",
    ),
    ("Plant,North,Line 2|Zeit,rpm,bar|@ 08:00,7,2", "bar: 18 08:00=2; rpm: 18 08:00=7"),
    ("Daily sheet,Basin 4|When,NTU|@ 08:00,7", "NTU: 18 08:00=7"),
    ("Tag,FT1,PT2|Time,rpm,bar|@ 08:00,7,2", "FT1: 18 08:00=7; PT2: 18 08:00=2"),
    ("M3,,PH1,|@ 08:00,1,@ 08:01,2", "M3: 18 08:00=1; PH1: 18 08:01=2"),
    (
        "Bottle,Time,Test,Result|21,@ 08:00,COD,410|22,@ 08:00,TSS,3|23,@ 09:00,COD,420|24,@ 09:00,TSS,5",
        "COD: 18 08:00=410 18 09:00=420; TSS: 18 08:00=3 18 09:00=5",
    ),
    (
        "Time,Test,Count|@ 08:00,a,1|@ 08:00,b,2|@ 09:00,a,3|@ 09:00,b,4",
        "a: 18 08:00=1 18 09:00=3; b: 18 08:00=2 18 09:00=4",
    ),
    ("Time,Where,x|@ 08:00,1 North,1|@ 08:00,2 North,2", "1 North: 18 08:00=1; 2 North: 18 08:00=2"),
    (
        "Datum;Bemerkung|17.05.2026;Sonde gereinigt|Zeit;x|18.05.2026 08:00;1|18.05.2026 09:00;2",
        "x: 18 08:00=1 18 09:00=2",
    ),
    ('{"data": {"a": [[1779091200000, 1]], "b": [[1779091200000, 3]]}}', "a: 18 08:00=1; b: 18 08:00=3"),
    ('{"a": {"@T08:00Z": 1}, "b": {"@T08:00Z": 3}}', "a: 18 08:00=1; b: 18 08:00=3"),
    ('{"hourly": {"time": ["@T08:00Z", "@T09:00Z"], "a": [1, 2]}}', "a: 18 08:00=1 18 09:00=2"),
]
VALUES = [
    ("Time,x|@ 08:00,950 rpm|@ 08:01,1.2 K rpm", "x: 18 08:00=950 18 08:01=1200"),
    ("Time,x|@ 08:00,293.1 K|@ 08:01,294.2 K", "x: 18 08:00=293.1 18 08:01=294.2"),
    ("Aeg;Muutuja;Väärtus;Olek|@ 08:00;a;12,5;0|@ 08:00;b;0;2147483648", "a: 18 08:00=12.5; b: 18 08:00=bad"),
    ("time,x,x (Status)|@ 08:00,3.5,0|@ 08:01,0,2", "x: 18 08:00=3.5 18 08:01=bad"),
    ("x,Time,y|Bad,@ 08:00,1|,@ 08:01,2|,@ 08:02,3", "x: 18 08:00=bad; y: 18 08:00=1 18 08:01=2 18 08:02=3"),
]


@pytest.mark.parametrize(("text", "expected"), TIMES + TAGS + VALUES)
def test_read_right(tmp_path, text, expected):
    assert series(export(tmp_path, text)) == expected


@pytest.mark.parametrize(
    "name", ["UTCTime", "Zeit(UTC)", "DATETIMEUTC", "recordedatutc", "时间UTC", "Time UTC0"]
)
def test_a_header_that_says_utc(tmp_path, name):
    assert series(export(tmp_path, f"{name},x|@ 08:00,1"), timezone="Europe/Oslo") == "x: 18 08:00=1"


@pytest.mark.parametrize(
    "clock", ["2 PM", "2pm", "2p", "2:00 p. m.", "下午2:00", "2:00 CH", "14h", "14時00分", "14.00 Uhr"]
)
@pytest.mark.parametrize("layout", ["Date;Time;x|@;{};1", "Time;x|@ {};1"])
def test_two_in_the_afternoon(tmp_path, layout, clock):
    assert series(export(tmp_path, layout.format(clock))) == "x: 18 14:00=1"


@pytest.mark.parametrize("unit", [" °Bx", "mmWC", " ft H2O", " bar(g)", " об/мин", " mg/L as CaCO3"])
def test_a_unit_on_no_list(tmp_path, unit):
    path = export(tmp_path, f"Time,a,b|@ 08:00,1.5,31{unit}|@ 08:01,2.5,32{unit}")
    assert series(path) == "a: 18 08:00=1.5 18 08:01=2.5; b: 18 08:00=31 18 08:01=32"


@pytest.mark.parametrize(
    ("text", "flag"),
    [
        ("Start,End,x|@ 07:30,@ 13:05,1|@ 14:00,@ 15:10,2", "--time-column"),
        ("Pump,Speed,Head|Time,rpm,bar|@ 08:00,7,2", "--header-row 2"),
        ("time,x,x/Stav|@ 08:00,3.5,0|@ 08:01,0,2", "--quality-column"),
        ("Time,x|@ 08:00,1.5|@ 08:01,950 m", "--multiplier m=0.001"),
        ("Время;Расход;Ед.|@ 08:00;980;л/ч|@ 08:01;1,01;м3/ч", "both in л/ч and in м3/ч"),
        ("Date;Time;x|@;11:00;1|@;12:00;2|@;01:00;3", "AM and PM"),
    ],
)
def test_a_second_reading_is_named(tmp_path, text, flag):
    assert flag in notes(export(tmp_path, text))


def test_the_named_flag_gives_the_second_reading(tmp_path):
    path = export(tmp_path, "Pump,Speed,Head|Time,rpm,bar|@ 08:00,7,2")
    assert series(path, header_row=2) == "bar: 18 08:00=2; rpm: 18 08:00=7"
    path = export(tmp_path, "Time,x|@ 08:00,1.5|@ 08:01,950 m")
    assert series(path, multipliers=(("m", 0.001),)) == "x: 18 08:00=1.5 18 08:01=0.95"
    path = export(tmp_path, "A|Time,x|@ 08:00,1|@ 09:00,2||B|Time,x|@ 08:01,5")
    assert series(path, tables="joined") == "x: 18 08:00=1 18 08:01=5 18 09:00=2"
    assert "--multiplier K=1000" in refusal(export(tmp_path, "Time,Tag,Value|@ 08:00,a,950|@ 08:01,a,1.2 K"))


def test_what_is_not_used_is_listed(tmp_path):
    with history(export(tmp_path, "Weekly report|Made by,Ann||Time,x,Comment|@ 08:00,1,fine")) as found:
        facts = found.tables[0][1]
    assert "ignored columns: 'Comment'" in facts
    assert "ignored lines: 1 'Weekly report', 2 'Made by Ann'" in facts


@pytest.mark.parametrize(
    ("encoding", "tags"),
    [
        ("cp1251", "ТЕМП"),
        ("cp1251", "Расход;Уровень"),
        ("gbk", "温度"),
        ("gbk", "进水浊度;液位"),
        ("cp932", "ポンプ回転数"),
        ("cp949", "탁도;수위"),
        ("cp1253", "Παροχή"),
        ("cp1250", "Przepływ;Ciśnienie"),
        ("cp1252", "Größe;Ø;m³"),
    ],
)
def test_a_code_page_is_found_and_named(tmp_path, encoding, tags):
    names = tags.split(";")
    with history(export(tmp_path, f"Time;{tags}|@ 08:00" + ";1" * len(names), encoding)) as found:
        assert list(found.tags) == names
        assert encoding.removeprefix("cp") in found.notes[0] and "--encoding" in found.notes[0]


def test_a_night_shift_in_a_workbook_with_per_cent_cells(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "shift.xlsx", {"remove_timezone": True}) as book:
        sheet = book.add_worksheet()
        formats = [book.add_format({"num_format": x}) for x in ("d.m.yyyy", "hh:mm", "0.0 %", '0"%"')]
        sheet.write_row(0, 0, ["Datum", "Uhrzeit", "a", "b"])
        for row, cells in enumerate([(at("00:00"), time(23), 0.07, 5), (None, time(1), 1.1, 6)], 1):
            for column, cell in enumerate(cells):
                sheet.write(row, column, cell, formats[column])
    assert series(path) == "a: 18 23:00=7 19 01:00=110; b: 18 23:00=5 19 01:00=6"


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
@pytest.mark.parametrize(("corner", "stray"), [("Z1048576", "x"), ("XFD1048576", 1)])
def test_a_stray_cell_in_a_far_corner_costs_no_memory(tmp_path, corner, stray):
    with xlsxwriter.Workbook(path := tmp_path / "stray.xlsx") as book:
        sheet = book.add_worksheet()
        for row, cells in enumerate([("Time", "a"), ("2026-05-18 08:00", 1), ("2026-05-18 09:00", 2)]):
            sheet.write_row(row, 0, cells)
        sheet.write(corner, stray)
    code = "import sys, replay.historian as h; h.read(sys.argv[1:]); print(open('/proc/self/status').read())"
    status = subprocess.check_output([sys.executable, "-c", code, path], text=True, cwd=ROOT)
    assert int(status.partition("VmHWM:")[2].split()[0]) < 300_000  # kB
    assert series(path) == "a: 18 08:00=1 18 09:00=2"
    assert "line 1048576" in notes(path)


def test_sheets_that_follow_each_other_are_one_series(tmp_path):
    early, late = ([["Time", "a"], [at(f"{hour}:00"), 1], [at(f"{hour}:30"), 2]] for hour in (14, 15))
    with history(workbook(tmp_path / "a.xlsx", Early=early, Late=late)) as found:
        assert list(found.tags) == ["a"]


def test_a_frame_is_read_like_a_file():
    wide = pl.DataFrame({"time": [at("08:00"), at("09:00")], "a": [1.5, None], "b": [2, -9999]})
    expected = [(at("08:00"), "a", 1.5), (at("08:00"), "b", 2), (at("09:00"), "b", None)]
    long = pl.DataFrame(expected, ["time", "tag", "value"], orient="row")
    local = wide.with_columns(pl.col("time").dt.convert_time_zone("Europe/Oslo").dt.replace_time_zone(None))
    for frame in (wide, long, local):
        with read(frame, ReadOptions(timezone="Europe/Oslo")) as found:
            assert pl.concat(found.chunks()).rows() == expected
