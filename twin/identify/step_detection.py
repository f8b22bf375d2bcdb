"""Which part of a record is a step test? No flag says so, but the settings do.

In a test the controller is in manual, so a setting stands still, jumps, and stands still again. Under a
controller it creeps, and in ordinary running by hand it moves seldom.

1. Cut each setting into holds: stretches in which it stays within a narrow band.
2. A step is a jump of several bands from one hold straight to the next. Steps in close succession are a
   series, if they go both up and down, and the setting lies flat between them.
3. A controller's moves can look like steps too, once a valve has stuck or a historian has rounded them, but
   then the output stays where it was. So a series counts only if an output answers it, or if it is bold.
4. A short export that is mostly such series is a test, all of it. Within a longer one, each series is.

A test can be too small or too quick for any output to answer. It is then no use to the fit, but `given` still
knows it by its even steps, so that the user is asked for a better test and not for the same one again.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from twin.core.compiled import Array, kernel
from twin.identify.record import Index, Mask, Record, runs
from twin.spec.quantities import DAY, HOUR, spoken

APART = 12 * HOUR  # a longer gap lies between two exports; a night's stop doesn't
LONGEST = 3 * DAY  # of a test; steps that go on for longer are how the unit is run
BANDS = (1 / 10, 1 / 30)  # of a setting's range
STEP = 2.5  # bands
JITTER = 6  # of its usual change in a tick: a setting with no more range than this only shows its meter
CREEP = 0.1  # of a step; a controller that answers a regular upset strays by about 0.2
HOLD = 4  # ticks
SAMPLES = 3  # of an output, for each step
ANSWER = 0.7  # the correlation of the steps with an output's changes
BOLD = 0.15  # of a setting's range: steps that are a test even if a slow, noisy output hardly answers
FEWEST = 5  # steps of a series within ordinary running
FINE_BAND = 1 / 100  # of a setting's range, for a test that is too small
EVEN, MOSTLY = 0.25, 0.7  # in a planned test, most steps and holds are within this share of the usual one


class Series(NamedTuple):
    """Steps in close succession, by the ticks at which each begins and at which the next hold ends."""

    ticks: Index
    ends: Index
    sizes: Array
    bold: bool  # many large steps back and forth, as no controller makes them

    @property
    def hold(self) -> int:
        return int(np.median(self.ends - self.ticks))

    @property
    def span(self) -> slice:
        """With a usual hold before the first step, and up to two after the last."""
        return slice(max(self.ticks[0] - self.hold, 0), min(self.ends[-1], self.ticks[-1] + 2 * self.hold))


class Steps(NamedTuple):
    """A step test, as its user would describe it."""

    size: float  # from one level to the next, in the setting's unit
    hold: float  # seconds

    def text(self, unit: str) -> str:
        return f"steps of {self.size:.2g} {unit}".rstrip() + f" held for {spoken(self.hold)}"


def given(record: Record, setting: str) -> Steps | None:
    """The longest step test of this setting in the record, whether or not an output answered it."""
    u, tested = record.signals[setting], record.parts[0] if record.parts else np.zeros(len(record), bool)
    found = [
        series
        for series in (_series(u, (*BANDS, FINE_BAND)) if np.isfinite(u).all() else ())
        if tested[series.ticks].mean() > MOSTLY or _is_even(series)
    ]
    if not found:
        return None
    series = max(found, key=lambda series: len(series.ticks) * series.hold)
    return Steps(float(np.median(np.abs(series.sizes))), series.hold * record.period)


def _is_even(series: Series) -> bool:
    """Many steps of one size at one pace, which a controller or a historian's rounding doesn't make."""
    sizes, holds = np.abs(series.sizes), series.ends - series.ticks
    even = (np.abs(sizes / np.median(sizes) - 1) < EVEN) & (np.abs(holds / series.hold - 1) < EVEN)
    return bool(even.sum() >= 2 * FEWEST and even.mean() > MOSTLY)


def find(record: Record, settings: Sequence[str], outputs: Sequence[str]) -> tuple[Mask, Mask]:
    """The ticks of step tests, and those of ordinary running. A unit that is always stepped has both."""
    tested, brief = np.zeros(len(record), bool), np.zeros(len(record), bool)
    for export in runs(np.append(True, np.diff(record.times) > APART * 1000)):
        times, answers = record.times[export], [record.signals[name][export] for name in outputs]
        found = [series for name in settings for series in _series(record.signals[name][export])]
        found = [series for series in found if any(_is_test(series, y) for y in answers)]
        stepped = np.zeros(len(times), bool)
        for series in found:
            stepped[series.span] = True
        if times[-1] - times[0] <= LONGEST * 1000 and stepped.mean() >= 0.5:
            tested[export] = brief[export] = True
            continue
        for series in found:
            if len(series.ticks) >= FEWEST:
                tested[export][series.span] = True
                brief[export][series.span] |= np.ptp(times[series.span]) <= LONGEST * 1000
    return tested, ~brief


@kernel
def _holds(u: Array, band: float, begins: Mask) -> None:
    """A hold ends where the setting leaves the band around the hold's mean so far."""
    total, count = 0.0, 0
    for k in range(len(u)):
        if count == 0 or abs(u[k] - total / count) > band:
            begins[k] = True
            total, count = 0.0, 0
        total += u[k]
        count += 1


