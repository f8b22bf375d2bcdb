"""Notices in words: what, where, since when, and what to check. It is plain text throughout."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from dashboards.local import local_time, localized, printable
from dashboards.notify.news import NO_LOG, NO_WORKER, SEVERITIES, SILENT, UNREADABLE, Notice
from twin.plant import Site

MOST_TITLE, MOST_TEXT = 150, 1500  # characters
CHECKS = {  # by the end of an alert's name; the first that fits
    SILENT: "the bridge or gateway that feeds the unit, and its link to the plant.",
    NO_WORKER: "that `twinctl run` is running, and what it last printed.",
    UNREADABLE: "the log, with `twinctl verify`.",
    NO_LOG: "the log's disk, or the Kafka brokers.",
    "tau0_drift": "the feed's solids and the cake, then the torque reading.",
    "k12_drift": "the pH probes against buffers, then the raw water and the acid's strength.",
    "k3_drift": "the pH probes against buffers, then the filter.",
    "_drift": "the instrument against a second reading, then what changed in the process at that time.",
    "_lab_mismatch": "the probe. Clean and calibrate it, and enter that in the journal.",
    "_disagree": "each of the probes against a sample.",
    "sensor_stale": "the tag's instrument, and whether the historian or gateway still gets it.",
    "sensor_stuck": "whether the instrument is frozen, blocked or held in manual.",
    "model_mismatch": "the instruments, and what has changed since the fit. If the plant has, fit again.",
    "mode_flapping": "what keeps moving the feed or the settings.",
    "mode_mismatch": "the feed, and its flow meter.",
    "clogging_risk": "the heavy phase's density and flow, at once.",
    "twin_failed": "the unit's latest measurements, and its plant file.",
    "records_rejected": "`twinctl events rejected`, which gives each cause.",
    "clock_skew": "the clocks of the sources.",
    "clock_excursion": "the clocks of the sources.",
    "": "the reading at the instrument, and what changed in the process at that time.",
}
_ORDER = ("firing", "again", "passed", "resolved")


class Message(NamedTuple):
    """`severity` is the worst of what stands, or None if nothing does."""

    title: str
    body: str
    severity: str | None
    page: str | None = None  # the address with which the body ends


class Origin(NamedTuple):
    """Where a message comes from."""

    site: Site
    run: str
    page: str | None = None  # the address of the live page


def compose(notices: Sequence[Notice], origin: Origin, room: int) -> Message:
    """One message, the gravest first. What doesn't fit in `room` characters is named, or at least counted."""
    ordered = sorted(
        _merged(notices),
        key=lambda one: (not one.stands, -SEVERITIES.index(one.severity), _ORDER.index(one.change)),
    )
    footer = _footer(origin)
    room -= len(footer) + 60
    blocks: list[str] = []
    names = [printable(_name(one)) for one in ordered]
    for number, notice in enumerate(ordered):
        block = _block(notice, origin.site.timezone)
        reserve = min(sum(len(name) + 2 for name in names[number + 1 :]), room // 2)
        if blocks and sum(len(one) + 2 for one in [*blocks, block]) + reserve > room:
            left = room - sum(len(one) + 2 for one in blocks)
            blocks.append(f"And {len(ordered) - number} more: {cut('; '.join(names[number:]), left)}")
            break
        blocks.append(block)
    standing = [one for one in ordered if one.stands]
    more = f", and {len(ordered) - 1} more" if ordered[1:] else ""
    title = cut(printable(f"[{cut(origin.site.name, 40)}] {names[0]}"), MOST_TITLE - len(more)) + more
    severity = standing[0].severity if standing else None
    return Message(title, "\n\n".join([*blocks, footer]), severity, origin.page)


def trial() -> Message:
    """To see that a URL works."""
    return Message(
        "plant-twin: a trial message", "This is a test of `twinctl notify`. It is no alert.", "info"
    )


def _merged(notices: Sequence[Notice]) -> Iterator[Notice]:
    """A lost gateway or worker says the same of many units, and that is said once."""
    alike: dict[object, list[Notice]] = {}
    for one in notices:
        minutes = [time and time // 60_000 for time in (one.onset, one.ended)]
        alike.setdefault((one.alert, one.change, one.message, one.times, *minutes), []).append(one)
    for first, *others in alike.values():
        names = cut(", ".join(one.unit for one in (first, *others)), MOST_TEXT // 3)
        message = f"{first.message} The units: {names}"
        yield replace(first, unit=f"{len(others) + 1} units", message=message) if others else first


def _name(notice: Notice) -> str:
    state = {"firing": notice.severity, "again": f"still {notice.severity}", "passed": "fired and resolved"}
    return f"{notice.unit}: {notice.alert} ({state.get(notice.change, 'resolved')})"


def _block(notice: Notice, zone: str) -> str:
    onset, ended = (None if time is None else local_time(time, zone) for time in (notice.onset, notice.ended))
    when = f"From {onset} until {ended}." if onset and ended else f"Since {onset}." if onset else ""
    if notice.times > 1:
        when += f" It has fired {notice.times} times, and this is the last."
    lines = [_name(notice), when, cut(localized(notice.message, zone), MOST_TEXT)]
    has_its_own = re.search(r"\bCheck ", notice.message)
    if notice.change != "resolved" and notice.severity != "info" and not has_its_own:
        lines.append("Check " + next(text for end, text in CHECKS.items() if notice.alert.endswith(end)))
    return "\n".join(printable(line) for line in lines if line)


def _footer(origin: Origin) -> str:
    where = origin.page or f"`twinctl status --run {origin.run}`"
    return printable(f"{cut(origin.site.name, 100)}, run {origin.run}. The present state: {where}")


def cut(text: str, most: int) -> str:
    """At most so many characters, ending in "…" if any were left out."""
    return text if len(text) <= most else text[: max(most - 1, 0)] + "…"
