from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from replay.historian.files import decoding
from tests.replay.historian.support import at, notes, refusal, samples, times, values, write

OSLO = ZoneInfo("Europe/Oslo")


def column(folder, *cells, header="time", name="export.csv"):
    return write(folder, f"{header};x\n" + "".join(f"{cell};{n}\n" for n, cell in enumerate(cells)), name)


@pytest.mark.parametrize(
    "cell",
    [
        "2026-05-18T18:30:15Z",
        "2026-05-18 20:30:15+02:00",
        "2026-05-18 13:00:15 -0530",
        "2026/5/18 18:30:15",
        "18.05.2026 18:30:15",
        "18.5.26 18.30.15",
        "5/18/2026 6:30:15 PM",
        "5/18/26 6:30:15 p.m.",
        "18-May-26 18:30:15",
        "18-MAY-2026 18:30:15.000",
        "18 mai 2026 18:30:15",
        "18MAY2026:18:30:15",
        "May 18, 2026 6:30:15 PM",
        "Mon May 18 20:30:15 CEST 2026",
        "Mon, 18 May 2026 18:30:15 GMT",
        "Montag, 18. Mai 2026 18:30:15",
        "2026年5月18日 18:30:15",
        "18:30:15 18/05/2026",
        "2026-05-18_18-30-15",
        "20260518T183015Z",
        "20260518 18:30:15",
        "20260518183015",
        "2026-05-18 18:30:15,000",
        "2026-05-18 14:30:15 EDT",
        "2026-05-18T20:30:15+02:00[Europe/Oslo]",
        "2026-05-18T18:30:15.0000000Z",
        "18-MAY-26 06.30.15.000000000 PM",
        "2026-05-18-18.30.15.000000",
        "DT#2026-05-18-18:30:15",
        "2026/5/18 下午 6:30:15",
        "2026-05-18 오후 6:30:15",
        "1779129015",
        "1779129015000",
        "1779129015000000",
        "1779129015000000000",
        "1.779129015e9",
        "46160.7710069444",
        "46160,77101",
        "134236026150000000",
        "639147258150000000",
    ],
)
def test_spellings_of_one_time(tmp_path, cell):
    assert times(column(tmp_path, cell)) == [at("18:30:15")]


def test_a_column_may_drop_its_midnight_clock_and_its_zero_fractions(tmp_path):
    path = column(
        tmp_path, "5/17/2026 11:59:59 PM", "5/18/2026", "5/18/2026 12:00:00.25 AM", "5/18/2026 24:00"
    )
    assert times(path) == [at("2026-05-17 23:59:59"), at("00:00"), at("00:00:00.25"), at("2026-05-19 00:00")]


def test_excel_serial_is_ten_sharp(tmp_path):
    path = column(tmp_path, "44016.416666666664", "44016.41667245370")
    assert times(path) == [at("2020-07-04 10:00:00"), at("2020-07-04 10:00:00.5")]


def test_milliseconds_in_their_own_column(tmp_path):
    path = column(tmp_path, "05/18/2026;06:00:00; 45", header="Date;Time;Millitm")
    assert times(path) == [at("06:00:00.045")]


def test_milliseconds_after_a_space(tmp_path):
    assert samples(write(tmp_path, "time,FI1\n2026-05-18 06:00:00 050,1\n")) == [
        (at("06:00:00.05"), "FI1", 1)
    ]


@pytest.mark.parametrize(
    "span", [" {}:00-{}:00", " {}:00 - {}:00", " {}:00 - 18.05.2026 {}:00", ";{}:00-{}:00"]
)
def test_a_span_is_read_as_its_start_and_its_end_is_no_offset(tmp_path, span):
    cells = ("18.05.2026" + span.format(f"0{n}", f"0{n + 1}") for n in (6, 7, 8))
    path = column(tmp_path, *cells, header="Date;Time" if ";" in span else "Time")
    assert times(path) == [at("06:00"), at("07:00"), at("08:00")] and "its start" in notes(path)


def test_offsets_are_no_spans(tmp_path):
    path = column(tmp_path, "2026-11-01 01:30-04:00", "2026-11-01 01:30-05:00")
    assert times(path) == [at("2026-11-01 05:30"), at("2026-11-01 06:30")]


def test_an_abbreviation_in_the_header_that_the_zone_lacks_is_noted(tmp_path):
    path = column(tmp_path, "2026-05-18 08:00", header="Time (CET)")
    assert "the header says CET" in notes(path, timezone="UTC")
    assert notes(path, timezone="Europe/Oslo") == notes(path, timezone="UTC+01:00") == ""


def test_the_last_row_can_settle_day_and_month(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 20_000)
    found = times(column(tmp_path, *["5/8/2022 06:00"] * 6000, "15/8/2022 06:00"))
    assert found == [at("2022-08-05 06:00"), at("2022-08-15 06:00")]


