"""What the pages, the mails and the terminal call a unit or an alert, and what they say of its value."""

import math
import re
from itertools import takewhile
from operator import eq
from typing import NamedTuple

from twin.alerts.messages import capitalized, clock_time, figure
from twin.alerts.rule import Rule
from twin.spec.config import Uninstalled, UnitConfig

GENERAL_CHECK = "Check the reading at the instrument, and what changed in the process at that time."


class Parts(NamedTuple):
    """An alert's message, taken apart so that a page need not say its title twice."""

    when: str  # "since 2026-05-08 09:30 UTC"
    detail: str


def unit_label(unit: str, config: UnitConfig) -> str:
    """Its label, or else its name. A unit that needs only one signal takes that signal's label."""
    if isinstance(config, Uninstalled):
        return str(config.stored.get("label") or unit)
    needed = [config.tags[name] for name, signal in config.SIGNALS.items() if signal.required]
    return config.label or (len(needed) == 1 and needed[0].label) or unit


def with_name(label: str, name: str) -> str:
    """A label, and the name by which commands know it."""
    return label if label == name else f"{label} ({name})"


def signal_label(config: UnitConfig, signal: str) -> str:
    """A signal's label. One of a kind that isn't installed has only its name."""
    return config.label_of(signal) if signal in config.tags else signal


def parameter_labels(config: UnitConfig) -> dict[str, str]:
    """What a sentence calls each parameter that is monitored for drift."""
    return {name: band.label for name, band in config.bands().items()}


def title_of(rule: Rule, stored: str | None = None, size: float | None = None) -> str:
    """An alert's title. An earlier release stored none, and may not say which limit was crossed.

    Then the title covers both: "Cake stiffer or softer than normal".
    """
    if stored or not rule.title_below:
        return stored or rule.title
    if size:
        return rule.title if size > 0 else rule.title_below
    above, below = rule.title.split(), rule.title_below.split()
    start = _shared(above, below)
    end = _shared(above[start:][::-1], below[start:][::-1])
    return " ".join([*above[: len(above) - end], "or", *below[start:]])


def _shared(one: list[str], other: list[str]) -> int:
    """How many words two lists begin with alike."""
    return sum(1 for _ in takewhile(bool, map(eq, one, other)))


def parts_of(message: str, title: str, onset: int) -> Parts:
    """An earlier release's message has neither the title nor the onset, and is all detail."""
    if found := re.fullmatch(rf"{re.escape(title)} (.*? UTC): (.*)", message, re.DOTALL):
        return Parts(found[1], capitalized(found[2]))
    return Parts(f"since {clock_time(onset)}", message)


def missing_check(message: str, rule: Rule) -> str:
    """What to check, unless the message says so itself."""
    has_its_own = (rule.check and rule.check in message) or re.search(r"\bCheck ", message)
    return "" if has_its_own else rule.check or GENERAL_CHECK


def crossed(value: float, low: float | None, high: float | None) -> float | None:
    """The limit that is nearest to a value."""
    return min((x for x in (low, high) if x is not None), key=lambda x: abs(x - value), default=None)


def latest_value(
    latest: float | None, raised: float | None, low: float | None, high: float | None, unit: str | None
) -> str:
    """A sentence with an active alert's value as it was last judged, beside the one that raised it."""
    if latest is None:
        return ""
    if raised is None:  # by an earlier release
        return f"Latest value: {figure(latest, latest / 100, unit or '')}."
    limit = crossed(raised, low, high) or 0.0
    half_width = math.inf if low is None or high is None else (high - low) / 2
    gap = max(10 * min(abs(latest - limit), abs(raised - limit)), abs(limit) / 1000)
    digits = min(half_width, gap, abs(limit or raised) or gap)  # enough to tell each from the limit
    now, then = (figure(value, digits, unit or "") for value in (latest, raised))
    return f"Latest value: {now} ({then} when raised)."
