"""How the alerts did as an alarm system, by the figures that ISA-18.2 asks for.

An alert counts each time that somebody would have been told of it: above `info`, and not shelved. The
standard calls an alarm chattering at three in a minute. These alerts wait minutes before they change, so here
it is three in an hour.
"""

from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np

from dashboards.pages import findings
from dashboards.pages.account import Account
from dashboards.pages.page import Block, Card, Listing, Place, Section
from streams.events.measurements import epoch_ms
from streams.events.past import Episode
from twin.spec.config import UnitConfig
from twin.spec.quantities import DAY, HOUR, MINUTE, spoken

INTERVAL = 10 * MINUTE
FLOOD_ABOVE, FLOOD_ENDS_BELOW = 10, 5  # alerts in an interval
MANAGEABLE = 150  # alerts a day, for one operator
CHATTER, WORST = 3, 10
CURES = {  # by a pattern of names: the action, and the unit's keys, in which {} is the name's stem
    "*_drift": (
        "If the new state is right, enter `relearn` in the journal; after work on a probe, `calibrated`.",
        ("{}_band", "drift_threshold"),
    ),
    "*_upset": ("Check the feed.", ("{}_band", "modes")),
    "*_excursion": ("Find what disturbs the tag.", ("excursion_after", "{}_band")),
    "clock_excursion": ("Set the clock of the source that the message names.", ("max_jump",)),
    "clock_skew": ("Set the sources' clocks alike.", ("lateness",)),
    "*_limit": ("Bring the process back within its limits.", ("{}_limits", "limits")),
    "*_disagree": ("Calibrate the probes, or raise the signal's `tolerance`.", ()),
    "*_lab_mismatch": ("Calibrate the probe and enter `calibrated`, or raise the signal's `tolerance`.", ()),
    "low_density": ("Follow the advice on recirculation.", ("min_density",)),
    "mode_flapping": ("Find what makes the unit hunt.", ("flap_changes", "flap_window")),
    "mode_mismatch": ("Check the feed's meter.", ("modes", "mode_flows")),
    "model_mismatch": ("Check the probes, then fit the model to recent data with `twinctl fit`.", ()),
    "records_rejected": ("`twinctl events rejected` says what is wrong with them.", ()),
    "sensor_stale": ("Mend the tag's feed, or raise the signal's `max_age` or `stale_after`.", ()),
    "sensor_stuck": ("Check the probe, or raise the signal's `stuck_after`.", ()),
}


class Offender(NamedTuple):
    """One alert of one unit."""

    account: Account
    episodes: list[Episode]
    told: list[int]  # epoch milliseconds, within the window
    chatters: bool
    stood_long: int  # episodes that stood for over a day


def section(accounts: Sequence[Account], since: int, until: int, zone: str) -> Section:
    """`since` and `until` span the report's ticks."""
    offenders = sorted(_offenders(accounts, since), key=lambda one: (-len(one.told), -one.stood_long))
    told = [time for one in offenders for time in one.told]
    seconds, (count, flooded) = (until - since) / 1000, floods(told)
    rate, flooded = len(told) * DAY / seconds, min(flooded / seconds, 1)
    long, chattering = sum(one.stood_long for one in offenders), sum(one.chatters for one in offenders)
    standing = sum(episode.resolved is None for one in offenders for episode in one.episodes)
    counted = f"{len(told):,} told in {spoken(seconds)}."
    cards = [
        _card("Alerts a day", rate, counted, MANAGEABLE),
        _card("Floods", count, f"Over {FLOOD_ABOVE} in 10 min; {flooded:.1%} of the time."),
        _card("Standing alerts", long, f"Those that stood for over a day. Firing at the end: {standing}."),
        _card("Chattering alerts", chattering, f"Those told {CHATTER} times within an hour."),
    ]
    blocks: list[Block] = [cards]
    if offenders:
        header = ["Worst offenders", "Unit", "Told", "Share", "Stood", "Fault", "Cure"]
        blocks.append(Listing(header, [_row(one, len(told), zone) for one in offenders[:WORST]]))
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


def _offenders(accounts: Sequence[Account], since: int) -> Iterator[Offender]:
    for account in accounts:
        by_name: dict[str, list[Episode]] = {}
        for episode in account.story.episodes:
            by_name.setdefault(episode.alert, []).append(episode)
        for episodes in by_name.values():
            told = [time for one in episodes for time in map(epoch_ms, one.told) if time >= since]
            chatters = any(b - a <= 1000 * HOUR for a, b in zip(told, told[CHATTER - 1 :], strict=False))
            long = sum(findings.lasted(account, one) > DAY for one in episodes)
            yield Offender(account, episodes, told, chatters, long)


def _row(offender: Offender, total: int, zone: str) -> list[str | Place]:
    account, episodes, told, chatters, long = offender
    name, config = episodes[-1].alert, account.story.descriptions[-1].config
    return [
        findings.episode_place(name, account, episodes[-1], zone),
        account.story.unit,
        f"{len(told):,}",
        f"{len(told) / max(total, 1):.0%}",
        spoken(sum(findings.lasted(account, one) for one in episodes)),
        ", ".join(["chatters"] * chatters + ["stands"] * bool(long)),
        cure(name, config),
    ]


def cure(alert: str, config: UnitConfig) -> str:
    """What to do about an alert, and which of this unit's keys decide when it fires."""
    found = CURES.get(alert) or next((x for pattern, x in CURES.items() if fnmatchcase(alert, pattern)), None)
    action, keys = found or ("Mend what the message names, and `shelve` the alert meanwhile.", ())
    own = [f"`{key}`" for key in (x.format(alert.rpartition("_")[0]) for x in keys) if hasattr(config, key)]
    return f"{action} If it is a false alarm, change {' or '.join(own)}." if own else action
