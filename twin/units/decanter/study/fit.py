"""Fit the decanter: a, b, c, the torque's noise, τ0 of each mode, and its wander.

The torque of a filling bowl is left out, by the twin's own rule. With a step test and healthy running, the
test gives the dynamics and the noise, and the whole record then gives the modes.

With one part alone, the modes can't be found until the speed's share of the torque is known, nor that share
exactly until the modes are. So the first fit has a single τ0 and leaves the changes of mode to the noise
model, which takes them for a wandering level. What remains of the torque shows the modes, and the final fit
has a τ0 for each.

Where the record doesn't give the dynamics, its healthy running still gives the modes and the wander, with the
plant file's dynamics. The twin can then monitor the cake, even if it can't advise.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from msgspec import structs

from twin.arrays import Array
from twin.identify import acceptance, identifiability, lags, pem, steps, validation
from twin.identify.record import Record, Request
from twin.identify.result import Check, Fit, changes_of
from twin.spec.quantities import DAY, HOUR, MINUTE
from twin.units.decanter.bowl import LOW, Bowl
from twin.units.decanter.config import Config
from twin.units.decanter.model import RAD_PER_RPM
from twin.units.decanter.study import levels, load_curves, references, step_test, torque_noise

OPTIONS = ("spans",)
SPEED = "diff_speed"
CLEAR = 20.0  # of the cost: more than a, b and c gain by chance
LEAST_HEALTHY = 6 * HOUR  # beside a test; less is fitted as part of it
# Healthy running by itself must span the feed's daily round, with enough samples in an hour to tell the
# wander from the noise.
LEAST_ALONE, SPARSEST = DAY, 10 * MINUTE
DYNAMICS = ("a", "b", "c")
TREND, TREND_TICKS = HOUR, 12
RESCORED = "The simulations are scored without τ0's slow wander, and on each quarter in turn."
KEPT = "τ0 and its wander were measured with the plant file's a, b and c, so that drift can be monitored."


class Dynamics(NamedTuple):
    """What the first stage found, and in which record."""

    found: identifiability.Findings
    record: Record
    schedule: levels.Schedule
    notes: list[str]
    problem: pem.Problem | None = None


def fit(config: Config, record: Record, request: Request) -> Fit:
    """Every key that the record can tell."""
    result = acceptance.sifted(config, record, _with_dynamics(config, record, request))
    told = any(x.verdict == "confirmed" for x in result.estimates) or "modes" in result.changes
    if not told and _is_enough_alone(record.healthy):
        return _without_dynamics(config, record, request, result)
    return result


def _is_enough_alone(healthy: Record) -> bool:
    seconds, samples = len(healthy) * healthy.period, np.isfinite(healthy.signals["torque"]).sum()
    return bool(LEAST_ALONE <= seconds <= samples * SPARSEST)


def _without_dynamics(config: Config, record: Record, request: Request, failed: Fit) -> Fit:
    """Add what healthy running gives to a fit that has written no model."""
    full = _when_full(config, record)
    tau0 = full.signals["torque"] - _share(full, full.signals[SPEED], config.c, config.a, config.b)
    if identifiability.unfit({"torque": tau0}):
        return failed
    schedule = levels.schedule(config, full, tau0, request.spans)
    found = references.fit(config, full, schedule, tau0, config.b, 0.0)
    kept = [x for x in failed.estimates if x.key[0] != "modes"]
    covered = tuple(x.key[0] for x in kept)
    return replace(
        failed,
        estimates=[*kept, *found.estimates],
        changes=found.changes,
        checks=[check._replace(covers=covered) for check in failed.checks],
        notes=[*found.notes, KEPT],
    )


def _with_dynamics(config: Config, record: Record, request: Request) -> Fit:
    unknowns = _dynamics(config, step_test.plan(config, record).text)
    if reason := identifiability.unfit({"torque": record.signals["torque"]}):
        return _nothing(config, identifiability.nothing(unknowns, reason))
    tested = len(record.test)
    apart = (
        tested >= 2 * identifiability.LEAST_SAMPLES
        and (len(record) - tested) * record.period >= LEAST_HEALTHY
    )

    def chosen(b: float) -> Record:
        full = _when_full(structs.replace(config, b=b), record)
        return full.experiment if apart else full

    found, part, schedule, notes, problem = _identify(config, unknowns, chosen, request, apart)
    if problem is None or not found.residuals:
        return _nothing(config, found)
    dynamics, modes = sorted(found.estimates[-3:]), found.estimates[: len(schedule.names)]
    c, a, b = found.theta[-3:].tolist()
    full = _when_full(structs.replace(config, b=b), record)
    tau0 = full.signals["torque"] - _share(full, full.signals[SPEED], c, a, b)
    if apart:
        schedule = levels.schedule(config, full, tau0, request.spans)
    doubt = np.nan_to_num(dynamics[-1].high - dynamics[-1].low) / 2 / b * RAD_PER_RPM
    normal = references.fit(config, full, schedule, tau0, b, doubt, None if apart else modes)
    noise = torque_noise.estimates(config, part, found.ticks[0], found.residuals[0])
    estimates, notes = [*dynamics, *normal.estimates, *noise], [*normal.notes, *notes, *found.notes]
    changes = {**changes_of(config, dynamics), **normal.changes, **changes_of(config, noise)}
    if waited := np.sum(np.isfinite(record.signals["torque"]) & np.isnan(tau0)):
        notes.append(f"Left out, while the bowl filled: {waited} of the samples of torque.")
    checks = found.checks
    if dynamics[-1].verdict == "fitted" and checks and (apart or checks[0].wanders):
        checks = [_rescored(problem, found, check) for check in checks]
        notes.append(RESCORED)
    elif dynamics[-1].verdict != "fitted" and not config.has_default_gain:
        checks = [check._replace(covers=DYNAMICS) for check in checks]
    return Fit(estimates, changes, checks, notes=notes, record=part)


def _identify(
    config: Config,
    dynamics: list[pem.Unknown],
    chosen: Callable[[float], Record],
    request: Request,
    apart: bool,
) -> Dynamics:
    """`chosen` gives the record to fit, for a bowl that fills at a rate b. If `apart`, it is a test alone."""
    record = chosen(config.b)
    schedule = levels.single(len(record))
    if reason := identifiability.unfit({"torque": record.signals["torque"]}):
        return Dynamics(identifiability.nothing(dynamics, reason), record, schedule, [])
    request.progress("finding the modes")
    logged, pose = {SPEED: record.signals[SPEED]}, partial(_pose, config, dynamics, record, schedule, 0.0)
    theta = _first_guess(config, pose(logged))
    inputs, notes = steps.likeliest_inputs(record, logged, pose, theta)
    for _ in range(2):
        record = chosen(theta[-1])
        tau0 = record.signals["torque"] - _share(record, inputs[SPEED], *theta[-3:])
        reason = identifiability.unfit({"torque": tau0})
        if not reason:
            schedule = (
                levels.by_flow(record) if apart else levels.schedule(config, record, tau0, request.spans)
            )
            problem = _pose(config, dynamics, record, schedule, 5 / theta[-1] / record.period, inputs)
        if reason := reason or identifiability.unfit(problem.observed):
            return Dynamics(identifiability.nothing(dynamics, reason), record, schedule, [])
        means = levels.means(schedule.labels, tau0, len(schedule.names))
        start = np.concatenate([means, problem.old[len(means) : -3], theta[-3:]])
        theta = _trusted(problem, pem.minimise(problem, start, steps=10))
    found = identifiability.identify(problem, theta, inputs, request, "torque model")
    return Dynamics(found, record, schedule, notes, problem)


def _when_full(config: Config, record: Record) -> Record:
    """The record without the torque of a bowl that is filling."""
    torque = record.signals["torque"]
    bowl = Bowl(config, runs_low=bool(np.nanmedian(torque) < LOW * config.target_torque))
    flow = record.signals.get("feed_flow", np.full(len(record), np.nan))
    full = []
    for start, reading, feed_flow in zip(record.starts.tolist(), torque.tolist(), flow.tolist(), strict=True):
        if start:
            bowl.restart()
        full.append(bowl.step(reading, feed_flow))
    return replace(record, signals={**record.signals, "torque": np.where(full, torque, np.nan)})


def _rescored(problem: pem.Problem, found: identifiability.Findings, check: Check) -> Check:
    """The check of a test during which τ0 wandered.

    No dynamics can foretell the feed, and the twin follows it as τ0, so each series loses its own trend. What
    is left of a slow bowl's answer is small beside the noise, so each quarter is held out in turn.
    """
    record, measured = problem.record, problem.observed["torque"]
    free = np.array([estimate.verdict == "fitted" for estimate in found.estimates])
    scored = np.isin(np.arange(len(record)), found.ticks[0])
    trend = max(TREND, TREND_TICKS * record.period)

    def detrended(x: Array) -> Array:
        return x - torque_noise.slow_part(record, np.where(scored, x, np.nan), trend)

    quarter, simulated = np.arange(len(record)) * 8 // len(record) % 4, np.empty(len(record))
    for held in (quarter == i for i in range(4)):
        rest = replace(problem, observed={"torque": np.where(held, np.nan, measured)})
        theta = (
            found.theta
            if identifiability.unfit(rest.observed)
            else pem.minimise(rest, found.theta, free).theta
        )
        simulated[held] = detrended(problem.predict(theta)[0])[held]  # each refit has its own level
    old = problem.predict(np.append(found.theta[:-3], problem.old[-3:]))[0]
    y, new, before = (x[scored] for x in (detrended(measured), simulated, detrended(old)))
    simulation, old_file = (validation.fit_percentage(y, y - x) for x in (new, before))
    return check._replace(simulation=simulation, before=old_file, wanders=False)


def _share(record: Record, speed: Array, c: float, a: float, b: float) -> Array:
    """The speed's share of the torque: a at once, and c / b in the end."""
    return RAD_PER_RPM * (a * speed + (c / b - a) * lags.lagged(record, speed, 1 / (b * record.period)))


