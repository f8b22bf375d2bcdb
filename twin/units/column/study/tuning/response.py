"""Simulated steps and ripple, with the offsets and the set point that the certificate leaves out.

The two directions need different inputs to hold the same turbidity, except at one level. Anywhere else each
change of direction is a disturbance, and certified gains can cycle round the set point for ever. Only a
simulation shows by how much. It has no noise, which would act as dither and flatter the loop, and no limits.
"""

import math
from typing import NamedTuple

import numpy as np

from twin.arrays import Array
from twin.units.column.config import Dynamics
from twin.units.column.model import Process, steady_input
from twin.units.column.study.tuning.loop import Column, Gains, Schedule

LONGEST = 200_000  # ticks
RUNAWAY = 1e6  # times the step
QUIET = 1e-4  # of the step: a smaller swing is no ripple


class Step(NamedTuple):
    """A simulated change of the set point."""

    start: float
    target: float
    y: Array  # cut short if it runs away
    u: Array  # from the input at rest


class Quality(NamedTuple):
    """How well a step was followed."""

    overshoot: float  # % of the step
    settling_5: int | None  # ticks until it stays within 5% of the step; None if it never does
    settling_2: int | None
    error: float  # Σ |y - target| / |step|, in ticks
    largest_move: float  # Hz from the input at rest


class Ripple(NamedTuple):
    """The cycle that remains at a steady set point."""

    low: float  # y - target
    high: float
    period: float | None  # ticks; None unless it cycles


def duration(column: Column, schedule: Schedule) -> int:
    """Ticks enough for a step to settle. The loop must be stable in each direction."""

    def slowest(model: Dynamics, gains: Gains) -> float:
        damping = abs(
            1 - model.a + model.b * gains.kp
        )  # without its delay, the loop is s² + damping s + b ki
        return damping / (model.b * gains.ki) + 2 / max(damping, 1e-9) + model.delay

    return round(np.clip(15 * max(map(slowest, column, schedule)), 200, LONGEST))


def step(column: Column, schedule: Schedule, start: float, target: float, ticks: int) -> Step:
    """From rest in the direction opposite to the input's first move, which is the harder case."""
    rested_rising = (target - start) * column.rising.b < 0
    u = rest = steady_input(column.rising if rested_rising else column.falling, start)
    process, previous = Process(*column, start, rest, rested_rising), 0.0
    outputs: list[float] = []
    inputs, limit = [], RUNAWAY * abs(target - start)
    while len(outputs) < ticks and abs(error := target - process.y) < limit:
        kp, ki = schedule.rising if process.is_rising else schedule.falling
        u += kp * (error - previous) + ki * previous
        previous = error
        outputs.append(process.y)
        inputs.append(u)
        process.step(u)
    return Step(start, target, np.array(outputs), np.array(inputs) - rest)


def quality(response: Step) -> Quality:
    """Overshoot, settling and effort."""
    excess = (response.y - response.target) / (response.target - response.start)

    def settling(band: float) -> int | None:
        ticks = int(np.flatnonzero(np.abs(excess) > band)[-1]) + 1
        return ticks if ticks < 0.75 * len(excess) else None  # a late entry is only a pause in a cycle

    overshoot, error = 100 * max(float(excess.max()), 0.0), float(np.abs(excess).sum())
    return Quality(overshoot, settling(0.05), settling(0.02), error, float(np.abs(response.u).max()))


def ripple(response: Step) -> Ripple:
    """What is left in the last quarter of a long run."""
    error = response.y[3 * len(response.y) // 4 :] - response.target
    low, high = float(error.min()), float(error.max())
    above = error > (low + high) / 2
    rises = np.flatnonzero(above[1:] & ~above[:-1])
    cycles = len(rises) > 1 and high - low > QUIET * abs(response.target - response.start)
    return Ripple(low, high, float(np.diff(rises).mean()) if cycles else None)


def neutral_level(column: Column) -> float | None:
    """The one turbidity at which both directions need the same input, if there is just one."""
    gap_at_0, gap_at_1 = (steady_input(column.rising, y) - steady_input(column.falling, y) for y in (0, 1))
    return None if math.isclose(gap_at_0, gap_at_1, abs_tol=1e-12) else gap_at_0 / (gap_at_0 - gap_at_1)
