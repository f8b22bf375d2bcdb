"""Samples as signals on a unit's ticks, by the running twin's rules, for many ticks at once.

A tick sees the samples dated up to and including its own time. An input reads its last sample until that is
older than `max_age`, and is never interpolated. An output reads only a sample from within the tick. A bad or
invalid sample ends either. A lab value of an input counts from the time of its sample.
"""

import warnings
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from twin.arrays import Array
from twin.core.journal import Entry
from twin.identify.record import Index
from twin.spec.config import Channel, UnitConfig


class Samples(NamedTuple):
    """One tag's, in order of time."""

    times: Index  # epoch milliseconds
    values: Array  # NaN for a bad sample


NONE = Samples(np.empty(0, np.int64), np.empty(0))


def signals_on(
    ticks: Index, config: UnitConfig, samples: Mapping[str, Samples], journal: Sequence[Entry]
) -> dict[str, Array]:
    """Each signal, and `running`, on these ticks. `samples` are by tag, and all is in order of time."""
    readings: dict[str, list[Array]] = {}
    for channel in config.channels():
        found = samples.get(channel.tag, NONE)
        if not channel.measured:
            found = _merged(found, _lab_values(journal, channel.signal))
        readings.setdefault(channel.signal, []).append(_read(channel, found, ticks, config))
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # where no probe has a sample
        signals = {name: np.nanmedian(x, axis=0) if x[1:] else x[0] for name, x in readings.items()}
    for name in config.tags:
        if (constant := config.constant(name)) is not None:
            (times, values), (scale, offset) = _lab_values(journal, name), config.conversion(name)
            signals[name] = np.append(constant, scale * values + offset)[
                np.searchsorted(times, ticks, "right")
            ]
    return signals


def _lab_values(journal: Sequence[Entry], signal: str) -> Samples:
    labs = [entry for entry in journal if entry["action"] == "lab" and entry["signal"] == signal]
    return Samples(np.array([x["time"] for x in labs], np.int64), np.array([x["value"] for x in labs], float))


def _merged(one: Samples, other: Samples) -> Samples:
    times = np.append(one.times, other.times)
    order = np.argsort(times, kind="stable")
    return Samples(times[order], np.append(one.values, other.values)[order])


def _read(channel: Channel, samples: Samples, ticks: Index, config: UnitConfig) -> Array:
    if not len(samples.times):
        return np.full(len(ticks), np.nan)
    last = np.searchsorted(samples.times, ticks, side="right") - 1
    values, age, (low, high) = samples.values[last], ticks - samples.times[last], channel.valid
    usable_for = config.period.ms - 1 if channel.measured else round(channel.max_age * 1000)
    usable = (last >= 0) & (age <= usable_for) & (values >= low) & (values <= high)
    return np.where(usable, channel.scale * values + channel.offset, np.nan)
