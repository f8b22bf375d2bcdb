"""The easy quadratic programs, solved in less time than it takes to call a solver.

With H = L Lᵀ and u = Lᵀ z + L⁻¹ f, the least of ½ zᵀ H z + fᵀ z is at the allowed u nearest to the origin.
Start there, and move onto the constraint that is most violated, staying on those that were met before. If
none is violated in the end, and no multiplier is negative, the conditions of Karush, Kuhn and Tucker prove
the point optimal. Otherwise some constraint should have been let go again, and that is left to the solver.
"""

from typing import NamedTuple

import numpy as np

from twin.core.compiled import Array, kernel
from twin.core.kalman import dot

TOLERANCE = 1e-8  # in each constraint's own unit
DEPENDENT = 1e-10  # a row with less than this share of its square outside the others' span adds nothing


class Whitened(NamedTuple):
    """For n variables and m constraints."""

    rows: Array  # (n + m, n): from u - L⁻¹ f to z, and then to each constraint's value
    lengths: Array  # (n + m,) of the rows


def whiten(H: Array, constraints: Array) -> Whitened:
    """The bounds on z come first, as in DAQP."""
    rows = np.vstack([np.eye(len(H)), constraints]) @ np.linalg.inv(np.linalg.cholesky(H)).T
    return Whitened(np.ascontiguousarray(rows), np.linalg.norm(rows, axis=1))


@kernel
def solve(rows: Array, lengths: Array, f: Array, lower: Array, upper: Array, z: Array) -> bool:
    """Write the optimum into `z`, or return False."""
    n = len(f)
    w = np.zeros(n)  # u - L⁻¹ f
    for i in range(n):
        for j in range(n):
            w[j] -= rows[i, j] * f[i]
    basis, triangle = np.empty((n, n)), np.empty((n, n))  # the QR factors of the rows that have been met
    steps = np.empty(n)  # u in that basis
    for met in range(n + 1):
        worst, distance = _most_violated(rows, lengths, lower, upper, w)
        if worst < 0:
            for i in range(n):
                z[i] = dot(rows[i], w)
            return _pushes_outward(triangle, steps, met)
        if met == n:
            break
        for j in range(n):
            basis[met, j] = np.sign(distance) * rows[worst, j] / lengths[worst]
        length = _orthogonalise(basis, triangle, met)
        if not length * length > DEPENDENT:
            break
        steps[met] = abs(distance) / length
        for j in range(n):
            w[j] += steps[met] * basis[met, j]
    return False


@kernel
def _most_violated(rows: Array, lengths: Array, lower: Array, upper: Array, w: Array) -> tuple[int, float]:
    """Its row, or -1, and how far along that row its bound lies."""
    worst, distance = -1, 0.0
    for i in range(len(rows)):
        value = 0.0
        for j in range(len(w)):
            value += rows[i, j] * w[j]
        lacking = lower[i] - value if value < lower[i] else min(upper[i] - value, 0.0)
        if abs(lacking) > max(TOLERANCE, abs(distance) * lengths[i]):
            worst, distance = i, lacking / lengths[i]
    return worst, distance


@kernel
def _orthogonalise(basis: Array, triangle: Array, new: int) -> float:
    """A step of Gram and Schmidt's. Returns the length of what was new."""
    row = basis[new]
    for k in range(new):
        triangle[k, new] = dot(basis[k], row)
        for j in range(len(row)):
            row[j] -= triangle[k, new] * basis[k, j]
    length = triangle[new, new] = np.sqrt(dot(row, row))
    for j in range(len(row)):
        row[j] /= length
    return length


@kernel
def _pushes_outward(triangle: Array, steps: Array, met: int) -> bool:
    """Is no multiplier negative? They take the place of `steps`, by back substitution."""
    for k in range(met - 1, -1, -1):
        for later in range(k + 1, met):
            steps[k] -= triangle[k, later] * steps[later]
        steps[k] /= triangle[k, k]
        if not steps[k] >= 0:
            return False
    return True
