"""Which parameters should keep their old values?

One whose interval is too wide to be of use is put back to its old value, and the rest are fitted again, since
knowing it may settle them. The one listed last goes first, so a kind lists its unknowns from the most needed
to the least.

If that makes the fit clearly worse, the data has refuted the old value. A rough value is then better than a
wrong one, which would also bend every other parameter to make up for it. So the parameter stays free. The
exception is a gain that can't be told from zero: a noisy meter on a still input refutes any other gain.
"""

import math
from typing import NamedTuple

import numpy as np

from twin.arrays import Array
from twin.identify import pem
from twin.identify.record import Mask

# Rises of the cost that refute an old value. The first, three standard errors, holds for a value outside
# its interval. The second holds anyway, as the interval is a poor guide far from the optimum.
REFUTES, CLASH = 9.0, 50.0
VISIBLE = 1.5  # half widths from zero: about three standard errors


class Choice(NamedTuple):
    """The parameters that stay free, and their fit."""

    point: pem.Point
    free: Mask
    widths: Array  # of the free parameters, given the others


def eliminate(problem: pem.Problem, point: pem.Point, free: Mask) -> Choice:
    """`point` is the best fit of the `free` parameters."""
    unknowns, choice, refuted = problem.unknowns, _choice(problem, point, free), set[int]()
    while weak := [
        j for j in np.flatnonzero(choice.free).tolist() if j not in refuted and _weak(unknowns[j], choice, j)
    ]:
        (theta, cost, _), free, widths = choice
        distances = np.abs(theta - problem.old) / widths
        presumed = [j for j in weak if unknowns[j].presumed]
        j = min(presumed, key=distances.item) if presumed else weak[-1]
        fewer = free & [unknowns[j].key not in (other.key, other.needs) for other in unknowns]
        trial = pem.minimise(problem, np.where(fewer, theta, problem.old), fewer)
        unseen = unknowns[j].essential and abs(theta[j]) < VISIBLE * widths[j]
        if trial.cost < (math.inf if unseen else cost + (REFUTES if distances[j] > 1 else CLASH)):
            choice = _choice(problem, trial, fewer)
        else:
            refuted.add(j)
    return choice


def _choice(problem: pem.Problem, point: pem.Point, free: Mask) -> Choice:
    return Choice(point, free, pem.half_widths(pem.curvature(problem, point, free), free))


def _weak(unknown: pem.Unknown, choice: Choice, j: int) -> bool:
    return unknown.presumed or not choice.widths[j] <= unknown.tolerance(choice.point.theta[j])
