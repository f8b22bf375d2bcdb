"""The report on a run: the findings, the scorecard, the alarm figures, the journal and the charts."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import polars as pl

from dashboards.local import local_time
from dashboards.pages import alarms, findings, page, score_table
from dashboards.pages.canvas import Canvas
from dashboards.pages.charts import Overlay, unit_figure
from dashboards.pages.page import GREEN, Block, Chart, Section
from dashboards.pages.report_data import UnitData
from dashboards.pages.rows import judged_in, rows_of
from dashboards.pages.trends import seconds_of, thinned_lines
from dashboards.words import with_name
from twin.plant import Site
from twin.spec.config import Uninstalled
from twin.spec.quantities import spoken

POINTS, WINDOW_POINTS = 16_000, 360_000  # on a line, shared among the units: of a whole run, and of a window
OTHER = "#b5179e"
UNJUDGED = (
    "Where there is no drift check, the run doesn't hold the value that was judged for drift. The estimate "
    "follows that value slowly, so it may be inside its band while an alert is active."
)
FOOTER = (
    "Drag across a chart to zoom, and double-click to return. The twin only advises: it has changed nothing "
    "in the plant."
)


class Beside(NamedTuple):
    """Another run, whose units are drawn over this one's."""

    run: str
    all_data: Sequence[UnitData]
    comparison: Sequence[Block]


def points_for(units: int, is_window: bool) -> int:
    """How many points a line may have, so that the file stays one that a mail can carry."""
    return max((WINDOW_POINTS if is_window else POINTS) // max(units, 4), 200)


def render(site: Site, run: str, all_data: Sequence[UnitData], beside: Beside | None = None) -> str:
    """Some unit must have a tick."""
    zone, spans = site.timezone, [data.span for data in all_data if data.span]
    since, until = min(start for start, _ in spans), max(end for _, end in spans)
    cards = [_card(data, until, zone) for data in all_data]
    if len(cards) > 8:  # too many to take in at a glance
        cards.sort(key=lambda card: ("critical", "warning", "unknown", "good").index(card.tone))
    sections = [Section("Findings", [*_pruned(all_data, zone), cards, *findings.alerts(all_data, zone)])]
    if scores := {with_name(x.timeline.label, x.timeline.unit): x.scores for x in all_data if x.scores}:
        sections.append(score_table.section(scores, zone))
    sections.append(alarms.section(all_data, since, until, zone))
    if entries := findings.journal(all_data, zone):
        sections.append(Section("Journal", entries))
    if beside:
        sections.append(Section(f"Beside run {beside.run}", beside.comparison))
    for data in all_data:
        timeline, blocks = data.timeline, list[Block]()
        if data.span:
            overlays = [*_predictions(data), *_other_run(data, beside)]
            figure = unit_figure(Canvas(*data.span, zone), data.trend, timeline, overlays)
            blocks.append(Chart(timeline.unit, figure))
        kinds = ", then ".join(dict.fromkeys(one.plant["kind"] for one in timeline.descriptions))
        about = [timeline.unit] * (timeline.label != timeline.unit) + [kinds, f"times in {zone}"]
        sections.append(Section(timeline.label, [*blocks, *_remarks(data, zone)], " · ".join(about)))
    subtitle = f"Run {run} · {local_time(since, zone)} to {local_time(until, zone)} · times in {zone}"
    return page.render(site.name, subtitle, sections, FOOTER)


def _card(data: UnitData, until: int, zone: str) -> page.Card:
    """A unit whose data ends long before the others' can't be called well."""
    card = findings.card(data, zone)
    if data.span and until - data.span[1] > max(3_600_000, 3 * data.trend.step):
        detail = f"{card.detail} Its data ends at {local_time(data.span[1], zone)}."
        return card._replace(detail=detail, tone="unknown" if card.tone == "good" else card.tone)
    return card


def _pruned(all_data: Sequence[UnitData], zone: str) -> list[str]:
    starts = [data.kept_from for data in all_data if data.kept_from is not None]
    if not starts:
        return []
    start = local_time(min(starts), zone)
    return [f"The run's earlier events have been pruned, or have expired. What is kept starts at {start}."]


def _predictions(data: UnitData) -> Iterator[Overlay]:
    """The scorecard's closed loop, on the row of its goal."""
    for score in (score for score in data.scores if score.predicted is not None and len(score.prediction)):
        then = next(one for one in data.timeline.descriptions if score.since < one.until)
        row = next(row for row in rows_of(then) if row.part == "goal")
        columns = {row.column(row.lines[0]): score.goal.estimate}
        lines = score.prediction.select(pl.col("time").dt.epoch("ms"), **columns)
        lines = thinned_lines(lines, data.trend.step) if data.is_thinned else lines
        yield Overlay("predicted with advice", GREEN, lines, data.trend.step)


def _other_run(data: UnitData, beside: Beside | None) -> Iterator[Overlay]:
    for other in beside.all_data if beside else ():
        if beside and other.timeline.unit == data.timeline.unit:
            lines = other.trend.lines.select("time", pl.col("^.*/(estimate|advised target)/line$"))
            yield Overlay(f"run {beside.run}", OTHER, lines, other.trend.step)


def _remarks(data: UnitData, zone: str) -> Iterator[str]:
    """Under a chart: what it holds, and what it lacks."""
    timeline, trend = data.timeline, data.trend
    rejected = ", ".join(f"{count:,} {reason}" for reason, count in data.rejected.most_common()) or "none"
    names = sorted(set(trend.spans.filter(lane="status")["name"]) - {"ok"})
    times = [
        f"{name.replace('_', ' ')} {spoken(seconds_of(trend.spans, 'status', [name]))}" for name in names
    ]
    watched = f"; watched {spoken(findings.watched(data))}" if trend.ticks else ""
    over = f" over {spoken(seconds_of(trend.spans, 'status'))}" if trend.ticks else ""
    yield f"{trend.ticks:,} estimates{over}{''.join(f'; {x}' for x in times)}{watched}. Rejected: {rejected}."
    if data.is_thinned:
        yield (
            f"A line keeps its lowest and highest point in each {spoken(trend.step / 1000)}. For every tick, "
            "make a report of a shorter time, with --from and --to."
        )
    if data.kept_from is not None:
        yield f"What is kept of it starts at {local_time(data.kept_from, zone)}."
    if changes := [local_time(one.since, zone) for one in timeline.descriptions[1:]]:
        yield f"Its configuration changed at {', '.join(changes[-10:])}. Each part is judged by its own."
    if timeline.descriptions and isinstance(config := timeline.descriptions[-1].config, Uninstalled):
        yield f"The kind {config.kind!r} isn't installed, so only its stored estimates and advice are drawn."
    elif trend.ticks and not any(x.count() for x in trend.lines if x.name.endswith("/predicted/line")):
        yield "The run holds no prediction for this time, so there is no residual."
    if trend.ticks and any({*one.config.bands()} - {*judged_in(one)} for one in timeline.descriptions):
        yield UNJUDGED
    if data.rolled_back is not None:
        found = local_time(data.rolled_back, zone)
        yield f"Events that were derived under a wrong clock are left out; the last was found at {found}."
