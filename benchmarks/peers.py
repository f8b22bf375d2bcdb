"""The same problems, stated for do-mpc and in plain NumPy."""

import math
import warnings
from collections.abc import Callable

import numpy as np

from benchmarks.problems import CONFIG, MODEL
from twin.units.wtp.particles import SHRINK


def do_mpc_solver() -> Callable[..., object]:
    """With IPOPT. do-mpc can't hold the last move, so every step of the horizon is free."""
    warnings.filterwarnings("ignore", module="casadi|do_mpc")
    import do_mpc

    A, B, C, u0, y0 = MODEL.A, MODEL.B, MODEL.C, MODEL.u0, MODEL.y0
    weights = CONFIG.weights
    model = do_mpc.model.Model("discrete")
    x, outside = model.set_variable("_x", "x", (len(A), 1)), model.set_variable("_x", "outside", (2, 1))
    heavy, recirc = model.set_variable("_u", "heavy"), model.set_variable("_u", "recirc")
    following = A @ x + B[:, :1] * (heavy - u0[0]) + B[:, 1:2] * (recirc - u0[1]) + B[:, 2:] * outside[0]
    model.set_rhs("x", following)
    model.set_expression("shortfall", 1000 * (CONFIG.aim - y0 - C[None] @ following - outside[1]))
    model.set_rhs("outside", outside)  # the inlet density and the bias, both held
    model.setup()
    heavy, recirc, shortfall = model.u["heavy"], model.u["recirc"], model.aux["shortfall"]
    mpc = do_mpc.controller.MPC(model)
    mpc.settings.n_horizon, mpc.settings.t_step, mpc.settings.store_full_solution = CONFIG.horizon, 1, False
    mpc.settings.supress_ipopt_output()
    cost = (weights.heavy_flow * (heavy - CONFIG.target_heavy_flow)) ** 2 + (
        CONFIG.recirc_weight * recirc
    ) ** 2
    mpc.set_objective(mterm=0 * model.x["x", 0], lterm=cost)
    mpc.set_rterm(heavy=weights.heavy_move**2, recirc=weights.recirc_move**2)
    mpc.set_nl_cons("density", shortfall, ub=0, soft_constraint=True, penalty_term_cons=weights.slack**2)
    for name, limits in (("heavy", CONFIG.heavy_flow_limits), ("recirc", CONFIG.recirc_flow_limits)):
        mpc.bounds["lower", "_u", name], mpc.bounds["upper", "_u", name] = limits
    mpc.setup()
    mpc.set_initial_guess()

    def solve(state: np.ndarray, du: np.ndarray, bias: float) -> object:
        mpc.u0 = du[:2] + u0[:2]
        return mpc.make_step(np.r_[state, du[2], bias])

    return solve


class NumpyCascade:
    """The Liu-West cascade on the default plant at constant inputs, vectorised over the particles."""

    def __init__(self, count: int, water: np.ndarray) -> None:
        self.rng, self.water, self.r = np.random.default_rng(0), water, 0.00125
        self.acid = np.array(
            [np.full(count, 3.5), np.full(count, -0.15), self.rng.normal(math.log(0.1), 0.1, count)]
        )
        later = np.repeat([[3.44375], [-0.20625]] * 2, count, axis=1)
        self.later = np.vstack([later, self.rng.normal(3, 0.3, count)])
        self.weights = np.full((2, count), 1 / count)

    def step(self, ph_acid: float, ph_outlet: float) -> None:
        m0, p0, log_k12 = self.acid
        rate = 0.1 + np.exp(log_k12)
        p_end = -0.05 - 0.02 / rate
        m0[:], p0[:] = 3.5 + (m0 - 3.5) * math.exp(-0.1), p_end + (p0 - p_end) * np.exp(-rate)
        self._correct(self.acid, self.weights[0], ph_acid)
        inlet, first, second = self.acid[:2] @ self.weights[0], self.later[:2], self.later[2:4]
        second += (first - second) / 30
        first += (inlet[:, None] - first) / 15 - self.later[4] * self.r
        self._correct(self.later, self.weights[1], ph_outlet)

    def _correct(self, cloud: np.ndarray, weights: np.ndarray, reading: float) -> None:
        count = len(weights)
        cloud[:-1] += self.rng.normal(0, 0.0005, cloud[:-1].shape)
        weights *= np.exp(-0.5 * ((reading - self._ph(cloud[-3] / 1000, cloud[-2] / 1000)) / 0.05) ** 2)
        weights /= weights.sum()
        if 1 / (weights @ weights) < count / 2:
            mean = weights @ cloud[-1]
            sd = math.sqrt(weights @ (cloud[-1] - mean) ** 2)
            chosen = np.searchsorted(np.cumsum(weights), (self.rng.random() + np.arange(count)) / count)
            cloud[:], weights[:] = cloud[:, np.minimum(chosen, count - 1)], 1 / count
            jitter = self.rng.normal(0, math.sqrt(1 - SHRINK**2) * sd, count)
            cloud[-1] = SHRINK * cloud[-1] + (1 - SHRINK) * mean + jitter

    def _ph(self, m: np.ndarray, p: np.ndarray) -> np.ndarray:
        """A closed-form guess and two Newton steps."""
        c1, c2, kw, f = self.water[:4]
        a = c1 * (np.sqrt(p * p + 4 * m * (m - 2 * p) * c2 / c1) - p) / (2 * m)
        for _ in range(2):
            u, v = a / c1, c2 / a
            total = 1 + u + v
            excess = (m - p) * (1 + 2 * v) / total + (kw / a - a) / f - m
            slope = -(m - p) * (u + v + 4 * u * v) / total**2 - (kw / a + a) / f
            a = a * (1 - excess / slope)
        return -np.log10(a)