def _dynamics(config: Config, test: str) -> list[pem.Unknown]:
    a, b, c = config.a, config.b, config.c
    rates = min(1e-4 / config.period, b), max(10 / config.period, b)  # c is fitted beside the b that is kept
    unknown, slight = partial(pem.Unknown, test=test, through=SPEED), 0.15 * abs(c / b)
    return [
        unknown(
            ("c",),
            "Nm",
            c,
            abs(c),
            tolerance=pem.within(0.4),
            essential=True,
            ratio=True,
            sign=int(np.sign(c)),
        ),
        unknown(("a",), "Nm s/rad", a, max(abs(a), slight), tolerance=pem.within(0.5, slight), needs=("c",)),
        unknown(("b",), "1/s", b, b, rates, pem.within(0.5), needs=("c",), ratio=True),
    ]


def _pose(
    config: Config,
    dynamics: list[pem.Unknown],
    record: Record,
    schedule: levels.Schedule,
    settling: float,
    inputs: Mapping[str, Array],
) -> pem.Problem:
    """θ is each mode's τ0, then a gain for each load that moves within the modes, then c, a and b.

    The loads' gains only keep their moves out of the dynamics. Their curves come from the whole record.
    """
    # A single level at a single speed is flat data. It takes a change, or the user's word, to make it a mode.
    essential = len(schedule.names) > 1 or schedule.source == "time ranges"
    level = partial(pem.Unknown, unit="Nm", scale=5000, bounds=(1e-3, 1e12), essential=essential)
    unknowns = [
        level(("modes", x), old=config.modes.get(x, math.nan), test=references.run_in(x))
        for x in schedule.names
    ]
    names = [
        name for name in ("feed_flow", "feed_solids") if name != "feed_flow" or schedule.source != "feed flow"
    ]
    loads = {name: x / np.median(x) - 1 for name, x in load_curves.moving(record, names).items()}
    unknowns += [pem.Unknown(("loads", name), "Nm", 0.0, config.target_torque) for name in loads]
    usable = (schedule.labels != levels.NONE) & record.settled(settling)

    def predict(theta: Array) -> list[Array]:
        tau0 = np.where(schedule.labels == levels.NONE, np.nan, theta[schedule.labels])
        for gain, x in zip(theta[len(schedule.names) : -3], loads.values(), strict=True):
            tau0 += gain * load_curves.through_bowl(record, x, theta[-1])
        return [tau0 + _share(record, inputs[SPEED], *theta[-3:])]

    observed = {"torque": np.where(usable, record.signals["torque"], np.nan)}
    return pem.Problem(record, unknowns + dynamics, observed, predict)


