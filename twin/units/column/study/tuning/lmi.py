"""The search for a functional that `proof` will accept, as linear matrix inequalities.

Each mode gives one inequality, a quadratic form in z, its change over each segment, and the step η. The
mode's equation for η enters through free multipliers (Fridman's descriptor method). That keeps the inequality
affine in the mode's matrices, so cvxpy compiles it once, and a new pair of gains is only a new parameter.

The forms differ in how they bound each segment's -Σ η[l]ᵀ S1 η[l]:

    moon        h vᵀ W v + 2 vᵀ M (near - far), for any [W M; Mᵀ S1] ≥ 0. The paper's method.
    wirtinger   the summation inequality that also weighs the segment's mean. It certifies more gains.

The margins here are tiny unless everything is of order one. So the state is rescaled, S2 is divided by h, W
by h² and M by h, and each inequality is multiplied by the longest lag.
"""

import warnings
from typing import Any, Literal, NamedTuple

import cvxpy as cp
import numpy as np

from twin.arrays import Array
from twin.units.column.study.tuning.frozen import is_stable
from twin.units.column.study.tuning.loop import Column, Loop, Schedule, close_loop, cost_matrix
from twin.units.column.study.tuning.proof import Functional, cost_bound, proves

Form = Literal["moon", "wirtinger"]
FORMS: tuple[Form, ...] = ("moon", "wirtinger")
# By how much the inequalities must hold while the cost is minimised. A wider margin loosens the bound,
# so it is tried only if the solver's inaccuracy ate up the narrower one.
COST_MARGINS = (1e-5, 1e-3, 1e-1)
SETTINGS = {"max_threads": 1, "input_sparse_dropzeros": True}  # Clarabel's


class Program(NamedTuple):
    """A compiled problem. It suits every loop with the same lags and number of modes."""

    problem: Any
    modes: list[tuple[Any, Any]]  # parameters: each mode's `now` and `then`
    Q: Any  # parameter
    metric: Any  # parameter: turns a trace in the solver's coordinates into one in the plant's
    margin: Any  # parameter, for a cost; otherwise the variable to maximise
    unknowns: Functional  # of expressions


class Certifier:
    """Certificates for one column, in one form."""

    def __init__(self, column: Column, form: Form = "moon") -> None:
        self.column, self.form = column, form
        self._programs: dict[tuple[int, bool], Program] = {}

    def certify(self, schedule: Schedule) -> Functional | None:
        """A checked proof of stability under any switching. None means no proof, not instability."""
        return self._find(schedule, None)

    def cost(self, schedule: Schedule, integral_weight: float) -> float:
        """The least checked bound on Σ y² + integral_weight w², or infinity."""
        functional = self._find(schedule, integral_weight)
        return cost_bound(functional, close_loop(self.column, schedule)) if functional else np.inf

    def _find(self, schedule: Schedule, integral_weight: float | None) -> Functional | None:
        if not all(is_stable(model, gains) for model in self.column for gains in schedule):
            return None
        loop = close_loop(self.column, schedule)
        Q = 0 * loop.scaling if integral_weight is None else cost_matrix(loop, integral_weight)
        with_cost = integral_weight is not None
        if (key := (len(loop.modes), with_cost)) not in self._programs:
            self._programs[key] = pose(loop, self.form, with_cost)
        program = self._programs[key]
        for margin in COST_MARGINS if with_cost else [None]:
            program.margin.value = margin
            if (functional := solve(program, loop, Q)) is None:
                break
            if proves(functional, loop, Q):
                return functional
        return None


