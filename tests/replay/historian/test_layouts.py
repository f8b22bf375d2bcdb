"""The same four samples, as each kind of system saves them."""

import bz2
import gzip
import json
import lzma
import zipfile
from datetime import time

import polars as pl
import pytest

from replay.historian.tables.table import SAMPLE_ROWS
from tests.replay.historian.support import at, history, notes, refusal, samples, values, workbook, write

T0, T1 = at("06:00"), at("06:10")
A, B = "2026-05-18 06:00:00", "2026-05-18 06:10:00"
EXPECTED = [(T0, "FI1", 1.5), (T0, "TI2", -20.25), (T1, "FI1", 2.5), (T1, "TI2", None)]
ROWS = f"{A},1.5,-20.25\n{B},2.5,Bad\n"
WIDE = f"time,FI1,TI2\n{ROWS}"


def long(header, row, good="", bad="", times=(A, B)):
    """A long table, whose last sample is bad by its status, or else by its value."""
    cells = [(0, "FI1", 1.5, good), (0, "TI2", -20.25, good), (1, "FI1", 2.5, good)]
    cells.append((1, "TI2", -20.25 if bad else "Bad", bad))
    return header + "\n" + "".join(row.format(t=times[t], n=n, v=v, q=q) + "\n" for t, n, v, q in cells)


