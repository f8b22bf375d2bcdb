"""Each bad file gets one line that names it and the cause; `refusal` checks the first two."""

import gzip
import io
import random
import zipfile

import polars as pl
import pytest

from replay.historian.files import limits
from tests.replay.historian.support import at, notes, refusal, values, workbook, write

GOOD = b"time,a,b\n" + b"".join(b"2026-05-18 06:%02d:00,%d.5,2.25\n" % (n, n) for n in range(60))


def zipped(content, name="a.csv"):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return buffer.getvalue()


def parquet():
    pl.read_csv(GOOD).write_parquet(buffer := io.BytesIO())
    return buffer.getvalue()


BAD = {
    "empty": (lambda: b"", "is empty"),
    "only a mark": (lambda: b"\xef\xbb\xbf\r\n", "is empty"),
    "only a header": (lambda: b"time,a,b\n", "no rows"),
    "only times": (lambda: b"time\n2026-05-18 06:00\n", "no column of values"),
    "prose": (lambda: b"Dear Ann,\nthe 3 exports follow.\n", "no "),
    "a web page": (lambda: b"<!DOCTYPE html>\n<p>Sign in</p>\n", "HTML"),
    "binary": (lambda: random.Random(0).randbytes(5000), "binary"),
    "zeros after a crash": (lambda: GOOD * 5 + bytes(500), "zero bytes"),
    "cut in a value": (lambda: GOOD[:-8], "line 61: the file is truncated"),
    "cut in a time": (lambda: GOOD[:-20], "line 61: the file is truncated"),
    "cut in quotes": (lambda: GOOD + b'"2026-05-18 07:00:00","1","2', "truncated"),
    "cut UTF-16": (lambda: GOOD.decode().encode("utf-16")[:-1], "truncated"),
    "cut gzip": (lambda: gzip.compress(GOOD)[:-20], "truncated"),
    "cut zip": (lambda: zipped(GOOD)[:-30], "truncated"),
    "cut Parquet": (lambda: parquet()[:-30], "truncated"),
    "cut JSON": (lambda: b'{"time":"2026-05-18","a":1}\n{"time":"2026-', "line 2"),
    "an open quote": (lambda: GOOD.replace(b",7.5", b',"7.5'), "line 9: a quote"),
    "a gap among spaces": (lambda: b"t  a  b\n0  1  2\n1     3\n2  4  5\n", "line 3"),
    "times along a row": (lambda: b"Tag,2026-05-18 06:00,2026-05-18 07:00\na,1,2\nb,3,4\n", "transpose"),
    "a column for each hour": (lambda: b"Date,00:00,01:00\n2026-05-18,1,2\n", "transpose"),
    "rounded epochs": (lambda: b"time,a\n1.77908E+12,1\n1.77909E+12,2\n", "rounded the times"),
    "a long line": (lambda: GOOD + b"1" * (limits.LINE_BYTES + 1), "longer than the limit"),
    "many columns": (lambda: b"time" + b",a" * limits.COLUMNS + b"\n2026-05-18,1\n", "the limit is"),
    "a zip bomb": (lambda: zipped(b"\n" * 20 * limits.MB), "the limit"),
    "a gzip bomb": (lambda: gzip.compress((b" " * 9999 + b"\n").join([GOOD] + [b""] * 2500)), "the limit"),
    "nested archives": (lambda: zipped(zipped(zipped(zipped(GOOD)))), "nested"),
}


@pytest.mark.parametrize("name", BAD)
def test_one_clear_line(tmp_path, name):
    content, cause = BAD[name]
    assert cause in refusal(write(tmp_path, content())).partition("export.csv")[2]


def test_bad_workbooks(tmp_path):
    assert "is empty" in refusal(workbook(tmp_path / "a.xlsx", Sheet1=[]))
    whole = workbook(tmp_path / "a.xlsx", Sheet1=[["time", "a"], [at("06:00"), 1]]).read_bytes()
    assert "truncated" in refusal(write(tmp_path, whole[:2000], "b.xlsx"))
    assert "damaged" in refusal(write(tmp_path, b"\xd0\xcf\x11\xe0" + bytes(2000), "c.xls"))


def test_paths_that_lead_nowhere(tmp_path):
    assert "no such file" in refusal(tmp_path / "a.csv")
    assert "no file matches" in refusal(tmp_path / "*.csv")
    assert "holds no export" in refusal(tmp_path)


def test_a_damaged_file_in_a_folder_is_not_passed_over(tmp_path):
    write(tmp_path, GOOD, "a.csv")
    write(tmp_path, GOOD[:-8], "b.csv")
    assert "b.csv: line 61" in refusal(tmp_path)


def test_a_readme_does_not_hide_why_a_folder_gave_nothing(tmp_path):
    write(tmp_path, "Made by Ann\n", "README.txt")
    write(tmp_path, "u,y\n3,1\n1,5\n", "data.csv")
    assert "data.csv: has no time column" in refusal(tmp_path)


def test_a_cut_in_the_last_cell_cannot_be_seen_and_is_warned_of(tmp_path):
    path = write(tmp_path, GOOD[:-2])
    assert values(path)[-1] == 2.2 and "truncated" in notes(path)


def test_a_row_without_a_time_is_never_dropped_in_silence(tmp_path):
    assert "line 9 " in notes(write(tmp_path, GOOD.replace(b"2026-05-18 06:07:00", b"")))
    assert "line 2" in notes(write(tmp_path, GOOD.replace(b"2026-05-18 06:00:00", b"")))
    assert "line 9 " in notes(write(tmp_path, GOOD.replace(b"2026-05-18 06:07:00", b"########")))


def test_long_tables_side_by_side_are_not_half_read(tmp_path):
    path = write(tmp_path, "tag,time,value,tag,time,value\na,2026-05-18,1,b,2026-05-19,2\n")
    assert "--tag-column" in refusal(path)
    assert values(path, tag_columns=("4",), time_columns=("5",), value_column="6") == [2]
