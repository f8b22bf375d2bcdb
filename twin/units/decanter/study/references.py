"""What a record gives once the speed's share of the torque is known: each mode's τ0, and its wander."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from twin.arrays import Array
from twin.identify import identifiability, noise, wander
from twin.identify.record import Record, ages
from twin.identify.result import Estimate, Fit, changes_of, untold
from twin.units.decanter.config import Config
from twin.units.decanter.study.levels import NONE, Schedule


def fit(config: Config, record: Record, schedule: Schedule, tau0: Array, seen: list[Estimate]) -> Fit:
    """All the keys that say what is normal, given the τ0 of each mode that was `seen`."""
    changes, notes = changes_of(config, seen), list(schedule.notes)
    if "modes" in changes:
        changes |= flows(config, record, schedule, changes["modes"])
    if record.healthy:
        measured = healthy(record, schedule, tau0, changes.get("modes", config.modes))
        changes |= wander.changes(config, {"tau0": measured})
        notes += [measured.missing] if measured.missing else []
    return Fit([*seen, *unseen(config, seen)], changes, notes=notes)


def modes(config: Config, record: Record, schedule: Schedule, tau0: Array, doubt: float) -> list[Estimate]:
    """The mean τ0 of each mode. `doubt` is the half width of the steady gain's interval, in Nm per rpm."""
    found = []
    for label, name in enumerate(schedule.names):
        own = (schedule.labels == label) & np.isfinite(tau0)
        if own.sum() >= identifiability.LEAST_SAMPLES and (mean := float(tau0[own].mean())) > 0:
            speed = record.signals["diff_speed"][own].mean()
            half = math.hypot(noise.mean_half_width(tau0[own]), doubt * speed)
            old = config.modes.get(name, math.nan)
            found.append(Estimate(("modes", name), "Nm", old, mean, mean - half, mean + half))
    return found


def unseen(config: Config, seen: list[Estimate]) -> list[Estimate]:
    """The plant file's other modes, which keep their τ0."""
    reason = "the record shows no level that is clearly this mode's"
    return [
        untold(("modes", name), "Nm", tau0, f"{reason}. {run_in(name)}")
        for name, tau0 in config.modes.items()
        if ("modes", name) not in [estimate.key for estimate in seen]
    ]


def run_in(mode: str) -> str:
    """The test that tells a mode's τ0."""
    return f"Run in {mode} for an hour or more, and if need be give the time with --mode."


def flows(config: Config, record: Record, schedule: Schedule, levels: Mapping[str, float]) -> dict[str, Any]:
    """`mode_flows`, which must name every mode or none."""
    found = dict(config.mode_flows)
    for label, name in enumerate(schedule.names if schedule.source == "feed flow" or found else ()):
        if np.isfinite(seen := record.signals["feed_flow"][schedule.labels == label]).any():
            found[name] = float(f"{max(np.nanmedian(seen), 0):.4g}")
    if found.keys() == levels.keys() and len(found) > 1:
        return {"mode_flows": found}
    return {"mode_flows": None} if config.mode_flows else {}


def healthy(record: Record, schedule: Schedule, tau0: Array, levels: Mapping[str, float]) -> wander.Healthy:
    """The wander about the modes' levels. Between two modes, the earlier one counts."""
    labels = schedule.labels[np.arange(len(record)) - ages(schedule.labels != NONE)]
    known = np.array([*(levels.get(name, np.nan) for name in schedule.names), np.nan])
    ordinary = record.parts[1] if record.parts else True
    return wander.measure(np.where(ordinary, tau0 - known[labels], np.nan), record.period)