def _series(setting: Array, bands: Sequence[float] = BANDS) -> Iterator[Series]:
    u = median_filter(setting, 5, mode="nearest")
    extent = np.ptp(np.quantile(u, [0.001, 0.999]))
    if extent <= JITTER * np.median(np.abs(np.diff(setting, prepend=setting[0]))):
        return
    for band in extent * np.array(bands):
        begins = np.zeros(len(u), bool)
        _holds(u, band, begins)
        firsts = np.flatnonzero(begins)
        lengths = np.diff(firsts, append=len(u))
        levels, held = np.add.reduceat(u, firsts) / lengths, lengths >= HOLD
        firsts, ends, jumps = firsts[held], (firsts + lengths)[held], np.diff(levels[held])
        sudden = firsts[1:] - ends[:-1] <= np.maximum(HOLD, (ends - firsts)[1:] / 3)
        steps = np.flatnonzero(sudden & (np.abs(jumps) > STEP * band))
        if len(steps) < 2:
            continue
        waits = np.diff(ends[steps])
        breaks = (np.diff(steps) > 3) | (waits > 10 * np.median(waits))
        for run in runs(np.append(True, breaks)):
            if len(chosen := steps[run]) >= 2:
                until = np.append(ends[chosen[1:]], ends[chosen[-1] + 1])
                turns = np.sum(jumps[chosen][1:] * jumps[chosen][:-1] < 0)
                bold = turns >= 2 * FEWEST and np.median(np.abs(jumps[chosen])) > BOLD * extent
                if bold or (turns and _creep(u, ends[chosen], until, jumps[chosen]) < CREEP):
                    yield Series(ends[chosen], until, jumps[chosen], bool(bold))


def _creep(u: Array, firsts: Index, ends: Index, sizes: Array) -> float:
    """How far the setting typically strays between its steps, as a share of them."""
    holds = [u[first:end] for first, end in zip(firsts, ends, strict=True)]
    return float(np.median([np.abs(x - np.median(x)).mean() for x in holds] / np.abs(sizes)))


def _is_test(series: Series, y: Array) -> bool:
    """In rows that are many ticks apart, every row looks like a step. A test has several on each level."""
    watched = np.isfinite(y[series.span]).sum() >= SAMPLES * len(series.ticks)
    return bool(watched and (series.bold or _answers(series, y)))


def _answers(series: Series, y: Array) -> bool:
    """Does the output go one way after steps up, and the other after steps down?"""
    window, changes = max(series.hold // 4, 1), np.zeros(len(series.ticks))
    for i, (tick, end) in enumerate(zip(series.ticks.tolist(), series.ends.tolist(), strict=True)):
        end = min(end, tick + 2 * series.hold)
        before, after = y[max(tick - window, 0) : tick], y[(tick + end) // 2 : end]
        if np.isfinite(before).any() and np.isfinite(after).any():
            changes[i] = np.nanmedian(after) - np.nanmedian(before)
    return bool(abs(changes @ series.sizes) > ANSWER * np.linalg.norm(changes) * np.linalg.norm(series.sizes))
