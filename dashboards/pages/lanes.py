"""The lanes at the top of a unit's chart: its journal, mode and status, what was unwatched, and its alerts.

Where there is no advice, the whole chart is shaded too, so that nobody reads a line without seeing that.
"""

from collections.abc import Iterator
from typing import NamedTuple

import polars as pl

from dashboards.local import local_time
from dashboards.pages.canvas import Canvas
from dashboards.pages.page import BLUE, label
from dashboards.pages.timeline import Timeline, ending
from dashboards.pages.trends import Trend, thinned_spans
from streams.events.measurements import epoch_ms

LANES = ("Journal", "Mode", "Status", "Unwatched", "Alerts")
ALERT_LANES = 4  # at most; more alerts share them
MOST = 300  # bars of a name in a lane, and marks
MODES = ("#cfe0f5", "#e3dcf3", "#d5ecef", "#eadfd3", "#dde6c9", "#f0d9ea")
NEUTRAL, QUIET = "#cbd2d9", "#eef1f4"
STATUSES = {
    "ok": QUIET,
    "warming_up": "#dfe4ea",
    "untrusted": "#f7d070",
    "stale": "#f3b8a0",
    "failed": "#ee9a92",
}
SEVERITIES = {"warning": "#f5a85c", "critical": "#e8756b"}


class Bar(NamedTuple):
    """A span in a lane."""

    lane: str
    text: str
    detail: str
    start: int
    end: int
    colour: str
    below: int = 0  # lanes below its own


