"""The search for gains: a grid that fits itself to the column, and two refinements.

The paper's design is guaranteed cost: among the certified gains, take those whose bound on Σ y² + q w² is
least, whatever the switching. The inequalities are homogeneous, so the weight q moves the optimum but not the
region. The bound knows nothing of model error, and on some columns it is least for gains that ring. So the
gains that are proposed must also keep a phase margin in each direction.

The bound can't choose a pair of gains for each direction. It covers the case that one pair is in force for
ever, so two pairs never get a lower bound than the better one alone. They are chosen by simulated steps
instead, among those that have a certificate.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from twin.arrays import Array
from twin.units.column.study.tuning import frozen
from twin.units.column.study.tuning.lmi import Certifier
from twin.units.column.study.tuning.loop import Column, Gains, Schedule

Progress = Callable[[float], None]  # gets the share that is done
Point = tuple[float, ...]

ROUND_STEPS = (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)


class Grid(NamedTuple):
    """The values on each axis."""

    kp: list[float]
    ki: list[float]


class Limits(NamedTuple):
    """What proposed gains must respect. The two largest gains are sizes: the column decides their sign."""

    kp: float = math.inf
    ki: float = math.inf
    phase_margin: float = 40.0  # degrees

    def allow(self, column: Column, schedule: Schedule) -> bool:
        small = all(abs(kp) <= self.kp and abs(ki) <= self.ki for kp, ki in schedule)
        margins = map(frozen.margins, column, schedule)
        return small and all(margin and margin.phase >= self.phase_margin for margin in margins)


class Region(NamedTuple):
    """Each array has a row for each kp and a column for each ki."""

    grid: Grid
    stable: Array  # 1 where each direction alone is stable
    certified: Array  # 1 where the loop is certified
    cost: Array  # infinite where there is no bound


def quietly(share: float) -> None:
    """The progress callback that shows nothing."""


def default_weight(column: Column) -> float:
    """The q at which an error that has lasted for two delays costs as much through w as through y."""
    return 1 / (2 * max(column.rising.delay, column.falling.delay, 1)) ** 2


def extent(column: Column, kp_limit: float) -> Gains:
    """The sizes of the largest gains at which both directions are stable."""
    curves = [np.sign(model.b) * np.array(frozen.boundary(model)) for model in column]
    kp = np.linspace(0, min(kp_limit, *(curve[0].max() for curve in curves)), 100)
    return Gains(float(kp[-1]), float(np.min([np.interp(kp, *curve) for curve in curves], axis=0).max()))


def fitted_grid(certifier: Certifier, points: int, limits: Limits) -> Grid:
    """Over the stable gains, or a corner of them: very unlike directions leave little that is certified."""
    sign, whole = math.copysign(1, certifier.column.rising.b), extent(certifier.column, limits.kp)

    def axis(end: float, limit: float, points: int) -> list[float]:
        step = limit / points if math.isfinite(limit) else _round_step(0.9 * end / points)
        return [rounded(sign * step * i, 6) for i in range(1, points + 1)]

    def grid(shrink: float, points: int) -> Grid:
        return Grid(axis(whole.kp / shrink, limits.kp, points), axis(whole.ki / shrink**2, limits.ki, points))

    fair = (2**n for n in range(10) if survey(certifier, grid(2**n, 4), None).certified.sum() >= 2)
    return grid(next(fair, 1), points)


def _round_step(least: float) -> float:
    decade = 10.0 ** math.floor(math.log10(least))
    return next(size * decade for size in ROUND_STEPS if size * decade >= least)


def survey(certifier: Certifier, grid: Grid, weight: float | None, progress: Progress = quietly) -> Region:
    """Certify every point and, given a weight, bound its cost.

    A cost bound is a certificate too. So next to a certified point it is sought first, to save a solve.
    """
    shape = len(grid.kp), len(grid.ki)
    stable, certified, cost = np.zeros(shape), np.zeros(shape), np.full(shape, np.inf)
    for done, (i, j) in enumerate(np.ndindex(shape), 1):
        schedule = Schedule.single(grid.kp[i], grid.ki[j])
        stable[i, j] = all(frozen.is_stable(model, schedule.rising) for model in certifier.column)
        certify = cache(partial(certifier.certify, schedule))
        if weight is not None and ((j and certified[i, j - 1]) or certify()):
            cost[i, j] = certifier.cost(schedule, weight)
        certified[i, j] = cost[i, j] < np.inf or certify() is not None
        progress(done / stable.size)
    return Region(grid, stable, certified, cost)


def ranked(region: Region) -> list[Gains]:
    """The grid's gains that have a cost bound, the least first."""
    points = zip(region.cost.flat, product(*region.grid), strict=True)
    return [Gains(*gains) for cost, gains in sorted(points) if cost < math.inf]


def detuned(gains: Gains, limits: Limits) -> Iterator[Gains]:
    """Ever gentler gains, from the largest kp allowed. ki falls faster, which keeps the loop damped."""
    for share in min(1, limits.kp / abs(gains.kp)) / 2.0 ** np.arange(12):
        yield Gains(rounded(share * gains.kp, 3), rounded(share**2 * gains.ki, 3))


def least_cost(
    certifier: Certifier, starts: Iterable[Iterable[Gains]], weight: float, limits: Limits
) -> Gains | None:
    """The gains with the least bound. The first usable gains of each list compete to start the search."""

    @cache
    def bound(point: Point) -> float:
        schedule = Schedule.single(*point)
        return certifier.cost(schedule, weight) if limits.allow(certifier.column, schedule) else math.inf

    def certified(point: Point) -> bool:
        return certifier.certify(Schedule.single(*point)) is not None

    firsts = (next((x for x in gains if bound(x) < math.inf and certified(x)), None) for gains in starts)
    start = min(filter(None, firsts), key=bound, default=None)
    return Gains(*descend(bound, certified, start, (1.3, 1.1, 1.03))) if start else None


def split(certifier: Certifier, start: Gains, error: Callable[[Schedule], float], limits: Limits) -> Schedule:
    """Certified gains for each direction that lower `error`, each within a factor of two of `start`."""

    def schedule(point: Point) -> Schedule:
        return Schedule(Gains(*point[:2]), Gains(*point[2:]))

    @cache
    def score(point: Point) -> float:
        near = all(0.5 <= new / old <= 2 for new, old in zip(point, start * 2, strict=True))
        allowed = near and limits.allow(certifier.column, schedule(point))
        return error(schedule(point)) if allowed else math.inf

    def certified(point: Point) -> bool:
        return certifier.certify(schedule(point)) is not None

    return schedule(descend(score, certified, start * 2, (1.4, 1.15)))


def descend(
    score: Callable[[Point], float], certified: Callable[[Point], bool], start: Point, factors: Point
) -> Point:
    """Compass search: scale one gain at a time by each factor in turn, while that gains over 0.05%.

    Every point is rounded before it is tried, so the gains that are printed are the ones that were checked.
    """
    point = start
    for factor in factors:
        for _ in range(12):
            moves = [
                (*point[:i], rounded(point[i] * change, 3), *point[i + 1 :])
                for i, change in product(range(len(point)), (factor, 1 / factor))
            ]
            better = sorted((move for move in moves if score(move) < 0.9995 * score(point)), key=score)
            if (move := next(filter(certified, better), None)) is None:
                break
            point = move
    return point


def rounded(value: float, digits: int) -> float:
    """To so many significant digits."""
    return float(f"{value:.{digits}g}")
