"""Fit the column: a, b, c and the delay of each direction.

Given the direction on every tick, the model is one recursion, and the search treats the delays as real
numbers until the end. The catch is the direction, which follows the sign of the input's last change, and so
is lost in the slightest noise on the pumps' meters. Several readings of the input are therefore tried, and
the turbidity picks the one that explains it best.

A direction's b and c come apart only if it is seen at two levels of the input. So a test that goes up and
down between the same two levels is not enough: it takes a staircase.

The input weighs the feed pump against the discharge pump. That weight and the dynamics each need the other,
so a rough response gives a first weight, and the fitted dynamics then check it.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from twin.core.compiled import Array, kernel
from twin.identify import acceptance, feedback, identifiability, lags, pem, steps, wander
from twin.identify.record import Index, Mask, Record, Request, ages
from twin.identify.result import Estimate, Fit, changes_of
from twin.spec import schema
from twin.spec.quantities import spoken
from twin.units.column.config import PAPER, Config, Dynamics
from twin.units.column.direction import Direction
from twin.units.column.model import TIE
from twin.units.column.study import gains, pumps, sizing
from twin.units.column.study.guess import first_guess
from twin.units.column.study.healthy import offsets

OPTIONS = ()
INPUT = "feed_pump - discharge_pump"
TRIAL_TICKS = 100_000  # a trial start gets as many steps as this is records
RESTLESS = 0.2  # turns per tick
BLEND = 0.02  # of the errors' variance: what a restless reading gains by mixing two lags into one response
SLOWEST = 1 - 1e-6
FITTED, UNFITTED = 1.2, 4.0  # factors by which the gain of such a model may be off


class Reading(NamedTuple):
    """One account of what the input did."""

    u: Array
    turns: Array  # its sign sets the direction, and zero keeps it
    note: str = ""


def fit(config: Config, record: Record, request: Request) -> Fit:
    """The model, and then the offset's reference and wander from the healthy running."""
    record, found = _on_best_part(config, record, request)
    new = acceptance.applied(config, found.changes)
    changes, notes = dict(found.changes), list(found.notes)
    request.progress("measuring the wander")
    usual = wander.measure(offsets(new, record.healthy), record.period) if record.healthy else None
    if (
        usual
        and usual.hours is not None
        and not identifiability.unfit({"": record.healthy.signals["turbidity"]})
    ):
        changes |= {"offset_reference": float(f"{usual.reference:.4g}")} | wander.changes(
            config, {"offset": usual}
        )
    if usual and usual.missing:
        notes.append(usual.missing)
    if _has_dynamics(found):
        suited, note = gains.for_new_model(new)
        changes, notes = changes | suited, [*notes, note]
    return replace(found, changes=changes, notes=notes)


def converted(config: Config) -> dict[str, Any]:
    """The keys that are per tick of `fitted.period`, for the present period."""
    ticks = config.period / (config.fitted.period or config.period)
    changes: dict[str, Any] = {name: schema.to_data(getattr(config, name).resampled(ticks)) for name in PAPER}
    for key, power in (("ki", 1), ("ki_falling", 1), ("process_sd", 0.5), ("offset_walk", 0.5)):
        if (value := getattr(config, key)) is not None:
            changes[key] = float(f"{value * ticks**power:.4g}")
    return changes


def _on_best_part(config: Config, record: Record, request: Request) -> tuple[Record, Fit]:
    """The record with its step test marked, and the model.

    A test is known by the turbidity's answer to it, which steps of the feed or a long lag can hide. So if
    none was found, any even steps of the pump are tried as one all the same, and the validation decides.
    """
    if not record.test and (stepped := sizing.evenly_stepped(record)).any():
        marked = replace(record, parts=(stepped, ~stepped))
        if _has_dynamics(found := _model(config, marked, request)):
            note = (
                f"Used {spoken(len(marked.test) * record.period)} as a step test after all: the turbidity "
                "does answer those steps, once the feed and the column's lag are allowed for."
            )
            return marked, replace(found, notes=[note, *found.notes])
    return record, _model(config, record, request)


def _has_dynamics(found: Fit) -> bool:
    return any(x.key[0] in PAPER and x.verdict in ("fitted", "confirmed") for x in found.estimates)


