"""A figure of rows on one time axis, as the plain data that Plotly takes.

The axis shows the plant's wall clock. So the hour that autumn repeats is drawn twice over, and a line
breaks where the clock goes back.
"""

import base64
import textwrap
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from dashboards.local import localized
from dashboards.pages.page import FONT, label
from streams.events.measurements import as_datetime, epoch_ms

HEAD, TOP, BOTTOM = 34, 26, 44  # pixels for a row's title, and for the times above and below
TICKS = [  # the form of the axis's labels, by the most milliseconds between them
    {"dtickrange": [None, 999], "value": "%H:%M:%S.%L"},
    {"dtickrange": [1000, 59_999], "value": "%H:%M:%S\n%e %b %Y"},
    {"dtickrange": [60_000, 86_399_999], "value": "%H:%M\n%e %b %Y"},
    {"dtickrange": [86_400_000, None], "value": "%e %b\n%Y"},
]


def on_the_wall(times: Any, zone: str) -> Any:
    """Epoch milliseconds as the plant's clock reads them, again in milliseconds."""
    times, rules = np.asarray(times, np.int64), ZoneInfo(zone)
    days, which = np.unique(times // 86_400_000, return_inverse=True)

    def offset(time: int) -> int:
        return epoch_ms(as_datetime(int(time)).astimezone(rules).replace(tzinfo=UTC)) - int(time)

    first, last = (
        np.array([offset((day + end) * 86_400_000 - end) for day in days], np.int64) for end in (0, 1)
    )
    offsets = first[which]
    changing = np.flatnonzero((first != last)[which])
    minutes, minute = np.unique(times[changing] // 60_000, return_inverse=True)
    offsets[changing] = np.array([offset(one * 60_000) for one in minutes], np.int64)[minute]
    return times + offsets


def off_the_wall(time: int, zone: str, latest: bool = False) -> int:
    """The reverse. A reading that the clock shows twice is its first time, or its `latest`."""
    reading: datetime = as_datetime(time)
    both = [epoch_ms(reading.replace(tzinfo=ZoneInfo(zone), fold=fold)) for fold in (0, 1)]
    return max(both) if latest else min(both)


def faint(colour: str, opacity: float) -> str:
    """A colour written like #1d5fa8, made transparent."""
    return f"rgba({','.join(map(str, bytes.fromhex(colour[1:])))},{opacity})"


def _packed(values: Any, dtype: str) -> str:
    return base64.b64encode(np.asarray(values, f"<{dtype}").tobytes()).decode()


class Canvas:
    """Rows are added from the top. Times are epoch milliseconds."""

    def __init__(self, since: int, until: int, zone: str) -> None:
        self.since, self.until, self.zone = since, until, zone
        self.traces: list[dict[str, Any]] = []
        self.shapes: list[dict[str, Any]] = []
        self._rows: list[tuple[str, int, dict[str, Any]]] = []
        self._times: dict[str, int] = {}  # the packed arrays, which lines share

    def row(self, title: str, height: int, **axis: Any) -> None:
        """Begin the next row. Its title is markup."""
        self._rows.append((title, height, axis))

    def add(self, **trace: Any) -> None:
        """A trace in the last row."""
        self.traces.append({"yaxis": self.axis, **trace})

    @property
    def axis(self) -> str:
        """The last row's."""
        return f"y{len(self._rows) if self._rows[1:] else ''}"

    def shade(self, start: int, end: int, colour: str, words: str = "") -> None:
        """A span behind all rows."""
        x0, x1 = self.stamps([start, end])
        where = {"x0": x0, "x1": x1, "yref": "paper", "y0": 0, "y1": 1, "layer": "below"}
        style = {"fillcolor": faint(colour, 0.3), "line": {"width": 0}}
        self.shapes.append(
            where
            | style
            | ({"label": {"text": words, "textposition": "top center", "padding": 80}} if words else {})
        )

    def points(self, times: Any, values: Any, gap: float = np.inf) -> dict[str, Any]:
        """A trace's points. The line breaks where two are more than `gap` apart."""
        wall = on_the_wall(times, self.zone)
        breaks = np.flatnonzero((np.diff(times) > gap) | (np.diff(wall) != np.diff(times))) + 1
        if gap < np.inf:
            wall, values = np.insert(wall, breaks, wall[breaks - 1]), np.insert(values, breaks, np.nan)
        is_fine = len(values) and np.nanmax(np.abs(values), initial=0) > 1e6  # a counter needs all its digits
        y = {"dtype": (dtype := "f8" if is_fine else "f4"), "bdata": _packed(values, dtype)}
        if len(steps := np.unique(np.diff(wall))) == 1:
            return {"x0": self.stamps(times[:1])[0], "dx": int(steps[0]), "y": y}
        return {"times": self._times.setdefault(_packed(wall, "f8"), len(self._times)), "y": y}

    def stamps(self, times: Sequence[int] | pl.Series) -> list[str]:
        """Times as the axis names them."""
        return np.datetime_as_string(on_the_wall(times, self.zone).view("M8[ms]")).tolist()

    def hover(self, *texts: str) -> str:
        """Users' text in a label, a paragraph for each."""
        lines = (textwrap.wrap(localized(text, self.zone), 48, max_lines=16) for text in texts)
        return "<br>".join(label(line) for some in lines for line in some)

    def figure(self) -> dict[str, Any]:
        """What `charts.js` draws."""
        total, above = sum(height + HEAD for _, height, _ in self._rows), 0
        layout: dict[str, Any] = {"annotations": []}
        for number, (title, height, axis) in enumerate(self._rows, 1):
            top, above = 1 - (above + HEAD) / total, above + HEAD + height
            usual = {"gridcolor": "#edf0f3", "zeroline": False, "fixedrange": True, "nticks": 5}
            layout[f"yaxis{number if number > 1 else ''}"] = (
                usual | {"domain": [max(1 - above / total, 0), top], "tickfont": {"size": 11}} | axis
            )
            where = {
                "xref": "paper",
                "yref": "paper",
                "x": 0,
                "y": top,
                "xanchor": "left",
                "yanchor": "bottom",
            }
            layout["annotations"].append({"text": title, "showarrow": False, "align": "left", **where})
        time = {"type": "date", "tickformatstops": TICKS, "hoverformat": "%Y-%m-%d %H:%M:%S", "tickangle": 0}
        time |= {"range": self.stamps([self.since, self.until]), "tickfont": {"size": 11}}
        spike = {"showspikes": True, "spikemode": "across", "spikethickness": 1, "spikecolor": "#9aa5b1"}
        layout |= {
            "xaxis": time | spike | {"anchor": self.axis, "gridcolor": "#edf0f3"},
            "xaxis2": time
            | {
                "matches": "x",
                "overlaying": "x",
                "side": "top",
                "anchor": "y",
                "showgrid": False,
                "tickmode": "auto",
            },
            "height": total + TOP + BOTTOM,
            "margin": {"l": 68, "r": 8, "t": TOP, "b": BOTTOM},
            "font": FONT,
            "shapes": self.shapes,
            "showlegend": False,
            "hovermode": "closest",
            "hoverlabel": {"bgcolor": "white", "font": FONT, "align": "left"},
            "barmode": "overlay",
            "uniformtext": {"mode": "hide", "minsize": 9},
            "paper_bgcolor": "rgba(0,0,0,0)",
            "plot_bgcolor": "rgba(0,0,0,0)",
        }
        above_too = {
            "type": "scatter",
            "xaxis": "x2",
            "x": [],
            "y": [],
        }  # an axis without a trace isn't drawn
        return {"data": [*self.traces, above_too], "layout": layout, "times": list(self._times)}
