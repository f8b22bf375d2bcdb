"""Drafts a plant file from a history.

Nothing in an export says which tag is a decanter's torque. So the draft watches each tag as a `signal` unit,
which runs as it stands, and ends with a commented table for each other kind, for the user to fill in.
"""

import math
import re
from collections.abc import Iterator
from datetime import timedelta
from zoneinfo import ZoneInfo

import tomlkit

from replay.historian.history import History, TagSummary
from replay.historian.options import find_zone
from replay.historian.profile import Profile, profiles
from twin import kinds
from twin.errors import InputError
from twin.spec.quantities import Duration

MOST_UNITS = 200
_PERIODS = (
    0.001,
    0.01,
    0.1,
    0.2,
    0.5,
    1,
    2,
    3,
    5,
    10,
    15,
    20,
    30,
    60,
    120,
    300,
    600,
    900,
    1200,
    1800,
    3600,
    86_400,
)
_OPENING = """\
# A plant file drafted from an export. It runs as it stands: each tag is watched as a `signal` unit.
# Delete the ones that you don't need. For a twin with a model, fill in one of the tables at the end.
"""


def draft_plant(history: History, name: str, timezone: str | None = None) -> str:
    usable = [tag for tag, summary in history.tags.items() if summary.good]
    if not usable:
        raise InputError("the files have no good sample to draft a plant from; see `twinctl inspect`")
    found, names = profiles(history), set[str]()
    parts = [_OPENING, f"[plant]\nversion = 1\nname = {_quoted(name)}\n{_timezone(timezone)}\n"]
    parts += [
        _signal(_unit_name(tag, names), tag, history.tags[tag], found[tag]) for tag in usable[:MOST_UNITS]
    ]
    if others := [tag for tag in history.tags if tag not in usable[:MOST_UNITS]]:
        heading = f"# Tags with no good sample, or beyond the first {MOST_UNITS}:\n"
        parts.append(heading + "".join(f"#   {_quoted(tag)}\n" for tag in others))
    parts += [
        "".join(f"# {line}\n" for line in _template(kind)) for kind in kinds.names() if kind != "signal"
    ]
    return "\n".join(parts)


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


def _signal(name: str, tag: str, summary: TagSummary, profile: Profile) -> str:
    period = min(_PERIODS, key=lambda x: abs(math.log(x / (profile.spacing or 60))))
    unit = "".join(filter(str.isprintable, f" {summary.unit or ''}")).rstrip()
    return (
        f'[units.{name}]\nkind = "signal"\nperiod = "{Duration(period)}"\n'
        f"tags.value = {_quoted(tag)}  # seen from {profile.low:.6g} to {profile.high:.6g}{unit}\n"
    )


def _template(kind: str) -> Iterator[str]:
    yield f"[units.{kind}1]"
    yield f'kind = "{kind}"'
    for name, signal in kinds.find(kind).config.SIGNALS.items():
        if signal.required:
            yield f'tags.{name} = "<its tag>"' + f"  # {signal.unit}" * bool(signal.unit)


def _quoted(text: str) -> str:
    return tomlkit.string(text.encode(errors="replace").decode()).as_string()
