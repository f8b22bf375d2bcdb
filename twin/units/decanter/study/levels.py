"""Which mode was the decanter in? For the fit, which can look both ways in time.

The answer comes from the user's time ranges, else from the feed flow, else from the torque less the speed's
share. A signal is cut into level stretches, and stretches at the same level are pooled. The levels at which
the unit spent the most time are its modes; the rest are upsets, and are left out. So are the minutes around
each change, while τ0 is on its way.

A feed flow that varies continuously has no levels. The unit then has one mode, and τ0 follows the flow
along a curve: see `load_curves`.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from twin.arrays import Array
from twin.errors import InputError
from twin.identify import steps
from twin.identify.noise import robust_sd
from twin.identify.record import Index, Mask, Record, Span, runs
from twin.spec.quantities import DAY, HOUR, MINUTE, spoken
from twin.units.decanter.bowl import UNFED
from twin.units.decanter.config import Config
from twin.units.decanter.study.torque_noise import slow_part

BLOCK, GUARD, LASTING = 2 * MINUTE, 10 * MINUTE, 20 * MINUTE
LASTING_SHARE = 0.03
SAME = 0.02  # levels closer than this share of their size are one
MOST_LEVELS, ASTRAY = 6, 0.45  # with more levels, or a larger share of the time at none, τ0 only wanders
VALLEY = 0.5  # the time halfway between two modes, as a share of the time at them
AT_LEVEL, MOSTLY = 0.03, 0.8  # a feed that runs at levels is so near one of them for this share of the time
SHORTEST_STAY = HOUR  # at a level, on average: quicker changes of mode would be flapping
UPSET = 3.0  # standard deviations of τ0 within a mode
LONG = 2 * DAY  # of a record: enough to doubt that the plant file's modes show in the torque
NONE = -1
Source = Literal["time ranges", "feed flow", "torque", "varying feed"]


class Schedule(NamedTuple):
    names: list[str]
    labels: Index  # for each tick, a place in `names`, or NONE
    source: Source
    notes: list[str]


def schedule(config: Config, record: Record, tau0: Array, spans: Sequence[Span]) -> Schedule:
    """`tau0` is the torque less the speed's share."""
    if spans:
        return _from_spans(record, tau0, spans)
    if feed_varies(record):
        note = "The feed flow varies continuously, so the unit has one mode."
        names = list(config.modes) if len(config.modes) == 1 else ["running"]
        return Schedule(names, single(len(record)).labels, "varying feed", [note])
    most = len(config.modes) or None
    labels = _flow_labels(record, most)
    if labels is not None and (labels.max() > 0 or config.mode_flows or not config.modes):
        labels = _without_upsets(record, labels, tau0, config.bands()["tau0"].width)
        flow = record.signals["feed_flow"]
        known, signal = (config.mode_flows, flow) if config.mode_flows else (config.modes, tau0)
        return _finish(record, _names(known, means(labels, signal)), labels, tau0, "feed flow")
    pools = _pool(record, tau0)
    labels = _longest(record, pools, most)
    many = _longest(record, pools, None).max() >= max(MOST_LEVELS, most or 0)
    doubted = not config.modes or len(record) * record.period > LONG
    if many or np.mean(labels == NONE) > ASTRAY or (doubted and not _distinct(record, labels, tau0)):
        return _wandering(config, record, tau0)
    return _finish(record, _names(config.modes, means(labels, tau0)), labels, tau0, "torque")


def single(ticks: int) -> Schedule:
    """One level throughout."""
    return Schedule(["running"], np.zeros(ticks, np.int64), "torque", [])


def by_flow(record: Record) -> Schedule:
    """A level for each feed flow, for a step test whose levels are not written."""
    if feed_varies(record) or (labels := _flow_labels(record, None)) is None:
        return single(len(record))
    steady = np.where(_steady(record, labels, np.ones(len(record), bool)), labels, NONE)
    return Schedule(_names({}, [0.0] * (labels.max() + 1)), steady, "feed flow", [])


