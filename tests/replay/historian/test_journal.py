import gzip
import json

import pytest

from replay.historian import ReadOptions
from replay.historian.journal import read_journal
from tests.replay.historian.support import at, workbook, write
from twin.errors import InputError

OSLO = ReadOptions(timezone="Europe/Oslo")
ENTRIES = [
    (at("06:00"), "wtp", {"action": "lab", "signal": "ph", "value": 7.25, "by": "Åse"}),
    (at("07:30"), None, {"action": "maintenance", "until": at("2026-06-01 10:00"), "text": "pump 2, seal"}),
]
SHEETS = {
    "plain": "time,unit,action,signal,value,until,by,text\n2026-05-18T06:00:00Z,wtp,lab,ph,7.25,,Åse,\n"
    '2026-05-18T07:30:00Z,,maintenance,,,2026-06-01T12:00+02:00,,"pump 2, seal"\n',
    "titled, reordered": "Shift journal, May 2026\n\nText;ACTION;Until;Date;Time;Unit;Signal;Value;By\n"
    ";lab;;18.05.2026;08:00;wtp;ph;7,25;Åse\n\npump 2, seal;maintenance;01.06.2026 12:00;;09:30",
    "one column settles the other's dates": "Time\tUnit\tAction\tSignal\tValue\tUntil\tOperator\tComment\n"
    "5/18/2026 8:00 AM\twtp\tlab\tph\t7.25\t\tÅse\n5/18/2026 9:30 AM\t\tmaintenance\t\t\t6/1/2026 12:00 PM"
    "\t\tpump 2, seal\n",
    "a zone in the header": "Time (UTC)|unit|action|signal|value|until|by|text\n"
    "2026-05-18 06:00|wtp|lab|ph|7.25||Åse|\n"
    "2026-05-18 07:30||maintenance||-|2026-06-01 10:00||pump 2, seal\n",
    "epochs": "time;unit;action;signal;value;until;by;text\n1779084000000;wtp;lab;ph;7.25;;Åse;\n"
    "1779089400000;;maintenance;;;1780308000000;;pump 2, seal\n",
    "records": "".join(
        json.dumps({"time": time, "unit": unit, "journal": fields}, default=str) + "\n"
        for time, unit, fields in ENTRIES
    ),
}


def entries(path, options=OSLO):
    return [(row.time, row.unit, row.fields) for row in read_journal(path, options)]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", SHEETS)
def test_sheets(tmp_path, name, encoding):
    assert entries(write(tmp_path, SHEETS[name], encoding=encoding)) == ENTRIES


def test_containers(tmp_path, caplog):
    assert entries(write(tmp_path, gzip.compress(SHEETS["plain"].encode()))) == ENTRIES
    rows = [
        ["Time", "Unit", "Action", "Signal", "Value", "Until", "By", "Text"],
        [at("08:00"), "wtp", "lab", "ph", 7.25, None, "Åse"],
        [at("09:30"), None, "maintenance", None, None, at("2026-06-01 12:00"), None, "pump 2, seal"],
    ]
    path = workbook(tmp_path / "a.xlsx", Cover=[["Kept by the shift"]], May=rows)
    assert entries(path) == ENTRIES and "sheet Cover" in caplog.text
    assert read_journal(path, OSLO)[1].place == f"{path}, sheet May, line 3"


def test_the_flags_for_the_exports_do_not_spoil_it(tmp_path):
    options = ReadOptions(separator=";", header_row=4, time_format="excel", time_columns=("Zeit",))
    assert entries(write(tmp_path, SHEETS["plain"]), options) == ENTRIES


def test_a_journal_may_be_empty(tmp_path):
    assert entries(write(tmp_path, "time;action;text\n")) == []


def test_an_unknown_column_is_named(tmp_path, caplog):
    assert entries(write(tmp_path, "time,action,singal\n2026-05-18 08:00,calibrated,ph\n"))
    assert "'singal'" in caplog.text and "did you mean 'signal'" in caplog.text


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("soon,note,,,x", "line 3: 'soon'"),
        (",note,,,x", "line 3: has no time"),
        ("2026-05-18 09:00,lab,high,,", "line 3: 'high' in 'value'"),
        ("2026-05-18 09:00,shelve,,Monday,", "line 3: 'Monday' in 'until'"),
        ("2026-05-18 09:00,shelve,,14:00,", "line 3: '14:00' in 'until'"),
        ("2026-05-18 09:00,note,,,one, two", "line 3: has more cells"),
    ],
)
def test_a_cell_that_cannot_be_read_is_refused_by_line(tmp_path, row, cause):
    path = write(tmp_path, f"time,action,value,until,text\n2026-05-18 08:00,note,,,x\n{row}\n")
    with pytest.raises(InputError, match=f"export.csv: {cause}"):
        read_journal(path, OSLO)


def test_an_export_is_no_journal(tmp_path):
    with pytest.raises(InputError, match="time and action"):
        read_journal(write(tmp_path, "time,flow\n2026-05-18 08:00,1\n"))
