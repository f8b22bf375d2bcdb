"""The page's templates, and the few words that they need. Whatever they are given is escaped."""

from collections import Counter
from collections.abc import Iterable
from typing import Any
from urllib.parse import urlencode

import jinja2

from dashboards.local import local_time, localized
from dashboards.pages.timeline import ending
from dashboards.unit_status import TONES, UnitStatus
from dashboards.words import parts_of
from streams.events.measurements import epoch_ms, rfc3339
from streams.release import RELEASE
from twin.spec.quantities import spoken


def state(unit: UnitStatus) -> str:
    """A unit in a word or two. What can't be known comes first."""
    if not unit.is_current:
        feed = {"silent": "stale data", "unreadable": "unknown"}.get(unit.feed, unit.feed)
        return f"{feed}, no worker" if unit.lacks_worker else feed
    if unit.tone != "unknown":
        return unit.tone
    if unit.status != "ok":
        return {"stale": "stale signal"}.get(unit.status or "", str(unit.status).replace("_", " "))
    return "not watching yet" if not unit.watches or any(unit.watches.values()) else "no alert"


def worst_first(units: Iterable[UnitStatus]) -> list[UnitStatus]:
    """Among equals, the plant's order holds."""
    return sorted(units, key=lambda unit: TONES.index(unit.tone))


def tally(units: Iterable[UnitStatus]) -> list[tuple[str, str, int]]:
    """The tone, the state and how many units have it."""
    counts: dict[str, Counter[str]] = {}
    for unit in worst_first(units):
        counts.setdefault(state(unit), Counter())[unit.tone] += 1
    return [(next(iter(tones)), name, tones.total()) for name, tones in counts.items()]


def number(value: float | None) -> str:
    """Four digits, or all before the point."""
    return "unknown" if value is None else f"{value:#.4g}".rstrip(".") if abs(value) < 1e4 else f"{value:.0f}"


def address(unit: str) -> str:
    """Of a unit's page. A name may hold anything, so it is no part of the path."""
    return f"/unit?{urlencode({'name': unit})}"


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("dashboards.live"),
    autoescape=True,
    auto_reload=False,
    trim_blocks=True,
    lstrip_blocks=True,
    undefined=jinja2.StrictUndefined,
)
_TEMPLATES.globals["release"] = RELEASE
_TEMPLATES.filters |= {
    function.__name__: function
    for function in (
        state,
        worst_first,
        tally,
        number,
        address,
        spoken,
        local_time,
        localized,
        ending,
        parts_of,
        epoch_ms,
        rfc3339,
    )
}


def render(template: str, /, **values: Any) -> str:
    """A template by its file's name."""
    return _TEMPLATES.get_template(template).render(**values)
