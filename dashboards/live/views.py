"""What a unit's page gets when it asks for its chart."""

import threading
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any, NamedTuple

from dashboards.live.tiles import Tiles
from dashboards.pages.canvas import Canvas, off_the_wall
from dashboards.pages.charts import unit_figure
from dashboards.pages.rows import Part
from dashboards.pages.timeline import Timeline, read_timeline
from dashboards.pages.trends import step_of
from streams.events.archive import FAR, Archive, time_of
from streams.events.measurements import EARLIEST, LATEST
from streams.log import Opener
from streams.log.protocol import Log, LogError
from twin.errors import InputError
from twin.spec.quantities import DAY, spoken

ORDER: tuple[Part, ...] = ("parameters", "goal", "outputs", "inputs", "misfit")
SHORTEST, LONGEST_WAIT = 1000, 10.0  # ms of a window; seconds for the requests ahead of one
MARGIN = 2 * 86_400_000  # ms from the ends of time, for a zone's offset


class Window(NamedTuple):
    """So many milliseconds up to the last tick, or else between two readings of the plant's clock."""

    span: int
    fixed: tuple[int, int] | None

    @classmethod
    def asked(cls, query: Mapping[str, str], zone: str) -> "Window":
        """From `span`, or from `from` and `to`."""
        try:
            span = max(int(query.get("span", round(1000 * DAY))), SHORTEST)
            if "from" not in query and "to" not in query:
                return cls(span, None)
            since, until = (
                min(max(int(query[name]), EARLIEST + MARGIN), LATEST - MARGIN) for name in ("from", "to")
            )
        except (KeyError, ValueError):
            raise InputError("give `span`, or both `from` and `to`, in whole milliseconds") from None
        if since > until:
            raise InputError("`from` is after `to`")
        return cls(
            span, (off_the_wall(since, zone), off_the_wall(max(until, since + SHORTEST), zone, latest=True))
        )


class View(NamedTuple):
    """A chart, with what the page says about it."""

    figure: dict[str, Any] | None
    timeline: Timeline | None
    note: str
    is_whole: bool = True  # or else there is more to read, and the page should ask again
    is_open: bool = True  # it reaches the run's end, so it will change


class Viewer:
    """Reads charts, one at a time, through a connection of its own."""

    def __init__(self, opener: Opener, run: str) -> None:
        self.opener, self.run, self.tiles = opener, run, Tiles()
        self._turn, self._stack = threading.Lock(), ExitStack()
        self._log: Log | None = None
        self._life = 0

    def view(self, unit: str, life: int, window: Window, zone: str) -> View:
        """`life` tells a run from an earlier one of its name."""
        if not self._turn.acquire(timeout=LONGEST_WAIT):
            raise LogError("the log is slow to answer")
        try:
            if self._log is None or life != self._life:
                self._stack.close()
                self._log, self._life = self._stack.enter_context(self.opener()), life
            return self._view(Archive(self._log, self.run, unit), life, window, zone)
        except (OSError, InputError):
            self._log = None
            raise
        finally:
            self._turn.release()

    def _view(self, archive: Archive, life: int, window: Window, zone: str) -> View:
        newest, oldest = archive.last("estimates"), archive.first("estimates")
        if not (newest and oldest):
            return View(None, None, "Its twin has had no tick yet.")
        first, last = time_of(oldest), time_of(newest)
        end = last + step_of(archive.description_at(last))
        since, until = window.fixed or (max(end - window.span, first), end)
        start = max(since, first)
        trend, read_from = self.tiles.trend(archive, life, start, max(min(until, last + 1), first))
        timeline = read_timeline(archive, since, FAR if until > last else until, (start, min(until, end)))
        canvas = Canvas(since, until, zone)
        figure = unit_figure(canvas, trend, timeline, order=ORDER)
        if read_from > start:
            canvas.shade(start, read_from, "#9aa5b1", "still reading")
            note = f"Reading: {(until - read_from) / (until - start):.0%}."
        elif not len(trend.lines):
            note = "There is no tick in this time."
        elif trend.step > step_of(timeline.descriptions[-1]):
            note = (
                f"The lowest and highest point of each {spoken(trend.step / 1000)}. Zoom in for every tick."
            )
        else:
            note = "Every tick."
        if since <= first and archive.kept_from is not None:
            note += " Earlier events have been pruned, or have expired."
        return View(figure, timeline, note, read_from <= start, until > last)
