"""What did an input really do? Steps and ramps under the noise of its meter.

Noise on a logged input never reached the plant. A fit that believes it makes the model sluggish, since a
sluggish model passes less of it on, and no amount of data mends that. So a noisy input is redrawn as the
level or sloping pieces that minimise

    Σ (x - piece)² / sd² + penalty · pieces

by dynamic programming, pruned as in Killick, Fearnhead and Eckley, "Optimal Detection of Changepoints With a
Linear Computational Cost". The jitter may also have been real, so the output has the last word on which
reading is used. An input that a controller moves is left as it is: a piece is drawn with hindsight, and would
carry the output's future noise into the present.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np

from twin.core.compiled import Array, kernel
from twin.identify import feedback, pem
from twin.identify.noise import robust_sd
from twin.identify.record import Index, Record

LONGEST = 400  # samples that the search looks back; longer pieces are joined afterwards
SLOPE_PRICE = 0.5  # of the penalty
REAL = 15.0  # of the cost, which real jitter must explain
SETTING = 100.0  # seconds; values that stand for longer are someone's settings, not a meter's jitter


@kernel
def _piece(sums: Array, begin: int, end: int, slope_penalty: float) -> tuple[float, float, float]:
    """The cost, mean and slope of the best piece. `sums` are the running sums of x, x² and k x."""
    count, total = float(end - begin), sums[0, end] - sums[0, begin]
    cost = sums[1, end] - sums[1, begin] - total * total / count
    tilt = sums[2, end] - sums[2, begin] - total * (begin + end - 1) / 2
    spread = count * (count * count - 1) / 12
    if count > 4 and tilt * tilt > slope_penalty * spread:
        return cost + slope_penalty - tilt * tilt / spread, total / count, tilt / spread
    return cost, total / count, 0.0


@kernel
def _partition(sums: Array, penalty: float, slope_penalty: float, begins: Index) -> None:
    """For each end, where the last piece of the best partition up to it begins."""
    best, oldest = np.zeros(len(begins)), 0
    for end in range(1, len(begins)):
        least, alive = math.inf, end - 1
        for begin in range(end - 1, max(oldest, end - LONGEST) - 1, -1):
            cost = best[begin] + _piece(sums, begin, end, slope_penalty)[0]
            if cost < least:
                least, begins[end] = cost, begin
            if cost < least + 2 * penalty:
                alive = begin
        best[end], oldest = least + penalty, alive


def pieces(x: Array, sd: float, ramps: bool = False) -> Array:
    """x redrawn as level pieces, and sloping ones if allowed. `sd` is that of its white noise."""
    z, penalty = (x - x.mean()) / sd, 3 * math.log(max(len(x), 100))
    sums = np.pad(np.cumsum([z, z * z, z * np.arange(len(z))], axis=1), ((0, 0), (1, 0)))
    begins, slope_penalty = np.zeros(len(x) + 1, np.int64), SLOPE_PRICE * penalty if ramps else math.inf
    _partition(sums, penalty, slope_penalty, begins)

    def cost(begin: int, end: int) -> float:
        return _piece(sums, begin, end, slope_penalty)[0]

    out, end = np.empty(len(x)), len(x)
    while end:
        begin = begins.item(end)
        while (
            begin
            and cost(earlier := begins.item(begin), end) < cost(earlier, begin) + cost(begin, end) + penalty
        ):
            begin = earlier
        _, mean, slope = _piece(sums, begin, end, slope_penalty)
        out[begin:end], end = mean + slope * (np.arange(begin, end) - (begin + end - 1) / 2), begin
    return x.mean() + sd * out


def meter_sd(record: Record, x: Array) -> float:
    """An input's jitter, from its second differences. A value held for n ticks weighs like √n the noise."""
    distinct = x[np.append(True, np.diff(x) != 0)]
    hold = len(x) / len(distinct)
    if len(distinct) < 20 or hold > max(SETTING / record.period, 2):
        return 0.0
    return robust_sd(np.diff(distinct, 2)) * math.sqrt(hold / 6)


def redrawn(record: Record, x: Array, ramps: bool = False) -> Array:
    """An input without its jitter; the same array if it has none to speak of."""
    sd = meter_sd(record, x)
    if sd <= 3e-4 * x.std():
        return x
    return np.concatenate([pieces(x[part], sd, ramps) for part in record.segments])


def likeliest_inputs(
    record: Record,
    logged: Mapping[str, Array],
    pose: Callable[[Mapping[str, Array]], pem.Problem],
    theta: Array,
) -> tuple[dict[str, Array], list[str]]:
    """Redraw each input unless the output shows that its jitter was real. Returns the inputs, and notes."""
    inputs, notes, problem = dict(logged), [], pose(logged)
    point = pem.evaluate(problem, theta)
    cost, looped = point.cost, feedback.loops(problem, point, logged)
    for name, x in logged.items():
        if name in looped:
            continue
        trial = inputs | {name: redrawn(record, x, ramps=True)}
        if trial[name] is not x and (new_cost := pem.evaluate(pose(trial), theta).cost) < cost + REAL:
            inputs, cost = trial, new_cost
            notes.append(jitter_note(name, x - trial[name]))
    return inputs, notes


def jitter_note(name: str, jitter: Array) -> str:
    """Tells the user that an input was redrawn."""
    return f"The jitter on {name} (sd {jitter.std():.2g}) doesn't reach the output: it is meter noise."
