"""What whole batches add to a step test: refills to leave out, and the curvature.

1. Cleaning that no `running` condition has cut out is cut out, which parts the batches.
2. A rough curved model is fitted with a loss that shrugs off starts and shots.
3. The twin's own rule finds the refills against that model, and they are left out.
4. The model is curved if that clearly beats a straight one on what remains.

A curved model is fitted by its simulation error. A bowl slows down as its gains grow, which the model
doesn't, and a noise model would trade the steady gains for those quick details. Each batch has a level of its
own, so that the differences between batches don't bend the curve.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from msgspec import structs
from scipy.optimize import least_squares

from twin.arrays import Array
from twin.identify import identifiability, pem, validation
from twin.identify.record import Mask, Record, Request, runs
from twin.spec.quantities import MINUTE
from twin.units.separator import model
from twin.units.separator.config import Config, GreyBox
from twin.units.separator.estimator import Estimator
from twin.units.separator.model_fit import ALLOWED
from twin.units.separator.refill import watery
from twin.units.separator.study import greybox, step_tests
from twin.units.separator.study.greybox import LINEAR, OUTPUT, USUAL_CURVATURE, Parameters

OWN_LEVEL = 0.9  # of a batch's offset; the rest ties the batches to one level
CLEARLY = 0.8  # a curved model's error, as a share of a straight one's
MATTERS = 0.00003  # and the kg/dm3 by which it must be less
MOST_LEFT_OUT = 0.6  # of a record
SHORTEST_CLEANING = 3 * MINUTE
STEP, LEAST_STEPS = 0.15, 5  # of a flow's range within `QUICK`; and as many as a step test has
MOST_SAMPLES = 6000  # of a rough fit


class Survey(NamedTuple):
    """The record without its refills, and a curved θ to start from if the density needs one."""

    record: Record
    curved: Array | None
    notes: list[str]
    tests: dict[str, str]  # the step test to ask for, by input

    def unknowns(self, config: Config, inputs: Mapping[str, Array], curved: bool) -> list[pem.Unknown]:
        """The lag of a flow that only creeps would take up any other error of the model, so it is kept."""
        creeping = [name for name in config.SETPOINTS if _creeps(self.record, name)]
        return [
            x._replace(ruled_out=f"{x.through} only creeps, as under a controller")
            if x.needs and x.through in creeping
            else x
            for x in greybox.unknowns(config, inputs, curved, self.tests)
        ]


def survey(config: Config, record: Record) -> Survey:
    """The four steps above."""
    notes = []
    if 0 < (cleaning := _cleaning(config, record)).mean() < MOST_LEFT_OUT:
        notes.append(f"Left out as cleaning, with water in the bowl: {cleaning.mean():.0%} of the ticks.")
        record = record.where(~cleaning)
    inputs = greybox.logged(config, record)
    old = np.array([unknown.old for unknown in greybox.unknowns(config, inputs, curved=True)])
    usual = np.append(old[:LINEAR], [USUAL_CURVATURE, -USUAL_CURVATURE, 0])
    guess = np.append(greybox.first_guess(config, record), np.zeros(3))
    starts = guess, old if old[LINEAR:].any() else usual
    theta = min((_rough(config, record, start) for start in starts), key=lambda found: found.error).theta

    refilling = _refills(_described(config, record, theta), record)
    if refilling.mean() > MOST_LEFT_OUT:  # no bowl refills for so long: it is the rough model that is wrong
        refilling[:] = False
    if refilling.any():
        notes.append(f"Left out as starts or shots: {refilling.mean():.0%} of the ticks.")
        density = np.where(refilling, np.nan, record.signals[OUTPUT])
        record = replace(record, signals={**record.signals, OUTPUT: density})

    curved = _rough(config, record, theta)
    straight = min(_rough(config, record, start[:LINEAR]).error for start in (guess, curved.theta))
    is_curved = curved.error < min(CLEARLY * straight, straight - MATTERS) or old[LINEAR:].any()
    tests = step_tests.wanted(config, record, Parameters.of(curved.theta).lags)
    return Survey(record, curved.theta if is_curved else None, notes, tests)


def identify(config: Config, survey: Survey, start: Array, request: Request) -> identifiability.Findings:
    """Fit the curved model. It is checked with a noise model, so that the ripple isn't held against it."""
    inputs = greybox.logged(config, survey.record)
    problem = _pose(config, survey, inputs)
    found = identifiability.identify(problem, start, inputs, request, "grey box")
    if not found.checks:
        return found
    free = np.array([estimate.verdict == "fitted" for estimate in found.estimates])
    trained = pem.minimise(validation.without_held_out(problem), found.theta, free).theta
    checks = validation.validate(replace(problem, coloured=True), trained, free & False, inputs, "grey box")
    return found._replace(checks=checks)


