"""A unit carries on under a changed configuration, with whatever it has learnt that still holds.

What was learnt belongs to the tags and their units of measure, to the period, and to the keys that the kind
lists in `RESTART_KEYS`. If one of those changes, the twin starts afresh. Any other key takes effect at once.
"""

from twin.core import state
from twin.core.unit import Unit
from twin.plant import fold_tag
from twin.spec.config import UnitConfig


def reconfigured(old: Unit, config: UnitConfig) -> Unit:
    """The unit that goes on from `old` under a new configuration."""
    new, saved = Unit(config), state.dump(old)
    if old.config.running != config.running:
        saved["running"] = new.running
    samples = saved["sensors"]["samples"]
    saved["sensors"]["samples"] = {
        n: x for n, x in samples.items() if old.config.tags[n] == config.tags.get(n)
    }
    saved["journal"]["labs"] = [
        lab for lab in old.journal.labs if old.config.tags[lab["signal"]] == config.tags.get(lab["signal"])
    ]
    if reason := _what_changed(old.config, config):
        state.load(new, {name: saved[name] for name in Unit.LASTING})
        new.start_afresh(
            f"The plant file has changed {reason}, and the twin is starting afresh.", "reconfigured"
        )
    else:
        state.load(new, saved)
    for name in list(new.alerts.firing):
        before, after = old.alerts.rule(name), new.alerts.rule(name)
        if after.ends_on("reconfigure") or (before.detector, before.relative) != (
            after.detector,
            after.relative,
        ):
            new.alerts.resolve(name, "The plant file has changed, so this is judged anew.", "reconfigured")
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
