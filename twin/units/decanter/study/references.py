"""What a record gives once the speed's share of the torque is known: τ0 by mode and load, and its wander."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from twin.arrays import Array
from twin.identify import identifiability, noise, wander
from twin.identify.record import Record, ages
from twin.identify.result import Estimate, Fit, changes_of, untold
from twin.units.decanter.config import LOADS, Config, Curve
from twin.units.decanter.study import load_curves
from twin.units.decanter.study.levels import NONE, Schedule


def fit(
    config: Config,
    record: Record,
    schedule: Schedule,
    tau0: Array,
    b: float,
    doubt: float,
    seen: list[Estimate] | None = None,
) -> Fit:
    """All the keys that say what is normal. `seen` are the modes, if they were fitted with the dynamics."""
    by_modes = schedule.source == "feed flow" or (config.mode_flows and schedule.source != "varying feed")
    loads = [name for name in LOADS if not (name == "feed_flow" and by_modes)]
    curves = load_curves.fit(record, loads, tau0, schedule.labels, b)
    tau0 = tau0 - curves.torque
    if seen is None or curves.points:
        seen = modes(config, record, schedule, tau0, doubt)
    dropped = {}
    if seen and schedule.source == "varying feed":
        dropped = dict.fromkeys(config.modes.keys() - set(schedule.names))
    changes, notes = changes_of(config, seen), list(schedule.notes)
    known = {name: x for name, x in changes.get("modes", config.modes).items() if name not in dropped}
    if "modes" in changes:
        changes |= {"modes": dropped | known} | flows(config, record, schedule, known)
        # The modes' levels hold for these curves alone, so an older curve goes.
        if curves.points or config.loads:
            changes["loads"] = (dict.fromkeys(config.loads) | curves.points) if curves.points else None
        notes += [_curve_note(config, name, curve) for name, curve in curves.points.items()]
    if record.healthy:
        measured = healthy(record, schedule, tau0, known)
        changes |= wander.changes(config, {"tau0": measured})
        notes += [measured.missing] if measured.missing else []
    others = [x for x in unseen(config, seen) if x.key[1] not in dropped]
    return Fit([*seen, *others], changes, notes=notes)


def _curve_note(config: Config, name: str, curve: Curve) -> str:
    (low, least), (high, most) = curve[0], curve[-1]
    return (
        f"τ0 follows the {config.label_of(name)} (`loads`): by {most - least:+.0f} Nm from {low:g} to "
        f"{high:g} {config.unit_of(name)}."
    )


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
