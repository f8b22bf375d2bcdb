"""When the plant, or one tag, stood still: the running conditions that a draft proposes.

A tag *rests* when it lies near zero or flat on its floor, well apart from where it works. A rest is a stop of
the plant if another tag rests with it, or if it is often at zero and other tags follow it. It is
the tag's own stop if it recurs: a pump that is often off, or a logger that writes zeros for no reading.

A fall that is rare, gradual and the tag's alone is none of these, and is left for the watch to tell.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from replay.historian.tag_types import LEAST_SAMPLES, Sheet
from twin.arrays import Array
from twin.identify.record import Mask, ages

OFTEN, MOSTLY = 0.03, 0.85  # of the time
ROUNDINGS = 8  # steps of its rounding, at least, between where a tag rests and where it works
LONGEST_START = 6 * 3600.0


class Stop(NamedTuple):
    """The plant runs while `tag` is above `above`."""

    tag: str
    above: float
    stopped: Mask  # by row of the sheet
    times: int
    dropout: bool  # the tag jumps to one exact value and back, for short whiles
    at_zero: bool  # any other floor may be only a low setting

    @property
    def share(self) -> float:
        """Of the rows."""
        return float(self.stopped.mean())


def find_stops(sheet: Sheet, measured: Collection[str], states: Collection[str]) -> dict[str, Stop]:
    """The stop that each measured tag should heed, if any."""
    held = {tag: _held(sheet.columns[tag]) for tag in (*states, *measured)}
    rests = {tag: rest for tag in held if (rest := _rest(tag, held[tag], sheet.step, tag in states))}
    found: dict[str, Stop] = {}
    groups = {tag: _sharing(rest, rests, held, measured) for tag, rest in rests.items()}
    while groups:
        best = max(groups, key=lambda tag: len(groups[tag] - found.keys()))
        found |= dict.fromkeys(groups.pop(best) - found.keys(), rests[best])
    for tag, own in rests.items():
        shared = found.get(tag)
        times = _count(own.stopped & ~_widened(shared.stopped)) if shared else own.times
        covers = not shared or own.stopped[shared.stopped].mean() > 0.9
        recurs = times >= 2 if own.dropout else times >= 3 and own.share >= OFTEN
        if tag in measured and covers and (recurs or (shared and own.dropout)):
            found[tag] = own
    return found


def start_up(sheet: Sheet, tag: str, stop: Stop) -> float:
    """Seconds that the tag usually takes after a start to get to where it works."""
    values, starts = _held(sheet.columns[tag]), np.append(False, stop.stopped[:-1] & ~stop.stopped[1:])
    if not starts.any() or not np.isfinite(values[~stop.stopped]).any():
        return 0.0
    low, high = np.nanquantile(values[~stop.stopped], [0.2, 0.8])
    there = np.flatnonzero(np.append(np.abs(values - (low + high) / 2) <= high - low, True))
    arrivals = np.minimum(there[np.searchsorted(there, np.flatnonzero(starts))], len(values) - 1)
    return min(float(np.median(sheet.seconds[arrivals] - sheet.seconds[starts])), LONGEST_START)


def _held(column: Array) -> Array:
    return column[np.arange(len(column)) - ages(np.isfinite(column))]


def _count(stopped: Mask) -> int:
    return int((stopped & ~np.append(False, stopped[:-1])).sum())


def _widened(stopped: Mask) -> Mask:
    return np.convolve(stopped, np.ones(11), "same") > 0


def _rest(tag: str, values: Array, step: float, state: bool) -> Stop | None:
    known = values[np.isfinite(values)]
    if len(known) < LEAST_SAMPLES:
        return None
    floor = 0.0 if known.min() == 0 else float(np.quantile(known, 0.005, method="lower"))
    working = known[known > floor + (np.quantile(known, 0.98) - floor) / 4]
    if not len(working) or (gap := float(np.median(working)) - floor) <= 0:
        return None
    if not state and gap < ROUNDINGS * np.diff(np.unique(known)).min():
        return None
    height = (values - floor) / gap
    low = height <= 0.1
    exact = np.mean(height[low] == 0) >= 0.9
    if low.mean() > (1 - OFTEN if exact else MOSTLY):  # then that is where it works, and the rest are upsets
        return None
    apart = np.sum((height > 0.1) & (height < 0.3)) < low.sum() / 3
    flat = np.quantile(np.abs(height[low]), 0.75) < 0.01 and low.mean() >= OFTEN and _count(low) >= 3
    before = height[:-1][low[1:] & ~low[:-1]]
    at_zero, abrupt = abs(floor) < 0.1 * gap, len(before) > 0 and np.median(before) > 0.3
    if not ((at_zero and apart) or (exact and floor == 0) or (flat and (apart or (exact and abrupt)))):
        return None
    above = floor + gap * (0.5 if len(np.unique(known)) == 2 else 0.01 if exact else 0.1)
    above = round(above, 1 - int(np.floor(np.log10(above - floor))))
    stopped = values <= above
    times = _count(stopped)
    dropout = bool(exact and abrupt and stopped.sum() * step < 3600 * times)
    return Stop(tag, above, stopped, times, dropout, at_zero)


def _sharing(
    stop: Stop, rests: dict[str, Stop], held: dict[str, Array], measured: Collection[str]
) -> set[str]:
    """The measured tags that this rest is a stop of."""
    stopped = stop.stopped
    together = {
        tag
        for tag, other in rests.items()
        if tag in measured and (stopped & other.stopped).sum() > 0.7 * (stopped | other.stopped).sum()
    }
    usual = OFTEN <= stop.share <= 0.8 and stop.times >= 2
    following = {tag for tag in measured if usual and tag not in together and _follows(held[tag], stopped)}
    witnesses = together | following if together and stop.at_zero else together
    return together | following if witnesses - {stop.tag} else set()


def _follows(values: Array, stopped: Mask) -> bool:
    """In the stops the tag is nearly always beyond where it works, or else it is frozen."""
    inside, outside = (part[np.isfinite(part)] for part in (values[stopped], values[~stopped]))
    if min(len(inside), len(outside)) < 10:
        return False
    low, high = np.quantile(outside, [0.1, 0.9])
    frozen = np.mean(np.diff(inside) == 0) > 0.95 and np.mean(np.diff(outside) == 0) < 0.5
    return bool(frozen or max(np.mean(inside < low), np.mean(inside > high)) > 0.8)
