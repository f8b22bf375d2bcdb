"""How long a drafted tag may be silent, or read the same, before that is told.

What has happened repeatedly is a habit, and is allowed for. What happened once may be a fault. If several
tags fell silent or froze together, that was one fault, of their logger: the first of them is left to tell it.
"""

from collections.abc import Mapping

from replay.historian.habits import Habit
from twin.core.compiled import Array
from twin.spec.quantities import DAY, HOUR
from twin.units.signal.config import Config

LONGEST_SHARED = 3 * DAY  # no tag waits longer than this on another's account
ALIKE = 0.2  # of their length: how far the ends of two spans may differ


def stale_after(habits: Mapping[str, Habit], periods: Mapping[str, float]) -> dict[str, float]:
    """Seconds, by tag."""
    limits = {}
    for tag, habit in habits.items():
        if habit.behaviour == "measurement":
            limits[tag] = max(min(1.5 * _reached(habit.gaps, 2), max(DAY, 10 * periods[tag])), HOUR)
        else:  # it may be logged only when it changes
            limits[tag] = max(1.5 * _reached(habit.gaps, 1), HOUR)
    return _told_once({tag: habit.gaps for tag, habit in habits.items()}, limits)


def stuck_after(habits: Mapping[str, Habit]) -> dict[str, float]:
    """Seconds, for each measurement that needs longer than the default."""
    default = Config.SIGNALS["value"].stuck_after
    moving = {tag: habit for tag, habit in habits.items() if habit.behaviour == "measurement"}
    limits = {
        tag: max(3 * _reached(habit.stands, 3), DAY if habit.rounding else default)
        for tag, habit in moving.items()
    }
    limits = _told_once({tag: habit.stands for tag, habit in moving.items()}, limits)
    return {tag: limit for tag, limit in limits.items() if limit > default}


def _reached(spans: Array, times: int) -> float:
    """The longest that has been reached so many times."""
    return float(spans[times - 1, 1] - spans[times - 1, 0]) if len(spans) >= times else 0.0


def _told_once(spans: Mapping[str, Array], limits: dict[str, float]) -> dict[str, float]:
    """Raise each limit over the spans that an earlier tag will tell."""
    told: list[tuple[float, float]] = []
    for tag, own in spans.items():
        for start, end in own.tolist():  # the longest first
            length = end - start
            if length <= limits[tag]:
                break
            if not any(max(abs(start - first), abs(end - last)) < ALIKE * length for first, last in told):
                told.append((start, end))
            elif length <= LONGEST_SHARED:
                limits[tag] = 1.1 * length
    return limits
