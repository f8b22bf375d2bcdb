"""What sort of thing each tag is, by how it has behaved: all that a draft can go by.

A measurement moves all the time. A setting stands and now and then jumps, a state takes a few values, and a
counter only rises. A coarsely rounded measurement stands too, but moves by one step of its rounding.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from replay.historian.history import History
from replay.historian.profile import Profile
from twin.arrays import Array

MOST_CELLS = 10_000_000
LEAST_SAMPLES = 50  # to tell anything
STILL = 30  # equal samples in a row
NEVER = np.empty((0, 2))


class Sheet(NamedTuple):
    """Tags side by side. A row is a span of time in which some tag has a sample."""

    seconds: Array
    step: float  # of a row, in seconds
    columns: dict[str, Array]  # the row's last good sample, or NaN


class TagType(NamedTuple):
    """How a tag has behaved."""

    behaviour: str = "measurement"
    rounding: float = 0.0  # its step, if it is so coarse that the tag mostly stands
    flat_spans: Array = NEVER  # the spans in which it read the same, as rows of start and end
    gaps: Array = NEVER  # those in which it had no good sample


def sheet_of(history: History, tags: Sequence[str], profiles: Mapping[str, Profile]) -> Sheet:
    """At the tags' usual spacing, or as much coarser as memory needs."""
    spacings = [profiles[tag].spacing or 60.0 for tag in tags]
    spans = [(history.tags[tag].last - history.tags[tag].first).total_seconds() for tag in tags]
    step = max(float(np.quantile(spacings, 0.25, method="lower")), 1e-3)
    step *= 1 + int(np.median(spans) / step * len(tags) // MOST_CELLS)
    row = (pl.col("time").dt.epoch("us") // round(step * 1e6)).alias("row")
    parts = [
        chunk.drop_nulls()
        .group_by(row, pl.col("tag").cast(pl.Enum(tags)), maintain_order=True)
        .agg(pl.col("value").last())
        for chunk in history.chunks(tags)
    ]
    cells = pl.concat(parts)
    rows, places = np.unique(cells["row"].to_numpy(), return_inverse=True)
    table = np.full((len(tags), len(rows)), np.nan)
    table[cells["tag"].to_physical().to_numpy(), places] = cells["value"].to_numpy()
    return Sheet(rows * step, step, dict(zip(tags, table, strict=True)))


def classify(seconds: Array, column: Array, running: np.ndarray) -> TagType:
    """`running` leaves out the rows on which the tag's unit will be stopped."""
    good = np.isfinite(column)
    times, values, running = seconds[good], column[good], running[good]
    gaps = _longest(np.column_stack([times, np.append(times, seconds[-1])[1:]]))
    if len(values) >= 10 and _is_state(np.unique(values)):
        return TagType("state", gaps=gaps)
    if len(values) < LEAST_SAMPLES:
        return TagType(gaps=gaps)
    changes = np.diff(values)
    firsts = np.flatnonzero(np.append(True, (changes != 0) | (running[1:] != running[:-1])))
    lasts = np.append(firsts[1:], len(values)) - 1
    lengths = (lasts - firsts + 1) * running[firsts]
    flat_spans = _longest(np.column_stack([times[firsts], times[lasts]])[lengths >= STILL / 2])
    still = lengths[lengths >= STILL].sum() / max(lengths.sum(), 1)
    moves = changes[changes != 0]
    if _is_counter(values, changes):
        return TagType("counter", gaps=gaps)
    step = float(np.abs(moves).min()) if len(moves) else 0.0
    stairs = (lengths > 1).sum() >= 10 and len(moves) < len(values) / 2  # and no ramp between two settings
    if stairs and np.mean(np.abs(moves) < 1.5 * step) > 0.8:
        return TagType(rounding=step, flat_spans=flat_spans, gaps=gaps)
    return TagType("setting", gaps=gaps) if still > 0.8 else TagType(flat_spans=flat_spans, gaps=gaps)


def _longest(spans: Array) -> Array:
    """The twenty longest, longest first."""
    return spans[np.argsort(spans[:, 0] - spans[:, 1], kind="stable")[:20]]


def _is_state(levels: Array) -> bool:
    """Two values far apart, or a few whole numbers from 0 or 1."""
    if len(levels) == 2:
        return bool(levels[1] - levels[0] > 0.3 * np.abs(levels).max())
    return bool(2 < len(levels) <= 8 and levels[0] in (0, 1) and (levels == levels.round()).all())


def _is_counter(values: Array, changes: Array) -> bool:
    """It falls only when it is reset, which is rare and takes it most of the way down."""
    falls, low = np.flatnonzero(changes < 0), values.min()
    resets = values[falls + 1] - low < (values[falls] - low) / 2
    return bool((changes > 0).sum() >= 10 * (len(falls) + 1) and resets.all())
