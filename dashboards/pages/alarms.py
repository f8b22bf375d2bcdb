"""How the alerts did as an alarm system, by the figures that ISA-18.2 asks for.

An alert counts each time that somebody would have been notified of it: above `info`, and not shelved. The
standard calls an alarm chattering at three in a minute. These alerts wait minutes before they change, so here
it is three in an hour.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dashboards.pages import findings
from dashboards.pages.page import Block, Card, Link, Listing, Section
from dashboards.pages.report_data import UnitData
from dashboards.words import title_of
from streams.events.episodes import Episode
from streams.events.measurements import epoch_ms
from twin.alerts.rule import Rule
from twin.spec.config import Source, UnitConfig
from twin.spec.quantities import DAY, HOUR, MINUTE, spoken

INTERVAL = 10 * MINUTE
FLOOD_ABOVE, FLOOD_ENDS_BELOW = 10, 5  # alerts in an interval
MANAGEABLE = 150  # alerts a day, for one operator
CHATTER, WORST = 3, 10
UNKNOWN_CURE = "Mend what the message names, and `shelve` the alert meanwhile."
DRIFT_CURE = "If the new state is right, enter `relearn` in the journal; after work on a probe, `calibrated`."


class Offender(NamedTuple):
    """One alert of one unit."""

    data: UnitData
    episodes: list[Episode]
    notified: list[int]  # epoch milliseconds, within the window
    chatters: bool
    long_lasting: int  # episodes that were active for over a day


def section(all_data: Sequence[UnitData], since: int, until: int, zone: str) -> Section:
    """`since` and `until` span the report's ticks."""
    offenders = sorted(_offenders(all_data, since), key=lambda one: (-len(one.notified), -one.long_lasting))
    notified = [time for one in offenders for time in one.notified]
    seconds, (count, flooded) = (until - since) / 1000, floods(notified)
    rate, flooded = len(notified) * DAY / seconds, min(flooded / seconds, 1)
    long, chattering = sum(one.long_lasting for one in offenders), sum(one.chatters for one in offenders)
    active = sum(episode.resolved is None for one in offenders for episode in one.episodes)
    counted = f"{len(notified):,} raised in {spoken(seconds)}."
    cards = [
        _card("Alerts a day", rate, counted, MANAGEABLE),
        _card("Floods", count, f"Over {FLOOD_ABOVE} in 10 min; {flooded:.1%} of the time."),
        _card("Long-lasting alerts", long, f"Those active for over a day. Active at the end: {active}."),
        _card("Chattering alerts", chattering, f"Those raised {CHATTER} times within an hour."),
    ]
    blocks: list[Block] = [cards]
    if offenders:
        header = ["Worst offenders", "Unit", "Raised", "Share", "Active for", "Fault", "Cure"]
        blocks.append(Listing(header, [_row(one, len(notified), zone) for one in offenders[:WORST]]))
    return Section("Alarm figures", blocks, "after ISA-18.2")


def _card(label: str, figure: float, detail: str, most: float = 0) -> Card:
    """Never green: few alerts may only mean that little was watched."""
    value = f"{figure:.3g}" if figure < 100 else f"{figure:,.0f}"
    return Card(label, value, detail, "warning" if figure > most else "info")


def floods(times: Sequence[int]) -> tuple[int, float]:
    """Their number and their seconds. One begins with a crowded interval, and ends with a calm one."""
    intervals, counts = np.unique(np.array(times, np.int64) // round(1000 * INTERVAL), return_counts=True)
    count, length, last = 0, 0, None
    for interval, alerts in zip(intervals, counts, strict=True):
        goes_on = last == interval - 1 and alerts >= FLOOD_ENDS_BELOW
        if goes_on or alerts > FLOOD_ABOVE:
            count, length, last = count + (not goes_on), length + 1, interval
    return count, length * INTERVAL


def _offenders(all_data: Sequence[UnitData], since: int) -> Iterator[Offender]:
    for data in all_data:
        by_name: dict[str, list[Episode]] = {}
        for episode in data.timeline.episodes:
            by_name.setdefault(episode.alert, []).append(episode)
        for episodes in by_name.values():
            notified = [time for one in episodes for time in map(epoch_ms, one.notified) if time >= since]
            chatters = any(
                b - a <= 1000 * HOUR for a, b in zip(notified, notified[CHATTER - 1 :], strict=False)
            )
            long = sum(findings.lasted(data, one) > DAY for one in episodes)
            yield Offender(data, episodes, notified, chatters, long)


def _row(offender: Offender, total: int, zone: str) -> list[str | Link]:
    data, episodes, notified, chatters, long = offender
    rule, config = data.timeline.rule(episodes[-1].alert), data.timeline.descriptions[-1].config
    titles = {data.timeline.title(one) for one in episodes}
    title = titles.pop() if len(titles) == 1 else title_of(rule)
    return [
        findings.episode_link(title, data, episodes[-1], zone),
        data.timeline.label,
        f"{len(notified):,}",
        f"{len(notified) / max(total, 1):.0%}",
        spoken(sum(findings.lasted(data, one) for one in episodes)),
        ", ".join(["chatters"] * chatters + ["lasts over a day"] * bool(long)),
        cure(rule, config),
    ]


def cure(rule: Rule, config: UnitConfig) -> str:
    """What to do about an alert, and which keys of the plant file decide when it is raised."""
    keys = [f"`{key}`" for key in rule.keys if hasattr(config, key)]
    keys += [f"the signal's `{key}`" for key in rule.keys if key in Source.__struct_fields__]
    sentences = [
        rule.check or UNKNOWN_CURE,
        DRIFT_CURE if rule.topic == "drift" else "",
        f"If it is a false alarm, change {' or '.join(keys)}." if keys else "",
    ]
    return " ".join(filter(None, sentences))
