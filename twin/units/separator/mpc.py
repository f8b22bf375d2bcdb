"""The constrained MPC: a quadratic program in the next few settings of both flows, and one slack.

`definition` states the problem in cvxpy, step by step, as it would be on paper. `Controller` solves the same
problem in condensed form with DAQP. The tests hold the second to the first.

Every solve starts cold. A warm start would be quicker, but the answer's last bits would then depend on the
solves before it, and a twin restored from a snapshot must give the same bytes.
"""

from typing import Any, NamedTuple

import daqp
import numpy as np

from twin.core import kalman
from twin.core.compiled import Array, kernel
from twin.units.separator.config import Config
from twin.units.separator.model import Model

KG_PER_M3 = 1000.0  # the slack's unit, from kg/dm3
STATUS = {
    1: "optimal",
    -1: "infeasible",
    -2: "cycling",
    -3: "unbounded",
    -4: "iteration_limit",
    -5: "nonconvex",
}


class Definition(NamedTuple):
    problem: Any
    x: Any  # parameter: the model's state
    du: Any  # parameter: the actual inputs, less the operating point
    bias: Any  # parameter
    flows: Any  # variable: (heavy, recirculation) for each move, t/h


def definition(config: Config, model: Model) -> Definition:
    import cvxpy as cp

    x, du, bias = cp.Parameter(len(model.A)), cp.Parameter(3), cp.Parameter()
    flows, slack = cp.Variable((config.moves, 2)), cp.Variable(nonneg=True)
    weights, (low, high) = config.weights, np.transpose([config.heavy_flow_limits, config.recirc_flow_limits])

    cost, constraints, previous = (weights.slack * slack) ** 2, [], du[:2] + model.u0[:2]
    for move in flows:
        cost += cp.sum_squares(cp.multiply([weights.heavy_move, weights.recirc_move], move - previous))
        constraints += [low <= move, move <= high]
        previous = move

    state, density = x, []
    for k in range(config.horizon):
        move = flows[min(k, config.moves - 1)]  # the last move is held, and so is the inlet density
        state = model.A @ state + model.B[:, :2] @ (move - model.u0[:2]) + model.B[:, 2] * du[2]
        density.append(model.y0 + model.C @ state + bias)
    held = flows[np.minimum(np.arange(config.horizon), config.moves - 1)]
    cost += weights.heavy_flow**2 * cp.sum_squares(held[:, 0] - config.target_heavy_flow)
    cost += config.recirc_weight**2 * cp.sum_squares(held[:, 1])
    constraints.append(KG_PER_M3 * (cp.hstack(density) - config.min_density) >= -slack)
    return Definition(cp.Problem(cp.Minimize(cost), constraints), x, du, bias, flows)


def predictions(config: Config, model: Model) -> tuple[Array, Array, Array]:
    """Over the horizon, density - y0 = free @ x + forced @ (moves - u0) + inlet * du[2] + bias."""
    rows = [model.C]
    for _ in range(config.horizon):
        rows.append(rows[-1] @ model.A)
    pulses = np.array(rows[:-1]) @ model.B
    forced = np.zeros((config.horizon, config.moves, 2))
    for k in range(config.horizon):
        forced[k:, min(k, config.moves - 1)] += pulses[: config.horizon - k, :2]
    return np.array(rows[1:]), forced.reshape(config.horizon, -1), np.cumsum(pulses[:, 2])


def quadratic_cost(config: Config) -> tuple[Array, Array]:
    """H and f of ½ zᵀ H z + fᵀ z for z = (heavy, recirculation) of each move, then the slack.

    f lacks the pull of the first move toward the actual flows, which changes every tick.
    """
    weights, moves = config.weights, config.moves
    change = np.eye(moves) - np.eye(moves, k=-1)
    ticks = np.append(np.ones(moves - 1), config.horizon - moves + 1)  # that each move is held for
    H = np.zeros((2 * moves + 1, 2 * moves + 1))
    H[:-1, :-1] = np.kron(change.T @ change, np.diag([weights.heavy_move**2, weights.recirc_move**2]))
    H[:-1, :-1] += np.kron(np.diag(ticks), np.diag([weights.heavy_flow**2, config.recirc_weight**2]))
    H[-1, -1] = weights.slack**2
    return H, np.append(np.kron(ticks, [-(weights.heavy_flow**2) * config.target_heavy_flow, 0]), 0)


@kernel
def _fill(table: Array, x: Array, du: Array, bias: float, f: Array, lower: Array) -> None:
    """Each row of `table` is affine in (x, du, bias): two entries of f, then the density's bounds."""
    n, first = len(x), len(lower) - len(table)
    for i in range(len(table)):
        row = table[i]
        value = kalman.dot(x, row) + kalman.dot(du, row[n:]) + row[n + 3] * bias + row[n + 4]
        if i < 2:
            f[i] = value
        else:
            lower[first + i] = value


class Controller:
    def __init__(self, config: Config, model: Model) -> None:
        (free, forced, inlet), (H, self.f) = predictions(config, model), quadratic_cost(config)
        n, horizon, u0 = len(model.A), config.horizon, model.u0[:2]
        pull = np.array([config.weights.heavy_move, config.weights.recirc_move]) ** 2
        self.table = np.zeros((2 + horizon, n + 5))
        self.table[:2, n : n + 2], self.table[:2, -1] = -np.diag(pull), self.f[:2] - pull * u0
        shortfall = config.min_density - model.y0 + forced @ np.tile(u0, config.moves)
        columns = [-free, np.zeros((horizon, 2)), -inlet, -np.ones(horizon), shortfall]
        self.table[2:] = KG_PER_M3 * np.column_stack(columns)

        low, high = np.transpose([config.heavy_flow_limits, config.recirc_flow_limits])
        self.lower = np.concatenate([np.tile(low, config.moves), np.zeros(1 + horizon)])
        self.upper = np.concatenate([np.tile(high, config.moves), np.full(1 + horizon, 1e30)])
        self.cold = np.zeros(len(self.lower), dtype=np.intc)
        self.solver = daqp.Model()
        constraints = np.column_stack([KG_PER_M3 * forced, np.ones(horizon)])
        self.solver.setup(H, self.f, constraints, self.upper, self.lower, self.cold)

    def solve(self, x: Array, du: Array, bias: float) -> tuple[float, float, str]:
        """The next heavy flow and recirculation, which count only if the status is "optimal"."""
        _fill(self.table, x, du, bias, self.f, self.lower)
        self.solver.update(f=self.f, bupper=self.upper, blower=self.lower, sense=self.cold)
        z, _, flag, _ = self.solver.solve()
        return z.item(0), z.item(1), STATUS.get(flag, "error")
