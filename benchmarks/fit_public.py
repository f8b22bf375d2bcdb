"""The fit on public records of real processes, beside statsmodels. None is one of the twin's units."""

import math
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from benchmarks.fit_study import fit_signals
from tests.twin.support import configure
from twin.arrays import Array
from twin.identify import armax, arx, validation
from twin.identify.record import Record
from twin.identify.result import Fit

DEPTH = 10  # ticks that the searches look back


class Series(NamedTuple):
    y: Array
    inputs: list[Array]

    @property
    def record(self) -> Record:
        return Record.regular(1.0, {"y": self.y})

    def head(self, count: int) -> "Series":
        return Series(self.y[:count], [u[:count] for u in self.inputs])


class Split(NamedTuple):
    training: Series
    test: Series
    first: int  # the first sample of `test` that is scored


def gas_furnace(data: Path) -> Series:
    """Box and Jenkins's series J, with the means removed."""
    table = np.loadtxt(data / "gas-furnace/gas-furnace.csv", delimiter=",")
    gas, co2 = (table - table.mean(axis=0)).T
    return Series(co2, [gas])


def tanks(data: Path) -> tuple[Series, Series]:
    """The estimation record and the validation record."""
    table = np.loadtxt(data / "cascaded-tanks/dataBenchmark.csv", delimiter=",", skiprows=1, usecols=range(4))
    return Series(table[:, 2], [table[:, 0]]), Series(table[:, 3], [table[:, 1]])


def tclab(data: Path) -> Series:
    """The first temperature and both heaters, every 3 s."""
    table = np.loadtxt(data / "tclab/2nd_order_mimo_data.txt", delimiter=",", skiprows=1)
    return Series(table[:, 3], [table[:, 1], table[:, 2]])


def splits(data: Path) -> dict[str, Split]:
    furnace, lab = gas_furnace(data), tclab(data)
    return {
        "Gas furnace: fitted to 200 samples, scored on the other 96": Split(furnace.head(200), furnace, 200),
        "Cascaded tanks: scored on the validation record": Split(*tanks(data), DEPTH),
        "TCLab, both heaters: fitted to 150 samples, scored on the other 51": Split(lab.head(150), lab, 150),
    }


def columns(data: Path) -> dict[str, Series]:
    """Records whose first input can stand for a column's."""
    _, heater, temperature = np.loadtxt(data / "tclab/data_step_test.csv", delimiter=",").T
    steps = Series(temperature, [heater])
    return {"TCLab, three steps": steps, "TCLab, heater 2 unseen": tclab(data), "Tanks": tanks(data)[0]}


def furnace_arx(series: Series) -> arx.Polynomial:
    """Two poles and three input terms, at the best delay."""
    return arx.Regression(series.record, *series, DEPTH).best_delays(arx.Orders(2, 3, (1,)))[0]


def peer_furnace_arx(series: Series) -> arx.Polynomial:
    """The same by statsmodels' ARDL, on the same rows."""
    from statsmodels.tsa.ardl import ARDL

    y, u = series.y, np.column_stack(series.inputs)
    fits = {
        k: ARDL(y, 2, u, [k, k + 1, k + 2], trend="c", hold_back=DEPTH).fit() for k in range(1, DEPTH - 1)
    }
    delay = min(fits, key=lambda k: fits[k].bic)
    constant, poles, taps = np.split(fits[delay].params, [1, 3])
    return arx.Polynomial(arx.Orders(2, 3, (delay,)), np.concatenate([-poles, taps, constant]))


def peer_search(series: Series) -> arx.Polynomial:
    """statsmodels' own choice of orders, by the same criterion."""
    from statsmodels.tsa.ardl import ardl_select_order

    y, u, count = series.y, np.column_stack(series.inputs), len(series.inputs)
    with warnings.catch_warnings(action="ignore"):
        chosen = ardl_select_order(y, arx.MOST_ORDER, u, DEPTH, causal=True, hold_back=DEPTH).model
    result, na = chosen.fit(), len(chosen.ar_lags or ())
    taps, values = np.zeros((count, DEPTH)), iter(result.params[1 + na :])
    for i, lags in chosen.dl_lags.items():
        taps[i, np.subtract(lags, 1)] = [next(values) for _ in lags]
    theta = np.concatenate([-result.params[1 : 1 + na], taps.ravel(), result.params[:1]])
    return arx.Polynomial(arx.Orders(na, DEPTH, (1,) * count), theta)


def black_boxes(series: Series) -> dict[str, arx.Polynomial]:
    found = (search(series.record, *series, DEPTH) for search in (arx.search, armax.search))
    return {str(model.orders): model for model in found if model}


def scores(model: arx.Polynomial, split: Split) -> tuple[float, float]:
    """Fit percentages: one step ahead, and simulated from the samples before the first scored one."""
    (y, inputs), first = split.test, split.first
    driven = model.theta[-1] + sum(lfilter(b, 1, u) for b, u in zip(model.b, inputs, strict=True))
    innovations = lfilter([1], model.c, (lfilter(model.a, 1, y) - driven)[DEPTH:])[first - DEPTH :]
    simulated = y.copy()
    for k in range(first, len(y)):
        simulated[k] = driven[k] - model.a[:0:-1] @ simulated[k - model.orders.na : k]
    errors = innovations, (y - simulated)[first:]
    return validation.fit_percentage(y[first:], errors[0]), validation.fit_percentage(y[first:], errors[1])


def as_column(series: Series) -> Fit:
    """With the first input as the feed pump, and one tick a sample."""
    y, (u, *_) = series
    return fit_signals(configure("column"), {"turbidity": y, "feed_pump": u, "discharge_pump": 0 * u})


def describe(fit: Fit, direction: str) -> str:
    """One direction's gain, time constant and delay."""
    a, b, delay = (fit[f"{direction}.{name}"].value for name in ("a", "b", "delay"))
    return f"{b / (1 - a):.3g}, {-1 / math.log(a):.0f}, {delay}"