def _pose(config: Config, survey: Survey, inputs: Mapping[str, Array]) -> pem.Problem:
    """The held-out ticks have no say in a batch's level, unless the whole batch is held out."""
    record = survey.record
    y, held = record.signals[OUTPUT], validation.held_out(record)
    told = np.isfinite(y) & ~held
    for batch in record.segments:
        if not told[batch].any():
            told[batch] = np.isfinite(y[batch])

    def predict(theta: Array) -> list[Array]:
        density = greybox.density(config, record, inputs, theta)
        return [density + _own_levels(record, y - density, told)]

    unknowns = survey.unknowns(config, inputs, True)
    return pem.Problem(record, unknowns, {OUTPUT: y}, predict, coloured=False)


class _Rough(NamedTuple):
    theta: Array
    error: float  # kg/dm3: the typical size of the errors that last


def _rough(config: Config, record: Record, start: Array) -> _Rough:
    """A robust fit to the means of short blocks, which are free of the ripple."""
    inputs, y = greybox.logged(config, record), record.signals[OUTPUT]
    unknowns = greybox.unknowns(config, inputs, len(start) > LINEAR)
    low, high, scale = np.transpose([(*unknown.bounds, unknown.scale) for unknown in unknowns])
    ticks = np.flatnonzero(np.isfinite(y))
    size = max(round(8 / record.period), 1 + len(ticks) // MOST_SAMPLES)
    blocks = ticks[: len(ticks) // size * size].reshape(-1, size)
    batches = np.split(
        np.arange(len(blocks)), np.flatnonzero(np.diff(np.cumsum(record.starts)[blocks[:, 0]])) + 1
    )

    free = np.array([not unknown.ruled_out for unknown in unknowns])
    start = np.where(
        free, np.clip(start, low, high), np.clip([unknown.old for unknown in unknowns], low, high)
    )

    def errors(moved: Array) -> Array:
        theta = np.where(free, moved, start)
        left = (y - greybox.density(config, record, inputs, theta))[blocks].mean(axis=1)
        for batch in batches:
            left[batch] -= OWN_LEVEL * np.median(left[batch])
        return np.append(left, 1e-5 * (moved - start) / scale)  # what the record can't show stays put

    found = least_squares(
        errors,
        start,
        bounds=(low, high),
        x_scale=scale,
        loss="cauchy",
        f_scale=ALLOWED,
        ftol=3e-3,
        max_nfev=25,
    )
    return _Rough(found.x, float(np.sqrt(2 * found.cost / len(blocks))))


def _own_levels(record: Record, errors: Array, told: Mask) -> Array:
    batch = np.cumsum(record.starts) - 1
    totals, counts = (np.bincount(batch, np.where(told, x, 0.0)) for x in (errors, 1.0))
    return OWN_LEVEL * (totals / np.maximum(counts, 1))[batch]


def _described(config: Config, record: Record, theta: Array) -> Config:
    """The description with this θ, on the level that the density held most of the time."""
    level, responses, curvature, exponent = Parameters.of(theta)
    inputs = greybox.logged(config, record)
    level += float(np.nanmedian(record.signals[OUTPUT] - greybox.density(config, record, inputs, theta)))
    point = structs.replace(config.operating_point, heavy_density=level)
    keys = {"curvature": curvature, "operating_point": point, "feed_exponent": exponent}
    return structs.replace(config, model=GreyBox(**responses), armax=None, **keys)


def _creeps(record: Record, name: str) -> bool:
    """Is there no step test, and does this flow move without steps of its own, outside the refills?"""
    if record.test or not np.ptp(flow := record.signals[name]):
        return False
    ticks = np.flatnonzero(np.isfinite(record.signals[OUTPUT]))
    size = max(round(greybox.QUICK / record.period), 1)
    later = ticks[record.age[ticks] >= size]
    later = later[np.isin(later - size, ticks)] if len(ticks) > len(record) / 2 else later
    jumps = np.abs(flow[later] - flow[later - size]) > STEP * np.ptp(flow)
    return bool(np.sum(jumps[1:] & ~jumps[:-1]) < LEAST_STEPS)


def _cleaning(config: Config, record: Record) -> Mask:
    """The long stretches in which the heavy phase is water."""
    density = record.signals[OUTPUT]
    latest = np.maximum.accumulate(np.arange(len(density)) * np.isfinite(density))
    found = density[latest] < watery(config)
    for run in runs(np.append(True, found[1:] != found[:-1])):
        found[run] &= (run.stop - run.start) * record.period >= SHORTEST_CLEANING
    return found


def _refills(config: Config, record: Record) -> Mask:
    """The ticks of each refill, with its aftermath and the few before the meter showed it."""
    estimator, found = Estimator(config, model.build(config)), np.zeros(len(record), bool)
    inputs = greybox.loaded(config, greybox.logged(config, record), config.feed_exponent)
    table, early = np.column_stack([record.signals[OUTPUT], *inputs.values()]), round(5 / record.period)
    for part in record.segments:
        estimator.restart(table[part.start, 1:], 0.0)
        for tick, row in enumerate(table[part].tolist(), part.start):
            estimator.step(*row)
            refill = estimator.refill
            if refill.aftermath or (refill.filling and refill.lasted > record.period):  # a spike is neither
                found[max(tick - early - 2, part.start) : tick + 1] = True
    return found
