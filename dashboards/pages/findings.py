"""The report's top: each unit's card, its alerts and its journal, which lead to their places on a chart.

A card is green only for a unit that raised no alert, was watched for most of its running and at the end, and
whose advice could be trusted.
"""

from collections.abc import Sequence

import polars as pl

from dashboards.local import local_time, localized
from dashboards.pages.canvas import on_the_wall
from dashboards.pages.page import Block, Card, Link, Listing, Tone
from dashboards.pages.report_data import UnitData
from dashboards.pages.timeline import UNRECORDED, Timeline, ending
from dashboards.pages.trends import seconds_of
from dashboards.words import missing_check, parts_of
from streams.events.episodes import Episode
from streams.events.measurements import epoch_ms
from twin.alerts.messages import capitalized, figure
from twin.spec.config import Uninstalled
from twin.spec.quantities import spoken

MOST_ROWS = 200
MOSTLY = 0.5
AROUND = 1_800_000  # ms that are shown at least, on either side of a finding


def link(text: str, data: UnitData, start: int, end: int | None, zone: str) -> Link:
    """Words that lead to a span of a unit's chart, with room around it. With no end, it still goes on."""
    if data.span is None:
        return Link(text, data.timeline.unit)
    first, last = data.span
    start, end = min(max(start, first), last), min(max(last if end is None else end, first), last)
    room = max((end - start) // 2, AROUND, 10 * data.trend.step)
    since, until = on_the_wall([max(start - room, first), min(end + room, last)], zone).tolist()
    return Link(text, data.timeline.unit, (since, until))


def episode_link(text: str, data: UnitData, episode: Episode, zone: str) -> Link:
    """From its onset until it resolved."""
    end = epoch_ms(episode.resolved) if episode.resolved else None
    return link(text, data, epoch_ms(min(episode.onset, episode.fired)), end, zone)


def card(data: UnitData, zone: str) -> Card:
    """An active alert comes first, then one that has ended, then what isn't known."""
    timeline, modes = data.timeline, data.trend.spans.filter(lane="mode").sort("end")["name"]
    label = f"{timeline.label} · {modes[-1] if len(modes) else 'no mode'}"
    headline, detail, is_well = _unalerted(data, zone)
    if not timeline.episodes:
        return Card(label, Link(headline, timeline.unit), detail, "good" if is_well else "unknown")

    def weight(x: Episode) -> tuple[object, ...]:
        return x.resolved is None, x.severity == "critical", timeline.rule(x.alert).topic == "drift", x.fired

    worst = max(timeline.episodes, key=weight)
    headline, onset = timeline.title(worst), local_time(epoch_ms(worst.raisings[-1].onset), zone)
    others = [*dict.fromkeys(timeline.title(one) for one in timeline.episodes if one.alert != worst.alert)]
    outcome = ending(worst, zone) if worst.resolved else state(data, worst, zone)
    parts = [
        f"{_amount(timeline, worst)} {onset}; {outcome}.",
        timeline.latest_value(worst),
        f"Also: {'; '.join(others)}." if others else "",
        "" if is_well else detail,
    ]
    tone: Tone = "warning" if worst.resolved else "critical"
    return Card(label, episode_link(headline, data, worst, zone), " ".join(filter(None, parts)), tone)


def _amount(timeline: Timeline, episode: Episode) -> str:
    """The words that lead up to its onset."""
    if not episode.size:
        return "From"
    rule, size = timeline.rule(episode.alert), abs(episode.size)
    return f"By about {f'{size:.0%}' if rule.relative else figure(size, unit=rule.unit)}, from"


def _unalerted(data: UnitData, zone: str) -> tuple[str, str, bool]:
    """What no alert would mean: a headline, its detail, and whether that is good news."""
    if data.span is None:
        return "No data", "Its twin has no tick in this time, so nothing was watched.", False
    spans, unwatched = data.trend.spans, data.timeline.unwatched
    last = spans.filter(lane="status").sort("end").row(-1, named=True)
    running = seconds_of(spans, "status") - seconds_of(spans, "status", ("stopped", "maintenance"))
    if not running:
        return "Not running", "It didn't run in this time, so nothing was watched.", False
    untrusted = seconds_of(spans, "status", ("untrusted",)) / running
    if last["name"] == "untrusted" or untrusted > MOSTLY:
        advises = data.timeline.descriptions[-1].setpoints
        reason = spans.filter(name="untrusted").sort("end")["detail"][-1] or ""
        return (
            "Advice withheld" if advises else "Model not trusted",
            f"Untrusted for {untrusted:.0%} of the running. {localized(reason, zone)}",
            False,
        )
    blind = unwatched.filter(pl.col("end") >= data.span[1])
    if len(blind) and blind["detail"][0] == UNRECORDED:
        return "No alert", UNRECORDED, False
    share = watched(data) / running
    so_far = f"Watched for {share:.0%} of the running." if share < 0.995 else "Watched while it ran."
    if len(blind):
        why = f"Not watching {', '.join(blind['name'].unique(maintain_order=True))}: {blind['detail'][0]}"
        return (
            ("No drift while watched", f"{so_far} {why}", False)
            if share
            else ("Not watching yet", why, False)
        )
    config = data.timeline.descriptions[-1].config
    if not config.bands():
        return (
            "No alert",
            "Its kind isn't installed." if isinstance(config, Uninstalled) else "It has no watch.",
            False,
        )
    if last["name"] != "ok":
        return "No drift", f"{so_far} Its last status is {last['name'].replace('_', ' ')}.", False
    return "No drift" if share > MOSTLY else "No drift while watched", so_far, share > MOSTLY


def watched(data: UnitData) -> float:
    """Seconds with ticks in which every watch was watching."""
    ticked = _union(data.trend.spans.filter(lane="status"))
    blind = _union(data.timeline.unwatched)
    both = _union(pl.concat([ticked, blind]))
    return max(_length(both) - _length(blind), 0) / 1000


def _union(spans: pl.DataFrame) -> pl.DataFrame:
    is_new = (pl.col("start") > pl.col("end").cum_max().shift()).fill_null(True)
    groups = spans.sort("start").group_by(at=is_new.cum_sum())
    return groups.agg(pl.col("start").min(), pl.col("end").max()).drop("at")


def _length(spans: pl.DataFrame) -> int:
    return int((spans["end"] - spans["start"]).sum())


def state(data: UnitData, episode: Episode, zone: str) -> str:
    """How an alert ended, and how people answered it."""
    ended = "back to normal" if episode.ended_by == "returned" else "ended"
    words = [ended if episode.resolved else "still active"]
    if episode.acknowledged:
        words.append("acknowledged")
    if episode.shelved_until:
        until = epoch_ms(episode.shelved_until)
        is_over = episode.resolved or (data.span and until <= data.span[1])
        words.append("was shelved" if is_over else f"shelved until {local_time(until, zone)}")
    return ", ".join(words)


def lasted(data: UnitData, episode: Episode) -> float:
    """Seconds that it was active, up to the window's last tick."""
    fired = epoch_ms(episode.fired)
    end = epoch_ms(episode.resolved) if episode.resolved else data.span[1] if data.span else fired
    return max(end - fired, 0) / 1000


def alerts(all_data: Sequence[UnitData], zone: str) -> list[Block]:
    """One row for each drift, and one for each other kind of alert, with its last message."""
    groups: dict[tuple[object, ...], tuple[UnitData, list[Episode]]] = {}
    for data in all_data:
        for episode in data.timeline.episodes:
            apart = episode.fired if data.timeline.rule(episode.alert).topic == "drift" else None
            groups.setdefault((data.timeline.unit, episode.alert, apart), (data, []))[1].append(episode)
    if not groups:
        return ["No alerts in this period."]
    ranked = sorted(
        groups.values(), key=lambda group: (group[1][-1].resolved is not None, group[1][-1].fired)
    )
    rows: list[list[str | Link]] = [
        [
            episode_link(local_time(epoch_ms(some[-1].fired), zone), data, some[-1], zone),
            data.timeline.label,
            f"{data.timeline.title(some[-1])} ({some[-1].alert})",
            f"{len(some)} times, " * (len(some) > 1) + spoken(sum(lasted(data, one) for one in some)),
            state(data, some[-1], zone),
            localized(_message(data.timeline, some[-1]), zone),
        ]
        for data, some in ranked[:MOST_ROWS]
    ]
    tones = [some[-1].severity for _, some in ranked[:MOST_ROWS]]
    table = Listing(["Last raised", "Unit", "Alert", "Active for", "State", "Message"], rows, tones)
    return [table, *_more(len(groups), "alerts")]


def _message(timeline: Timeline, episode: Episode) -> str:
    """What was seen; then its latest value, or why it ended if that was no recovery."""
    when, detail = parts_of(episode.message, timeline.title(episode), epoch_ms(episode.raisings[-1].onset))
    why = f"At its end: {episode.ending}" if episode.resolved and episode.ended_by != "returned" else ""
    check = missing_check(detail, timeline.rule(episode.alert))
    return " ".join(
        filter(None, [f"{capitalized(when)}.", detail, check, timeline.latest_value(episode), why])
    )


def journal(all_data: Sequence[UnitData], zone: str) -> list[Block]:
    """The newest entries, in order of time; nothing if there is none."""
    entries = sorted(
        ((x, one) for one in all_data for x in one.timeline.entries), key=lambda pair: pair[0]["time"]
    )
    rows: list[list[str | Link]] = [
        [
            link(local_time(x["time"], zone), one, x["time"], x["time"], zone),
            one.timeline.label,
            x["by"] or "",
            one.timeline.said(x, zone),
        ]
        for x, one in entries[-MOST_ROWS:]
    ]
    return [Listing(["Time", "Unit", "By", "Entry"], rows), *_more(len(entries), "journal")] if rows else []


def _more(count: int, stream: str) -> list[str]:
    return [f"{count - MOST_ROWS:,} more are in `twinctl events {stream}`."] * (count > MOST_ROWS)
