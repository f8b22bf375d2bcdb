"""The report on a run: findings first, then the scorecard, then each unit's charts."""

from collections.abc import Mapping, Sequence
from datetime import datetime

from dashboards.pages import page, score_table
from dashboards.pages.charts import unit_figure
from dashboards.pages.page import Block, Card, Listing, Section
from dashboards.pages.scorecard import Score
from streams.events.past import Episode, Past
from twin.spec.quantities import spoken

POINTS = 10_000  # stretches of time on a line, shared among the units
MOST_ROWS = 200
FOOTER = (
    "Times are UTC. Drag across a chart to zoom, and double-click to return. Long lines keep the lowest and "
    "highest point of each stretch. The twin only advises: it has changed nothing in the plant."
)


def render(
    title: str,
    run: str,
    pasts: Sequence[Past],
    scores: Mapping[str, Sequence[Score]],
    other: str = "",
    beside: Sequence[Past] = (),
    comparison: Sequence[Block] = (),
) -> str:
    """With `other`, that run's units are drawn beside this one's, and `comparison` gets a section."""
    first, last = min(r.ticks["time"][0] for r in pasts), max(r.ticks["time"][-1] for r in pasts)
    sections = [Section("Findings", [[_card(past) for past in pasts], *_alerts(pasts)])]
    if any(scores.values()):
        sections.append(score_table.section(scores))
    if other:
        sections.append(Section(f"Beside run {other}", comparison))
    theirs = {(past.unit, past.config.kind): (other, past) for past in beside}
    buckets = max(POINTS // max(len(pasts), 4), 100)
    for past in pasts:
        latest = scores[past.unit][-1] if scores[past.unit] else None
        figure = unit_figure(past, latest, theirs.get((past.unit, past.config.kind)), buckets)
        sections.append(Section(past.unit, [figure, _counts(past)], past.config.kind))
    return page.render(title, f"Run {run} · {_when(first)} to {_when(last)} UTC", sections, FOOTER)


def _when(time: datetime) -> str:
    return f"{time:%Y-%m-%d %H:%M}"


def _notable(past: Past) -> list[Episode]:
    return [episode for episode in past.episodes if episode.severity != "info"]


def _card(past: Past) -> Card:
    """A drift that stands comes first, then one that has passed, then any other alert."""
    config, episodes = past.config, _notable(past)
    bands = {f"{name}_drift": band for name, band in config.bands().items()}
    label = f"{past.unit} · {past.modes['mode'][-1] if len(past.modes) else 'no mode yet'}"
    if drifts := [episode for episode in episodes if episode.alert in bands]:
        drift = max(drifts, key=lambda episode: (episode.resolved is None, episode.fired))
        band, size = bands[drift.alert], drift.size or 0.0
        amount = f"{abs(size):.0%}" if band.relative else f"{abs(size):.2g}"
        headline = f"{band.label} drifted {'up' if size > 0 else 'down'}"
        ending = f"back by {_when(drift.resolved)}" if drift.resolved else "still off"
        detail = f"By about {amount}, from {_when(drift.onset)}; {ending}."
        return Card(label, headline, detail, "warning" if drift.resolved else "critical")
    learning = any(past.ticks[f"{name}_reference"].is_null().all() for name in config.bands())
    headline = "Still learning its reference" if learning else "No drift"
    if episodes:
        names = ", ".join(dict.fromkeys(episode.alert for episode in episodes))
        return Card(label, headline, f"Other alerts: {names}.", "warning")
    return Card(label, headline, "No alerts.", "info" if learning else "good")


def _alerts(pasts: Sequence[Past]) -> list[Block]:
    """One row for each drift, and one for each other kind of alert, with its first message."""
    groups: dict[tuple[str, str, datetime | None], list[Episode]] = {}
    for past in pasts:
        for episode in _notable(past):
            apart = episode.fired if episode.alert.endswith("_drift") else None
            groups.setdefault((past.unit, episode.alert, apart), []).append(episode)
    if not groups:
        return ["No alert fired."]
    shown = sorted(groups.items(), key=lambda item: (item[0][2] is None, item[1][0].fired))[:MOST_ROWS]
    rows = [
        [_when(some[0].fired), unit, alert, _lasted(some), some[0].message]
        for (unit, alert, _), some in shown
    ]
    table = Listing(
        ["First fired", "Unit", "Alert", "Lasted", "Message"], rows, [s[0].severity for _, s in shown]
    )
    return [
        table,
        *[f"{len(groups) - len(rows)} more are in `twinctl events alerts`."] * (len(groups) > len(rows)),
    ]


def _lasted(episodes: Sequence[Episode]) -> str:
    seconds = sum(
        (episode.resolved - episode.fired).total_seconds() for episode in episodes if episode.resolved
    )
    times = f"{len(episodes)} times, " if episodes[1:] else ""
    return times + (spoken(seconds) if episodes[-1].resolved else "still firing")


def _counts(past: Past) -> str:
    reasons = past.rejected["reason"].value_counts(sort=True).iter_rows()
    rejected = ", ".join(f"{count:,} {reason}" for reason, count in reasons) or "none"
    changes = past.modes["previous"].count()
    return f"{len(past.ticks):,} estimates and {changes:,} mode changes. Rejected: {rejected}."