def draw_lanes(canvas: Canvas, trend: Trend, timeline: Timeline) -> None:
    """The first row of a chart."""
    axis = {"tickvals": list(range(len(LANES))), "ticktext": LANES, "showgrid": False}
    bucket = max((canvas.until - canvas.since) // MOST, 1)
    statuses = list(_statuses(trend, bucket))
    bars = [
        *_modes(trend, timeline, bucket),
        *statuses,
        *_watches(timeline, bucket),
        *_alerts(canvas, timeline),
    ]
    bars = [bar._replace(start=max(bar.start, canvas.since), end=min(bar.end, canvas.until)) for bar in bars]
    bars = [bar for bar in bars if bar.start <= bar.end]
    count = len(LANES) + max((bar.below for bar in bars), default=0)
    canvas.row("", 24 * count, range=[count - 0.5, -0.5], **axis)
    colours = [bar.colour for bar in bars]
    canvas.add(
        type="bar",
        orientation="h",
        y=[LANES.index(bar.lane) + bar.below for bar in bars],
        base=canvas.stamps([bar.start for bar in bars]),
        x=[bar.end - bar.start for bar in bars],
        width=0.88,
        marker={"color": colours, "line": {"color": colours, "width": 1}},
        text=[label(bar.text) for bar in bars],
        textposition="inside",
        insidetextanchor="middle",
        textangle=0,
        textfont={"size": 10, "color": "#1f2933"},
        hovertext=[canvas.hover(bar.text, _when(bar, canvas.zone), bar.detail) for bar in bars],
        hoverinfo="text",
    )
    _mark_entries(canvas, timeline)
    for bar in sorted((bar for bar in statuses if bar.text != "ok"), key=lambda bar: bar.start - bar.end)[
        :100
    ]:
        canvas.shade(bar.start, bar.end, bar.colour)


def _when(bar: Bar, zone: str) -> str:
    return f"{local_time(bar.start, zone)} to {local_time(bar.end, zone)}"


def _merged(spans: pl.DataFrame, bucket: int) -> Iterator[tuple[str, str, int, int]]:
    """Spans of a name that touch become one. Where there are too many to draw, so do those that nearly do."""
    slack = bucket if len(spans) > MOST else 0
    for (name,), own in spans.sort("start").group_by("name", maintain_order=True):
        is_new = pl.col("start") > pl.col("end").cum_max().shift() + slack
        if not slack:
            is_new |= pl.col("detail").ne_missing(pl.col("detail").shift())
        groups = own.group_by(at=is_new.fill_null(True).cum_sum(), maintain_order=True)
        merged = groups.agg(pl.col("detail").first(), pl.col("start").min(), pl.col("end").max())
        yield from ((name, detail or "", start, end) for _, detail, start, end in merged.iter_rows())


def _modes(trend: Trend, timeline: Timeline, bucket: int) -> Iterator[Bar]:
    """Of modes that change too often to draw, each bucket shows the longest."""
    spans = trend.spans.filter(lane="mode")
    known = [mode for one in timeline.descriptions for mode in one.config.modes_known if mode != "stopped"]
    order = [*dict.fromkeys([*known, *sorted(spans["name"].unique())])]
    if len(spans) > 3 * MOST:
        spans = thinned_spans(spans, bucket).sort("ms").unique(pl.col("start") // bucket, keep="last")
        spans = spans.with_columns(detail=pl.lit("Mostly. Zoom in for the changes."))
    for name, detail, start, end in _merged(spans, 0):
        colour = NEUTRAL if name == "stopped" else MODES[order.index(name) % len(MODES)]
        yield Bar("Mode", name, detail, start, end, colour)


def _statuses(trend: Trend, bucket: int) -> Iterator[Bar]:
    """`ok` comes first, so that it hides nothing."""
    spans = trend.spans.filter(lane="status")
    for name, detail, start, end in sorted(_merged(spans, bucket), key=lambda span: span[0] != "ok"):
        yield Bar("Status", name.replace("_", " "), detail, start, end, STATUSES.get(name, NEUTRAL))
    ends = spans.sort("start").select(start=pl.col("end").cum_max().shift(), end="start")
    gaps = ends.filter(pl.col("end") - pl.col("start") > trend.step)
    for _, _, start, end in _merged(gaps.with_columns(name=pl.lit(""), detail=pl.lit("")), bucket):
        yield Bar("Status", "no data", "", start, end, NEUTRAL)


def _watches(timeline: Timeline, bucket: int) -> Iterator[Bar]:
    together = timeline.unwatched.group_by("start", "end", "detail", maintain_order=True).agg(
        pl.col("name").unique(maintain_order=True).str.join(", ")
    )
    for names, detail, start, end in _merged(together, bucket):
        yield Bar("Unwatched", f"not watching {names}", detail, start, end, NEUTRAL)


def _alerts(canvas: Canvas, timeline: Timeline) -> list[Bar]:
    """The longest are kept, and the shorter drawn over them."""
    names, zone = [*dict.fromkeys(episode.alert for episode in timeline.episodes)], canvas.zone
    bars = [
        Bar(
            "Alerts",
            timeline.title(episode),
            f"{episode.alert}: {ending(episode, zone)}. {timeline.latest_value(episode)} {episode.message}",
            epoch_ms(episode.fired),
            epoch_ms(episode.resolved) if episode.resolved else canvas.until,
            SEVERITIES[episode.severity],
            names.index(episode.alert) % ALERT_LANES,
        )
        for episode in timeline.episodes
    ]
    return sorted(bars, key=lambda bar: bar.start - bar.end)[: 2 * MOST]


def _mark_entries(canvas: Canvas, timeline: Timeline) -> None:
    entries, zone = timeline.entries[-2 * MOST :], canvas.zone
    times = [min(max(entry["time"], canvas.since), canvas.until) for entry in entries]
    canvas.add(
        type="scatter",
        name="journal",
        mode="markers",
        x=canvas.stamps(times),
        y=[LANES.index("Journal")] * len(entries),
        marker={"symbol": "triangle-up", "size": 11, "color": BLUE},
        hovertext=[
            canvas.hover(local_time(x["time"], zone), timeline.said(x, zone), x["by"] or "") for x in entries
        ],
        hoverinfo="text",
    )
    for stamp in canvas.stamps(times) if len(times) <= 40 else ():
        line = {"line": {"color": BLUE, "width": 1, "dash": "dot"}, "opacity": 0.4, "layer": "below"}
        canvas.shapes.append(
            {"type": "line", "x0": stamp, "x1": stamp, "yref": "paper", "y0": 0, "y1": 1, **line}
        )
