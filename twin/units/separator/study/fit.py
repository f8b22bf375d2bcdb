"""Fit the separator: the grey box, and beside it ARX and ARMAX models.

Starts and shots are left out, and the grey box is curved if the batches ask for that: see `batches`.

The grey box is fitted first, since it also says which inputs the record can speak for. The noise model
absorbs the ripple, so nothing is filtered and no dead time is disturbed. If the density is linear, all three
models are scored on the same held-out samples. By default the grey box is written, as an engineer can read
it, unless its errors follow an input and a black box simulates the density clearly better.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from twin.arrays import Array
from twin.errors import InputError, suggest
from twin.identify import acceptance, identifiability, pem, steps, validation
from twin.identify.record import Record, Request
from twin.identify.result import Check, Fit, changes_of
from twin.spec.quantities import Duration
from twin.units.separator.config import FEEDBACK_TIME, INPUTS, MAX_DELAY, Config
from twin.units.separator.study import batches, blackbox, feed_flow, greybox, healthy, step_tests
from twin.units.separator.study.greybox import OUTPUT, Parameters

OPTIONS = ("model", "orders")
RANGED = (*INPUTS, "feed_flow")  # every shot takes the density itself far out of its range
MODELS = ("grey", "arx", "armax")
MODEL_KEYS = (
    "model",
    "armax",
    "curvature",
    "feed_exponent",
    "operating_point",
    "density_sd",
    "feedback_time",
)
CLEARLY = 0.8  # of the grey box's error on the held-out samples
LEAST_DENSITY_SD = 1e-5
MOST_HEALTHY = 200_000  # ticks, the latest: a dozen long batches
CURVED = "The gains change along a batch, so the grey box is curved. ARX and ARMAX models can't be."


def fit(config: Config, record: Record, request: Request) -> Fit:
    """From the step test and the batches together: the inlet density seldom moves in a test."""
    if request.model not in (None, *MODELS):
        raise InputError(
            f"--model: a separator has no model {request.model!r}; {suggest(request.model or '', MODELS)}"
        )
    if request.orders and len(request.orders) != {"arx": 2, "armax": 3}.get(request.model or ""):
        raise InputError("--orders: give NA,NB with --model arx, or NA,NB,NC with --model armax")
    if record.parts and len(record) > MOST_HEALTHY:
        tested, healthy = record.parts
        record = record.where(tested | (np.cumsum(healthy) > healthy.sum() - MOST_HEALTHY))
    found = _fit(config, feed_flow.prepared(config, record), request)
    if "feed_flow" in config.tags:
        return found
    return replace(found, estimates=[x for x in found.estimates if x.name != "feed_exponent"])


def converted(config: Config) -> dict[str, Any]:
    """A black box of another period can't be converted, so the fit starts from the grey box."""
    return {"armax": None} if config.armax else {}


def _fit(old: Config, prepared: feed_flow.Prepared, request: Request) -> Fit:
    config, record, notes = prepared
    if reason := identifiability.unfit({OUTPUT: record.signals[OUTPUT]}):
        tests = step_tests.wanted(config, record, {})
        return _nothing(
            identifiability.nothing(greybox.unknowns(config, record.signals, False, tests), reason)
        )
    request.progress("looking for starts, shots and curvature")
    survey = batches.survey(config, record)
    found = _model(old, config, survey._replace(notes=survey.notes + notes), request)
    found = acceptance.sifted(old, record, replace(found, record=survey.record))
    # What healthy running gives is measured with the model that remains, so the checks don't bear on it.
    found = replace(found, checks=[check._replace(covers=MODEL_KEYS) for check in found.checks])
    fitted = acceptance.applied(old, found.changes)
    return healthy.completed(fitted, record.healthy, found) if record.healthy else found


def _model(before: Config, config: Config, survey: batches.Survey, request: Request) -> Fit:
    record, curved = survey.record, None if request.model in MODELS[1:] else survey.curved
    inputs = greybox.logged(config, record)
    if curved is None:
        found, inputs, notes = _straight(config, survey, inputs, request)
    else:
        found = batches.identify(config, survey, curved, request)
        notes = [CURVED]
    if not found.residuals:
        return _nothing(found)
    # Put the model on the level that the density held most of the time, whatever upsets the record has.
    level, *estimates = found.estimates
    left = (record.signals[OUTPUT] - greybox.density(config, record, inputs, found.theta))[found.ticks[0]]
    estimates += [
        identifiability.noise_floor(("density_sd",), "kg/dm3", config.density_sd, found, LEAST_DENSITY_SD)
    ]
    estimates += [level.shifted(float(np.median(left)))]
    changes: dict[str, Any] = {"curvature": None} if curved is None else {}
    changes |= changes_of(config, estimates) | {"density_bias_reference": 0.0, "armax": None}
    old = greybox.old_density(before, record, inputs)  # not the fit's start, if that file has a black box
    checks = [validation.against(check, old) for check in found.checks]
    grey = Fit(
        estimates, changes | _feedback(config, found), checks, notes=survey.notes + notes + found.notes
    )
    if request.model == "grey" or curved is not None:
        return grey
    inputs = greybox.loaded(config, inputs, Parameters.of(found.theta).feed_exponent)
    if not (data := blackbox.Data.of(config, record, inputs, found)):
        why = "the step test shows no input's lag" if record.test else "it takes steps of an input"
        return _no_black_box(grey, request, why)
    kinds = [request.model] if request.model else MODELS[1:]
    rivals = {kind: x for kind in kinds for x in blackbox.validate(data, kind, request, inputs, old)}
    return _choose(config, data, grey, rivals, request)