LAYOUTS = {
    "wide": WIDE,
    "long": long("time,tag,value", "{t},{n},{v}"),
    "value before time": long("quality,value,tag,time", "{q},{v},{n},{t}", "Good", "Bad"),
    "time last": f"FI1,TI2,time\n1.5,-20.25,{A}\n2.5,Bad,{B}\n",
    "newest first": f"time,FI1,TI2\n{B},2.5,Bad\n{A},1.5,-20.25\n",
    "tag after tag": f"tag,time,value\nTI2,{A},-20.25\nTI2,{B},\nFI1,{A},1.5\nFI1,{B},2.5\n",
    "unnamed time": f",FI1,TI2\n{ROWS}",
    "row numbers": f",time,FI1,TI2\n0,{A},1.5,-20.25\n1,{B},2.5,Bad\n",
    "date and time apart": "Date,Time,FI1,TI2\n18/05/2026,06:00,1.5,-20.25\n18/05/2026,06:10,2.5,Bad\n",
    "time before date": "Time,Date,FI1,TI2\n6:00 AM,5/18/2026,1.5,-20.25\n6:10 AM,5/18/2026,2.5,Bad\n",
    "a date once a day": "Date,Time,FI1,TI2\n2026-05-18,06:00,1.5,-20.25\n,06:10,2.5,Bad\n",
    "dotted time of day": "Date;Time;FI1;TI2\n18/05/2026;06.00.00;1,5;-20,25\n18/05/2026;06.10.00;2,5;Bad\n",
    "serial and fraction": "Date,Time,FI1,TI2\n46160,0.25,1.5,-20.25\n46160,0.256944444,2.5,Bad\n",
    "a column for each part": "Year,Month,Day,Hour,Minute,FI1,TI2\n"
    "2026,5,18,6,0,1.5,-20.25\n2026,5,18,6,10,2.5,Bad\n",
    "local and UTC": f"Local,UTC,FI1,TI2\n2026-05-18 08:00,{A},1.5,-20.25\n2026-05-18 08:10,{B},2.5,Bad\n",
    "another date": f"time,FI1,calibrated,TI2\n{A},1.5,2020-01-01,-20.25\n{B},2.5,2020-01-02,Bad\n",
    "title": f"Daily report, line 2\n\n{WIDE}",
    "dated title": f"2026-05-19,Daily report\n{WIDE}",
    "details": f"Exported,2026-05-19 10:00\nRows,2\nUser,ann\n{WIDE}",
    "details over long": "Start,2026-05-18\nEnd,2026-05-19\n" + long("tag,time,value", "{n},{t},{v}"),
    "units row": f"time,FI1,TI2\n,m3/h,°C\n{ROWS}",
    "units beside the time's name": f",FI1,TI2\nTimestamp,m3/h,°C\n{ROWS}",
    "labelled rows": f"Tag,FI1,TI2\nDescription,Feed flow,Feed temperature\nUnit,m3/h,°C\n{ROWS}",
    "group names": f",Feed,Feed\n{WIDE}",
    "padded": f" time , FI1 , TI2 \n {A} ,  1.5 , -20.25 \n {B} ,  2.5 , Bad \n",
    "padded and quoted": f'"time", "FI1", "TI2"\n"{A}", "1,5", "-20,25"\n"{B}", "2,5", "Bad"\n',
    "trailing columns": WIDE.replace("\n", ",,,\n"),
    "trailing separator in the rows only": "time,FI1,TI2\n" + ROWS.replace("\n", ",\n"),
    "empty rows": WIDE.replace("\n", "\n\n,,\n  \n"),
    "totals": f"{WIDE}Total,4,-20.25\nAverage,2,-20.25\n",
    "sqlcmd": f"time|FI1|TI2\n----|---|---\n{ROWS.replace(',', '|')}\n(2 rows affected)\n",
    "aligned by spaces": f"# time               FI1  TI2\n{A}  1.5  -20.25\n{B}  2.5  Bad\n",
    "a remark over two lines": f'time,FI1,TI2,comment\n{A},1.5,-20.25,"one\ntwo"\n{B},2.5,Bad,6" pipe\n',
    "a column of text": f"time,FI1,Mode,TI2\n{A},1.5,Auto,-20.25\n{B},2.5,Hand,Bad\n",
    "a status for each": f"time,FI1,FI1_Quality,TI2,TI2_Quality\n"
    f"{A},1.5,192,-20.25,192\n{B},2.5,192,-20.25,0\n",
    "value and status pairs": f"time,FI1.Value,FI1.Status,TI2.Value,TI2.Status\n"
    f"{A},1.5,Good,-20.25,Good\n{B},2.5,Good,3,Bad\n",
    "statuses under tags": f",FI1,,TI2,\nTime,Value,Quality,Value,Quality\n"
    f"{A},1.5,Good,-20.25,Good\n{B},2.5,Good,3,Bad\n",
    "German": long("Zeitstempel;Messstelle;Wert;Qualität", "{t};{n};{v};{q}", "Gut", "Schlecht"),
    "unknown language": long("Aeg,Andur,Näit", "{t},{n},{v}"),
    "long without a header": long("", "{n},{t},{v},{q}", "Good", "Bad"),
    "long with epochs": long("tag,ts,value", "{n},{t},{v}", times=(1779084000000, 1779084600000)),
    "joined files": f"time,FI1,TI2\n{A},1.5,-20.25\ntime,FI1,TI2\n{B},2.5,Bad\n",
    "joined files, other columns": f"time,FI1,TI2\n{A},1.5,-20.25\ntime,TI2,FI1\n{B},Bad,2.5\n",
    "a table for each tag": f"Tag: FI1\nTime,Value\n{A},1.5\n{B},2.5\n\n"
    f"Tag: TI2\nTime,Value\n{A},-20.25\n{B},Bad\n",
    "pairs": f"FI1 Time,FI1 Value,TI2 Time,TI2 Value\n{A},1.5,{B},Bad\n{B},2.5,{A},-20.25\n",
    "pairs, values first": f"FI1,Time,TI2,Time\n1.5,{A},Bad,{B}\n2.5,{B},-20.25,{A}\n",
    "pairs, tags over times": f"FI1,,TI2\n{A},1.5,{A},-20.25\n{B},2.5,{B},Bad\n",
    "pairs, tags over words": f"FI1,,,TI2,\nTime,Value,,Time,Value\n{A},1.5,,{A},-20.25\n{B},2.5,,{B},Bad\n",
    "Proficy": "[Data]\n" + long("Tagname,TimeStamp,Value,DataQuality", "{n},{t},{v},{q}", "Good", "Bad"),
    "Proficy, per cent good": long("Tagname,TimeStamp,Value,Quality", "{n},{t},{v},{q}", "100", "0"),
    "FactoryTalk": long(
        ";Date,Time,Millitm,Tagname,Value,Status,Marker",
        "05/18/2026,{t},  0,{n}    ,   {v},{q},B",
        " ",
        "E",
        ("06:00:00", "06:10:00"),
    ),
    "FactoryTalk, indexed": """
        ;Tagname,TTagIndex,TagType,TagDataTyp
        TI2   ,    0,2, 1,
        FI1   ,    1,2, 1,
        ;Date,Time,Millitm,TagIndex,Value,Status,Marker,Internal
        05/18/2026,06:00:00,  0,    0,  -20.25, ,B,   -1,
        05/18/2026,06:00:00,  0,    1,     1.5, ,B,   -1,
        05/18/2026,06:10:00,  0,    0,  -20.25,S,E,    0,
        05/18/2026,06:10:00,  0,    1,     2.5, ,E,    1,
        """,
    "FactoryTalk, wide": """
        ;Date,Time,Millitm,Marker,FI1,Sts_00,TI2,Sts_01
        05/18/2026,06:00:00,0,B,1.5, ,-20.25,
        05/18/2026,06:10:00,0, ,2.5, ,0,U
        """,
    "Ignition, wide": f'"#NAMES"\n"t_stamp","FI1","TI2"\n"#TYPES"\n"date","D","D"\n"#ROWS","2"\n{ROWS}',
    "Ignition, tall": long(
        "#NAMES\npath,value,quality,timestamp\n#TYPES\nstr,O,I,date\n#ROWS,4", "{n},{v},{q},{t}", "192", "0"
    ),
    "Ignition, from SQL": """
        tagpath,intvalue,floatvalue,dataintegrity,t_stamp
        FI1,NULL,1.5,192,1779084000000
        TI2,NULL,-20.25,192,1779084000000
        FI1,NULL,2.5,192,1779084600000
        TI2,7,NULL,600,1779084600000
        """,
    "prefixed names": long("DateTime,TagName,TagVal,TagQuality", "{t},{n},{v},{q}", "192", "0"),
    "Aspen": """
        NAME,IP_TREND_TIME,IP_TREND_VALUE,IP_TREND_QSTATUS
        FI1,18-MAY-26 06:00:00.0,1.5,0
        FI1,18-MAY-26 06:10:00.0,2.5,4
        TI2,18-MAY-26 06:00:00.0,-20.25,0
        TI2,18-MAY-26 06:10:00.0,-20.25,5
        """,
    "Wonderware": long("DateTime,TagName,Value,Quality,OPCQuality", "{t},{n},{v},133,{q}", "192", "24"),
    "Wonderware, without OPC's": f"DateTime,TagName,Value,Quality,QualityDetail\n"
    f"{A},FI1,1.5,133,192\n{A},TI2,-20.25,0,192\n{B},FI1,2.5,0,192\n{B},TI2,-20.25,1,24\n",
    "WinCC, from SQL": long(
        "Tag;Timestamp;RealValue;Quality;Flags", "{n};{t};{v};{q}", "128;4097", "0;8392704"
    ),
    "PHD": long("Tag Name,Timestamp,Value,Confidence", "{n},{t},{v},{q}", "100", "-1"),
    "descriptions for tags": long("Time,Description,Value", "{t},{n},{v}"),
    "rows that a spreadsheet didn't split": f'"time,""FI1"",TI2";;\n"{A},1.5,-20.25";;\n"{B},2.5,Bad";;\n',
    "cells as formulas": long('="time",="tag",="value"', '="{t}",="{n}",{v}'),
    "a dummy date before the time of day": long(
        "Date,Time,Tag,Value", "5/18/2026,{t},{n},{v}", times=("12/30/1899 06:00", "12/30/1899 06:10")
    ),
    "another dummy date": long(
        "Date,Time,Tag,Value", "2026-05-18,1900-01-01 {t},{n},{v}", times=("06:00:00", "06:10:00")
    ),
    "a column of offsets": long(
        "Time,Offset,Tag,Value", "2026-05-18 {t},+02:00,{n},{v}", times=("08:00", "08:10")
    ),
    "a gateway's JSON": "".join(
        json.dumps({"timestamp": 1, "values": [{"id": tag, "v": x or 0, "q": bool(x), "t": t.timestamp()}]})
        + "\n"
        for t, tag, x in EXPECTED
    ),
    "WinCC": """
        "VarName";"TimeString";"VarValue";"Validity";"Time_ms"
        "FI1";"18.05.2026 06:00:00";1,5;1;46160250000,0000
        "TI2";"18.05.2026 06:00:00";-2,025E+01;1;46160250000,0000
        "$RT_OFF$";"18.05.2026 06:05:00";0;2;46160253472,2222
        "FI1";"18.05.2026 06:10:00";2,5;1;46160256944,4444
        "TI2";"18.05.2026 06:10:00";-20,25;0;46160256944,4444
        """.rstrip(" ").replace("        ", "")
    + ";;;;\n" * 6000
    + '"$RT_COUNT$";6;;;\n',
    "InfluxDB": """
        #group,false,false,true,true,false,false,true,true
        #datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string,string
        #default,_result,,,,,,,
        ,result,table,_start,_stop,_time,_value,_field,_measurement
        ,,0,2026-05-01T00:00:00Z,2026-06-01T00:00:00Z,2026-05-18T06:00:00Z,1.5,FI1,plant
        ,,0,2026-05-01T00:00:00Z,2026-06-01T00:00:00Z,2026-05-18T06:10:00Z,2.5,FI1,plant

        #datatype,string,long,dateTime:RFC3339,string,string,string,string,string,string
        ,result,table,_time,_field,_value,_measurement,host,a,b
        ,,1,2026-05-18T06:00:00Z,TI2,-20.25,plant,h,x,y
        ,,1,2026-05-18T06:10:00Z,TI2,Bad,plant,h,x,y
        """,
    "InfluxDB, by measurement": long(
        ",result,table,_time,_value,_field,_measurement", ",_result,0,{t},{v},value,{n}"
    ),
    "TOA5": f"""
        "TOA5","MET","CR1000","4","CR1000.Std.24","CPU:met.CR1","5","Out"
        "TIMESTAMP","RECORD","FI1","TI2"
        "TS","RN","m3/h","Deg C"
        "","","Avg","Smp"
        "{A}",7,1.5,-20.25
        "{B}",8,2.5,"NAN"
        """,
    "USGS RDB": """
        # retrieved: 2026-05-19 17:56:35 EDT
        agency_cd\tsite_no\tdatetime\ttz_cd\tFI1\tFI1_cd\tTI2\tTI2_cd
        5s\t15s\t20d\t6s\t14n\t10s\t14n\t10s
        USGS\t0123\t2026-05-18 01:00\tEST\t1.5\tP\t-20.25\tA:e
        USGS\t0123\t2026-05-18 02:10\tEDT\t2.5\tP:~\t\tEqp
        """,
    "TwinCAT Scope": """
        Name\tscope
        Starttime of export\t134235576000000000\tMontag, 18. Mai 2026\t08:00:00.000

        Name\tFI1\tName\tTI2
        SampleTime[ms]\t600000\tSampleTime[ms]\t600000
        Port\t851\tPort\t851
        Unit\t(None)\tUnit\t°C (Temperature)

        0\t1,5\t0\t-20,25
        600000\t2,5\t600000\tNaN
        EOF
        """,
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_text_layout(tmp_path, name):
    assert samples(write(tmp_path, LAYOUTS[name])) == EXPECTED


@pytest.mark.parametrize("name", ["units row", "units beside the time's name", "labelled rows", "TOA5"])
def test_units_are_found(tmp_path, name):
    with history(write(tmp_path, LAYOUTS[name])) as found:
        assert found.tags["FI1"].unit == "m3/h"


@pytest.mark.parametrize(
    "header",
    [
        [[None, "FI1", None, "TI2"]],
        [[at("00:00"), "FI1", None, "TI2"]],
        [["*-1d", "FI1", None, "TI2"], ["*", "Feed flow", None, "Feed heat"], ["15m", "m3/h", None, "°C"]],
        [
            [at("00:00"), "FI1", None, "TI2"],
            ["*", "Feed flow", None, "Feed heat"],
            ["15m", "m3/h", None, "°C"],
        ],
        [["FI1", None, "TI2", None], ["Number of Values:", 3, "Number of Values:", 5]],
    ],
)
def test_pi_datalink(tmp_path, header):
    rows = [
        [T0, 1.23456789012e-7, "18-May-26 06:01:12", "Comm Fail"],
        [T1, "#VALUE!", "18-May-26 06:02:12", 7.125],
        [at("06:20"), "I/O Timeout", "18-May-26 06:03:12", "[-11059] No Good Data For Calculation"],
        [None, None, "18-May-26 06:04:12", "Bad"],
        [" ", " ", "18-May-26 06:05:12", 8],
    ]
    found = samples(workbook(tmp_path / "pi.xlsx", Data=header + rows))
    assert [x for x in found if x[1] == "FI1"] == [
        (T0, "FI1", 1.23456789012e-7),
        (T1, "FI1", None),
        (at("06:20"), "FI1", None),
    ]
    assert [x for x in found if x[1] != "FI1"] == [
        (at(f"06:0{n}:12"), "TI2", value) for n, value in enumerate([None, 7.125, None, None, 8], 1)
    ]


def test_workbook_with_a_sheet_for_each_tag_and_a_cover(tmp_path):
    path = workbook(
        tmp_path / "book.xlsx",
        Cover=[["Made by Ann"]],
        FI1=[["Time", "Value"], [T0, 1.5], [T1, 2.5]],
        TI2=[
            [],
            [None, "Date", "Time", "Value"],
            [None, T0.date(), time(6), -20.25],
            [None, T0.date(), time(6, 10), "#N/A"],
        ],
    )
    assert samples(path) == EXPECTED
    assert "Cover" in notes(path)
    assert values(path, sheet="FI1") == [1.5, 2.5]
    assert "did you mean 'FI1'" in refusal(path, sheet="FI")


def test_a_file_for_each_tag_in_a_folder_a_glob_and_a_zip(tmp_path):
    write(tmp_path, f"timestamp,value\n{A},1.5\n{B},2.5\n", "data/FI1.csv")
    write(tmp_path, gzip.compress(f"{A};-20,25\n{B};Bad\n".encode()), "data/more/TI2.CSV.gz")
    write(tmp_path, "Exported on 2026-05-19 by Ann, 2 tags.\n", "data/README.txt")
    write(tmp_path, b"\0\1\2", "data/.hidden.csv")
    with zipfile.ZipFile(tmp_path / "all.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for path in (tmp_path / "data").rglob("*"):
            archive.write(path, path.relative_to(tmp_path))
    for path in ("data", "data/**/*I[12].*", "all.zip"):
        assert samples(tmp_path / path) == EXPECTED
    assert "README.txt" in notes(tmp_path / "data")


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
def test_packed_whatever_the_name(tmp_path, packer):
    assert samples(write(tmp_path, packer.compress(WIDE.encode()))) == EXPECTED


@pytest.mark.parametrize("zone", [None, "UTC", "Asia/Tokyo"])
def test_parquet(tmp_path, zone):
    frame = pl.DataFrame(EXPECTED, ["time", "tag", "value"], orient="row")
    stamps = pl.col("time").dt.convert_time_zone(zone) if zone else pl.col("time").dt.replace_time_zone(None)
    frame = frame.with_columns(stamps.dt.cast_time_unit("ns"), pl.col("tag").cast(pl.Categorical))
    frame.write_parquet(tmp_path / "long[1].parquet")
    frame.fill_null(float("nan")).pivot("tag", index="time").write_parquet(tmp_path / "wide.parquet")
    assert samples(tmp_path / "long[1].parquet") == samples(tmp_path / "wide.parquet") == EXPECTED


@pytest.mark.parametrize(
    "records",
    [
        [{"time": A, "FI1": 1.5, "TI2": -20.25}, {"TI2": float("nan"), "time": B, "FI1": 2.5}],
        [{"time": t.timestamp() * 1000, "tag": tag, "value": value} for t, tag, value in EXPECTED],
        [
            {"v": 1, "time": A, "values": {"FI1": 1.5, "TI2": -20.25}},
            {"time": B, "tag": "FI1", "value": 2.5, "quality": "good"},
            {"v": 1, "time": B, "values": {"TI2": None}},
        ],
    ],
)
def test_json(tmp_path, records):
    assert samples(write(tmp_path, "\n".join(map(json.dumps, records)), "a.jsonl")) == EXPECTED
    assert samples(write(tmp_path, json.dumps(records, indent=1), "a.json")) == EXPECTED


@pytest.mark.parametrize("indent", [None, 1])
def test_pi_web_api(tmp_path, indent):
    items = [
        {"Timestamp": A, "Value": 1.5, "UnitsAbbreviation": "m3/h", "Good": True},
        {"Timestamp": B, "Value": {"Name": "I/O Timeout", "Value": 246, "IsSystem": True}, "Good": False},
    ]
    path = write(tmp_path, json.dumps({"Links": {}, "Items": items}, indent=indent), "FI1.json")
    assert samples(path) == [(T0, "FI1", 1.5), (T1, "FI1", None)]


def two_stretches(folder, header, first, second):
    """The first is longer than the sample that a layout is guessed from."""
    times = [f"2026-05-18 {n // 60:02}:{n % 60:02}" for n in range(SAMPLE_ROWS + 10)]
    return write(folder, f"{header}\n" + "".join(f"{t},{row}\n" for row in (first, second) for t in times))


@pytest.mark.parametrize(
    ("header", "first", "second", "tags"),
    [
        ("Time,Instrument,Value", "Flow,1", "Level,2", ["Flow", "Level"]),
        ("Time,Instrument,Avg", "FI1,1", "FI2,2", ["FI1", "FI2"]),
        ("Aeg,Andur,Näit", "Vool,1", "Tase,2", ["Tase", "Vool"]),
        ("Time,HistID,Value", "7,1", "8,2", ["7", "8"]),
        ("Time,Line,Tag,Value", "N,FI1,1", "S,FI1,2", ["N.FI1", "S.FI1"]),
        ("Time,Pump,Flow,Head", "N,1,1", "S,2,2", ["N.Flow", "N.Head", "S.Flow", "S.Head"]),
    ],
)
def test_series_that_follow_each_other_are_not_mixed(tmp_path, header, first, second, tags):
    with history(two_stretches(tmp_path, header, first, second)) as found:
        assert sorted(found.tags) == tags and "left out" not in "".join(found.notes)
        assert {summary.good for summary in found.tags.values()} == {SAMPLE_ROWS + 10}


@pytest.mark.parametrize(
    ("name", "first", "second", "value"),
    [
        ("Status", "", "Bad", None),
        ("a Status", "", "Bad", None),
        ("Quality", 24, 192, 1),
        ("a.Status", 0, 192, 1),
    ],
)
def test_a_status_that_shows_itself_late(tmp_path, name, first, second, value):
    path = two_stretches(tmp_path, f"Time,a,{name}", f"1,{first}", f"1,{second}")
    assert {row[1:] for row in samples(path)} == {("a", value)}


@pytest.mark.parametrize(
    ("text", "tags"),
    [
        (f"time,site,flow,level\n{A},N,1,2\n{A},S,3,4\n", ["N.flow", "N.level", "S.flow", "S.level"]),
        (f"time,host,name,value\n{A},N,flow,1\n{B},S,flow,3\n", ["N.flow", "S.flow"]),
        (f"time,Pump,Pump Status\n{A},50,1\n{B},0,0\n", ["Pump", "Pump Status"]),
        (f"time,Steam,Steam Quality\n{A},50,0.93\n{B},51,1\n", ["Steam", "Steam Quality"]),
        (f"time,T,Q,NO,Run time\n{A},5,1,9,1\n{B},6,2,3,2\n", ["NO", "Q", "Run time", "T"]),
        (f"time,Mode,Value\n{A},Auto,1\n{B},Hand,2\n", ["export"]),
        (f"time,a,Confidence\n{A},1,96\n{B},2,100\n", ["Confidence", "a"]),
        (f"time,101,102\n{A},5,1\n{B},6,2\n", ["101", "102"]),
        (f"Site,Oslo\ntime,pH\n{A},7\n{B},7\n", ["pH"]),
        (
            f"time,Pump 1,,Pump 2,\n,flow,p,flow,p\n{A},1,2,3,4\n",
            ["Pump 1.flow", "Pump 1.p", "Pump 2.flow", "Pump 2.p"],
        ),
        (f"tag,time,value\n#2 pump,{A},1\nTotal,{A},2\n#N,{A},3\n", ["#2 pump", "#N", "Total"]),
        (f"Tag,Time,Min,Max\nA,{A},1,3\n", ["A.Max", "A.Min"]),
        (f"time,Device Name,power\n{A},SB 3000,1\n{B},SB 3000,2\n", ["power"]),
        ("year,month,day,hour,pm,wind\n2010,1,1,0,5,NW\n2010,1,1,1,6,SE\n", ["pm"]),
        (f"time,tag,value\n{A},10-11-12,1\n{A},10-11-13,1\n", ["10-11-12", "10-11-13"]),
        (f"time,tag,value\n{A},101.1,1\n{A},10A,1\n", ["101.1", "10A"]),
        (f"_time,_value,_field,room\n{A},1,temp,a\n{B},2,temp,b\n", ["a.temp", "b.temp"]),
        (f"Site,Oslo\ntime,rpm\n{A},7\n", ["rpm"]),
        (f",Feed flow,,Feed heat\n*,FI1,*,TI2\n{A},1,{A},2\n", ["FI1", "TI2"]),
        (f"time,flow,flow\n{A},1,2\n", ["flow#2", "flow#3"]),
        (f"time,dead,live\n{A},I/O Timeout,2\n", ["dead", "live"]),
        (f"Daily report\ntime,value\n{A},1\n", ["export"]),
    ],
)
def test_tags_of_columns_that_could_be_mistaken(tmp_path, text, tags):
    assert sorted({tag for _, tag, _ in samples(write(tmp_path, text))}) == tags


def test_a_pair_that_begins_late_is_noted(tmp_path):
    assert "column 3 begin far down" in notes(two_stretches(tmp_path, "Time,a,Time,b", "1,,", f"1,{A},2"))


def test_flags_override_the_guesses(tmp_path):
    text = "x:y\nwhen!a!b!who!code\n!skip!me\n18052026 0600!1,500!9!FI1!k\n18052026 0610!2,500!9!FI1!z\n"
    options = {"separator": "!", "header_row": 2, "data_row": 4, "time_columns": ("when",), "decimal": ","}
    options |= {
        "time_format": "%d%m%Y %H%M",
        "tag_columns": ("4",),
        "value_column": "a",
        "quality_column": "code",
    }
    path = write(tmp_path, text, encoding="cp500")
    assert samples(path, encoding="cp500", good_quality=("k",), **options) == [
        (T0, "FI1", 1.5),
        (T1, "FI1", None),
    ]


def test_more_flags(tmp_path):
    path = write(tmp_path, f"time,name,value,quality\n{A},x,Auto,Bad\n{B},y,-9999,Good\n")
    found = samples(path, layout="wide", tag="M", quality_column="none", states=(("auto", 3),), bad_values=())
    assert found == [(T0, "M", 3), (T1, "M", -9999)]
    assert "did you mean 'value'" in refusal(path, value_column="valeu")


def test_whole_numbers_in_a_column_of_their_own(tmp_path):
    assert values(write(tmp_path, f"tagid,intvalue,floatvalue,t_stamp\n1,NULL,2.5,{A}\n2,7,NULL,{A}\n")) == [
        2.5,
        7,
    ]
