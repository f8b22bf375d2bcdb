"""A watched parameter's reference and healthy wander, from commissioning data.

A kind gives the parameter as it reads off each tick of healthy running. The rules are those by which a twin
learns the wander as it runs (twin.detect.wander), so both mean the same by `hours` and `days`.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from twin.detect import wander
from twin.detect.outliers import robust_mean
from twin.spec.config import UnitConfig
from twin.spec.quantities import HOUR

Array = NDArray[np.float64]
LEAST_HOURS = 6


class Healthy(NamedTuple):
    """In the parameter's unit. What the data is too short for is None."""

    reference: float | None
    hours: float | None
    days: float | None

    @property
    def missing(self) -> str | None:
        """What couldn't be measured, for the user."""
        if self.days is not None:
            return None
        what = "over days" if self.hours is not None else "over hours and days"
        return (
            f"Too little healthy running to measure the wander {what}: that takes {wander.LEAST_CHANGES + 1} "
            "whole days of it, less stops and starts. The twin learns it as it runs."
        )


def measure(series: Array | Iterable[Array], period: float, hour: float = HOUR) -> Healthy:
    """`series` has a value for each tick, NaN where stopped, settling or unknown; or is several such.

    `hour` is the monitor's own. With several references, give the distance from the one in force.
    """
    parts = [series] if isinstance(series, np.ndarray) else list(series)
    blocks = [block for part in parts for block in _blocks(part, max(round(hour / period), 1))]
    if not blocks:
        return Healthy(None, None, None)
    means = [float(block.mean()) for block in blocks]
    reference = robust_mean(means)
    if len(means) < LEAST_HOURS:
        return Healthy(reference, None, None)
    noise = float(np.median([np.mean(np.diff(x) ** 2) / 2 / len(x) if len(x) > 1 else 0.0 for x in blocks]))
    days = [day.tolist() for day in np.array_split(means, max(len(means) // wander.HOURS, 1))]
    hours = wander.over_hours([wander.scatter_of(day, noise) for day in days])
    if len(days) <= wander.LEAST_CHANGES:
        return Healthy(reference, hours, None)
    levels = np.array([np.median(day) for day in days])
    seen = math.sqrt(max(levels.var(ddof=1) - hours**2 / 4 - 2 * noise / wander.HOURS, 0.0))
    return Healthy(reference, hours, max(seen, wander.over_days(np.diff(levels).tolist(), hours, noise)))


def changes(config: UnitConfig, measured: Mapping[str, Healthy]) -> dict[str, Any]:
    """The `wander` table for `Fit.changes`, from each parameter's measure. Empty if nothing was measured."""
    old = {name: structs.asdict(entry) for name, entry in config.wander.items()}
    new = {name: {"hours": x.hours, "days": x.days} for name, x in measured.items() if x.hours is not None}
    table = {
        name: {key: float(f"{value:.3g}") for key, value in entry.items() if value is not None}
        for name, entry in (old | new).items()
    }
    return {"wander": table} if new else {}


def _blocks(values: Array, ticks: int) -> list[Array]:
    """The samples of each hour of running, without spikes. A gap of several samples counts as a stop."""
    at = np.flatnonzero(np.isfinite(values))
    if not len(at):
        return []
    gaps = np.diff(at, prepend=at[0])
    usual = max(float(np.median(gaps)), 1.0)
    running = np.cumsum(np.where(gaps > 3 * usual, usual, gaps))
    blocks = np.split(values[at], np.flatnonzero(np.diff(running // ticks)) + 1)
    if len(blocks) > 1 and len(blocks[-1]) < len(blocks[0]) / 2:
        blocks.pop()
    return [_without_spikes(block) for block in blocks]


def _without_spikes(block: Array) -> Array:
    distance = np.abs(block - np.median(block))
    return block[distance <= 5 * np.quantile(distance, 0.9, method="lower")] if len(block) > 2 else block
