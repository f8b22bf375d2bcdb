"""Columns to try, and oracles that share no code with the tuning."""

import numpy as np

from twin.units.column.config import Dynamics
from twin.units.column.study.tuning.loop import Column


def column(rising, falling):
    """Each direction is (a, b, delay)."""
    return Column(*(Dynamics(a=a, b=b, c=0.0, delay=delay) for a, b, delay in (rising, falling)))


PAPER = Column(
    Dynamics(a=0.9962, b=0.0046, c=0.0189, delay=50), Dynamics(a=0.9942, b=0.0084, c=0.0245, delay=1)
)
OTHERS = {
    "equal delays": column((0.99, 0.01, 20), (0.98, 0.03, 20)),
    "both one tick": column((0.95, 0.05, 1), (0.9, 0.15, 1)),
    "no delay": column((0.95, 0.05, 0), (0.9, 0.15, 0)),
    "one without delay": column((0.99, 0.01, 30), (0.98, 0.03, 0)),
    "short delay of 5": column((0.9962, 0.0046, 50), (0.9942, 0.0084, 5)),
    "a tick apart": column((0.9, 0.1, 3), (0.8, 0.3, 2)),
    "falling is later": column((0.97, 0.04, 3), (0.99, 0.01, 40)),
    "mostly dead time": column((0.5, 0.5, 40), (0.6, 0.5, 10)),
    "almost an integrator": column((0.999999, 0.001, 10), (0.99999, 0.002, 2)),
    "reverse acting": column((0.99, -300.0, 25), (0.98, -500.0, 1)),
}


def matrix(model, kp, ki, longest):
    """One tick of (y, the sum of y, u[k-1], …, u[k - longest]), with the PI in its positional form."""
    inputs = np.eye(longest + 1, longest + 2, k=1)
    inputs[0, :2] = -kp, -ki
    y, total = np.eye(2, longest + 2)
    return np.vstack([model.a * y + model.b * inputs[model.delay], total + y, inputs[:-1]])


def radius(A):
    return np.abs(np.linalg.eigvals(A)).max()


def growth(plant, kp, ki, rising, falling):
    """Per tick, while so many ticks of each direction repeat."""
    longest = max(model.delay for model in plant)
    up, down = (
        np.linalg.matrix_power(matrix(model, kp, ki, longest), ticks)
        for model, ticks in zip(plant, (rising, falling), strict=True)
    )
    return radius(down @ up) ** (1 / (rising + falling))


def switched(plant, schedules, ticks, seed=0):
    """y and u by tick, policy and schedule, from a random history, while ten policies choose the direction.

    Three flip at random, three are greedy, and four repeat. The controller's own direction is random.
    """
    rng, gains = np.random.default_rng(seed), np.array(schedules)
    start, shape = max(model.delay for model in plant), (10, len(gains))
    y, u = np.zeros((2, start + ticks + 1, *shape))
    y[start], u[: start + 1] = rng.normal(size=shape), rng.normal(size=(start + 1, *shape)) * gains[:, 0, 0]
    chances = np.array([[0.5], [1 / (start + 2)], [0.2 / (start + 2)]])
    spells = np.ceil(max(start, 1) * np.array([[1, 0], [0, 1], [4.4, 1], [1.6, 0.24]]) - 1e-9)
    rising, believed = np.zeros((2, *shape), bool)
    for k in range(start, start + ticks):
        up, down = (model.a * y[k] + model.b * u[k - model.delay] for model in plant)
        rising[:3] ^= rng.random((3, len(gains))) < chances
        push = (up - down)[4:6] * u[k, 4:6]
        rising[6:] = (k % spells.sum(axis=1) < spells[:, 0])[:, None]
        rising[3:6] = abs(up[3]) > abs(down[3]), push[0] > 0, push[1] < 0
        believed ^= rng.random(shape) < chances[1]
        kp, ki = np.where(believed, gains[:, 0].T[:, None], gains[:, 1].T[:, None])
        y[k + 1] = np.where(rising, up, down)
        u[k + 1] = u[k] - kp * (y[k + 1] - y[k]) - ki * y[k]
    return y[start:], u[start:]


def dies_away(plant, schedules, ticks):
    """For each schedule: under every policy, is the last quarter of the run smaller than the third?"""
    y, u = switched(plant, schedules, ticks)
    size = np.hypot(y, u / np.array(schedules)[:, 0, 0])
    early, late = size[ticks // 2 : -ticks // 4].max(axis=0), size[-ticks // 4 :].max(axis=0)
    return ((late < early) | (late < 1e-9)).all(axis=0)
