"""Drafts a plant file from a history.

Nothing in an export says which tag is a decanter's torque. So the draft watches each tag as a `signal` unit,
which runs as it stands, and ends with a commented table for each other kind, for the user to fill in.
What it allows for comes from `tag_types` and `sensor_limits`, and from the `stops` in the history.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from datetime import timedelta
from zoneinfo import ZoneInfo

import numpy as np
import tomlkit

from replay.historian import sensor_limits
from replay.historian.history import History, TagSummary
from replay.historian.options import find_zone
from replay.historian.profile import Profile, profiles
from replay.historian.stops import Stop, find_stops, start_up
from replay.historian.tag_types import LEAST_SAMPLES, Sheet, TagType, classify, sheet_of
from replay.historian.templates import HEADING, template
from twin import kinds
from twin.errors import InputError
from twin.spec.quantities import HOUR, MINUTE, Duration

MOST_UNITS = 200
_PERIODS = (0.001, 0.01, 0.1, 0.2, 0.5, 1, 2, 3, 5, 10, 15, 20, 30)
_MINUTES = (1, 2, 5, 10, 15, 20, 30, 60, 120, 240, 360, 480, 720, 1440)
_OPENING = """\
# A plant file drafted from an export. It is ready to run: each `signal` unit watches one tag.
# Delete the ones that you don't need. For a twin with a model, fill in one of the tables at the end.
# `running` and `behaviour` are guesses from the export. Check them: a stopped unit is not watched.
"""
_BEHAVIOURS = {
    "setting": "it stands, and now and then jumps",
    "state": "it takes only a few values",
    "counter": "it only rises",
}


def drafted_tags(history: History) -> list[str]:
    """The tags that a draft watches."""
    return [tag for tag, summary in history.tags.items() if summary.good][:MOST_UNITS]


def draft_plant(history: History, name: str, timezone: str | None = None) -> str:
    """The text of a plant file that runs as it stands."""
    if not (tags := drafted_tags(history)):
        raise InputError("the files have no good sample to draft a plant from; see `twinctl inspect`")
    found, names = profiles(history), set[str]()
    sheet = sheet_of(history, tags, found)
    types, stops = _study(sheet)
    periods = {tag: _period(found[tag]) for tag in tags}
    waits = {
        "stale_after": sensor_limits.stale_after(types, periods),
        "stuck_after": sensor_limits.stuck_after(types),
    }
    parts = [_OPENING, f"[plant]\nversion = 1\nname = {_quoted(name)}\n{_timezone(timezone)}\n"]
    for tag in tags:
        keys = "".join(f', {key} = "{_hours(by_tag[tag])}"' for key, by_tag in waits.items() if tag in by_tag)
        lines = [
            f"[units.{_unit_name(tag, names)}]",
            *_signal(f"tag = {_quoted(tag)}{keys}", history.tags[tag], found[tag], types[tag]),
        ]
        if tag in stops:
            lines += _running(sheet, tag, stops)
        parts.append("".join(f"{line}\n" for line in lines))
    if others := [tag for tag in history.tags if tag not in tags]:
        heading = f"# Tags with no good sample, or beyond the first {MOST_UNITS}:\n"
        parts.append(heading + "".join(f"#   {_quoted(tag)}\n" for tag in others))
    parts.append(HEADING)
    heeded = (stop for tag, stop in stops.items() if stop.tag != tag)
    shared = Counter(_condition(stop) for stop in heeded if stop.at_zero and not stop.dropout)
    running = max(shared, key=shared.__getitem__, default=None)
    for kind in (kind for kind in kinds.names() if kind != "signal"):
        parts.append(template(kind, _unit_name(f"{kind}1", names), running, min(periods.values())))
    return "\n".join(parts)


def _study(sheet: Sheet) -> tuple[dict[str, TagType], dict[str, Stop]]:
    """Each tag's type and stop. One that mostly rests looks like a setting until its rests are left out."""
    always = np.ones(len(sheet.seconds), bool)
    types = {tag: classify(sheet.seconds, column, always) for tag, column in sheet.columns.items()}
    states = [tag for tag, tag_type in types.items() if tag_type.behaviour == "state"]
    moving = [
        tag
        for tag, tag_type in types.items()
        if tag_type.behaviour == "measurement"
        or (tag_type.behaviour == "setting" and len(np.unique(sheet.columns[tag])) > LEAST_SAMPLES)
    ]
    stops = find_stops(sheet, moving, states)
    types |= {tag: classify(sheet.seconds, sheet.columns[tag], ~stop.stopped) for tag, stop in stops.items()}
    return types, {tag: stop for tag, stop in stops.items() if types[tag].behaviour == "measurement"}