def test_open_dates_name_the_flags(tmp_path):
    path = column(tmp_path, "5/8/2022 06:00", "6/8/2022 06:00")
    assert "--day-first or --month-first" in refusal(path)
    assert times(path, day_first=True)[0] == at("2022-08-05 06:00")
    assert times(path, day_first=False)[0] == at("2022-05-08 06:00")


def test_what_else_settles_day_and_month(tmp_path):
    august = at("2022-08-05 06:00")
    assert times(column(tmp_path, "5/8/2022 06:00", header="Time (dd/mm/yyyy)")) == [august]
    assert times(column(tmp_path, "8/5/2022 06:00;44778250000", header="TimeString;Time_ms")) == [august]
    assert times(column(tmp_path, "08.05.2022 06:00;44778250000", header="TimeString;Time_ms")) == [august]
    assert times(path := column(tmp_path, "05.08.2022 06:00")) == [august]
    assert "--month-first" in notes(path)
    days = [column(tmp_path, f"{day}/8/2022 06:00", name=f"{day}.csv") for day in (5, 15)]
    assert times(*days)[0] == august


def test_two_digit_years(tmp_path):
    assert times(column(tmp_path, "22/05/18 06:00", "22/05/19 06:00"))[1] == at("2022-05-19 06:00")
    assert times(column(tmp_path, "18/05/22 06:00", "19/05/22 06:00"))[1] == at("2022-05-19 06:00")


@pytest.mark.parametrize(
    "second", ["8/16/2022 06:00", "2022-08-16 06:00", "31/9/2022 06:00", "soon", "16/8/2022 25:00"]
)
def test_a_time_unlike_the_others_is_refused_by_line(tmp_path, second):
    message = refusal(column(tmp_path, "15/8/2022 06:00", second, "17/8/2022 06:00"))
    assert "line 3" in message and second in message


def test_a_flag_that_the_dates_contradict(tmp_path):
    assert "month first" in refusal(column(tmp_path, "15/8/2022 06:00"), day_first=False)


def test_may_reads_on_into_june(tmp_path):
    path = column(tmp_path, "31-May-19 23:00:00", "01-Jun-19 01:00:00", "01-Okt-19 01:00:00")
    assert [time.month for time in times(path)] == [5, 6, 10]


def test_zones(tmp_path):
    assert times(column(tmp_path, "2026-05-18 08:00"), timezone="Europe/Oslo") == [at("06:00")]
    assert times(column(tmp_path, "2026-05-18 06:00Z"), timezone="Europe/Oslo") == [at("06:00")]
    assert times(column(tmp_path, "2026-05-18 06:00", header="Time (UTC)"), timezone="Europe/Oslo") == [
        at("06:00")
    ]
    assert times(column(tmp_path, "2026-05-18 01:00", header="Date Time, GMT-05:00")) == [at("06:00")]
    assert times(column(tmp_path, "2026-05-18 08:00", header="Time zone: Europe/Oslo\ntime")) == [at("06:00")]
    assert times(column(tmp_path, "2026-05-18 14:00 CST"), timezone="Asia/Shanghai") == [at("06:00")]
    assert "--timezone" in refusal(column(tmp_path, "2026-05-18 14:00 IST"))
    assert "--timezone" in notes(column(tmp_path, "2026-05-18 08:00"))


@pytest.mark.parametrize("minutes", [60, 10, 7])
@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("layout", ["wide", "long", "tag after tag"])
def test_all_25_hours_of_the_autumn_day(tmp_path, monkeypatch, minutes, newest_first, layout):
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 1500)
    true = [datetime(2026, 10, 24, 22, tzinfo=UTC) + timedelta(minutes=n) for n in range(0, 25 * 60, minutes)]
    stamps = [(f"{time.astimezone(OSLO):%F %T}", n) for n, time in enumerate(true)]
    rows = {
        "wide": ["time,a,b", *(f"{t},{n},{n}" for t, n in stamps)],
        "long": ["time,tag,value", *(f"{t},{tag},{n}" for t, n in stamps for tag in "ab")],
        "tag after tag": ["time,tag,value", *(f"{t},{tag},{n}" for tag in "ab" for t, n in stamps)],
    }[layout]
    path = write(tmp_path, "\n".join([rows[0], *rows[1:][:: -1 if newest_first else 1], ""]))
    assert samples(path, timezone="Europe/Oslo") == [(t, tag, n) for n, t in enumerate(true) for tag in "ab"]


def test_one_tags_step_back_places_the_others(tmp_path):
    rows = ["00:30,a,0", "01:10,b,1", "01:57,a,2", "01:04,a,3", "01:40,b,4", "02:10,a,5"]
    path = write(tmp_path, "time,tag,value\n" + "".join(f"2026-11-01 {row}\n" for row in rows))
    assert values(path, timezone="America/New_York") == [0, 1, 2, 3, 4, 5]


