"""Fit the separator: the grey box, and beside it ARX and ARMAX models.

The grey box is fitted first, since it also says which inputs the record can speak for. The noise model
absorbs the ripple, so nothing is filtered and no dead time is disturbed. All three models are scored on the
same held-out samples. By default the grey box is written, as an engineer can read it, unless its errors
follow an input and a black box simulates the density clearly better.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.signal import detrend

from twin.core.compiled import Array
from twin.errors import InputError, suggest
from twin.identify import lags, pem, steps, validation, verdicts
from twin.identify.record import Record, Request
from twin.identify.result import Check, Fit, changes_of
from twin.spec.quantities import spoken
from twin.units.separator import model
from twin.units.separator.config import INPUTS, MAX_DELAY, Config, Lag
from twin.units.separator.study import blackbox
from twin.units.separator.study.blackbox import OUTPUT

OPTIONS = ("model", "orders")
MODELS = ("grey", "arx", "armax")
CLEARLY = 0.8  # of the grey box's error on the held-out samples
STRAIGHT = 0.02  # an input this near to a line, for its spread, is one ramp
LEAST_DENSITY_SD = 1e-5
MOVES = {
    "heavy_flow": "0.2 t/h",
    "recirc_flow": "0.5 t/h",
    "inlet_density": "0.005 kg/dm3, by dilution or a change of tank",
}


def fit(config: Config, record: Record, request: Request) -> Fit:
    if request.model not in (None, *MODELS):
        raise InputError(
            f"--model: a separator has no model {request.model!r}; {suggest(request.model or '', MODELS)}"
        )
    if request.orders and len(request.orders) != {"arx": 2, "armax": 3}.get(request.model or ""):
        raise InputError("--orders: give NA,NB with --model arx, or NA,NB,NC with --model armax")
    found, inputs, notes = _grey_box(config, record, request)
    if not found.residuals:
        return Fit(found.estimates[1:] + found.estimates[:1])
    # Put the model on the level that the density held most of the time, whatever upsets the record has.
    level, *estimates = found.estimates
    estimates += [verdicts.noise_floor(("density_sd",), "kg/dm3", config.density_sd, found, LEAST_DENSITY_SD)]
    estimates += [level.shifted(float(np.median(found.residuals[0])))]
    changes = changes_of(config, estimates) | {"density_bias_reference": 0.0, "armax": None}
    old = blackbox.old_density(config, record, inputs)  # not the fit's start, if that file has a black box
    checks = [validation.against(check, old) for check in found.checks]
    grey = Fit(estimates, changes, checks, notes=notes + found.notes)
    if request.model == "grey":
        return grey
    if not (data := blackbox.Data.of(config, record, inputs, found)):
        return _no_black_box(grey, request, "it takes steps of an input")
    kinds = [request.model] if request.model else MODELS[1:]
    rivals = {kind: x for kind in kinds for x in blackbox.validate(data, kind, request, inputs, old)}
    return _choose(config, data, grey, rivals, request)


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


def _grey_box(
    config: Config, record: Record, request: Request
) -> tuple[verdicts.Findings, dict[str, Array], list[str]]:
    y, logged = record.signals[OUTPUT], {name: record.signals[name] for name in INPUTS}
    if reason := verdicts.unfit({OUTPUT: y}):
        return verdicts.nothing(_unknowns(config, logged), reason), logged, []
    request.progress("searching for the lags and dead times")
    guesses, constant = lags.search(record, y, list(logged.values()))
    point = [getattr(config.operating_point, name) for name in INPUTS]
    guess = np.append(
        constant + np.dot([x.gain for x in guesses], point),
        np.multiply(guesses, [1, record.period, record.period]),
    )
    problem = _pose(config, record, 0.0, logged)
    starts = [pem.minimise(problem, theta, steps=4) for theta in (guess, problem.old)]
    theta = min(starts, key=lambda start: start.cost).theta
    settling = min(max(theta[3::3] + 5 * theta[2::3]) / record.period, MAX_DELAY)
    pose = partial(_pose, config, record, settling)
    inputs, notes = steps.likeliest_inputs(record, logged, pose, theta)
    return verdicts.identify(pose(inputs), theta, inputs, request, "grey box"), inputs, notes


def _unknowns(config: Config, inputs: Mapping[str, Array]) -> list[pem.Unknown]:
    """The density at the operating point, then each input's gain, time constant and dead time."""
    responses = [unknown for name in INPUTS for unknown in _lag(config, name, inputs[name])]
    old = config.operating_point.heavy_density
    return [pem.Unknown(("operating_point", OUTPUT), "kg/dm3", old, 0.05, test=responses[0].test), *responses]


def _lag(config: Config, name: str, u: Array) -> list[pem.Unknown]:
    tick, old, gain = float(config.period), getattr(config.model, name), ("model", name, "gain")
    hold = spoken(max(5 * getattr(config.model, other).time_constant for other in INPUTS) + 10 * tick)
    test = (
        f"Step test: with the density loop in manual, move {name} alone up and down by about "
        f"{MOVES[name]}, five times or more, holding each level for {hold}."
    )
    unknown, ramp = partial(pem.Unknown, test=test, through=name), ""
    if np.std(detrend(u)) < STRAIGHT * np.std(u):
        ramp = f"{name} only ramps, and a late ramp looks just like another level"

    def seconds(key: str, bounds: tuple[float, float], slight: float) -> pem.Unknown:
        value, tolerance = getattr(old, key), pem.within(0.5, slight)
        found = unknown(("model", name, key), "s", value, max(value, slight), bounds, tolerance)
        return found._replace(needs=gain, ruled_out=ramp)

    unit = "" if name == "inlet_density" else "kg/dm3 per t/h"
    return [
        unknown(gain, unit, old.gain, abs(old.gain) or 0.01, tolerance=pem.within(0.3), essential=True),
        seconds("time_constant", (tick / 20, 1e5 * tick), tick),
        seconds("dead_time", (0, (MAX_DELAY - 1) * tick), 3 * tick),
    ]


def _pose(config: Config, record: Record, settling: float, inputs: Mapping[str, Array]) -> pem.Problem:
    moves = [inputs[name] - getattr(config.operating_point, name) for name in INPUTS]

    def predict(theta: Array) -> list[Array]:
        density = np.full(len(record), theta[0])
        for (gain, time_constant, dead_time), u in zip(theta[1:].reshape(3, 3).tolist(), moves, strict=True):
            lag = Lag(gain=gain, time_constant=time_constant, dead_time=dead_time)
            density += lags.respond(record, *model.discretise(lag, record.period), u)
        return [density]

    observed = {OUTPUT: np.where(record.settled(settling), record.signals[OUTPUT], np.nan)}
    return pem.Problem(record, _unknowns(config, inputs), observed, predict, recentred=True)
