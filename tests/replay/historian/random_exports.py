"""Known samples, saved in a random mix of layouts, time forms, number forms and encodings.

Nothing here uses the reader. Where a choice loses information, as a date like 5/6/2026 does, the writer adds
to `excuses` the words by which a refusal or a warning would name that cause.
"""

import csv
import gzip
import io
import json
import random
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

from tests.replay.historian.support import workbook, write

LANGUAGES = [  # an encoding; the words for date, time, tag, value and quality; AM and PM; tags
    ("cp1252", "Date Time Tag Value Quality", "AM PM", "FT1 FT2 pH DEC1.TORQUE 21TT004"),
    ("cp1252", "Datum Uhrzeit Messstelle Wert Qualität", "vorm. nachm.", "Trübung Füllhöhe Druck"),
    ("cp1252", "Date Heure Capteur Valeur Qualité", "am pm", "Débit Température Niveau"),
    ("cp1250", "Datum Čas Proměnná Hodnota Kvalita", "dop. odp.", "Průtok Hladina Otáčky"),
    ("cp1251", "Дата Время Параметр Значение Качество", "ДП ПП", "Расход Давление Уровень"),
    ("cp1253", "Ημερομηνία Ώρα Σήμα Τιμή Ποιότητα", "πμ μμ", "Παροχή Πίεση Στάθμη"),
    ("gbk", "日期 时间 测点 数值 品质", "上午 下午", "流量 压力 液位"),
    ("cp932", "日付 時刻 タグ 値 品質", "午前 午後", "流量 圧力 ポンプ回転数"),
    ("cp949", "날짜 시간 태그 측정값 품질", "오전 오후", "유량 압력 탁도"),
    ("utf-8", "Kuupäev Aeg Muutuja Väärtus Kvaliteet", "a.m. p.m.", "Vooluhulk Rõhk Tase"),
]
DATES = ["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%b-%y", "%B %d, %Y"]
TITLES = [[], [], [["Trend export"], []], [["Site", "North"], ["Printed", "2036-01-01 10:00"], []]]


