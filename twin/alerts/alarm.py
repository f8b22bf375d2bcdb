"""The one state machine: what a detector's finding does to an alert.

                 beyond the limit                     much larger, or beyond the other limit
    inactive ───────── raise ─────────→ active ──────────────── raise again ───────────────┐
        ↑                                │  ↑                                              │
        └──────────── clear ─────────────┘  └──────────────────────────────────────────────┘
                back past the deadband

Each change must be called for without a break for the alert's delay, which `Alerts.judge` times.
"""

import math
from typing import Literal

from twin.detect.finding import Finding


def change(finding: Finding, raised_at: float | None) -> Literal["raise", "clear"] | None:
    """`raised_at` is the finding's size when the alert was last raised, or None while it is inactive."""
    size, limit = abs(finding.size), finding.limit
    if raised_at is None:
        return "raise" if size > limit else None
    if size <= finding.clears_at * limit:
        return "clear"
    reversed_ = finding.size * raised_at < 0
    worse = size > max(finding.escalates_at * abs(raised_at), abs(raised_at) + limit)
    return "raise" if size > limit and (reversed_ or worse) else None


def repeats_after(finding: Finding, raised_at: float, doubled: float) -> float:
    """How long after a raising the next may come, if up to a doubled size waits so long. More waits less."""
    growth = abs(finding.size / raised_at) if raised_at else math.inf
    return doubled * (2 / max(growth, 2)) ** 2
