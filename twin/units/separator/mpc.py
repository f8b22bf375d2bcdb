"""The constrained MPC: a quadratic program in the next few settings of both flows, and one slack.

`definition` states the problem in cvxpy, step by step, as it would be on paper. `Controller` solves the same
problem in condensed form, by a dual `active_set` method or else with DAQP. The tests hold the second to the
first. It is the thesis's, but for two things:

- **The slack fades along the horizon.** Dead time makes an early shortfall impossible to help. A slack that
  covered the whole horizon alike would let that excuse every later one, and the density would slide away.
- **The first move takes `stride` ticks**, and the horizon begins where they end. Advice takes time to reach
  the flows, so nothing sooner can be promised. With a stride of 1 it arrives at once, as in the thesis.

Every solve starts cold. A warm start would be quicker, but the answer's last bits would then depend on the
solves before it, and a twin restored from a snapshot must give the same bytes.
"""

from typing import Any, NamedTuple

import daqp
import numpy as np

from twin.core.compiled import Array, kernel
from twin.core.kalman import dot
from twin.units.separator import active_set
from twin.units.separator.config import Config
from twin.units.separator.model import Model

KG_PER_M3 = 1000.0  # the slack's unit, from kg/dm3
FADE = 15.0  # seconds in which the slack shrinks by e: about the bowl's own lag
LEAST_REACH = 0.01  # it shrinks no further, so that a shortfall at the flows' limits stays well scaled
STATUS = {
    1: "optimal",
    -1: "infeasible",
    -2: "cycling",
    -3: "unbounded",
    -4: "iteration_limit",
    -5: "nonconvex",
}


class Definition(NamedTuple):
    """The cvxpy problem, with what goes into it and what comes out."""

    problem: Any
    x: Any  # parameter: the model's state
    du: Any  # parameter: the actual inputs, less the operating point
    bias: Any  # parameter
    flows: Any  # variable: (heavy, recirculation) for each move, t/h


class Prediction(NamedTuple):
    """On each tick of the horizon, density - y0 = free @ x + forced @ (moves - u0) + inlet * du[2] + bias."""

    free: Array  # (horizon, states)
    forced: Array  # (horizon, 2 moves)
    inlet: Array  # (horizon,)


class Cost(NamedTuple):
    """½ zᵀ H z + fᵀ z, for z = (heavy, recirculation) of each move, and then the slack."""

    H: Array
    f: Array  # as if the actual flows were zero
    pull: Array  # (2,): the first move's entries of f fall by this much for each t/h of actual flow


def schedule(config: Config, stride: int) -> list[int]:
    """Which move is in force on each tick, until the end of the horizon. The last one is held."""
    return [0] * (stride - 1) + [min(k, config.moves - 1) for k in range(config.horizon)]


def reach(config: Config) -> Array:
    """The share of the slack that each tick of the horizon gets."""
    return np.maximum(np.exp(-np.arange(config.horizon) * config.period / FADE), LEAST_REACH)


def definition(config: Config, model: Model, stride: int = 1) -> Definition:
    """The problem as it reads."""
    import cvxpy as cp

    x, du, bias = cp.Parameter(len(model.A)), cp.Parameter(3), cp.Parameter()
    flows, slack = cp.Variable((config.moves, 2)), cp.Variable(nonneg=True)
    weights, (low, high) = config.weights, np.transpose([config.heavy_flow_limits, config.recirc_flow_limits])

    cost, constraints, previous = (weights.slack * slack) ** 2, [], du[:2] + model.u0[:2]
    for k, move in enumerate(flows):
        parts = 1 if k else stride  # the first move is made in so many equal parts
        part = (move - previous) / parts
        cost += parts * cp.sum_squares(cp.multiply([weights.heavy_move, weights.recirc_move], part))
        constraints += [low <= move, move <= high]
        previous = move

    held, state, density = flows[schedule(config, stride)], x, []
    for move in held:  # the inlet density stays as it is
        state = model.A @ state + model.B[:, :2] @ (move - model.u0[:2]) + model.B[:, 2] * du[2]
        density.append(model.y0 + model.C @ state + bias)
    cost += weights.heavy_flow**2 * cp.sum_squares(held[:, 0] - config.target_heavy_flow)
    cost += config.recirc_weight**2 * cp.sum_squares(held[:, 1])
    constraints.append(KG_PER_M3 * (cp.hstack(density[stride - 1 :]) - config.aim) >= -slack * reach(config))
    return Definition(cp.Problem(cp.Minimize(cost), constraints), x, du, bias, flows)


