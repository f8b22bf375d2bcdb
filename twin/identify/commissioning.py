"""From commissioning data to what is written in the plant file.

Commissioning data is a step test and ordinary healthy running. The test gives the dynamics. The rest gives
the references, the range, and how much a healthy plant wanders.

1. Tell the test from the running: `step_detection`.
2. Let the kind fit its model. It is given the whole record, and takes `record.experiment` for the dynamics
   and `record.healthy` for levels.
3. Leave out what the validation refutes: `acceptance`.
4. Record the period and the range that the model was fitted at.
5. Measure the wander, with the description that is about to be written.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from twin import kinds
from twin.errors import InputError
from twin.identify import acceptance, step_detection
from twin.identify.record import MOST_TICKS, Record, Request
from twin.identify.result import Fit
from twin.spec.config import UnitConfig
from twin.spec.quantities import spoken

STILL = 0.001  # of its size, to either side: the range of a signal that never moved
RARE = 0.002  # of the samples, at either end: spikes are no part of the range


def commission(config: UnitConfig, record: Record, request: Request = Request()) -> Fit:  # noqa: B008
    """All that `twinctl fit` does between reading and writing."""
    method = fitting(config)
    record = told_apart(config, record)
    fit = acceptance.sifted(config, record, method.fit(config, record, request))
    changes, notes = dict(fit.changes), [*_parts(config, record), *fit.notes]
    if config.SETPOINTS and any(estimate.verdict in ("fitted", "confirmed") for estimate in fit.estimates):
        changes["fitted"] = {"period": str(config.period), "range": _ranges(config, record, method)}
    return replace(fit, changes=changes, notes=notes, record=fit.record or record)


def fitting(config: UnitConfig) -> kinds.Fitting:
    """The kind's module for fitting."""
    if (load := kinds.find(config.kind).fit) is None:
        raise InputError(f"the kind {config.kind!r} has no fit; set its keys in the plant file")
    return load()


def converted(config: UnitConfig) -> dict[str, Any]:
    """After a change of `period`, the changes that keep the per-tick keys true, if the kind has such keys."""
    method = fitting(config)
    if config.fitted.period in (None, config.period) or not hasattr(method, "converted"):
        return {}
    return {**method.converted(config), "fitted": {"period": str(config.period)}}


def told_apart(config: UnitConfig, record: Record) -> Record:
    """The record with its step tests marked, unless they are already."""
    if record.parts is not None:
        return record
    outputs = [name for name in record.signals if name in config.SIGNALS and config.SIGNALS[name].measured]
    settings = [name for name in config.SETPOINTS if np.isfinite(record.signals[name]).all()]
    return replace(record, parts=step_detection.find(record, settings, outputs))


def _parts(config: UnitConfig, record: Record) -> Iterator[str]:
    """What was taken for what, and what is missing."""
    test, healthy = (spoken(len(part) * record.period) for part in (record.test, record.healthy))
    if not config.SETPOINTS:
        return
    if len(record.test) and len(record.healthy):
        yield f"Took {test} as a step test, and {healthy} as healthy running."
    elif len(record.test):
        yield (
            f"Took all {test} as a step test. Healthy running is missing: the range is the test's alone, and "
            "the twin will learn the wander as it runs. Add an export of a week or two, or of a few batches."
        )
    elif unanswered := [
        f"{name} ({steps.text(config.SIGNALS[name].unit)})"
        for name in config.SETPOINTS
        if (steps := step_detection.given(record, name))
    ]:
        yield (
            f"Took all {healthy} as healthy running. It has a step test of {' and '.join(unanswered)}, but "
            "no output clearly answers it: the steps were too small or too short for this machine."
        )
    else:
        yield (
            f"Took all {healthy} as healthy running. A step test is missing, so the dynamics rest on "
            f"whatever moves {' and '.join(config.SETPOINTS)} made. Add one, with the controller in manual."
        )
    if len(record.test or record) > MOST_TICKS:
        yield f"The dynamics rest on the last {spoken(MOST_TICKS * record.period)} of it."


def _ranges(config: UnitConfig, record: Record, method: kinds.Fitting) -> dict[str, Any]:
    """Of the signals in the fit module's `RANGED`, or else the required ones. None removes an old one."""
    names = getattr(method, "RANGED", [name for name, signal in config.SIGNALS.items() if signal.required])
    ranges: dict[str, Any] = dict.fromkeys(config.fitted.range)
    for name in names:
        known = [
            x[np.isfinite(x)]
            for part in (record.test, record.healthy)
            if (x := part.signals.get(name)) is not None
        ]
        if config.constant(name) is None and (
            ends := [np.quantile(x, [RARE, 1 - RARE]) for x in known if len(x)]
        ):
            ranges[name] = _range(np.min(ends), np.max(ends))
    return ranges


def _range(low: float, high: float) -> list[float] | None:
    """A signal that stood still gets a narrow one. One that stood at zero has no size to be near."""
    if f"{low:.5g}" == f"{high:.5g}":
        low, high = low - STILL * abs(low), high + STILL * abs(high)
    return [float(f"{end:.5g}") for end in (low, high)] if low < high else None
