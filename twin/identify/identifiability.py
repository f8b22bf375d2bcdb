"""From a problem to a fit: which parameters can this record tell, and what are they?

1. Fit everything that the record could show, drop spikes, and look for feedback.
2. Put back the old values of those that it doesn't tell, as `subset_selection` explains, and of any gain
   that comes out with the wrong sign.
3. Round the whole numbers, and fit the rest again, so that what is written agrees with itself.
4. Validate.

A value fitted beside a kept one is only as right as the kept one. So its interval allows for that one being
off by its `scale`, typically a factor of two, as far as the record leaves room for it. The exception is what
the record can't show at all, such as the gain of an input that never moves. That is taken on trust, and the
value is reported as "given" it.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import compress, permutations
from typing import NamedTuple

import numpy as np

from twin.arrays import Array
from twin.identify import feedback, noise, pem, subset_selection, validation
from twin.identify.record import Index, Mask, Record, Request
from twin.identify.result import Check, Estimate, Key, untold

LEAST_SAMPLES = 40
IN_STEP = 0.9995  # the correlation of two inputs whose effects can't be told apart
IN_LOOP = "The fit rests on its other moves, and is less sure than one from a test in manual."
WEAK = "the record says too little"
WRONG_SIGN = "the data gives the wrong sign, as a closed loop or a swapped tag can, to"
LEANING = "The doubt comes from the values that were kept, so the test for those would narrow it."


class Findings(NamedTuple):
    """What one problem gave, for a kind to make its `Fit` of."""

    estimates: list[Estimate]
    theta: Array
    ticks: list[Index]  # of each output's samples; none if nothing could be fitted
    residuals: list[Array]  # on those ticks
    checks: list[Check]
    notes: list[str]


def unfit(observed: Mapping[str, Array]) -> str:
    """Why no model at all can be fitted to these outputs, if that is so."""
    for name, y in observed.items():
        if (count := np.isfinite(y).sum()) < LEAST_SAMPLES:
            return f"{name} has {count} usable samples, and a fit needs at least {LEAST_SAMPLES}"
        if np.nanmin(y) == np.nanmax(y):
            return f"{name} never changes"
    return ""


def nothing(unknowns: Sequence[pem.Unknown], reasons: str | Sequence[str]) -> Findings:
    """Every old value is kept, for one reason or for a reason each."""
    reasons = [reasons] * len(unknowns) if isinstance(reasons, str) else reasons
    estimates = [_untold(unknown, reason) for unknown, reason in zip(unknowns, reasons, strict=True)]
    return Findings(estimates, np.array([unknown.old for unknown in unknowns]), [], [], [], [])


def identify(
    problem: pem.Problem, start: Array, inputs: Mapping[str, Array], request: Request, model: str
) -> Findings:
    """`inputs` are those that the model runs on, named as in the record. `model` is a name for the report."""
    unknowns = problem.unknowns
    if reason := unfit(problem.observed):
        return nothing(unknowns, reason)
    request.progress(f"fitting the {model}")
    still = _unexcited(problem.record, inputs)
    reasons = [unknown.ruled_out or still.get(unknown.through or "", "") for unknown in unknowns]
    free = np.array([not reason for reason in reasons])
    problem, loose, notes = _fit_without_spikes(problem, np.where(free, start, problem.old), free)
    loops = feedback.loops(problem, loose, inputs)
    closed = {name: f"{loop.text}, and to nothing else" for name, loop in loops.items() if loop.alone}
    reasons = [reason or closed.get(x.through or "", "") for x, reason in zip(unknowns, reasons, strict=True)]

    free = np.array([not reason for reason in reasons])
    if loops:  # any error in the noise model now becomes an error in the plant's
        problem = replace(problem, blur=pem.RESOLUTION)
        loose = pem.minimise(problem, np.where(free, loose.theta, problem.old), free)
    point, free, _ = choice = subset_selection.eliminate(problem, loose, free)
    while wrong := [
        x for x, value in compress(zip(unknowns, point.theta, strict=True), free) if x.sign * value < 0
    ]:
        keys = {x.key for x in wrong}
        falls = np.array([x.key in keys or x.needs in keys for x in unknowns])
        why = f"{WRONG_SIGN} {' and '.join('.'.join(x.key) for x in wrong)}"
        reasons, free = [why if fell else x for x, fell in zip(reasons, falls, strict=True)], free & ~falls
        point = pem.minimise(problem, np.where(free, point.theta, problem.old), free)
        point, free, _ = choice = subset_selection.eliminate(problem, point, free)
    if not any(unknown.essential for unknown in compress(unknowns, free)):
        return nothing(
            unknowns, [reason or next((x.text for x in loops.values()), WEAK) for reason in reasons]
        )
    notes += [f"Note that {x.text}. {IN_LOOP}" for x in loops.values() if not x.alone]
    if point.cost > loose.cost + 2 * subset_selection.CLASH:
        notes.append("The values that were kept fit this record clearly worse than others would.")
    whole = free & [unknown.whole for unknown in unknowns]
    if whole.any():
        point = pem.minimise(problem, np.where(whole, np.round(point.theta), point.theta), free & ~whole)
    estimates = list(_estimates(problem, choice, point.theta, reasons))

    request.progress(f"validating the {model}")
    checks = validation.validate(problem, point.theta, free & ~whole, inputs, model)
    ticks, residuals = [memory.ticks for memory in problem.memories], [x.residuals for x in point.errors]
    return Findings(estimates, point.theta, ticks, residuals, checks, notes)


def noise_floor(key: Key, unit: str, old: float, findings: Findings, least: float) -> Estimate:
    """The sensors' white noise. A twin must not trust a sensor blindly, so it is never put below `least`."""
    sd, half = noise.floor(*findings.residuals)
    return Estimate(key, unit, old, max(sd, least), sd - half, max(sd + half, least))


