"""Notices in words: what, where, since when, and what to check. It is plain text throughout."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from dashboards.local import local_time, localized, printable
from dashboards.notify.digest import SEVERITIES, Notice
from dashboards.words import parts_of
from twin.alerts.messages import capitalized
from twin.plant import Site

MOST_TITLE, MOST_TEXT = 150, 1500  # characters
_ORDER = ("firing", "again", "passed", "resolved")


class Message(NamedTuple):
    """`severity` is the worst of what is active. It is None if all is back to normal."""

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
        key=lambda one: (not one.is_active, -SEVERITIES.index(one.severity), _ORDER.index(one.change)),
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
    active = [one for one in ordered if one.is_active]
    more = f", and {len(ordered) - 1} more" if ordered[1:] else ""
    title = cut(printable(f"[{cut(origin.site.name, 40)}] {names[0]}"), MOST_TITLE - len(more)) + more
    has_recovered = all(one.ended_by == "returned" for one in ordered)
    severity = active[0].severity if active else None if has_recovered else "info"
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
        alike.setdefault(
            (one.alert, one.change, one.message, one.latest, one.ending, one.times, *minutes), []
        ).append(one)
    for first, *others in alike.values():
        names = cut(", ".join(one.label or one.unit for one in (first, *others)), MOST_TEXT // 3)
        message = f"{first.message} The units: {names}"
        yield replace(first, unit=f"{len(others) + 1} units", label="", message=message) if others else first


def _state(notice: Notice) -> str:
    """Only an alert whose value has returned is called resolved."""
    end = "resolved" if notice.ended_by == "returned" else "ended"
    states = {"firing": notice.severity, "again": f"still {notice.severity}", "passed": f"fired and {end}"}
    return states.get(notice.change, end)


def _name(notice: Notice) -> str:
    return f"{notice.label or notice.unit}: {notice.title or notice.alert} ({_state(notice)})"


def _block(notice: Notice, zone: str) -> str:
    when, detail = "", notice.message
    if notice.onset is not None:
        since, detail = parts_of(notice.message, notice.title, notice.onset)
        when = f"{capitalized(since)}."
        if notice.ended is not None:
            when = f"From {local_time(notice.onset, zone)} until {local_time(notice.ended, zone)}."
    if notice.times > 1:
        when += f" It has fired {notice.times} times, and this is the last."
    ending = notice.ending and f"At its end: {notice.ending}"
    names = f"[{notice.unit}: {notice.alert} ({_state(notice)})]"  # for commands, and for mail filters
    lines = [_name(notice), when, cut(detail, MOST_TEXT), notice.latest, notice.check, ending, names]
    return "\n".join(printable(localized(line, zone)) for line in lines if line)


def _footer(origin: Origin) -> str:
    where = origin.page or f"`twinctl status --run {origin.run}`"
    return printable(f"{cut(origin.site.name, 100)}, run {origin.run}. The present state: {where}")


def cut(text: str, most: int) -> str:
    """At most so many characters, ending in "…" if any were left out."""
    return text if len(text) <= most else text[: max(most - 1, 0)] + "…"