def pose(loop: Loop, form: Form, with_cost: bool) -> Program:
    """Minimise the cost's bound at a fixed margin, or else maximise the margin at a fixed size of V."""
    size, lengths = len(loop.scaling), loop.lengths
    parts = 1 + len(lengths) if form == "wirtinger" else 1
    P = _symmetric(parts * size)
    S1, hS2 = [_symmetric(size) for _ in lengths], [_symmetric(size) for _ in lengths]
    unknowns = Functional(P, S1, [S / h for S, h in zip(hS2, lengths, strict=True)])
    Q, metric = cp.Parameter((size, size)), cp.Parameter((size, size))
    modes = [(cp.Parameter((size, size)), cp.Parameter((size, size))) for _ in loop.modes]

    positive = [P, *S1, *hS2]
    for mode, (now, then) in zip(loop.modes, modes, strict=True):
        positive += _conditions(form, unknowns, loop, mode.lag, now, then, Q)

    margin = cp.Parameter() if with_cost else cp.Variable()
    constraints = [(X + X.T) / 2 >> margin * np.eye(X.shape[0]) for X in positive]
    if with_cost:
        spread = np.tile(np.eye(size), (parts, 1))
        goal = cp.Minimize(cp.trace(metric @ (spread.T @ P @ spread + sum(hS2))))
    else:
        goal = cp.Maximize(margin)
        constraints.append(sum(cp.trace(X) for X in [P, *S1, *hS2]) == 1)
    return Program(cp.Problem(goal, constraints), modes, Q, metric, margin, unknowns)


def _conditions(form: Form, V: Functional, loop: Loop, lag: int, now: Any, then: Any, Q: Any) -> list[Any]:
    """The matrices that must be positive for V to fall in one mode."""
    size, lengths, longest = len(loop.scaling), loop.lengths, max(loop.knots[-1], 1)
    # In an undelayed mode the paper drops the terms of the past, which can only lower V.
    segments = 0 if form == "moon" and not lag else len(lengths)
    count = 2 + segments * (2 if form == "wirtinger" else 1)
    z, step, *rest = np.split(np.eye(count * size), count)
    step = step / np.sqrt(longest)
    ends = [z - sum(rest[:i]) for i in range(segments + 1)]

    change, positive = _square(Q, z), []
    g, dg = [z], [step]
    v = np.vstack([z, step * np.sqrt(longest), *rest[: segments - 1]])
    for i, (h, S1, S2) in enumerate(zip(lengths, V.S1, V.S2, strict=True)):
        change += h * _square(S1, step) + _square(S2, ends[i])
        if not segments:
            break
        drop = rest[i]
        change -= _square(S2, ends[i + 1])
        if form == "moon":
            W, M = _symmetric(len(v)), cp.Variable((len(v), size))
            change += (_square(W, v) + 2 * v.T @ M @ drop) / h
            positive.append(cp.bmat([[W, M], [M.T, S1]]))
        else:
            bend = rest[segments + i]
            change -= (_square(S1, drop) + 3 * (h + 1) / max(h - 1, 1) * _square(S1, bend)) / h
            g.append(((h + 1) * (ends[i] + ends[i + 1] - bend) / 2 - ends[i]) / h)
            dg.append(drop / h)
    G, dG = np.vstack(g), np.vstack(dg)
    change += 2 * G.T @ V.P @ dG + _square(V.P, dG)

    weighed = v if form == "moon" else np.eye(count * size)
    equation = now @ z + then @ ends[loop.knots.index(lag)] - step
    change += 2 * weighed.T @ cp.Variable((len(weighed), size)) @ equation
    return [-longest * change, *positive]


def solve(program: Program, loop: Loop, Q: Array) -> Functional | None:
    """Whatever the solver returns, in the plant's coordinates and not yet checked."""
    T, inverse = loop.scaling, np.linalg.inv(loop.scaling)
    for mode, (now, then) in zip(loop.modes, program.modes, strict=True):
        now.value, then.value = T @ mode.now @ inverse, T @ mode.then @ inverse
    scaled = inverse.T @ Q @ inverse
    unit = max(loop.knots[-1], 1) * np.linalg.norm(scaled, 2) or 1.0
    program.Q.value, program.metric.value = scaled / unit, T @ T.T
    try:
        with warnings.catch_warnings(action="ignore"):  # "may be inaccurate": the check will tell
            program.problem.solve(solver=cp.CLARABEL, warm_start=False, **SETTINGS)
    except cp.SolverError:
        return None
    if program.problem.status not in cp.settings.SOLUTION_PRESENT:
        return None

    def restore(unknown: Any) -> Array:
        back = np.kron(np.eye(unknown.shape[0] // len(T)), T)
        return unit * back.T @ unknown.value @ back

    P, S1, S2 = program.unknowns
    return Functional(restore(P), [*map(restore, S1)], [*map(restore, S2)])


def _symmetric(size: int) -> Any:
    return cp.Variable((size, size), symmetric=True)


def _square(matrix: Any, rows: Array) -> Any:
    return rows.T @ matrix @ rows