def _nothing(found: identifiability.Findings) -> Fit:
    return Fit(found.estimates[1:] + found.estimates[:1])


def _feedback(config: Config, found: identifiability.Findings) -> dict[str, Any]:
    """The default is slow enough for gains that are far off. With both flows' fitted, it needn't be."""
    told = {estimate.key for estimate in found.estimates if estimate.verdict == "fitted"}
    if config.feedback_time != FEEDBACK_TIME or any(
        ("model", x, "gain") not in told for x in config.SETPOINTS
    ):
        return {}
    lags = Parameters.of(found.theta).lags
    slowest = max(lags[name].dead_time + lags[name].time_constant for name in config.SETPOINTS)
    seconds = 3 * (slowest + config.advice_age * config.period)
    return {"feedback_time": str(Duration(10 * round(seconds / 10) or 10))} if seconds < FEEDBACK_TIME else {}


def _choose(
    config: Config, data: blackbox.Data, grey: Fit, rivals: Mapping[str, Check], request: Request
) -> Fit:
    """The grey box, or the best of the black boxes, searched for again on the whole record."""
    kind, fitted = max(rivals, key=lambda kind: rivals[kind].simulation, default=None), None
    if kind and (request.model or any(_beats(rivals[kind], check) for check in grey.checks)):
        request.progress(f"fitting the {kind.upper()} model")
        fitted = data.search(kind, request.orders, np.ones(len(data.record), bool))
    if not kind or not fitted:
        if rivals and not request.model:
            return replace(grey, rivals=list(rivals.values()))
        reason = "it takes long runs of ticks that each have a density sample, and a stable result"
        return _no_black_box(grey, request, reason)
    own = blackbox.estimates(config, data, fitted)
    changes = {**grey.changes, **changes_of(config, own[-1:]), "armax": blackbox.table(data, fitted)}
    others = [*grey.checks, *(check for name, check in rivals.items() if name != kind)]
    note = f"The twin and its MPC will run on {fitted.orders}. Delete `armax` to use the grey box."
    return Fit([*grey.estimates[:-1], *own], changes, [rivals[kind]], others, [*grey.notes, note])


def _no_black_box(grey: Fit, request: Request, reason: str) -> Fit:
    if request.model:
        raise InputError(f"--model: no {request.model.upper()} model fits this record; {reason}")
    return replace(grey, notes=[*grey.notes, f"No ARX or ARMAX model could be fitted: {reason}."])


def _beats(black: Check, grey: Check) -> bool:
    misses_something = not all(correlation.passes for correlation in grey.cross.values())
    return misses_something and 100 - black.simulation < CLEARLY * (100 - grey.simulation)


def _straight(
    config: Config, survey: batches.Survey, logged: dict[str, Array], request: Request
) -> tuple[identifiability.Findings, dict[str, Array], list[str]]:
    request.progress("searching for the lags and dead times")
    record, problem = survey.record, _pose(config, survey, 0.0, logged)
    starts = [pem.minimise(problem, x, steps=4) for x in (greybox.first_guess(config, record), problem.old)]
    theta = min(starts, key=lambda start: start.cost).theta
    pose = partial(_pose, config, survey, min(Parameters.of(theta).settling / record.period, MAX_DELAY))
    inputs, notes = steps.likeliest_inputs(record, logged, pose, theta)
    return identifiability.identify(pose(inputs), theta, inputs, request, "grey box"), inputs, notes


def _pose(
    config: Config, survey: batches.Survey, settling: float, inputs: Mapping[str, Array]
) -> pem.Problem:
    record, unknowns = survey.record, survey.unknowns(config, inputs, False)

    def predict(theta: Array) -> list[Array]:
        return [greybox.density(config, record, inputs, theta)]

    observed = {OUTPUT: np.where(record.settled(settling), record.signals[OUTPUT], np.nan)}
    return pem.Problem(record, unknowns, observed, predict, recentred=True)
