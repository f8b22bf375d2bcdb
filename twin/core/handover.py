"""A unit carries on under a changed description, with whatever it has learnt that still holds.

What was learnt belongs to the tags and their units of measure, to the period, and to the keys that the kind
lists in `RESTART_KEYS`. If one of those changes, the twin starts afresh. Any other key takes effect at once.
"""

from twin.core import state
from twin.core.unit import ABOUT_RECORDS, Unit
from twin.plant import fold_tag
from twin.spec.config import UnitConfig


def hand_over(old: Unit, config: UnitConfig) -> Unit:
    """The unit that goes on from `old` under a new description."""
    new, saved = Unit(config), state.dump(old)
    if old.config.running != config.running:
        saved["running"] = new.running
    samples = saved["sensors"]["samples"]
    saved["sensors"]["samples"] = {
        n: x for n, x in samples.items() if old.config.tags[n] == config.tags.get(n)
    }
    if reason := _what_changed(old.config, config):
        state.load(new, {name: saved[name] for name in Unit.LASTING})
        new.start_afresh(f"The plant file has changed {reason}, and the twin is starting afresh.")
    else:
        state.load(new, saved)
        for name in [
            name
            for name in new.alerts.firing
            if not name.endswith(("_drift", "_lab_mismatch", *ABOUT_RECORDS))
        ]:
            new.alerts.resolve(name, "The plant file has changed; this is judged anew.")
    if old.config.bands().keys() != config.bands().keys():
        new.alerts.watches.announce()
    return new


def _what_changed(old: UnitConfig, new: UnitConfig) -> str | None:
    """The first key whose change voids what was learnt."""
    for key in ("kind", "period", *new.RESTART_KEYS):
        if getattr(old, key, None) != getattr(new, key):
            return key
    for signal in sorted(old.tags.keys() & new.tags.keys()):
        before, after = ({fold_tag(tag) for tag in config.tags[signal].tags} for config in (old, new))
        if before and after and (before.isdisjoint(after) or not same_measure(old, new, signal)):
            return "tags"
    return None


def same_measure(old: UnitConfig, new: UnitConfig, signal: str) -> bool:
    """Does a signal's number mean the same under both? Naming a unit for the first time changes nothing."""
    before, after = old.tags[signal].unit, new.tags[signal].unit
    if before and after and not new.units_of(signal):
        return "".join(before.split()) == "".join(after.split())
    return old.conversion(signal) == new.conversion(signal)