class Export:
    """`samples` is what the file at `path` holds, if it is read in `zone`."""

    def __init__(self, seed, folder):
        self.random = random.Random(seed)
        self.pick, self.excuses = self.random.choice, set()
        self.encoding, words, halves, tags = self.pick(LANGUAGES)
        self.date, self.time, self.tag, self.value, self.quality = words.split()
        self.halves = halves.split()
        self.tags = self.random.sample(tags.split(), self.random.randint(2, 3))
        self.zone = self.pick(["UTC", "Europe/Oslo", "America/St_Johns", "Asia/Seoul"])
        start = datetime(2026, self.pick([1, 5, 7, 12]), self.random.randint(1, 28), tzinfo=UTC)
        start += timedelta(minutes=self.random.randrange(1440))
        step = timedelta(minutes=self.pick([1, 10, 60, 170]))
        self.times = [start + n * step for n in range(self.random.randint(4, 30))]
        self.values = {(time, tag): self.reading() for time in self.times for tag in self.tags}
        self.values |= {(start, tag): 12.5 for tag in self.tags}  # which shows the decimal mark
        self.samples = [(*key, self.values[key]) for key in sorted(self.values)]
        container = self.pick([self.as_text] * 5 + [self.as_workbook] * 2 + [self.as_json])
        self.path = container(folder)

    def reading(self):
        return (
            None
            if self.random.random() < 0.07
            else round(self.random.uniform(-50, 3000), self.pick([0, 1, 3, 5]))
        )

    def number_form(self):
        mark, unit = self.pick(".,"), self.pick(["", "", "", " m3/h", " mWS", "%"])
        form = self.pick(["{}", "{:.5f}", "{:.9E}", "{:,.5f}"])
        marks = str.maketrans({".": mark, ",": self.pick([" ", "'", "," if mark == "." else "."])})
        bad = self.pick(["Bad", "NaN", "I/O Timeout", "-9999"])
        return lambda x: bad if x is None else form.format(x).translate(marks) + unit

    def time_form(self):
        """The time columns' names, and a function that gives a time's cells."""
        zone, form = (
            ZoneInfo(self.zone),
            self.pick(["one", "one", "two", "two", "utc", "both", "iso", "epoch"]),
        )
        if form in ("iso", "epoch"):
            return [self.time], lambda t: [
                t.astimezone(zone).isoformat() if form == "iso" else f"{t.timestamp():.0f}000"
            ]
        date, clock = self.pick(DATES), self.clock_form()
        if date in ("%d/%m/%Y", "%m/%d/%Y"):
            self.excuses.add("--day-first")

        def cells(time):
            return [time.strftime(date), clock(time)]

        def local(time):
            return " ".join(cells(time.astimezone(zone)))

        return {
            "one": ([self.time], lambda t: [local(t)]),
            "two": ([self.date, self.time], lambda t: cells(t.astimezone(zone))),
            "utc": (["TimestampUtc"], lambda t: [" ".join(cells(t))]),
            "both": ([self.time, "Time (GMT)"], lambda t: [local(t), " ".join(cells(t))]),
        }[form]

    def clock_form(self):
        form = self.pick(["%H:%M", "%H:%M:%S", "%H:%M:%S.000", "%Hh%M", "%I:%M {}", "%I:%M:%S {}"])
        return lambda time: time.strftime(form).format(self.halves[time.hour // 12])

    def rows(self):
        (names, stamp), number = self.time_form(), self.number_form()
        times = self.times[:: self.pick([1, 1, -1])]
        header, rows = self.pick([self.wide, self.long, self.pairs])(names, stamp, number, times)
        if self.random.random() < 0.15:
            rows.insert(self.random.randint(2, len(rows)), self.pick([header, []]))
        return [*self.pick(TITLES), header, *rows]

    def wide(self, names, stamp, number, times):
        if self.random.random() < 0.3:
            header = [name for tag in self.tags for name in (tag, f"{tag}::status")]
            cells = {key: [number(x or 0.0), "2" if x is None else "0"] for key, x in self.values.items()}
        else:
            header, cells = self.tags, {key: [number(x)] for key, x in self.values.items()}
        rows = [stamp(t) + [x for tag in self.tags for x in cells[t, tag]] for t in times]
        if names[0] == self.date and self.random.random() < 0.5:  # the date once a day
            blank_repeats(rows, 1)
        return names + header, rows

    def long(self, names, stamp, number, times):
        good, bad = self.pick([("Good", "Bad"), ("192", "0")])
        by_tag = self.random.random() < 0.5
        keys = (
            [(t, tag) for tag in self.tags for t in times]
            if by_tag
            else [(t, tag) for t in times for tag in self.tags]
        )
        rows = []
        for time, tag in keys:
            value = self.values[time, tag]
            key = [tag, *stamp(time)] if by_tag else [*stamp(time), tag]
            rows.append([*key, number(value or 0.0), bad if value is None else good])
        if self.random.random() < 0.3:
            blank_repeats(rows, 1 if by_tag else len(names))
        return [*([self.tag, *names] if by_tag else [*names, self.tag]), self.value, self.quality], rows

    def pairs(self, names, stamp, number, times):
        rows = [[x for tag in self.tags for x in (*stamp(t), number(self.values[t, tag]))] for t in times]
        return [x for tag in self.tags for x in (*names, tag)], rows

    def as_text(self, folder):
        quoting, ending = self.pick([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), self.pick(["\n", "\r\n"])
        writer = csv.writer(
            text := io.StringIO(), delimiter=self.pick(",;\t|"), quoting=quoting, lineterminator=ending
        )
        writer.writerows(self.rows())
        encoding = self.pick([self.encoding, self.encoding, "utf-8", "utf-8-sig", "utf-16"])
        if encoding == "cp1250" and self.time not in text.getvalue():  # Czech then passes for French
            self.excuses.add("--encoding")
        content = text.getvalue().encode(encoding)
        return write(folder, self.pick([bytes, bytes, gzip.compress])(content))

    def as_workbook(self, folder):
        return workbook(folder / "export.xlsx", Data=self.rows())

    def as_json(self, folder):
        entry = self.pick([lambda t, x: {"ts": t, "value": x}, lambda t, x: [t, x]])
        lists = {
            tag: [entry(round(t.timestamp()) * 1000, self.values[t, tag]) for t in self.times]
            for tag in self.tags
        }
        return write(folder, json.dumps(self.pick([lists, {"data": lists}]), indent=self.pick([None, 1])))


def blank_repeats(rows, width):
    """Empty the first cells of each row that has the same ones as the row above."""
    for above, row in reversed(list(pairwise(rows))):
        if row[:width] == above[:width]:
            row[:width] = [""] * width
