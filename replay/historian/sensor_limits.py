"""How long a drafted tag may be silent, or read the same, before that raises an alert.

What has happened repeatedly is normal, and is allowed for. What happened once may be a fault. If several
tags fell silent or froze together, that was one fault, of their logger: the first of them alerts for all.
"""

from collections.abc import Mapping

from replay.historian.tag_types import TagType
from twin.arrays import Array
from twin.spec.quantities import DAY, HOUR
from twin.units.signal.config import Config

LONGEST_SHARED = 3 * DAY  # no tag waits longer than this on another's account
ALIKE = 0.2  # of their length: how far the ends of two spans may differ


def stale_after(types: Mapping[str, TagType], periods: Mapping[str, float]) -> dict[str, float]:
    """Seconds, by tag."""
    limits = {}
    for tag, tag_type in types.items():
        if tag_type.behaviour == "measurement":
            limits[tag] = max(min(1.5 * _nth_longest(tag_type.gaps, 2), max(DAY, 10 * periods[tag])), HOUR)
        else:  # it may be logged only when it changes
            limits[tag] = max(1.5 * _nth_longest(tag_type.gaps, 1), HOUR)
    return _alerting_once({tag: tag_type.gaps for tag, tag_type in types.items()}, limits)


def stuck_after(types: Mapping[str, TagType]) -> dict[str, float]:
    """Seconds, for each measurement that needs longer than the default."""
    default = Config.SIGNALS["value"].stuck_after
    moving = {tag: tag_type for tag, tag_type in types.items() if tag_type.behaviour == "measurement"}
    limits = {
        tag: max(3 * _nth_longest(tag_type.flat_spans, 3), DAY if tag_type.rounding else default)
        for tag, tag_type in moving.items()
    }
    limits = _alerting_once({tag: tag_type.flat_spans for tag, tag_type in moving.items()}, limits)
    return {tag: limit for tag, limit in limits.items() if limit > default}


def _nth_longest(spans: Array, times: int) -> float:
    """The length that so many of the spans have, or exceed."""
    return float(spans[times - 1, 1] - spans[times - 1, 0]) if len(spans) >= times else 0.0


def _alerting_once(spans: Mapping[str, Array], limits: dict[str, float]) -> dict[str, float]:
    """Raise each limit over the spans that an earlier tag will raise an alert for."""
    covered: list[tuple[float, float]] = []
    for tag, own in spans.items():
        for start, end in own.tolist():  # the longest first
            length = end - start
            if length <= limits[tag]:
                break
            if not any(max(abs(start - first), abs(end - last)) < ALIKE * length for first, last in covered):
                covered.append((start, end))
            elif length <= LONGEST_SHARED:
                limits[tag] = 1.1 * length
    return limits
