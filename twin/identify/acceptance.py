"""A fit never writes what its own validation refutes.

1. On the held-out samples it simulates an output worse than the old file, or than the mean, or they can't
   score it at all. The keys that the check `covers` are left out; by default all.
2. A sensor's noise, a key that ends in `_sd`, is larger than its signal. That key is left out, and all others
   too if the noise has grown.
3. The new description can't be physically right. All is left out.

An old file that was fitted to the same data has seen the held-out samples, so it often wins. If it lies
within the intervals, it is confirmed, and the references and the wander are written all the same.

A gain of the wrong sign is caught sooner, in `identifiability`, so that the rest can be fitted without it.
"""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from twin.errors import InputError
from twin.identify.record import Record
from twin.identify.result import Check, Estimate, Fit
from twin.identify.wording import percentage
from twin.spec import schema
from twin.spec.config import UnitConfig

C = TypeVar("C", bound=UnitConfig)
CHANCE = 1.0  # points of fit percentage, by which a right model may lose
LOUD = 1.2  # of the signal's sd; a flat record's noise is all of it
TEST = "Run a step test with the controller in manual, and check each tag and its unit."


class Objection(NamedTuple):
    """Why some keys are not to be written."""

    reason: str
    keys: tuple[str, ...] = ()  # of the unit's table; none means all


def sifted(config: UnitConfig, record: Record, fit: Fit) -> Fit:
    """The fit, with the old value back for whatever is refuted."""
    for check in fit.checks:
        if -CHANCE <= check.simulation < check.before - CHANCE:
            fit = _confirmed(fit, check.covers)
    for objection in [*_simulations(fit), *_noises(config, record, fit)]:
        fit = withdrawn(fit, objection)
    try:
        applied(config, fit.changes).check()
    except InputError as error:
        fit = withdrawn(fit, Objection(f"the result can't be right ({str(error).lstrip('.: ')})"))
    return fit


def withdrawn(fit: Fit, objection: Objection) -> Fit:
    """A kind may call this with an objection of its own."""

    def falls(key: str) -> bool:
        return not objection.keys or key in objection.keys

    tests = (estimate.test for estimate in fit.estimates if estimate.test and falls(estimate.key[0]))
    remedy = f"{objection.reason}. {next(tests, TEST)}"
    estimates = [
        x.refuted(remedy) if falls(x.key[0]) and x.verdict in ("fitted", "confirmed") else x
        for x in fit.estimates
    ]
    return _without(replace(fit, estimates=estimates), set(filter(falls, fit.changes)))


def applied(config: C, changes: Mapping[str, Any]) -> C:
    """The description that a plant file would give with these changes."""
    return schema.convert(_merged(schema.to_data(config), changes), type(config), "")


def _merged(table: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(table)
    for key, value in changes.items():
        if value is None:
            merged.pop(key, None)
        elif isinstance(value, dict):
            merged[key] = _merged(merged.get(key) or {}, value)
        else:
            merged[key] = value
    return merged


def _confirmed(fit: Fit, keys: tuple[str, ...]) -> Fit:
    """An old file that did better and lies within every interval is borne out, and stays."""
    rivals = [x for x in fit.estimates if x.verdict == "fitted" and (not keys or x.key[0] in keys)]
    if not all(x.low <= x.old <= x.high for x in rivals):
        return fit
    names, tables = {x.name for x in rivals}, {x.key[0] for x in rivals}
    estimates = [
        x._replace(value=x.old, verdict="confirmed", remedy="", given=()) if x.name in names else x
        for x in fit.estimates
    ]
    removals = {key for key, value in fit.changes.items() if value is None}
    return _without(replace(fit, estimates=estimates), tables | removals)


def _without(fit: Fit, keys: set[str]) -> Fit:
    """A note that names one of these keys, in backquotes, told of its new value and goes with it."""
    notes = [note for note in fit.notes if not keys & set(re.findall(r"`(\w+)", note))]
    return replace(fit, changes={key: x for key, x in fit.changes.items() if key not in keys}, notes=notes)


def _simulations(fit: Fit) -> Iterator[Objection]:
    for check in fit.checks:
        new = any(x.verdict == "fitted" and x.key[0] in (check.covers or x.key) for x in fit.estimates)
        said = f"on the held-out samples the fit simulates {check.output} at {percentage(check.simulation)}"
        if math.isnan(check.simulation) and check.driven:
            yield Objection(f"the held-out samples of {check.output} can't test the fit", check.covers)
        elif check.simulation < -CHANCE and not _is_a_level(check):
            yield Objection(f"{said}, which is worse than its mean", check.covers)
        elif new and check.simulation < check.before - CHANCE:
            yield Objection(f"{said}, and the old file at {percentage(check.before)}", check.covers)


def _is_a_level(check: Check) -> bool:
    """A model without inputs is the mean, and can only lose to the held-out samples' own."""
    return not check.driven and np.ptp(check.simulated[check.scored]) == 0


def _noises(config: UnitConfig, record: Record, fit: Fit) -> Iterator[Objection]:
    outputs = [name for name in record.signals if name in config.SIGNALS and config.SIGNALS[name].measured]
    for estimate in filter(_is_noise, fit.estimates):
        named = [name for name in outputs if estimate.key[-1].removesuffix("_sd") in name]
        spreads = [np.nanstd(y) for name in named if np.isfinite(y := record.signals[name]).any()]
        if spreads and estimate.value > LOUD * max(spreads):
            reason = (
                f"a noise of {estimate.value:.3g} is larger than the signal, whose sd is {max(spreads):.3g}"
            )
            yield Objection(reason, () if estimate.value > estimate.old else estimate.key[:1])


def _is_noise(estimate: Estimate) -> bool:
    return estimate.verdict == "fitted" and estimate.key[-1].endswith("_sd")
