"""ARMAX models: ARX with a moving average of the innovations, which lets it ignore a sensor's noise.

    A(q) y = Σ B_i(q) u_i + constant + C(q) e

The innovations aren't known, so this is no regression. Following Hannan and Rissanen, "Recursive Estimation
of Mixed Autoregressive-Moving Average Order", a long ARX model estimates them, and with those as a further
input the orders and delays are searched as for ARX. The best few candidates are then refined by the
prediction-error method, and judged again.
"""

import math
from collections.abc import Sequence

import numpy as np

from twin.core.compiled import Array, kernel
from twin.identify import arx, pem
from twin.identify.arx import Orders, Polynomial
from twin.identify.record import Index, Record

MOST_ORDER = 5
FINALISTS, TRIAL_STEPS = 3, 6


@kernel
def _predict(y: Array, driven: Array, a: Array, c: Array, age: Index, out: Array) -> None:
    """One step ahead. A missing sample reads as its prediction, and a segment's past as its start."""
    filled, e = np.zeros(len(y)), np.zeros(len(y))
    for k in range(len(y)):
        total = driven[k]
        if age[k] == 0:
            filled[k] = total / a.sum() if math.isnan(y[k]) else y[k]
        for i in range(1, len(a)):
            total -= a[i] * filled[k - min(i, age[k])]
        for i in range(1, min(len(c), age[k] + 1)):
            total += c[i] * e[k - i]
        filled[k] = total if math.isnan(y[k]) else y[k]
        out[k], e[k] = total, filled[k] - total


def pose(record: Record, y: Array, inputs: Sequence[Array], orders: Orders, depth: int) -> pem.Problem:
    """The problem of one ARX or ARMAX structure. The first `depth` ticks of a segment only start it off."""
    ticks = np.arange(len(y))
    delayed = [
        u[ticks - np.minimum(delay + j, record.age)]
        for u, delay in zip(inputs, orders.delays, strict=True)
        for j in range(orders.nb)
    ]
    taps, spread = np.array(delayed), float(np.nanstd(y))

    def predict(theta: Array) -> list[Array]:
        model, out = Polynomial(orders, theta), np.full(len(y), np.nan)
        if model.stable:
            driven = theta[orders.na : orders.na + len(taps)] @ taps + theta[-1]
            _predict(y, driven, model.a, model.c, record.age, out)
        return [out]

    scales = [*[0.01] * orders.na, *(spread / (x.std() or 1) for x in taps), *[0.01] * orders.nc, spread]
    unknowns = [pem.Unknown((), "", math.nan, scale) for scale in scales]
    return pem.Problem(
        record, unknowns, {"y": np.where(record.age >= depth, y, np.nan)}, predict, coloured=False
    )


def search(
    record: Record,
    y: Array,
    inputs: Sequence[Array],
    depth: int,
    orders: tuple[int, ...] = (),
    hint: Polynomial | None = None,
) -> Polynomial | None:
    """The best stable ARMAX model; None if too few ticks have enough samples in a row behind them.

    `hint` is a model known from elsewhere, which competes with those that the search finds. Given `orders`,
    which are na, nb and nc, only the delays are searched.
    """
    long = arx.Regression(record, y, inputs, depth)
    if len(long.rows) < 3 * len(long.gram):
        return None
    innovations = long.residuals(long.solve(Orders(depth, depth, (1,) * len(inputs)))[0])
    regression = arx.Regression(record, y, inputs, depth, innovations)
    if len(regression.rows) < 3 * len(regression.gram):
        return None
    choices = range(1, min(MOST_ORDER, depth) + 1)
    shapes = [(na, nb, nc) for na in choices for nb in choices for nc in sorted({1, na})]
    finalists = [model for model in regression.ranked([orders] if orders else shapes) if model.stable]

    def refined(model: Polynomial, steps: int) -> tuple[float, Polynomial]:
        point = pem.minimise(pose(record, y, inputs, model.orders, depth), model.theta, steps=steps)
        return point.cost + len(point.theta) * math.log(len(regression.rows)), Polynomial(
            model.orders, point.theta
        )

    trials = [
        refined(model, TRIAL_STEPS)
        for model in finalists[:FINALISTS] + ([hint] if hint and not orders else [])
    ]
    return refined(min(trials, key=lambda trial: trial[0])[1], 20)[1] if trials else None
