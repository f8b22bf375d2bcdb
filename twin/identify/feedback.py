"""Is a controller moving this input?

In an open loop the output's surprises can't foretell the input's moves; under feedback they do. That alone is
no obstacle, as the prediction-error method works in a closed loop, provided something besides the output
moves the input too, such as a set point. If nothing does, the data holds the controller's law and not the
plant's.
"""

import math
from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from twin.arrays import Array
from twin.identify import pem
from twin.identify.noise import regress
from twin.identify.record import Index, Record, runs

LAGS = 4
FORETOLD = 0.03  # the share of the moves' variance that shows a loop
OWN = 0.005  # the share of the input's variance that must be its own, and lasting, to excite the plant
SPANS = (3, 10, 30)  # samples


class Loop(NamedTuple):
    """Feedback onto an input, in words, and whether nothing else moves that input."""

    text: str
    alone: bool  # the controller is all that moves the input


def loops(problem: pem.Problem, point: pem.Point, inputs: Iterable[str]) -> dict[str, Loop]:
    """Judged on the inputs as the record has them, since a controller's small moves can pass for jitter."""
    outputs, record = zip(problem.observed, point.errors, strict=True), problem.record
    return {
        name: loop
        for (output, errors), name in product(outputs, inputs)
        if (loop := _loop(record, name, output, errors.model.memory.ticks, errors.innovations))
    }


def _loop(record: Record, name: str, output: str, ticks: Index, innovations: Array) -> Loop | None:
    u, y = record.signals[name][ticks], record.signals[output][ticks]
    rows = np.flatnonzero((record.age[ticks] > ticks - np.roll(ticks, LAGS))[LAGS:]) + LAGS
    moves = u[rows] - u[rows - 1]
    if len(rows) < 50 or not np.ptp(moves):
        return None
    surprises = np.column_stack([innovations[rows - lag] for lag in range(1, LAGS)])
    if np.var(_unexplained(moves, surprises)) > (1 - FORETOLD - 30 / len(rows)) * np.var(moves):
        return None
    longest = max(runs(np.append(True, np.diff(rows) > 1)), key=lambda run: run.stop - run.start)
    return Loop(f"the loop is closed: {name} reacts to {output}", _is_pid(u, y - y.mean(), rows[longest]))


def _is_pid(u: Array, y: Array, rows: Index) -> bool:
    """Does a law of y alone, with an integral and a filter, leave nothing of u but a meter's noise?"""
    smoothed = [lfilter([1 / span], [1, 1 / span - 1], y)[rows] for span in SPANS]
    law = np.column_stack([*(y[rows - lag] for lag in range(LAGS)), *smoothed, np.cumsum(y)[rows], rows])
    own = _unexplained(u[rows], law)
    lasting, chance = own[LAGS:] @ own[:-LAGS] / len(rows), 3 * np.var(own) / math.sqrt(len(rows))
    return bool(lasting < OWN * np.var(u[rows]) + chance)


def _unexplained(target: Array, columns: Array) -> Array:
    target, columns = target - target.mean(), columns - columns.mean(axis=0)
    return target - columns @ regress(columns, target)