def _first_guess(config: Config, problem: pem.Problem) -> Array:
    """With b fixed the model is linear, so try b on a grid."""
    start = np.append(np.nanmean(problem.observed["torque"]), np.zeros(len(problem.unknowns) - 2))
    linear = np.append(np.ones(len(start), bool), False)
    rates = [config.b, *np.geomspace(0.003, 2, 7) / config.period]
    points = [pem.minimise(problem, np.append(start, b), linear, steps=2) for b in rates]
    return _trusted(problem, pem.minimise(problem, min(points, key=lambda point: point.cost).theta, steps=10))


def _trusted(problem: pem.Problem, point: pem.Point) -> Array:
    """θ, with the old dynamics unless the speed has a clear effect: a wild guess would hide the modes."""
    taus = np.arange(len(point.theta)) < len(point.theta) - 3
    idle = pem.minimise(problem, np.append(point.theta[:-3], [0, 0, point.theta[-1]]), taus, steps=3)
    if point.cost < idle.cost - CLEAR:
        return point.theta
    theta = np.append(point.theta[:-3], problem.old[-3:])
    theta[[unknown.key[0] == "modes" for unknown in problem.unknowns]] += problem.residuals(theta)[0].mean()
    return theta


def _nothing(config: Config, found: identifiability.Findings) -> Fit:
    return Fit([*sorted(found.estimates[-3:]), *references.unseen(config, [])])
