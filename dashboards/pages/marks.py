"""Alerts on a chart's rows: each raising at its own value, with the limit that it crossed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from dashboards.pages.canvas import Canvas
from dashboards.pages.lanes import MOST
from dashboards.pages.page import RED, label
from dashboards.pages.rows import Row, judged_columns
from dashboards.pages.timeline import Timeline, judged_by
from dashboards.pages.trends import Trend
from dashboards.words import crossed
from streams.events.measurements import epoch_ms
from twin.alerts.rule import Rule

PREFERRED = ("goal", "parameters", "misfit", "outputs", "inputs")  # of the rows that show one quantity


class Mark(NamedTuple):
    """One raising. Without a value it marks only a time."""

    time: int
    value: float | None
    limit: float | None
    message: str
    band: tuple[float, float] | None  # its two limits, if it judged the very value that its row draws


def marks_by_row(timeline: Timeline, rows: Sequence[Row], since: int) -> list[list[Mark]]:
    """For each row, the newest raisings that belong on it."""
    marks: list[list[Mark]] = [[] for _ in rows]
    for episode in timeline.episodes:
        rule = timeline.rule(episode.alert)
        for time, _, message, value, low, high, _ in episode.raisings:
            number = _row_of(rule, rows, has_value=value is not None)
            if number is not None and epoch_ms(time) >= since:
                limit = None if value is None else crossed(value, low, high)
                is_drawn = rows[number].estimate == judged_by(rule)
                band = (low, high) if is_drawn and low is not None and high is not None else None
                marks[number].append(Mark(epoch_ms(time), value, limit, message, band))
    return [own[-MOST:] for own in marks]


def _row_of(rule: Rule, rows: Sequence[Row], has_value: bool) -> int | None:
    """A drift or an upset of a parameter goes beside its band, if the run holds that."""
    wanted = [f"{rule.estimate}_judged"] * (rule.topic in ("drift", "upset") and has_value) + [rule.estimate]
    fitting = [number for number, row in enumerate(rows) if row.estimate and row.estimate in wanted]
    return min(
        fitting, key=lambda i: (wanted.index(rows[i].estimate), PREFERRED.index(rows[i].part)), default=None
    )


def with_raisings(trend: Trend, row: Row, marks: Sequence[Mark]) -> Trend:
    """Put back the ticks that raised an alert, which thinning may have dropped from a judged value's row."""
    ticks = [(mark.time, mark.value, *mark.band) for mark in marks if mark.band]
    names = next(judged_columns([row.column(line) for line in row.lines]), None)
    if not (ticks and names and len(trend.lines) < trend.ticks):
        return trend
    kept = trend.lines.select("time", *names)
    lines = pl.concat([kept, pl.DataFrame(ticks, kept.schema, orient="row")])
    return trend._replace(lines=lines.unique("time", keep="last").sort("time"))


def heights(marks: Sequence[Mark]) -> list[float]:
    """What a row's axis must have room for."""
    return [x for mark in marks for x in (mark.value, mark.limit) if x is not None]


def key(marks: Sequence[Mark]) -> str:
    """What the marks mean, as markup for a row's title."""
    shown = {
        "◆</span> alert": any(mark.value is not None for mark in marks),
        "▬</span> its limit": any(mark.limit is not None for mark in marks),
        "┃</span> time of an alert": any(mark.value is None for mark in marks),
    }
    return "".join(f'  <span style="color:{RED}">{words}' for words, is_shown in shown.items() if is_shown)


def draw_marks(canvas: Canvas, trend: Trend, row: Row, marks: Sequence[Mark]) -> None:
    """An alert that stored no value gets a stroke across the row's line, which claims none."""

    def add(name: str, some: Sequence[Mark], y: Sequence[float | None], **marker: object) -> None:
        if some:
            canvas.add(
                type="scatter",
                name=label(name),
                mode="markers",
                x=canvas.stamps([mark.time for mark in some]),
                y=y,
                marker={"color": RED, **marker},
                cliponaxis=False,
                hovertext=[canvas.hover(mark.message) for mark in some],
                hoverinfo="text",
            )

    stroke, outline = {"color": RED, "width": 2}, {"color": "white", "width": 1}
    limited = [mark for mark in marks if mark.limit is not None]
    add("limit of an alert", limited, [x.limit for x in limited], symbol="line-ew", size=11, line=stroke)
    valued = [mark for mark in marks if mark.value is not None]
    add("alert", valued, [mark.value for mark in valued], symbol="diamond", size=10, line=outline)
    lines = [line for line in row.lines if line.style in ("line", "judged", "samples", "steps")]
    if lines and (timed := [mark for mark in marks if mark.value is None]):
        known = trend.lines.select("time", value=row.column(lines[-1])).drop_nulls()
        y = np.interp([mark.time for mark in timed], known["time"], known["value"]).tolist()
        add("time of an alert", timed, y, symbol="line-ns", size=20, line=stroke)