def feed_varies(record: Record) -> bool:
    """Is the feed flow known, and not run at a few levels?"""
    flow = record.signals.get("feed_flow", np.empty(0))
    if np.sum(flow > 0) <= len(record) / 2:
        return False
    flow = np.where(flow > UNFED * np.nanmedian(flow), flow, np.nan)
    labels, fed = _longest(record, _pool(record, flow), None), np.isfinite(flow)
    level = np.array([*means(labels, flow), np.nan])[labels]
    near = np.abs(slow_part(record, flow, 2 * BLOCK) - level) < AT_LEVEL * level
    changes = np.count_nonzero(np.diff(labels[near]))
    return bool(
        labels.max() >= MOST_LEVELS
        or near[fed].mean() < MOSTLY
        or (changes - MOST_LEVELS) * SHORTEST_STAY > len(record) * record.period
        or not _distinct(record, labels, flow)
    )


def _flow_labels(record: Record, most: int | None) -> Index | None:
    """None unless the feed flow is known, and mostly stands at a few levels."""
    flow = record.signals.get("feed_flow", np.empty(0))
    if np.isfinite(flow).sum() <= len(record) / 2:
        return None
    labels = _longest(record, _pool(record, flow), most)
    return labels if np.mean(labels != NONE) > 0.6 else None


def _distinct(record: Record, labels: Index, tau0: Array) -> bool:
    """τ0 dwells at a mode's level, and only passes between two. Wander fills the way evenly."""
    slow, levels = slow_part(record, tau0, LASTING), means(labels, tau0)
    for low, high in pairwise(levels):
        below, between, above = (
            np.sum(np.abs(slow - x) < (high - low) / 6) for x in np.linspace(low, high, 3)
        )
        if between > VALLEY * math.sqrt(below * above):
            return False
    return True


def _wandering(config: Config, record: Record, tau0: Array) -> Schedule:
    """τ0 has no levels to tell apart. The plant file's modes get equal shares of the time, by its size."""
    count, slow = len(config.modes) or 1, slow_part(record, tau0, LASTING)
    edges = np.nanquantile(slow, np.arange(1, count) / count)
    labels = np.where(np.isnan(slow), NONE, np.searchsorted(edges, slow))
    note = "τ0 wanders too much to show the modes. Give the feed_flow tag, or the times with --mode."
    return Schedule(_names(config.modes, means(labels, tau0, count)), labels, "torque", [note])


def _from_spans(record: Record, tau0: Array, spans: Sequence[Span]) -> Schedule:
    names, labels = list(dict.fromkeys(span.mode for span in spans)), np.full(len(record), NONE)
    for span in spans:
        inside, label = (record.times >= span.start) & (record.times < span.end), names.index(span.mode)
        if span.mode == "stopped":
            raise InputError("--mode: 'stopped' is reserved for the `running` condition")
        if not np.isfinite(tau0[inside]).any():
            raise InputError(f"--mode: a range of {span.mode!r} has no torque from the running unit")
        if np.any((labels[inside] != NONE) & (labels[inside] != label)):
            raise InputError(f"--mode: a range of {span.mode!r} overlaps that of another mode")
        labels[inside] = label
    return Schedule(names, labels, "time ranges", ["The modes are those of the given time ranges."])


