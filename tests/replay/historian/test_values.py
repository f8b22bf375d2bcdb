import pytest

from replay.historian.files import decoding
from tests.replay.historian.support import history, notes, refusal, values, write


def column(folder, *cells, header="x", separator=";"):
    rows = (
        f"2026-05-18 {n // 3600:02}:{n // 60 % 60:02}:{n % 60:02}{separator}{x}\n"
        for n, x in enumerate(cells)
    )
    return write(folder, f"time{separator}{header}\n{''.join(rows)}")


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["-4,3E-04", "1,5"], [-4.3e-4, 1.5]),
        (["1.234,5", "1.234", "2,125"], [1234.5, 1234, 2.125]),
        (["1,234.5", "1,234", "2.125"], [1234.5, 1234, 2.125]),
        (["1\u00a0234,5", "1'234,5", "1.234.567"], [1234.5, 1234.5, 1234567]),
        (["−5.5", "5.5-", "(5.5)", "１２", "+.5"], [-5.5, -5.5, -5.5, 12, 0.5]),
        (["On", "OFF", "True", "closed"], [1, 0, 1, 0]),
        (["1", "-9999", "-9999.0", "NULL", "NaN", "inf", "#N/A", "1e999", "-"], [1] + [None] * 8),
        (["1e30", "3.402823E+38", "-3.4028235e38", "9.9E37"], [1e30, None, None, None]),
        (["1", "12abc", "ca. 5", "<0.1", "1.2.3", "0x1F", "12:30"], [1] + [None] * 6),
    ],
)
def test_cells(tmp_path, cells, expected):
    assert values(column(tmp_path, *cells)) == expected


def test_an_empty_cell_is_no_sample_when_wide_and_a_bad_one_when_long(tmp_path):
    assert values(column(tmp_path, "1", "", " ", '""', "2")) == [1, 2]
    assert values(column(tmp_path, "a;1", "a;", header="tag;value")) == [1, None]


def test_unknown_text_is_named(tmp_path):
    assert "'Manual' (--state" in notes(column(tmp_path, "1", "Manual", "Bad"))


def test_the_last_row_can_settle_the_decimal_mark(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 20_000)
    assert values(column(tmp_path, *["1,234"] * 6000, "0,5", separator="\t"))[0] == 1.234
    assert values(column(tmp_path, *["1,234"] * 6000, "0.5", separator="\t"))[0] == 1234


def test_a_comma_that_nothing_settles(tmp_path):
    path = column(tmp_path, '"1,234"', '"2,345"', separator=",")
    assert "--decimal" in refusal(path)
    assert values(path, decimal=",") == [1.234, 2.345]
    assert values(path, decimal=".") == [1234, 2345]
    assert "--decimal" in refusal(column(tmp_path, "1,5", "2.5", "1.234"))


def test_decimal_commas_among_commas_are_refused(tmp_path):
    assert "line 3" in refusal(column(tmp_path, "1", "2,5", separator=","))


def test_units_in_cells_and_columns(tmp_path):
    with history(path := column(tmp_path, "4.78 m3/h", "5m³/h")) as found:
        assert found.tags["x"].unit == "m3/h" and values(path) == [4.78, 5]
    with history(column(tmp_path, "a;1;bar", "b;2;°C", header="tag;value;unit")) as found:
        assert [summary.unit for summary in found.tags.values()] == ["bar", "°C"]
    assert "both in m3/h and in l/s" in refusal(column(tmp_path, "4.78 m3/h", "1.2 l/s"))


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        (
            "Quality",
            ["Good", "Good_LocalOverride", "good (192)", ""],
            ["Bad", "Uncertain", "Not Good", "Odd"],
        ),
        ("Quality", [192, 216], [0, 24, 64]),
        ("StatusCode", [0, "0x00000000"], [0x80000000, "0x40920000"]),
        ("Status", [0], [1, 128]),
        ("Quality", [128], [0, 76]),
        ("Quality", [0, 133], [1, 16]),
        ("QualityDetail", [192], [24]),
        ("Quality Text", ["OK"], ["Comm Fail"]),
        ("IsBad", ["False"], ["True"]),
        ("Validity", [1], [0, 2]),
        ("IP_TREND_QSTATUS", [0, 4], [1, 2, 5, 6]),
        ("IsGood", ["true"], ["false"]),
        ("Questionable", ["False"], ["True"]),
    ],
)
def test_the_last_good_value_with_a_bad_status_is_no_measurement(tmp_path, name, good, bad):
    path = column(tmp_path, *(f"7.5;{code}" for code in good + bad), header=f"value;{name}")
    assert values(path) == [7.5] * len(good) + [None] * len(bad)


def test_a_late_192_shows_that_zero_was_bad(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 20_000)
    assert values(column(tmp_path, *["1;0"] * 6000, "2;192", header="value;quality")) == [None] * 6000 + [2]


def test_codes_that_could_go_either_way_are_asked_about(tmp_path):
    path = column(tmp_path, "5;0", "6;1", header="value;quality")
    assert "--good-quality" in refusal(path)
    assert values(path, good_quality=("1",)) == [None, 6]
