"""A unit's chart, for the report and the live page: the lanes and then its rows, on one time axis."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, get_args

import numpy as np
import polars as pl

from dashboards.pages import marks
from dashboards.pages.canvas import Canvas, faint
from dashboards.pages.lanes import draw_lanes
from dashboards.pages.page import label
from dashboards.pages.rows import BAND, JUDGED, Line, Part, Row, rows_of
from dashboards.pages.timeline import Timeline
from dashboards.pages.trends import Trend, thinned_lines

HEIGHTS: Mapping[Part, int] = {"outputs": 120, "inputs": 80, "goal": 110, "parameters": 110, "misfit": 60}
RESIDUAL_HEIGHT = 70
FEW = 300  # samples, which are then drawn as dots too
EDGES = 600  # buckets of a ribbon
KEYS = {"line": "━", "judged": "━", "samples": "━", "steps": "━", "limit": "┄", "low edge": "█"}


class Overlay(NamedTuple):
    """Lines from elsewhere, such as another run, drawn over those of the same columns."""

    name: str
    colour: str
    lines: pl.DataFrame
    step: int


def unit_figure(
    canvas: Canvas,
    trend: Trend,
    timeline: Timeline,
    overlays: Sequence[Overlay] = (),
    order: Sequence[Part] = get_args(Part),
) -> dict[str, Any]:
    """Rows and lines with nothing in the window are left out."""
    draw_lanes(canvas, trend, timeline)
    rows = sorted(_rows(timeline, trend), key=lambda row: order.index(row.part))
    for row, alerts in zip(rows, marks.marks_by_row(timeline, rows, canvas.since), strict=True):
        beside = [(one, line) for one in overlays for line in row.lines if _has(one.lines, row.column(line))]
        keyed = [(line.name, line.colour, line.style) for line in row.lines if line.name != "upper limit"]
        keyed += [(one.name, one.colour, "line") for one, _ in beside]
        is_residual = row.title.startswith("Residual of")
        axis = {"zeroline": is_residual, "zerolinecolor": "#52606d"} | _framed(
            trend, row, marks.heights(alerts)
        )
        height = RESIDUAL_HEIGHT if is_residual else HEIGHTS[row.part]
        canvas.row(_title(row, keyed) + marks.key(alerts), height, **axis)
        own = marks.with_raisings(trend, row, alerts)
        for line in row.lines:
            if line.style == "low edge":
                _draw_ribbon(canvas, own, row, line)
            elif line.style != "high edge":
                _draw_line(canvas, own.lines, row.column(line), line, trend.step)
        for one, line in beside:
            _draw_line(canvas, one.lines, row.column(line), Line(one.name, line.value, one.colour), one.step)
        marks.draw_marks(canvas, trend, row, alerts)
    return canvas.figure()


def _has(lines: pl.DataFrame, column: str) -> bool:
    return column in lines.columns and lines[column].count() > 0


def _rows(timeline: Timeline, trend: Trend) -> Iterator[Row]:
    """The rows of every configuration in the window. An input that is a constant gets none."""
    rows: dict[tuple[str, ...], tuple[Row, dict[str, Line]]] = {}
    for row in (row for description in timeline.descriptions for row in rows_of(description)):
        _, lines = rows.setdefault(row[:3], (row, {}))
        lines |= {row.column(line): line for line in row.lines if _has(trend.lines, row.column(line))}
    constants = {
        name for one in timeline.descriptions for name, source in one.config.tags.items() if not source.tags
    }
    for row, lines in rows.values():
        is_dull = (
            row.part == "inputs"
            and row.estimate in constants
            and all(trend.lines[name].drop_nulls().n_unique() == 1 for name in lines)
        )
        if any(line.style != "limit" for line in lines.values()) and not is_dull:
            yield row._replace(lines=[*lines.values()])


def _title(row: Row, keyed: Sequence[tuple[str, str, str]]) -> str:
    keys = [
        f'<span style="color:{faint(colour, 0.3 if style == "low edge" else 1)}">{KEYS[style]}</span> '
        + label(name)
        for name, colour, style in dict.fromkeys(keyed)
        if style in KEYS and len(row.lines) + len(keyed) > 2
    ]
    return f"<b>{label(row.title)}</b> {label(row.unit)}" + (f"  {'  '.join(keys)}" if keys else "")


def _framed(trend: Trend, row: Row, marked: Sequence[float]) -> dict[str, Any]:
    """A filter's first interval is vast, and would flatten the row if the axis made room for it.

    So would the first few judged values, which are too uncertain to raise an alert, and a band
    that is briefly much wider than it was at the alerts.
    """
    if row.part != "parameters":
        return {"rangemode": "tozero"} if row.part == "misfit" else {}
    left_out = {"95% interval": 0.1}  # the share of a line's values, at each end, that may leave the frame
    if any(line.style == "judged" for line in row.lines):
        left_out |= {BAND: 0.25} if marked else {JUDGED: 0.02}
    lows, highs = [*marked], [*marked]
    for line in row.lines:
        values = trend.lines[row.column(line)].drop_nulls().to_numpy()
        cut = left_out.get(line.name, 0)
        low, high = np.quantile(values, [cut, 1 - cut])
        lows.append(low)
        highs.append(high)
    margin = (max(highs) - min(lows)) / 10
    return {"range": [float(min(lows) - margin), float(max(highs) + margin)]} if margin > 0 else {}


def _draw_line(canvas: Canvas, lines: pl.DataFrame, column: str, line: Line, step: int) -> None:
    """Samples are joined across the ticks that have none, unless the pause is an unusual one."""
    points, gap = lines.select("time", column), 3.0 * step
    if line.style == "samples" and len(points := points.drop_nulls()) > 1:
        gap = max(gap, 3 * float(np.median(np.diff(points["time"].to_numpy()))))
    if line.style == "limit":
        value, pause = pl.col(column), pl.col("time").diff()
        is_corner = value.ne_missing(value.shift()) | value.ne_missing(value.shift(-1))
        points, gap = points.filter(is_corner | (pause > gap) | (pause.shift(-1) > gap)), np.inf
    dotted = line.style != "limit" and points[column].count() < (FEW if line.style == "samples" else 3)
    style = {"color": line.colour, "width": 1.4 if line.style in ("line", "judged") else 1}
    canvas.add(
        **canvas.points(points["time"].to_numpy(), points[column].to_numpy(), gap),
        type="scatter",
        name=label(line.name),
        mode="lines+markers" if dotted else "lines",
        marker={"size": 4},
        line=style | {"limit": {"dash": "dot"}, "steps": {"shape": "hv"}}.get(line.style, {}),
        hovertemplate=f"{label(line.name)} <b>%{{y:.6~r}}</b><br>%{{x}}<extra></extra>",
    )


def _draw_ribbon(canvas: Canvas, trend: Trend, row: Row, line: Line) -> None:
    """The area between two edges, as one polygon for each unbroken stretch.

    It is drawn coarsely, unless it is the band of a judged value: a wider one would hide a crossing.
    """
    edges = trend.lines.select(
        "time", low=row.column(line), high=row.column(line._replace(style="high edge"))
    )
    step = trend.step
    if not any(one.style == "judged" for one in row.lines):
        step = max(step, (canvas.until - canvas.since) // EDGES)
        if len(edges) > 2 * EDGES:
            edges = thinned_lines(edges, step)
        pair = pl.int_range(pl.len()) // 2
        if trend.ticks > len(edges):
            edges = edges.with_columns(pl.col("low").min().over(pair), pl.col("high").max().over(pair))
    is_new = pl.col("low").is_null() | (pl.col("time").diff().fill_null(0) > 3 * step)
    shape = pl.col("low", "high", "stretch")
    is_corner = pl.any_horizontal(shape.ne_missing(shape.shift()) | shape.ne_missing(shape.shift(-1)))
    parts = (
        edges.with_columns(stretch=is_new.cum_sum()).drop_nulls().filter(is_corner).partition_by("stretch")
    )
    times = [np.r_[part["time"], part["time"][::-1], part["time"][0]] for part in parts]
    values = [np.r_[part["low"], part["high"][::-1], np.nan] for part in parts]
    canvas.add(
        **canvas.points(np.concatenate(times), np.concatenate(values)),
        type="scatter",
        name=line.name,
        mode="none",
        fill="toself",
        fillcolor=faint(line.colour, 0.16),
        hoverinfo="skip",
    )