def predictions(config: Config, model: Model, stride: int = 1) -> Prediction:
    """The definition's densities, as matrices."""
    moves, rows = schedule(config, stride), [model.C]
    for _ in moves:
        rows.append(rows[-1] @ model.A)
    pulses = np.array(rows[:-1]) @ model.B
    forced = np.zeros((len(moves), config.moves, 2))
    for k, move in enumerate(moves):
        forced[k:, move] += pulses[: len(moves) - k, :2]
    every_tick = np.array(rows[1:]), forced.reshape(len(moves), -1), np.cumsum(pulses[:, 2])
    return Prediction(*(part[stride - 1 :] for part in every_tick))


def quadratic_cost(config: Config, stride: int = 1) -> Cost:
    """The definition's cost, as matrices."""
    weights, moves = config.weights, config.moves
    change = np.eye(moves) - np.eye(moves, k=-1)
    change[0] /= np.sqrt(stride)
    moving = np.square([weights.heavy_move, weights.recirc_move])
    ticks = np.bincount(schedule(config, stride))  # that each move is held for
    H = np.zeros((2 * moves + 1, 2 * moves + 1))
    H[:-1, :-1] = np.kron(change.T @ change, np.diag(moving))
    H[:-1, :-1] += np.kron(np.diag(ticks), np.diag([weights.heavy_flow**2, config.recirc_weight**2]))
    H[-1, -1] = weights.slack**2
    f = np.append(np.kron(ticks, [-(weights.heavy_flow**2) * config.target_heavy_flow, 0]), 0)
    return Cost(H, f, moving / stride)


@kernel
def _pose(
    by_state: Array, by_input: Array, at_rest: Array, x: Array, du: Array, bias: float, out: Array
) -> None:
    """`f` and `lower`, end to end. The state and the bias act only on the last rows, the density's."""
    first = len(out) - len(by_state)
    for k in range(len(out)):
        out[k] = at_rest[k] + dot(by_input[k], du)
    for k in range(len(by_state)):
        out[first + k] -= KG_PER_M3 * (dot(by_state[k], x) + bias)


class Controller:
    """The condensed problem: bounds on z, and lower ≤ `constraints` @ z for the density."""

    def __init__(self, config: Config, model: Model, stride: int = 1) -> None:
        (free, forced, inlet), cost = predictions(config, model, stride), quadratic_cost(config, stride)
        low, high = np.transpose([config.heavy_flow_limits, config.recirc_flow_limits])
        needed = config.aim - model.y0 + forced @ np.tile(model.u0[:2], config.moves)
        at_rest = np.concatenate([cost.f, np.tile(low, config.moves), [0], KG_PER_M3 * needed])
        at_rest[:2] -= cost.pull * model.u0[:2]
        by_input = np.zeros((len(at_rest), len(model.u0)))
        by_input[:2, :2], by_input[-config.horizon :, 2] = np.diag(-cost.pull), -KG_PER_M3 * inlet
        self.by_state, self.by_input, self.at_rest, self.posed = free, by_input, at_rest, at_rest.copy()

        self.f, self.lower = np.split(self.posed, [len(cost.f)])  # views, which `pose` fills
        self.upper = np.concatenate([np.tile(high, config.moves), np.full(1 + config.horizon, 1e30)])
        self.constraints = np.column_stack([KG_PER_M3 * forced, reach(config)])
        self.rows, self.lengths = active_set.whiten(cost.H, self.constraints)
        self.z = np.zeros(len(cost.f))
        self.cold = np.zeros(len(self.lower), dtype=np.intc)
        self.solver = daqp.Model()
        self.solver.setup(cost.H, self.f, self.constraints, self.upper, self.lower, self.cold)

    def pose(self, x: Array, du: Array, bias: float) -> None:
        """Bring `f` and `lower` up to this state, these inputs less the operating point, and this bias."""
        _pose(self.by_state, self.by_input, self.at_rest, x, du, bias, self.posed)

    def solve(self, x: Array, du: Array, bias: float) -> tuple[float, float, str]:
        """The first move's heavy flow and recirculation, and the status. They count only if "optimal"."""
        self.pose(x, du, bias)
        if active_set.solve(self.rows, self.lengths, self.f, self.lower, self.upper, self.z):
            return self.z.item(0), self.z.item(1), "optimal"
        self.solver.update(f=self.f, blower=self.lower, sense=self.cold)
        z, _, flag, _ = self.solver.solve()
        return z.item(0), z.item(1), STATUS.get(flag, "error")