def _model(config: Config, record: Record, request: Request) -> Fit:
    """The dynamics from the step test, and the feed's weight and lag from the whole record."""
    rough = sizing.tested(config, record)

    def dynamics(feed: list[Estimate]) -> Fit:
        keys = pumps.changes(config, record, feed)
        start = acceptance.applied(config, keys)
        found = acceptance.sifted(start, record, _dynamics(start, record, request, rough))
        # The dynamics have now been judged. If they were refuted, that must not cost the other keys later.
        checks = [check._replace(covers=("turbidity_sd",)) for check in found.checks]
        return replace(found, changes=keys | dict(found.changes), checks=checks)

    def weigh(response: lags.Guess, doubt: float) -> list[Estimate]:
        return pumps.estimates(config, record, response, doubt, sizing.feed_test(config, record, response))

    one_pump = any(config.constant(pump) is not None for pump in ("feed_pump", "discharge_pump"))
    if one_pump or identifiability.unfit({"": record.signals["turbidity"]}):
        return dynamics([])
    request.progress("comparing the feed pump with the discharge pump")
    first = weigh(rough or sizing.modelled(config), 1.0)
    found = dynamics(first)
    new = acceptance.applied(config, found.changes)
    feed = weigh(sizing.modelled(new), UNFITTED if set(new.sources.values()) == {"paper"} else FITTED)
    if pumps.changes(config, record, feed) != pumps.changes(config, record, first):
        found = dynamics(feed)
    notes = [*found.notes, pumps.meaning(new, feed[0])] if "feed_weight" in found.changes else found.notes
    return replace(found, estimates=[*found.estimates, *feed], notes=notes)


def _dynamics(config: Config, whole: Record, request: Request, rough: lags.Guess | None) -> Fit:
    record = whole.experiment
    y, u = record.signals["turbidity"], pumps.net_input(config, record)
    record = replace(record, signals={**record.signals, INPUT: u})
    unknowns = _unknowns(config, sizing.discharge_test(config, whole, rough))
    reason = identifiability.unfit({"turbidity": y})
    request.progress("reading the input's steps")
    readings = (
        []
        if reason
        else [x for x in _readings(config, record, u) if not identifiability.unfit({"": _seen(record, x, y)})]
    )
    if not readings:
        return Fit(_ordered(identifiability.nothing(unknowns, reason or f"{INPUT} never moves").estimates))
    reading, start = _likeliest(record, unknowns, readings)
    if seen := sizing.agreed(config, record, start):
        unknowns = _unknowns(config, sizing.discharge_test(config, whole, seen))
    problem = _pose(record, unknowns, reading, _seen(record, reading, y))
    loop = feedback.loops(problem, pem.evaluate(problem, start), [INPUT]).get(INPUT)
    if loop and _is_restless(record, readings[0]):
        reason = f"{loop.text}, and turns so often that the record shows only a blend of the two directions"
        return Fit(_ordered(identifiability.nothing(unknowns, reason).estimates))
    found = identifiability.identify(problem, start, {INPUT: reading.u}, request, "two-direction model")
    if not found.residuals:
        return Fit(_ordered(found.estimates))

    # Put the model on the level that the column held most of the time, whatever upsets the record has.
    level, estimates = float(np.median(found.residuals[0])), found.estimates
    for c in (0, 4):
        estimates[c] = estimates[c].shifted((1 - found.theta[c + 1]) * level)
    noise = identifiability.noise_floor(
        ("turbidity_sd",), "", config.turbidity_sd, found, 1e-3 * float(np.nanstd(y))
    )
    estimates = [*_ordered(estimates), noise]
    changes = changes_of(config, estimates) | {"offset_reference": 0.0}
    return Fit(
        estimates, changes, found.checks, notes=[*filter(None, [reading.note]), *found.notes], record=record
    )


def _unknowns(config: Config, test: str) -> list[pem.Unknown]:
    """c, a, delay and b of the rising direction, then of the falling one."""
    unknown, delays = partial(pem.Unknown, test=test, through=INPUT), (0, 10_000)

    def of(name: str, old: Dynamics) -> list[pem.Unknown]:
        gain, reach = (name, "b"), max(old.delay, 10)
        sign = 1 if old.b > 0 else -1  # more overflow is more turbid, unless the plant file says otherwise
        return [
            unknown((name, "c"), "", old.c, abs(old.c) or 0.01),
            unknown((name, "a"), "", old.a, 1 - old.a, (1e-6, SLOWEST), lambda a: (1 - a) / 2),
            unknown(
                (name, "delay"),
                "ticks",
                old.delay,
                reach,
                delays,
                pem.within(0.5, 10),
                whole=True,
                needs=gain,
            ),
            unknown(gain, "per Hz", old.b, abs(old.b), tolerance=pem.within(0.5), essential=True, sign=sign),
        ]

    return of("rising", config.rising) + of("falling", config.falling)