def test_an_autumn_hour_sorted_by_the_wall_clock(tmp_path):
    path = column(
        tmp_path, *(f"2026-10-25 {x}" for x in ("01:30", "02:00", "02:00", "02:30", "02:30", "03:00"))
    )
    assert values(path, timezone="Europe/Oslo") == [0, 1, 3, 2, 4, 5]


def test_an_autumn_hour_that_nothing_places_is_noted(tmp_path):
    path = column(tmp_path, "2026-10-25 01:30", "2026-10-25 02:30", "2026-10-25 03:30")
    assert times(path, timezone="Europe/Oslo")[1] == at("2026-10-25 00:30")
    assert "comes twice" in notes(path, timezone="Europe/Oslo")


def test_a_skipped_time_suggests_the_fixed_offset(tmp_path):
    path = column(tmp_path, "2026-03-29 01:30", "2026-03-29 02:30")
    message = refusal(path, timezone="Europe/Oslo")
    assert "line 3" in message and "--timezone UTC+01:00" in message
    assert times(path, timezone="UTC+01:00") == [at("2026-03-29 00:30"), at("2026-03-29 01:30")]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Time (s)", (0, 90)),
        ("t", (0, 90)),
        ("elapsed_min", (0, "1,5")),
        ("Time [ms]", (0, 90000)),
        ("Time;y\nmin", ("0;", "1.5;")),
        ("time", ("00:00:00", "00:01:30")),
    ],
)
def test_elapsed_times(tmp_path, header, cells):
    path = column(tmp_path, *cells, header=header)
    assert times(path, start=at("06:00")) == [at("06:00"), at("06:01:30")]
    assert times(path)[0] == at("1970-01-01 00:00") and "--start" in notes(path)


def test_times_of_day_pass_midnight(tmp_path):
    assert times(column(tmp_path, "23:59", "00:01"), start=at("00:00")) == [
        at("23:59"),
        at("2026-05-19 00:01"),
    ]


def test_seconds_the_size_of_a_serial_are_asked_about(tmp_path):
    path = column(tmp_path, 44016, 44017)
    assert "--time-format" in refusal(path)
    assert times(path, time_format="excel")[0] == at("2020-07-04 00:00")
    assert times(path, time_format="elapsed-s")[0] == at("1970-01-01 12:13:36")


def test_no_time_column(tmp_path):
    path = write(tmp_path, "u,y\n3,Bad\n1,5\n2,6\n")
    assert "--interval" in refusal(path)
    found = samples(path, interval=9, start=at("06:00"))
    assert found[1::2] == [(at("06:00"), "y", None), (at("06:00:09"), "y", 5), (at("06:00:18"), "y", 6)]


def test_a_count_beside_the_text_gives_the_seconds_that_a_spreadsheet_dropped(tmp_path):
    rows = ("18.05.2026 06:00;46160250000", "18.05.2026 06:00;46160250115,7407")
    assert times(column(tmp_path, *rows, header="TimeString;Time_ms")) == [at("06:00"), at("06:00:10")]


def test_one_tags_dates_settle_anothers(tmp_path):
    path = write(tmp_path, "Time,A,Time,B\n15/08/2026 06:00,1,05/08/2026 06:00,3\n")
    assert times(path) == [at("2026-08-05 06:00"), at("2026-08-15 06:00")]


def test_a_pattern_spans_a_date_and_a_time_column(tmp_path):
    path = column(tmp_path, "2026-05-18;0610", header="Date;Time")
    assert "--time-format" in refusal(path)
    assert times(path, time_format="%Y-%m-%d %H%M") == [at("06:10")]


def test_elapsed_times_count_from_a_start_above_the_table(tmp_path):
    path = write(tmp_path, "Start time,2026-05-18,08:00:00\n\nTime (s),a,b\n0,1,2\n90,3,4\n")
    assert times(path, timezone="Europe/Oslo")[::2] == [at("06:00"), at("06:01:30")]


def test_am_and_pm_in_a_column_of_their_own(tmp_path):
    cells = ("5/18/2026;12:30;AM", "5/18/2026;12:30;PM", "5/18/2026;6:00;PM")
    assert times(column(tmp_path, *cells, header="Date;Time;")) == [at("00:30"), at("12:30"), at("18:00")]


def test_a_pair_keeps_its_own_times_whatever_stands_over_them(tmp_path):
    path = write(tmp_path, "FI1,Flow,TI2,Heat\n2026-05-18 06:00,1,2026-05-18 06:05,2\n")
    assert times(path) == [at("06:00"), at("06:05")]


def test_columns_that_only_look_like_parts_of_the_time(tmp_path):
    assert times(column(tmp_path, "2026-05-18;12", header="Date;Min")) == [at("00:00")] * 2
    assert times(column(tmp_path, "2026-05-18;1779084000", header="date;timestamp")) == [at("06:00")]
    assert "midi" in refusal(column(tmp_path, "2026-05-18;midi", header="Date;Heure"))