def _pool(record: Record, x: Array) -> Index:
    """Label each tick with its level, counted from the lowest."""
    ticks = np.flatnonzero(np.isfinite(x))
    size = max(1, min(round(BLOCK / record.period / np.median(np.diff(ticks))), len(ticks) // 40))
    blocks = x[ticks[: len(ticks) // size * size]].reshape(-1, size).mean(axis=1)
    # Means of five blocks are nearly independent, so their differences give the long-run noise.
    slow = np.convolve(blocks, np.ones(5) / 5, "valid")
    sd = max(robust_sd(slow[5:] - slow[:-5]) * math.sqrt(5 / 2), SAME / 20 * np.abs(blocks).mean(), 1e-9)
    found, stretch, counts = np.unique(steps.pieces(blocks, sd), return_inverse=True, return_counts=True)
    levels, weights, pools = found.tolist(), counts.tolist(), np.arange(len(found))
    while len(levels) > 1:  # Ward's rule: join the neighbours that differ least, while that could be chance
        gaps, w = np.diff(levels), np.array(weights)
        evidence = (gaps / sd) ** 2 * w[1:] * w[:-1] / (w[1:] + w[:-1])
        alike = (evidence < 20 + len(found)) | (gaps < SAME * np.abs(levels[1:]))
        if not alike.any():
            break
        i = int(np.where(alike, evidence, np.inf).argmin())
        pair = slice(i, i + 2)
        levels[pair], weights[pair] = [np.average(levels[pair], weights=weights[pair])], [sum(weights[pair])]
        pools[pools > i] -= 1
    block_of_tick = np.minimum(np.searchsorted(ticks, np.arange(len(x))) // size, len(blocks) - 1)
    return pools[stretch][block_of_tick]


def _longest(record: Record, pools: Index, most: int | None) -> Index:
    """Keep the levels that lasted, and at most `most` of them."""
    counts = np.bincount(pools)
    least = min(max(LASTING / record.period, LASTING_SHARE * len(record)), counts.max())
    kept = np.sort([i for i in np.argsort(-counts, kind="stable")[:most] if counts[i] >= least])
    return np.where(np.isin(pools, kept), np.searchsorted(kept, pools), NONE)


def _without_upsets(record: Record, labels: Index, tau0: Array, band: float) -> Index:
    """Within a mode that the flow has named, drop what lies outside the band around its usual τ0.

    Where τ0 wanders further than the band, only what stands out from that wander is an upset.
    """
    pools, slow = _pool(record, tau0), slow_part(record, tau0, LASTING)
    level, labels = np.array(means(pools, tau0))[pools], labels.copy()
    for label in range(labels.max() + 1):
        usual = np.quantile(level[labels == label], 0.5, method="lower")
        limit = max(band * abs(usual), UPSET * robust_sd(slow[(labels == label) & np.isfinite(slow)]))
        labels[(labels == label) & (np.abs(level - usual) > limit)] = NONE
    return labels


def means(labels: Index, x: Array, least: int = 0) -> list[float]:
    """Of x under each label, and for at least so many labels."""
    known = np.isfinite(x) & (labels != NONE)
    counts = np.bincount(labels[known], minlength=max(labels.max() + 1, least))
    return (np.bincount(labels[known], x[known], len(counts)) / np.maximum(counts, 1)).tolist()


def _names(known: Mapping[str, float], levels: list[float]) -> list[str]:
    """The plant file's names, matched in order of size; where some are missing, each takes the nearest."""
    if not known:
        return ["running"] if len(levels) == 1 else [f"mode_{i + 1}" for i in range(len(levels))]
    _, places = linear_sum_assignment(np.subtract.outer(levels, list(known.values())) ** 2)
    return [list(known)[place] for place in places]


def _finish(record: Record, names: list[str], labels: Index, tau0: Array, source: Source) -> Schedule:
    shares = ", ".join(
        f"{name} for {spoken(np.sum(labels == i) * record.period)}" for i, name in enumerate(names)
    )
    notes = [f"Modes, from the {source}: {shares}."]
    if np.isfinite(odd := tau0[labels == NONE]).any():
        notes.append(
            f"Left out, as belonging to no mode: {spoken(len(odd) * record.period)}, with τ0 mostly near "
            f"{np.nanmedian(odd):.0f} Nm. If that is a mode, add it to `modes` and fit again."
        )
    steady = _steady(record, labels, np.isfinite(tau0))
    return Schedule(names, np.where(steady, labels, NONE), source, notes)


def _steady(record: Record, labels: Index, known: Mask) -> Mask:
    """Away from the changes. A stay at a level that is seen only briefly is τ0 passing through."""
    steady, longest_guard = np.ones(len(labels), bool), round(GUARD / record.period)
    for run in runs(np.diff(labels, prepend=NONE - 1) != 0):
        guard = min(longest_guard, (run.stop - run.start) // 4)
        steady[run.start : run.start + guard] = run.start == 0
        steady[run.stop - guard // 2 : run.stop] = run.stop == len(labels)
        steady[run] &= known[run].sum() >= known.mean() * min(longest_guard, len(labels) / 20)
    return steady
