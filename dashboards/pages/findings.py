"""The report's top: each unit's card, its alerts and its journal, which lead to their places on a chart.

A card is green only for a unit that raised no alert, was watched for most of its running and at the end, and
whose advice could be trusted.
"""

from collections.abc import Sequence

import polars as pl

from dashboards.local import local_time, localized
from dashboards.pages.account import Account
from dashboards.pages.canvas import on_the_wall
from dashboards.pages.page import Block, Card, Listing, Place, Tone
from dashboards.pages.story import UNRECORDED, Story, ending
from dashboards.pages.trends import seconds_of
from dashboards.words import missing_check, parts_of
from streams.events.measurements import epoch_ms
from streams.events.past import Episode
from twin.alerts.messages import capitalized, figure
from twin.spec.config import Uninstalled
from twin.spec.quantities import spoken

MOST_ROWS = 200
MOSTLY = 0.5
AROUND = 1_800_000  # ms that are shown at least, on either side of a finding


def place(text: str, account: Account, start: int, end: int | None, zone: str) -> Place:
    """Words that lead to a span of a unit's chart, with room around it. With no end, it still goes on."""
    if account.span is None:
        return Place(text, account.story.unit)
    first, last = account.span
    start, end = min(max(start, first), last), min(max(last if end is None else end, first), last)
    room = max((end - start) // 2, AROUND, 10 * account.trend.step)
    since, until = on_the_wall([max(start - room, first), min(end + room, last)], zone).tolist()
    return Place(text, account.story.unit, (since, until))


def episode_place(text: str, account: Account, episode: Episode, zone: str) -> Place:
    """From its onset until it resolved."""
    end = epoch_ms(episode.resolved) if episode.resolved else None
    return place(text, account, epoch_ms(min(episode.onset, episode.fired)), end, zone)


def card(account: Account, zone: str) -> Card:
    """An active alert comes first, then one that has ended, then what isn't known."""
    story, modes = account.story, account.trend.spans.filter(lane="mode").sort("end")["name"]
    label = f"{story.label} · {modes[-1] if len(modes) else 'no mode'}"
    headline, detail, is_well = _unalerted(account, zone)
    if not story.episodes:
        return Card(label, Place(headline, story.unit), detail, "good" if is_well else "unknown")

    def weight(x: Episode) -> tuple[object, ...]:
        return x.resolved is None, x.severity == "critical", story.rule(x.alert).topic == "drift", x.fired

    worst = max(story.episodes, key=weight)
    headline, onset = story.title(worst), local_time(epoch_ms(worst.raisings[-1].onset), zone)
    others = [*dict.fromkeys(story.title(one) for one in story.episodes if one.alert != worst.alert)]
    outcome = ending(worst, zone) if worst.resolved else state(account, worst, zone)
    parts = [
        f"{_amount(story, worst)} {onset}; {outcome}.",
        story.latest_value(worst),
        f"Also: {'; '.join(others)}." if others else "",
        "" if is_well else detail,
    ]
    tone: Tone = "warning" if worst.resolved else "critical"
    return Card(label, episode_place(headline, account, worst, zone), " ".join(filter(None, parts)), tone)


def _amount(story: Story, episode: Episode) -> str:
    """The words that lead up to its onset."""
    if not episode.size:
        return "From"
    rule, size = story.rule(episode.alert), abs(episode.size)
    return f"By about {f'{size:.0%}' if rule.relative else figure(size, unit=rule.unit)}, from"


def _unalerted(account: Account, zone: str) -> tuple[str, str, bool]:
    """What no alert would mean: a headline, its detail, and whether that is good news."""
    if account.span is None:
        return "No data", "Its twin has no tick in this time, so nothing was watched.", False
    spans, unwatched = account.trend.spans, account.story.unwatched
    last = spans.filter(lane="status").sort("end").row(-1, named=True)
    running = seconds_of(spans, "status") - seconds_of(spans, "status", ("stopped", "maintenance"))
    if not running:
        return "Not running", "It didn't run in this time, so nothing was watched.", False
    untrusted = seconds_of(spans, "status", ("untrusted",)) / running
    if last["name"] == "untrusted" or untrusted > MOSTLY:
        advises = account.story.descriptions[-1].setpoints
        reason = spans.filter(name="untrusted").sort("end")["detail"][-1] or ""
        return (
            "Advice withheld" if advises else "Model not trusted",
            f"Untrusted for {untrusted:.0%} of the running. {localized(reason, zone)}",
            False,
        )
    blind = unwatched.filter(pl.col("end") >= account.span[1])
    if len(blind) and blind["detail"][0] == UNRECORDED:
        return "No alert", UNRECORDED, False
    share = watched(account) / running
    so_far = f"Watched for {share:.0%} of the running." if share < 0.995 else "Watched while it ran."
    if len(blind):
        why = f"Not watching {', '.join(blind['name'].unique(maintain_order=True))}: {blind['detail'][0]}"
        return (
            ("No drift while watched", f"{so_far} {why}", False)
            if share
            else ("Not watching yet", why, False)
        )
    config = account.story.descriptions[-1].config
    if not config.bands():
        return (
            "No alert",
            "Its kind isn't installed." if isinstance(config, Uninstalled) else "It has no watch.",
            False,
        )
    if last["name"] != "ok":
        return "No drift", f"{so_far} Its last status is {last['name'].replace('_', ' ')}.", False
    return "No drift" if share > MOSTLY else "No drift while watched", so_far, share > MOSTLY


def watched(account: Account) -> float:
    """Seconds with ticks in which every watch was watching."""
    ticked = _union(account.trend.spans.filter(lane="status"))
    blind = _union(account.story.unwatched)
    both = _union(pl.concat([ticked, blind]))
    return max(_length(both) - _length(blind), 0) / 1000


def _union(spans: pl.DataFrame) -> pl.DataFrame:
    is_new = (pl.col("start") > pl.col("end").cum_max().shift()).fill_null(True)
    groups = spans.sort("start").group_by(at=is_new.cum_sum())
    return groups.agg(pl.col("start").min(), pl.col("end").max()).drop("at")


def _length(spans: pl.DataFrame) -> int:
    return int((spans["end"] - spans["start"]).sum())


def state(account: Account, episode: Episode, zone: str) -> str:
    """How an alert ended, and how people answered it."""
    ended = "back to normal" if episode.ended_by == "returned" else "ended"
    words = [ended if episode.resolved else "still active"]
    if episode.acknowledged:
        words.append("acknowledged")
    if episode.shelved_until:
        until = epoch_ms(episode.shelved_until)
        is_over = episode.resolved or (account.span and until <= account.span[1])
        words.append("was shelved" if is_over else f"shelved until {local_time(until, zone)}")
    return ", ".join(words)


def lasted(account: Account, episode: Episode) -> float:
    """Seconds that it was active, up to the window's last tick."""
    fired = epoch_ms(episode.fired)
    end = epoch_ms(episode.resolved) if episode.resolved else account.span[1] if account.span else fired
    return max(end - fired, 0) / 1000


def alerts(accounts: Sequence[Account], zone: str) -> list[Block]:
    """One row for each drift, and one for each other kind of alert, with its last message."""
    groups: dict[tuple[object, ...], tuple[Account, list[Episode]]] = {}
    for account in accounts:
        for episode in account.story.episodes:
            apart = episode.fired if account.story.rule(episode.alert).topic == "drift" else None
            groups.setdefault((account.story.unit, episode.alert, apart), (account, []))[1].append(episode)
    if not groups:
        return ["No alerts in this period."]
    ranked = sorted(
        groups.values(), key=lambda group: (group[1][-1].resolved is not None, group[1][-1].fired)
    )
    rows: list[list[str | Place]] = [
        [
            episode_place(local_time(epoch_ms(some[-1].fired), zone), account, some[-1], zone),
            account.story.label,
            f"{account.story.title(some[-1])} ({some[-1].alert})",
            f"{len(some)} times, " * (len(some) > 1) + spoken(sum(lasted(account, one) for one in some)),
            state(account, some[-1], zone),
            localized(_message(account.story, some[-1]), zone),
        ]
        for account, some in ranked[:MOST_ROWS]
    ]
    tones = [some[-1].severity for _, some in ranked[:MOST_ROWS]]
    table = Listing(["Last raised", "Unit", "Alert", "Active for", "State", "Message"], rows, tones)
    return [table, *_more(len(groups), "alerts")]


def _message(story: Story, episode: Episode) -> str:
    """What was seen; then its latest value, or why it ended if that was no recovery."""
    when, detail = parts_of(episode.message, story.title(episode), epoch_ms(episode.raisings[-1].onset))
    why = f"At its end: {episode.ending}" if episode.resolved and episode.ended_by != "returned" else ""
    check = missing_check(detail, story.rule(episode.alert))
    return " ".join(filter(None, [f"{capitalized(when)}.", detail, check, story.latest_value(episode), why]))


def journal(accounts: Sequence[Account], zone: str) -> list[Block]:
    """The newest entries, in order of time; nothing if there is none."""
    entries = sorted(
        ((x, one) for one in accounts for x in one.story.entries), key=lambda pair: pair[0]["time"]
    )
    rows: list[list[str | Place]] = [
        [
            place(local_time(x["time"], zone), one, x["time"], x["time"], zone),
            one.story.label,
            x["by"] or "",
            one.story.said(x, zone),
        ]
        for x, one in entries[-MOST_ROWS:]
    ]
    return [Listing(["Time", "Unit", "By", "Entry"], rows), *_more(len(entries), "journal")] if rows else []


def _more(count: int, stream: str) -> list[str]:
    return [f"{count - MOST_ROWS:,} more are in `twinctl events {stream}`."] * (count > MOST_ROWS)
