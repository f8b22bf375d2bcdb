"""ARX models, and the search over orders and delays.

    A(q) y = Σ B_i(q) u_i + constant + e

Such a model is one linear regression on past outputs and inputs. Every candidate uses some of the same
columns, so their products are formed once, and a candidate then costs one small solve. The search takes each
pair of orders, moves one delay at a time to its best value, and keeps the least Bayesian information
criterion.
"""

import math
from collections.abc import Iterable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from twin.arrays import Array
from twin.identify import lags
from twin.identify.record import Index, Record, ages

MOST_ORDER = 6
CHUNK = 8192  # rows


class Orders(NamedTuple):
    """The numbers of past outputs, of each input's coefficients, and of past errors."""

    na: int
    nb: int
    delays: tuple[int, ...]  # the lag of each input's first coefficient, 1 or more
    nc: int = 0

    def __str__(self) -> str:
        noise = f", nc={self.nc}" if self.nc else ""
        name, delays = "ARMAX" if self.nc else "ARX", "/".join(map(str, self.delays))
        return f"{name}(na={self.na}, nb={self.nb}{noise}, nk={delays})"


class Polynomial(NamedTuple):
    """`theta` is the coefficients of A, each B and C, without the leading ones, and then the constant."""

    orders: Orders
    theta: Array

    @property
    def a(self) -> Array:
        return np.append(1.0, self.theta[: self.orders.na])

    @property
    def b(self) -> list[Array]:
        """From lag 0."""
        na, nb, delays, _ = self.orders
        taps = self.theta[na : na + nb * len(delays)].reshape(-1, nb)
        return [np.append(np.zeros(delay), row) for delay, row in zip(delays, taps, strict=True)]

    @property
    def c(self) -> Array:
        return np.append(1.0, self.theta[len(self.theta) - 1 - self.orders.nc : -1])

    @property
    def level(self) -> float:
        """The steady output with every input at zero."""
        return float(self.theta[-1] / self.a.sum())

    @property
    def stable(self) -> bool:
        return all(np.abs(np.roots(x)).max(initial=0) < 1 - 1e-7 for x in (self.a, self.c))

    def respond(self, record: Record, inputs: Sequence[Array]) -> Array:
        """The simulated output, less `level`."""
        responses = [
            lags.respond(record, b.tolist(), self.a.tolist(), u) for b, u in zip(self.b, inputs, strict=True)
        ]
        return np.sum(responses, axis=0)


class Regression:
    """The products of y with its own past, the inputs' past and, for ARMAX, that of estimated innovations."""

    def __init__(
        self, record: Record, y: Array, inputs: Sequence[Array], depth: int, innovations: Array | None = None
    ) -> None:
        """No candidate looks further back than `depth` ticks, and all are judged on the same rows."""
        self.depth, self.series = depth, [-y, *inputs, *([] if innovations is None else [innovations])]
        self.inputs, missing = len(inputs), ~np.isfinite(y if innovations is None else y + innovations)
        self.rows = np.flatnonzero(~missing & (ages(record.starts | np.roll(missing, 1)) >= depth))
        self.gram = np.zeros((len(self.series) * depth + 2,) * 2)
        for start in range(0, len(self.rows), CHUNK):
            block = self._block(self.rows[start : start + CHUNK])
            self.gram += block.T @ block

    def _block(self, rows: Index) -> Array:
        earlier = rows[:, None] - np.arange(1, self.depth + 1)
        return np.column_stack(
            [*(x[earlier] for x in self.series), np.ones(len(rows)), -self.series[0][rows]]
        )

    def _columns(self, orders: Orders) -> list[int]:
        firsts = [(i + 1) * self.depth + delay - 1 for i, delay in enumerate(orders.delays)]
        noise = (self.inputs + 1) * self.depth
        taps = [first + j for first in firsts for j in range(orders.nb)]
        return [*range(orders.na), *taps, *range(noise, noise + orders.nc), len(self.gram) - 2]

    def solve(self, orders: Orders) -> tuple[Polynomial, float]:
        """The least-squares model, and its information criterion."""
        columns, count = self._columns(orders), len(self.rows)
        gram, moments = self.gram[columns][:, columns], self.gram[columns, -1]
        theta = np.linalg.solve(gram + np.diag(1e-13 * np.diag(gram) + 1e-300), moments).astype(float)
        squares = max(self.gram[-1, -1] - theta @ moments, 1e-11 * self.gram[-1, -1], 1e-300)
        return Polynomial(orders, theta), count * math.log(squares / count) + len(theta) * math.log(count)

    def residuals(self, model: Polynomial) -> Array:
        """On every tick; NaN outside the rows."""
        out, columns = np.full(len(self.series[0]), np.nan), self._columns(model.orders)
        for start in range(0, len(self.rows), CHUNK):
            block = self._block(rows := self.rows[start : start + CHUNK])
            out[rows] = block[:, -1] - block[:, columns] @ model.theta
        return out

    def best_delays(self, orders: Orders) -> tuple[Polynomial, float]:
        """Move each delay in turn to its best value, until none moves."""
        best = self.solve(orders)
        while True:
            before = best[0].orders
            for i in range(self.inputs):
                delays = best[0].orders.delays
                trials = [
                    (*delays[:i], delay, *delays[i + 1 :]) for delay in range(1, self.depth - orders.nb + 2)
                ]
                best = min(
                    [best, *(self.solve(orders._replace(delays=x)) for x in trials)], key=lambda x: x[1]
                )
            if best[0].orders == before:
                return best

    def ranked(self, shapes: Iterable[Sequence[int]]) -> list[Polynomial]:
        """For each (na, nb, nc) the model with the best delays, best first."""
        found, delays = [], (1,) * self.inputs
        for na, nb, nc in shapes:
            start = tuple(min(delay, self.depth - nb + 1) for delay in delays)
            found.append(self.best_delays(Orders(na, nb, start, nc)))
            delays = found[-1][0].orders.delays
        return [model for model, _ in sorted(found, key=lambda x: x[1])]


def search(
    record: Record, y: Array, inputs: Sequence[Array], depth: int, orders: tuple[int, ...] = ()
) -> Polynomial | None:
    """The best stable ARX model; None if too few ticks have `depth` samples in a row behind them.

    Given `orders`, which are na and nb, only the delays are searched.
    """
    regression, choices = Regression(record, y, inputs, depth), range(1, min(MOST_ORDER, depth) + 1)
    if len(regression.rows) < 3 * len(regression.gram):
        return None
    shapes = [(orders[0], orders[1], 0)] if orders else product(choices, choices, [0])
    return next((model for model in regression.ranked(shapes) if model.stable), None)