def _timezone(name: str | None) -> str:
    """A plant file takes only named zones. Those for fixed offsets have the opposite sign."""
    zone = find_zone(name)
    hours, odd = divmod(zone.utcoffset(None) or timedelta(), timedelta(hours=1))
    if odd or not -12 <= hours <= 14:
        return f'timezone = "UTC"  # no zone is named {name}: keep giving --timezone'
    named = zone.key if isinstance(zone, ZoneInfo) else f"Etc/GMT{-hours:+}" if hours else "UTC"
    return f'timezone = "{named}"  # for times in files that have no offset'


def _unit_name(tag: str, taken: set[str]) -> str:
    name = stem = re.sub(r"[^a-z0-9]+", "_", tag.lower()).strip("_")[:60] or "signal"
    while name in taken:
        name = f"{stem}_{len(taken) + len(name)}"
    taken.add(name)
    return name


def _period(profile: Profile) -> Duration:
    """The round period that is nearest to the tag's spacing."""
    periods = (*_PERIODS, *(MINUTE * minutes for minutes in _MINUTES))
    return Duration(min(periods, key=lambda x: abs(math.log(x / (profile.spacing or 60)))))


def _signal(keys: str, summary: TagSummary, profile: Profile, tag_type: TagType) -> Iterator[str]:
    if unit := "".join(filter(str.isprintable, summary.unit or "")).strip():
        keys += f", unit = {_quoted(unit)}"
    yield 'kind = "signal"'
    yield f'period = "{_period(profile)}"'
    yield 'level_band = "auto"'
    rounding = f", in steps of {tag_type.rounding:.3g}" * bool(tag_type.rounding)
    yield f"tags.value = {{ {keys} }}  # seen from {profile.low:.6g} to {profile.high:.6g}{rounding}"
    if tag_type.behaviour != "measurement":
        why = (
            "it never moved: is it alive?" if profile.low == profile.high else _BEHAVIOURS[tag_type.behaviour]
        )
        yield f'behaviour = "{tag_type.behaviour}"  # {why}'


def _running(sheet: Sheet, tag: str, stops: Mapping[str, Stop]) -> Iterator[str]:
    stop = stops[tag]
    sharing = sum(other is stop for other in stops.values())
    what = "drops out" if stop.dropout else f"{sharing} tags stop with it" if sharing > 1 else "stops"
    yield f"running = {_condition(stop)}  # {what}: {stop.times} times, {stop.share:.1%} of the export"
    if (seconds := 2 * start_up(sheet, tag, stop)) > 5 * MINUTE:
        yield f'warm_up = "{Duration(5 * MINUTE * math.ceil(seconds / 5 / MINUTE))}"  # after a start'


def _condition(stop: Stop) -> str:
    return f"{{ tag = {_quoted(stop.tag)}, above = {stop.above!r} }}"


def _hours(seconds: float) -> Duration:
    return Duration(HOUR * max(math.ceil(seconds / HOUR), 1))


def _quoted(text: str) -> str:
    return tomlkit.string(text.encode(errors="replace").decode()).as_string()
