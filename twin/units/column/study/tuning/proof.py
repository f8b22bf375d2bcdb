"""The check that turns a solver's answer into a certificate.

A solver's status proves nothing: on a badly scaled problem it reports "optimal" for loops that are unstable.
So the matrices that it returns are checked here by their eigenvalues, in the plant's own coordinates, with
none of the solver's auxiliary unknowns and none of the code that posed its problem.

The knots 0 = k₀ < k₁ < … cut the past into segments of length h. With η[l] = z[l+1] - z[l], the functional is

    V = gᵀ P g + Σ_segments Σ_{j in segment} ( z[k-j]ᵀ S2 z[k-j] + Σ_{l=k-j}^{k-1} η[l]ᵀ S1 η[l] )

where g is z, followed in Wirtinger's form by each segment's mean of z. If `near` and `far` are z at a
segment's ends, then in any mode, exactly,

    ΔV = Δ(gᵀ P g) + Σ_segments ( h ηᵀ S1 η + nearᵀ S2 near - farᵀ S2 far - Σ_{segment} η[l]ᵀ S1 η[l] )

The last sum is at least (near - far)ᵀ S1 (near - far) / h, by Jensen's inequality, which is also the best
that Moon's bound can do. Wirtinger's inequality adds a term for the segment's curvature. If what remains is
below -zᵀ Q z in every mode, then V falls at every tick, however the modes follow each other, and Σ zᵀ Q z ≤
V[0].
"""

from typing import NamedTuple

import numpy as np

from twin.arrays import Array
from twin.units.column.study.tuning.loop import Loop, Mode

LEAST_EIGENVALUE = 1e-12  # of a matrix rescaled to a unit diagonal


class Functional(NamedTuple):
    """The matrices of a Lyapunov-Krasovskii functional, in the plant's coordinates."""

    P: Array
    S1: list[Array]  # one for each segment
    S2: list[Array]


def proves(functional: Functional, loop: Loop, Q: Array) -> bool:
    """Is the functional positive, and does it fall by at least z'Qz in every mode?"""
    falls = [-greatest_change(functional, loop, mode, Q) for mode in loop.modes]
    return all(map(is_positive, [functional.P, *functional.S1, *functional.S2, *falls]))


def cost_bound(functional: Functional, loop: Loop) -> float:
    """The trace of the matrix that gives V[0] for a constant history."""
    size = len(loop.scaling)
    spread = np.tile(np.eye(size), (len(functional.P) // size, 1))
    tails = sum(h * np.trace(S2) for h, S2 in zip(loop.lengths, functional.S2, strict=True))
    return float(np.trace(spread.T @ functional.P @ spread) + tails)


def greatest_change(functional: Functional, loop: Loop, mode: Mode, Q: Array) -> Array:
    """A bound on ΔV + zᵀ Q z, as a quadratic form in z at each knot and, if V has means, in those."""
    size, knots = len(loop.scaling), loop.knots
    count = len(knots) + len(functional.P) // size - 1
    blocks = np.split(np.eye(count * size), count)
    z, means = blocks[0], blocks[len(knots) :]
    step = mode.now @ z + mode.then @ blocks[knots.index(mode.lag)]

    change, g, dg = z.T @ Q @ z, [z], [step]
    for i, (h, S1, S2) in enumerate(zip(loop.lengths, functional.S1, functional.S2, strict=True)):
        near, far = blocks[i], blocks[i + 1]
        change += h * step.T @ S1 @ step + near.T @ S2 @ near - far.T @ S2 @ far
        change -= (near - far).T @ S1 @ (near - far) / h
        if means:
            bend = near + far - 2 * (near + h * means[i]) / (h + 1)
            change -= 3 * (h + 1) / max(h - 1, 1) / h * bend.T @ S1 @ bend  # bend is zero if h is 1
            g.append(means[i])
            dg.append((near - far) / h)
    G, dG, P = np.vstack(g), np.vstack(dg), functional.P
    return change + G.T @ P @ dG + dG.T @ P @ G + dG.T @ P @ dG


def is_positive(matrix: Array) -> bool:
    """Positive definite beyond rounding, whatever the scale of each row."""
    diagonal = np.diag(matrix)
    if not (np.isfinite(matrix).all() and (diagonal > 0).all()):
        return False
    root = np.sqrt(diagonal)
    unit = (matrix + matrix.T) / 2 / np.outer(root, root)
    return bool(np.linalg.eigvalsh(unit)[0] > LEAST_EIGENVALUE)
