"""A history as one unit's record for a fit: its samples on the unit's ticks, by the running twin's rules.

Ticks on which the unit stood still, was under maintenance or in a routine event (`pause`), or an input was
unknown, are left out.
"""

from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np
import polars as pl

from replay.historian.history import History
from twin.arrays import Array
from twin.core.journal import Entry, Window, windows_after, without_withdrawn
from twin.errors import InputError
from twin.identify.record import Index, Mask, Record, ages
from twin.identify.sampling import Samples, signals_on
from twin.spec.config import UnitConfig
from twin.spec.quantities import spoken

MOST_TICKS = 3_000_000  # a month of seconds
FOREVER = 2**62


def record_of(
    config: UnitConfig,
    history: History,
    tags: Mapping[str, str],
    start: int | None = None,
    end: int | None = None,
    journal: Sequence[Entry] = (),
) -> tuple[Record, list[str]]:
    """The ticks from `start` until `end`, and notes on what was left out.

    `tags` maps the files' tags to the unit's.
    """
    samples = _samples(history, tags)
    ticks, notes = _ticks(
        config, samples, -FOREVER if start is None else start, FOREVER if end is None else end
    )
    journal = sorted(without_withdrawn(journal), key=lambda entry: entry["time"])
    signals = signals_on(ticks, config, samples, journal)
    running = _running(config, signals, len(ticks))
    for condition in config.conditions():
        del signals[condition]
    needed = [name for name, signal in config.SIGNALS.items() if signal.required and not signal.measured]
    unknown = {name: running & np.isnan(signals[name]) for name in needed}
    reasons = {"the unit was stopped": ~running} | {f"{name} was unknown": x for name, x in unknown.items()}
    reasons["the unit was under maintenance"] = running & _in_maintenance(ticks, journal)
    reasons["a routine event showed (`pause`)"] = running & _paused(config, samples, ticks)
    left_out = [f"{spoken(x.sum() * config.period)} in which {why}" for why, x in reasons.items() if x.any()]
    record = Record(float(config.period), ticks, signals, journal).where(
        ~np.any(list(reasons.values()), axis=0)
    )
    if not len(record):
        raise InputError(f"nothing is left to fit after skipping {', and '.join(left_out)}")
    return record, notes + ([f"Skipped {', and '.join(left_out)}."] if left_out else [])


def _in_maintenance(ticks: Index, journal: Sequence[Entry]) -> Mask:
    during = np.zeros(len(ticks), bool)
    for start, end in reduce(windows_after, journal, list[Window]()):
        during |= (ticks >= start) & (ticks < end)
    return during


def _paused(config: UnitConfig, samples: Mapping[str, Samples], ticks: Index) -> Mask:
    """During each event and for `for` after it. One in a gap, or before `ticks`, counts too."""
    paused = np.zeros(len(ticks), bool)
    if not (pause := config.pause) or (found := samples.get(pause.tag)) is None:
        return paused
    channel, period = next(x for x in config.channels() if x.signal == "pause"), config.period.ms
    values, which = np.unique(found.values, return_inverse=True)
    holds = np.array([pause.holds(x) for x in values.tolist()], bool)[which]
    ends = np.minimum(np.append(found.times[1:] - 1, FOREVER), found.times + round(1000 * channel.max_age))
    # The first and the last tick that read each such sample; a short event between two ticks has none.
    first, last = -(-found.times[holds] // period) * period, ends[holds] // period * period
    first, last = first[first <= last], last[first <= last]
    if len(first):
        newest = np.searchsorted(first, ticks, side="right") - 1
        paused = (newest >= 0) & (ticks <= last[newest] + pause.afterwards.ms)
    return paused


def _samples(history: History, tags: Mapping[str, str]) -> dict[str, Samples]:
    chunks = [chunk.with_columns(pl.col("time").dt.epoch("ms")) for chunk in history.chunks(list(tags))]
    frames = pl.concat(chunks).partition_by("tag") if chunks else []
    return {
        tags[x["tag"][0]]: Samples(x["time"].to_numpy(), x["value"].to_numpy().astype(float)) for x in frames
    }


def _ticks(
    config: UnitConfig, samples: Mapping[str, Samples], start: int, end: int
) -> tuple[Index, list[str]]:
    """Every tick between two samples of an output, unless they are further apart than its `max_age`."""
    period, outputs = config.period.ms, [channel for channel in config.channels() if channel.measured]
    found = [samples[channel.tag] for channel in outputs if channel.tag in samples]
    times = np.concatenate([np.empty(0, np.int64), *(x.times[np.isfinite(x.values)] for x in found)])
    fresh = np.unique(-(-times // period))
    fresh = fresh[(fresh * period >= start) & (fresh * period < end)]
    if not len(fresh):
        names = " or ".join(channel.tag for channel in outputs)
        raise InputError(f"{names} has no good sample{' in the chosen time' * bool(len(times))}")
    steps = np.diff(fresh, append=fresh[-1] + 1)
    gaps = steps * config.period > max(max(channel.max_age for channel in outputs), config.period)
    notes = (
        [f"Skipped {spoken(steps[gaps].sum() * config.period)} of gaps in the data."] if gaps.any() else []
    )
    steps[gaps] = 1
    if not (recent := np.cumsum(steps[::-1])[::-1] <= MOST_TICKS).all():
        notes.append(
            f"Only the last {spoken(MOST_TICKS * config.period)} are fitted; choose with --from and --to."
        )
    fresh, steps = fresh[recent], steps[recent]
    ticks = np.repeat(fresh, steps)
    return (ticks + ages(np.diff(ticks, prepend=ticks[0] - 1) > 0)) * period, notes


def _running(config: UnitConfig, signals: Mapping[str, Array], count: int) -> Mask:
    """While the deciding tag is unknown, the unit is taken to be as it last was."""
    running = np.ones(count, bool)
    if config.running:
        last = signals["running"][np.arange(count) - ages(np.isfinite(signals["running"]))]
        values, which = np.unique(last, return_inverse=True)
        running = (np.isnan(values) | [config.running.holds(x) for x in values.tolist()])[which]
    return running & ~(signals[config.THROUGHPUT] <= 0) if config.THROUGHPUT else running
