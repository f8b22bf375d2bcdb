"""The MPC problems of a simulated day, and cvxpy's solution of them."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np

from tests.twin.support import configure, simulate
from twin.units.separator import model, mpc
from twin.units.separator.config import INPUTS
from twin.units.separator.estimator import Estimator

CONFIG = configure("separator")
MODEL = model.build(CONFIG)


def of_a_day(every: int) -> list[tuple]:
    """(state, inputs, bias) on every so-manieth tick."""
    signals, estimator, problems = simulate(CONFIG, 86_400).signals, Estimator(CONFIG, MODEL), []
    for tick, row in enumerate(zip(*(signals[name] for name in ("heavy_density", *INPUTS)), strict=True)):
        estimator.step(*row)
        if tick % every == 0:
            problems.append((estimator.x.copy(), estimator.du.copy(), estimator.bias))
    return problems


def cvxpy_solver() -> Callable[..., object]:
    """The condensed form, which cvxpy solves sooner than the definition: compiled once, with parameters."""
    ours, H = mpc.Controller(CONFIG, MODEL), mpc.quadratic_cost(CONFIG).H
    z, f, lower, n = cp.Variable(len(H)), cp.Parameter(len(H)), cp.Parameter(CONFIG.horizon), len(H)
    density = ours.constraints @ z
    limits = [z >= ours.lower[:n], z[:-1] <= ours.upper[: n - 1], density >= lower]
    problem = cp.Problem(cp.Minimize(cp.quad_form(z, H / 2) + f @ z), limits)

    def solve(x: np.ndarray, du: np.ndarray, bias: float) -> object:
        ours.pose(x, du, bias)
        f.value, lower.value = ours.f.copy(), ours.lower[n:].copy()
        problem.solve("CLARABEL")
        return z.value[:2]

    return solve