def _ordered(estimates: list[Estimate]) -> list[Estimate]:
    return sorted(estimates, key=lambda x: (x.key[0] != "rising", x.key[1]))


def _readings(config: Config, record: Record, u: Array) -> Iterator[Reading]:
    """As logged; as clean steps; with real jitter on clean steps; and as the running twin would read it."""
    yield Reading(u, record.changes(u))
    if (clean := steps.redrawn(record, u)) is u:
        return
    yield Reading(clean, record.changes(clean), steps.jitter_note(INPUT, u - clean))
    yield Reading(u, record.changes(clean))
    direction, rising = Direction(config.input_sd), []
    for value, start in zip(u.tolist(), record.starts.tolist(), strict=True):
        if start:
            direction.restart(value, True)
        direction.step(value)
        rising.append(direction.rising)
    yield Reading(u, record.changes(np.array(rising, float)))


def _directions(record: Record, reading: Reading) -> Array:
    """+1 while rising, -1 while falling, and 0 until the segment's first move."""
    moved = np.abs(reading.turns) > TIE
    return (np.sign(reading.turns) * moved)[np.arange(len(record)) - ages(moved | record.starts)]


def _is_restless(record: Record, reading: Reading) -> bool:
    return bool(np.mean(record.changes(_directions(record, reading)) != 0) > RESTLESS)


def _seen(record: Record, reading: Reading, y: Array) -> Array:
    """The samples whose direction is known."""
    return np.where(_directions(record, reading) != 0, y, np.nan)


def _likeliest(record: Record, unknowns: list[pem.Unknown], readings: list[Reading]) -> tuple[Reading, Array]:
    """Give each reading a few steps of the search, on the samples that all of them can speak for.

    The best one then gets other starts: the old file, and each direction's guess in the other's place,
    since a direction that flips on most ticks makes the two hard to tell apart.
    """
    y, few = record.signals["turbidity"], int(np.clip(TRIAL_TICKS // len(record), 2, 20))
    for reading in readings:
        y = y if identifiability.unfit({"": (fewer := _seen(record, reading, y))}) else fewer
    problems = [_pose(record, unknowns, reading, y) for reading in readings]
    guesses = [first_guess(record, y, reading.u, _directions(record, reading)) for reading in readings]
    points = [pem.minimise(*start, steps=few) for start in zip(problems, guesses, strict=True)]
    handicaps = [BLEND * np.isfinite(y).sum() * _is_restless(record, reading) for reading in readings]
    best = min(range(len(points)), key=lambda i: points[i].cost + handicaps[i])
    rising, falling = guesses[best].reshape(2, 4)
    starts = [problems[best].old, *map(np.concatenate, ([falling, rising], [rising] * 2, [falling] * 2))]
    rivals = [pem.minimise(problems[best], start, steps=few) for start in starts]
    return readings[best], min(points[best], *rivals, key=lambda point: point.cost).theta


@kernel
def _simulate(theta: Array, u: Array, directions: Array, age: Index, y: Array, fading: Array) -> None:
    """The response from a turbidity of zero at each segment's first move, and how such a start fades."""
    level, left = 0.0, 1.0
    for k in range(len(u)):
        if directions[k] == 0:
            level, left = 0.0, 1.0
        y[k], fading[k] = level, left
        i = 0 if directions[k] > 0 else 4
        whole = int(theta[i + 2])
        newer, older = u[k - min(whole, age[k])], u[k - min(whole + 1, age[k])]
        if directions[k] != 0:
            delayed = newer + (theta[i + 2] - whole) * (older - newer)
            level = theta[i + 1] * level + theta[i + 3] * delayed + theta[i]
            left = theta[i + 1] * left if left > 1e-30 else 0.0


def _pose(record: Record, unknowns: list[pem.Unknown], reading: Reading, y: Array) -> pem.Problem:
    directions, firsts = _directions(record, reading), np.flatnonzero(record.starts)
    sampled: Mask = np.isfinite(y)
    known, lengths = np.nan_to_num(y), np.diff(firsts, append=len(y))

    def predict(theta: Array) -> list[Array]:
        """Each segment's first turbidity is unknown, but it enters linearly, so it is solved for here."""
        response, fading = np.empty(len(y)), np.empty(len(y))
        _simulate(theta, reading.u, directions, record.age, response, fading)
        weights = fading * sampled
        initial = np.add.reduceat(weights * (known - response), firsts) / (
            np.add.reduceat(weights * fading, firsts) + 1e-100
        )
        return [response + np.repeat(initial, lengths) * fading]

    return pem.Problem(record, unknowns, {"turbidity": y}, predict, recentred=True)