def _fit_without_spikes(
    problem: pem.Problem, start: Array, free: Mask
) -> tuple[pem.Problem, pem.Point, list[str]]:
    point, observed, notes = pem.minimise(problem, start, free), dict(problem.observed), []
    for (name, y), errors in zip(problem.observed.items(), point.errors, strict=True):
        if len(
            ticks := errors.model.memory.ticks[noise.spikes(errors.residuals, 0.01 * float(np.nanstd(y)))]
        ):
            observed[name] = y.copy()
            observed[name][ticks] = np.nan
            notes.append(f"Left out as spikes: {len(ticks)} of the samples of {name}.")
    if notes:
        problem = replace(problem, observed=observed)
        point = pem.minimise(problem, point.theta, free)
    return problem, point, notes


def _unexcited(record: Record, inputs: Mapping[str, Array]) -> dict[str, str]:
    """The inputs that make no move of their own, each with its reason."""
    reasons = {name: f"{name} never moves" for name, u in inputs.items() if not record.changes(u).any()}
    for one, other in permutations([name for name in inputs if name not in reasons], 2):
        if abs(np.corrcoef(inputs[one], inputs[other])[0, 1]) > IN_STEP:
            reasons[one] = f"{one} only moves in step with {other}"
    return reasons


def _estimates(
    problem: pem.Problem, choice: subset_selection.Choice, theta: Array, reasons: Sequence[str]
) -> Iterator[Estimate]:
    """`theta` is the choice with its whole numbers rounded."""
    unknowns, showing = problem.unknowns, np.array([not reason for reason in reasons])
    shape = pem.curvature(problem, choice.point, np.ones(len(theta), bool))
    bounded = pem.with_prior(shape, np.where(choice.free, math.inf, [unknown.scale for unknown in unknowns]))
    centres, halves = choice.point.theta + pem.step(bounded, showing), pem.half_widths(bounded, showing)
    for j, unknown in enumerate(unknowns):
        known, value = (unknown.key, unknown.unit, unknown.old), theta.item(j)
        parts, tolerance = [(centres[j], halves[j])], unknown.tolerance(value)
        if choice.free[j]:
            ends = _interval(unknown, [*parts, (value, 0.0), (choice.point.theta[j], choice.widths[j])])
            remedy = (
                unknown.test if choice.widths[j] > tolerance else LEANING if halves[j] > tolerance else ""
            )
            given = tuple(".".join(unknowns[i].key) for i in _leans_on(shape, choice.free, ~showing, j))
            value = round(value) if unknown.whole else value
            yield Estimate(*known, value, *ends, "fitted", remedy, given, unknown.test)
        elif unknown.presumed and showing[j] and halves[j] <= tolerance:
            yield Estimate(*known, unknown.old, *_interval(unknown, parts), "confirmed")
        else:
            yield _untold(unknown, reasons[j] or WEAK)


def _leans_on(shape: pem.Curvature, free: Mask, trusted: Mask, j: int) -> list[int]:
    """The trusted parameters, uncertainty in any one of which would widen this one's interval by half."""
    width, places = pem.half_widths(shape, free)[j], np.arange(len(free))
    return [
        i for i in places[trusted].tolist() if pem.half_widths(shape, free | (places == i))[j] > 1.5 * width
    ]


def _interval(unknown: pem.Unknown, parts: Sequence[tuple[float, float]]) -> tuple[float, float]:
    """The hull of several intervals, each a centre and a half width, within the parameter's bounds."""
    centres, halves = np.transpose(parts)
    offsets = np.outer([-1, 1], halves)
    ends = centres * np.exp(np.clip(offsets / np.abs(centres), -9, 9)) if unknown.ratio else centres + offsets
    low, high = np.clip([ends.min(), ends.max()], *unknown.bounds)
    return (round(low), round(high)) if unknown.whole else (float(low), float(high))


def _untold(unknown: pem.Unknown, reason: str) -> Estimate:
    estimate = untold(unknown.key, unknown.unit, unknown.old, f"{reason}. {unknown.test}".strip())
    estimate = estimate._replace(test=unknown.test)
    return estimate.refuted(estimate.remedy) if reason.startswith(WRONG_SIGN) else estimate
