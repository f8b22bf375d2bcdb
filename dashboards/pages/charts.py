"""A unit's charts for the report, on one time axis: its goal, its parameters and its setpoints."""

import math
import re
from typing import Any

import numpy as np
import plotly.graph_objects as go
import polars as pl
from plotly.subplots import make_subplots

from dashboards.pages.page import BLUE, GREEN, GREY, ORANGE, RED, label
from dashboards.pages.scorecard import Score
from streams.events.measurements import epoch_ms
from streams.events.past import Past

PURPLE = "#8e44ad"
SHADES = ("#e8f1fb", "#fdf3dc", "#e6f5ec", "#fbe6e3", "#efe8f8", "#e0f4f5")
STOPPED_SHADE = "#dfe3e8"
ROW_HEIGHT, MOST_MARKS = 165, 300


def thin(frame: pl.DataFrame, value: pl.Expr, buckets: int) -> dict[str, Any]:
    """A line's x and y. Each stretch of time keeps its lowest and highest point, so that no spike is lost."""
    times = frame["time"].dt.epoch("ms").to_numpy()
    line = frame.select(x=times, y=value)
    width = max((times[-1] - times[0]) // buckets, 1)
    if len(line) > 2 * buckets:
        y, row = pl.col("y"), pl.int_range(pl.len())
        keep = (row == y.arg_min().fill_null(0)) | (row == y.arg_max())
        line = line.filter(keep.over(pl.col("x") // width))
    x, y_values = line["x"].to_numpy().astype(float), line["y"].to_numpy().astype(np.float32)
    gaps = np.flatnonzero(np.diff(x) > 3 * max(width, np.median(np.diff(times)) if len(x) > 1 else 0)) + 1
    return {"x": np.insert(x, gaps, x[gaps - 1]), "y": np.insert(y_values, gaps, np.nan)}


class _Canvas:
    def __init__(self, past: Past, rows: int, buckets: int) -> None:
        self.past, self.buckets, self.named = past, buckets, set[str]()
        self.figure = make_subplots(rows, 1, shared_xaxes=True, vertical_spacing=0.2 / rows)
        self.row = 0

    def next_row(self, title: str, unit: str) -> None:
        self.row += 1
        text = f"<b>{label(title)}</b>  {unit}"
        where = {
            "xref": "x domain",
            "yref": "y domain",
            "x": 0,
            "y": 1,
            "yanchor": "bottom",
            "xanchor": "left",
        }
        self.figure.add_trace(go.Scatter(showlegend=False), self.row, 1)  # an empty row can't take a title
        self.figure.add_annotation(text=text, showarrow=False, row=self.row, col=1, **where)

    def add(self, name: str, points: dict[str, Any], colour: str, width: float = 1.4, **style: Any) -> None:
        """Traces of one name share an entry in the legend."""
        style = {
            "mode": "lines",
            "line": {"color": colour, "width": width, "dash": style.pop("dash", None)},
        } | style
        style.setdefault("showlegend", name not in self.named)
        self.figure.add_trace(go.Scatter(**points, name=label(name), legendgroup=name, **style), self.row, 1)
        self.named |= {name} if style["showlegend"] else set()

    def line(
        self, name: str, value: pl.Expr, colour: str, frame: pl.DataFrame | None = None, **style: Any
    ) -> None:
        self.add(
            name, thin(self.past.ticks if frame is None else frame, value, self.buckets), colour, **style
        )

    def ribbon(self, name: str, low: pl.Expr, high: pl.Expr, colour: str) -> None:
        """The area between two lines, as one polygon for each unbroken stretch."""
        ticks = self.past.ticks.select("time", low=low, high=high)
        ticks = ticks.with_columns(stretch=pl.col("low").is_null().cum_sum()).drop_nulls()
        width = max(
            (epoch_ms(self.past.ticks["time"][-1]) - epoch_ms(self.past.ticks["time"][0])) // self.buckets,
            1,
        )
        edges = ticks.group_by(pl.col("time").dt.epoch("ms") // (3 * width), maintain_order=True).agg(
            pl.col("stretch").first(),
            pl.col("low").min(),
            pl.col("high").max(),
            x=pl.col("time").dt.epoch("ms").mean(),
        )
        parts = edges.partition_by("stretch")
        x = [np.r_[part["x"], part["x"][::-1], np.nan] for part in parts]
        y = [np.r_[part["low"], part["high"][::-1], np.nan] for part in parts]
        if parts:
            points = {"x": np.concatenate(x), "y": np.concatenate(y).astype(np.float32)}
            self.add(name, points, colour, 0, fill="toself", fillcolor=colour, hoverinfo="skip")

    def span(self) -> list[int]:
        return [epoch_ms(self.past.ticks["time"][i]) for i in (0, -1)]

    def shade_modes(self) -> None:
        """Behind the first row. Modes that change too often to draw are sampled instead."""
        (first, last), modes = self.span(), self.past.modes
        starts, names = modes["time"].dt.epoch("ms").to_numpy(), modes["mode"].to_numpy()
        if len(starts) > self.buckets:
            grid = np.linspace(starts[0], last, self.buckets)
            starts, names = grid, names[np.searchsorted(starts, grid, "right") - 1]
        edges = np.clip(np.append(starts, last), first, last).astype(float)
        self.figure.update_layout(yaxis99={"domain": self.figure.layout.yaxis.domain, "range": [0, 1]})
        self.figure.update_layout(
            yaxis99={"visible": False, "fixedrange": True}, yaxis={"overlaying": "y99", "tickmode": "auto"}
        )
        for number, mode in enumerate(dict.fromkeys([*self.past.config.modes_known, *names])):
            if (active := names == mode).any():
                shade = STOPPED_SHADE if mode == "stopped" else SHADES[number % len(SHADES)]
                outline = {"width": 0, "shape": "hv"}
                area = {"x": edges, "y": np.append(active, active[-1]).astype(np.uint8), "line": outline}
                style = {"mode": "lines", "fill": "tozeroy", "fillcolor": shade, "hoverinfo": "skip"}
                self.figure.add_trace(
                    go.Scatter(**area, **style, name=label(mode), yaxis="y99", legendrank=2000)
                )

    def mark_alerts(self, estimate: str, names: set[str]) -> None:
        episodes = [episode for episode in self.past.episodes if episode.alert in names][-MOST_MARKS:]
        if episodes:
            ticks = self.past.ticks
            rows = ticks["time"].search_sorted(
                pl.Series([e.fired for e in episodes]).cast(ticks["time"].dtype)
            )
            y = ticks[estimate].gather(rows.clip(0, len(ticks) - 1)).to_list()
            points = {"x": [epoch_ms(episode.fired) for episode in episodes], "y": y}
            marker = {"symbol": "diamond", "size": 10, "color": RED, "line": {"color": "white", "width": 1}}
            texts = [label(episode.message) for episode in episodes]
            self.add("alert", points, RED, mode="markers", marker=marker, hovertext=texts, hoverinfo="text")


def unit_figure(past: Past, score: Score | None, beside: tuple[str, Past] | None, buckets: int) -> go.Figure:
    config, goal, column = past.config, past.config.goal(), pl.col
    rows = bool(goal) + len(config.bands()) + len(config.SETPOINTS)
    canvas = _Canvas(past, rows, buckets)

    def plot(name: str, value: str, colour: str) -> None:
        canvas.line(name, column(value), colour)
        if beside:
            canvas.line(f"run {beside[0]}", column(value), PURPLE, beside[1].ticks, width=1.1)

    raised = {episode.alert for episode in past.episodes} - {"mode_change"}
    own = {name: {f"{name}_drift", f"{name}_upset"} for name in config.bands()}
    others = raised.difference(*own.values())
    if goal:
        canvas.next_row(goal.label, config.ESTIMATES[goal.estimate])
        for limit in filter(math.isfinite, goal.limits):
            canvas.add("limit", {"x": canvas.span(), "y": [limit, limit]}, RED, 1, dash="dot")
        plot("estimate", goal.estimate, BLUE)
        if score and score.predicted is not None and score.goal.estimate == goal.estimate:
            canvas.line("predicted with advice", column(goal.estimate), GREEN, score.prediction)
        canvas.mark_alerts(goal.estimate, others)
    for name, band in config.bands().items():
        canvas.next_row(
            re.sub("^The (.)", lambda first: first[1].upper(), band.label), config.ESTIMATES[name]
        )
        reference, margin = column(f"{name}_reference"), 1.96 * column(f"{name}_sd")
        reach = band.reach(reference)
        canvas.ribbon(
            "band around the reference", reference - reach, reference + reach, "rgba(26,127,90,0.13)"
        )
        canvas.ribbon("95% interval", column(name) - margin, column(name) + margin, "rgba(29,95,168,0.2)")
        plot("estimate", name, BLUE)
        canvas.mark_alerts(name, own[name] | (set() if goal else others))
        _frame_the_settled(canvas, name, reference - reach, reference + reach)
    for name in config.SETPOINTS:
        canvas.next_row(name.replace("_", " ").capitalize(), config.SIGNALS[name].unit)
        canvas.line("actual", column(f"{name}_actual"), GREY)
        plot("advised target", f"{name}_target", ORANGE)
    canvas.shade_modes()
    canvas.figure.update_xaxes(type="date", range=canvas.span())
    legend = {"y": 1 + 26 / (ROW_HEIGHT * rows), "traceorder": "normal"}
    return canvas.figure.update_layout(height=ROW_HEIGHT * rows + 120, legend=legend, margin={"t": 90})


def _frame_the_settled(canvas: _Canvas, name: str, *edges: pl.Expr) -> None:
    """A filter's first interval is vast, and would flatten the chart if the axis made room for it."""
    values = pl.col(name), *edges
    low, high = canvas.past.ticks.select(
        low=pl.min_horizontal(values).min(), high=pl.max_horizontal(values).max()
    ).row(0)
    if low is not None and high > low:
        canvas.figure.update_yaxes(range=[low - (high - low) / 10, high + (high - low) / 10], row=canvas.row)
