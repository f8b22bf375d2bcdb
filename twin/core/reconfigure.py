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
    kept = {signal for signal in old.config.tags if _same_source(old.config, config, signal)}
    for part in ("waiting", "labs"):
        saved["journal"][part] = [x for x in saved["journal"][part] if x["signal"] in kept]
    if reason := _what_changed(old.config, config):
        state.load(new, {name: saved[name] for name in Unit.LASTING})
        new.start_afresh(
            f"The plant file has changed {reason}, and the twin is starting afresh.", "reconfigured"
        )
    else:
        state.load(new, saved)
    new.sensors.samples = {signal: x for signal, x in old.sensors.samples.items() if signal in kept}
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


def _same_source(old: UnitConfig, new: UnitConfig, signal: str) -> bool:
    """Do a signal's lab values still apply? Not after a change of its tags, its constant or its unit."""
    before, after = old.tags[signal], new.tags.get(signal)
    if after is None or before.constant != after.constant or not same_measure(old, new, signal):
        return False
    return not before.tags or not set(map(fold_tag, before.tags)).isdisjoint(map(fold_tag, after.tags))


def same_measure(old: UnitConfig, new: UnitConfig, signal: str) -> bool:
    """Does a signal's number mean the same under both? Naming a unit for the first time changes nothing."""
    before, after = old.tags[signal].unit, new.tags[signal].unit
    if before and after and not new.units_of(signal):
        return "".join(before.split()) == "".join(after.split())
    return old.conversion(signal) == new.conversion(signal)
