"""What a scorecard's prediction runs on: stretches with advice, put together from stored events.

The estimates are stored. The signals are not, so they are put on the ticks again from the measurements. A
closed loop costs about as much as a replay, so of a long run only some windows are tried, evenly spread.
"""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from dashboards.pages.entries import samples_and_calibrations
from streams.events import measurements
from streams.events.archive import Archive, time_of
from streams.log.protocol import records
from twin import kinds
from twin.arrays import Array
from twin.identify.record import Index, Mask, runs
from twin.identify.sampling import Samples, signals_on
from twin.identify.scoring import Stretch
from twin.plant import match_tags
from twin.spec.config import UnitConfig
from twin.spec.quantities import DAY

MOST_TICKS = 100_000  # over a day of seconds
WINDOWS = 12
CHECK_LASTS = 14 * DAY


class Chosen(NamedTuple):
    """Unbroken stretches, as a kind's `ran`, and the times of their ticks."""

    rans: list[Stretch]
    times: list[Index]
    sampled: bool


class Checks:
    """When did a lab sample or a calibration vouch for each probe?

    A check vouches for a while after it, unless the next one contradicts the probe. A lab sample that agrees
    vouches for as long before it, too.
    """

    def __init__(self, archive: Archive) -> None:
        self.entries = samples_and_calibrations(archive)
        self.alerts = list(archive.events("alerts"))
        self.taken = {
            (x["signal"], time_of(x)): x["position"]
            for x in archive.events("journal")
            if x["action"] == "lab"
        }

    def vouched(self, config: UnitConfig, ticks: Index) -> dict[str, Mask]:
        """By measured output, for each of these ticks."""
        load = kinds.find(config.kind).scorecard
        lasts = 1000 * getattr(load and load(), "CHECK_LASTS", CHECK_LASTS)
        mismatches = [rule for rule in config.rules().values() if rule.topic == "lab"]
        return {
            name: self._vouched(name, {x.name for x in mismatches if name in x.signals}, ticks, lasts)
            for name in config.tags
            if config.SIGNALS[name].measured
        }

    def _vouched(self, signal: str, alerts: set[str], ticks: Index, lasts: float) -> Mask:
        mismatches = [event for event in self.alerts if event["alert"] in alerts]
        own = [entry for entry in self.entries if entry["signal"] == signal]
        times = np.array([-np.inf, *(entry["time"] for entry in own), np.inf])
        is_lab = np.array([False, *(entry["action"] == "lab" for entry in own), False])
        bad = is_lab & [
            False,
            *(self._contradicted(signal, entry["time"], mismatches) for entry in own),
            False,
        ]
        after = np.searchsorted(times, ticks, side="right")
        by_last = (ticks - times[after - 1] <= lasts) & ~bad[after - 1]
        by_next = (times[after] - ticks <= lasts) & is_lab[after]
        return (by_last | by_next) & ~bad[after]

    def _contradicted(self, signal: str, time: int, mismatches: list[dict[str, Any]]) -> bool:
        """Was the alert active, once this sample had been taken in?"""
        position = self.taken.get((signal, time), -1)
        states = [x["state"] for x in mismatches if x["position"] <= position or time_of(x, "onset") == time]
        return states[-1:] == ["firing"]


def chosen(archive: Archive, config: UnitConfig, rows: pl.DataFrame, checks: Checks, share: float) -> Chosen:
    """`rows` are the estimates with advice, which get this share of the ticks that a score may cost."""
    most = max(round(share * MOST_TICKS * config.period.ms / config.emit_ms), 1)
    windows = [rows]
    if sampled := len(rows) > most + 1:
        count = max(round(share * WINDOWS), 1)
        length = max(most // count, 1)
        windows = [rows.slice(int((i + 0.5) * (len(rows) - length) / count), length) for i in range(count)]
    found = Chosen([], [], sampled)
    needed = [name for name, signal in config.SIGNALS.items() if signal.required and not signal.measured]
    for window in windows:
        emitted = window["time"].dt.epoch("ms").to_numpy()
        ticks = (emitted[:, None] + np.arange(0, config.emit_ms, config.period.ms)).ravel()
        signals = _signals(archive, config, ticks, checks, needed)
        columns: dict[str, Any] = {x: signals.get(x, np.full(len(ticks), np.nan)) for x in config.SIGNALS}
        for name, vouched in checks.vouched(config, ticks).items():
            columns |= {f"{name}_measured": signals[name], f"{name}_checked": vouched.astype(float)}
        columns |= {x: np.repeat(window[x].to_numpy(), len(ticks) // len(window)) for x in config.ESTIMATES}
        known = np.flatnonzero(np.isfinite([signals[name] for name in needed]).all(axis=0))
        for run in runs(np.diff(ticks[known], prepend=ticks[0] - 2 * config.period.ms) != config.period.ms):
            found.rans.append({name: column[known[run]].tolist() for name, column in columns.items()})
            found.times.append(ticks[known[run]])
    return found


def _signals(
    archive: Archive, config: UnitConfig, ticks: Index, checks: Checks, needed: list[str]
) -> Mapping[str, Array]:
    """An input that is logged on change may have its last sample long before, so look back until it shows."""
    longest = 1000 * max(channel.max_age for channel in config.channels())
    rows: dict[str, list[tuple[int, float]]] = defaultdict(list)
    back, until = 10 * config.period.ms, int(ticks[-1]) + 1
    while True:
        since = int(ticks[0]) - back
        for record in records(archive.batches("measurements", since, until)):
            with suppress(measurements.Unreadable):
                time, values, _ = measurements.decode(record)
                for tag, value in values.items():
                    rows[tag].append((time, np.nan if value is None or isinstance(value, str) else value))
        samples = {}
        for tag, ours in match_tags((channel.tag for channel in config.channels()), rows).items():
            table = np.array(rows[tag], float)
            times, readings = table[np.argsort(table[:, 0], kind="stable")].T
            samples[ours] = Samples(times.astype(np.int64), readings)
        signals = signals_on(ticks, config, samples, checks.entries)
        if back > longest or all(np.isfinite(signals[name][0]) for name in needed):
            return signals
        back, until = 30 * back, since
