"""Fit `feed_weight` and `feed_lag`: how the feed pump's effect differs from the discharge pump's.

A step test often holds the feed still, so both come from the whole record. With both pumps passed through the
column's lag and delay, and the feed through its own lag too,

    turbidity / gain + discharge = weight × feed + offset / gain

The offset wanders, so the weight is the slope between the two sides' changes over a few response times, and
the feed's lag is the one that leaves the least scatter. That holds under a controller too, because the
turbidity doesn't move the feed. The better a controller holds the turbidity, the less an error in the gain
matters.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from twin.arrays import Array
from twin.identify import lags, noise, steps, subset_selection
from twin.identify.record import Record
from twin.identify.result import Estimate, untold
from twin.spec import schema
from twin.units.column.config import PAPER, WEIGHTS, Config
from twin.units.column.feed import largest_step

WEIGHT, LAG = (("feed_weight",), "Hz per Hz"), (("feed_lag",), "s")  # each with its unit
BLOCK = 2  # response times. Blocks are compared with the next but one, so a step has settled in between.
FEWEST = 12  # changes
REAL = 5.0  # times what the meter's noise gives: that noise then shrinks the weight by 4% at most
# Half intervals, as shares of the weight. Feedforward helps until it is twice what the column needs.
ROUGH, TOLERANCE = 0.25, 0.5
LAGS = np.append(0, np.geomspace(0.2, 25, 22))  # response times, a quarter apart; a shorter one does no harm


def net_input(config: Config, record: Record) -> Array:
    """The model's input u on every tick."""
    feed = _lagged(record, record.signals["feed_pump"], (config.feed_lag or 0) / record.period)
    return config.net_input(feed, record.signals["discharge_pump"])


def estimates(
    config: Config, record: Record, response: lags.Guess, doubt: float, test: str
) -> list[Estimate]:
    """The weight, and the lag if there is or was one. The response's gain may be off by a factor `doubt`."""
    old, signals = config.feed_weight or 1.0, record.signals
    ticks = response.time_constant + response.delay
    block = math.ceil(BLOCK * ticks)
    earlier = np.arange(len(record)) - np.minimum(round(response.delay), record.age)

    def moves(pump: str, lag: float = 0.0) -> Array:
        x = _lagged(record, _lagged(record, signals[pump], lag), response.time_constant)[earlier]
        return _changes(record, np.where(np.isfinite(signals["turbidity"]), x, np.nan), block)

    turbidity = _changes(record, signals["turbidity"], block) / response.gain
    if len(turbidity) < FEWEST:
        return [untold(*WEIGHT, old, f"the record is too short beside the column's lag. {test}")]
    for pump in ("feed_pump", "discharge_pump"):
        jitter = steps.meter_sd(record, signals[pump]) * math.sqrt(2 / block)
        if math.sqrt(np.mean(moves(pump) ** 2)) <= REAL * jitter + 1e-9:
            return [untold(*WEIGHT, old, f"{pump} hardly moves. {test}")]

    balance, feeds = turbidity + moves("discharge_pump"), [moves("feed_pump", x * ticks) for x in LAGS]
    best, plausible = _likeliest(feeds, balance)
    slopes = [_slope(feeds[i], balance)[0] for i in plausible]
    value, half = _slope(feeds[best], balance)
    half = math.hypot(half, (doubt - 1) * _slope(feeds[best], turbidity)[0], np.ptp(slopes) / 2)
    weight = Estimate(*WEIGHT, old, float(f"{value:.4g}"), value - half, value + half, test=test)
    if weight.high < 0:
        return [weight.refuted("more feed acts like more discharge in this record. Check both pumps' tags.")]
    if half > TOLERANCE * value or not WEIGHTS[0] <= value <= WEIGHTS[1]:
        return [untold(*WEIGHT, old, f"the feed's effect is lost among other changes. {test}")]
    if half > ROUGH * value:
        weight = weight._replace(remedy=test)
    seconds = np.round(LAGS * ticks * record.period)
    ends = seconds[np.clip([plausible[0] - 1, plausible[-1] + 1], 0, len(LAGS) - 1)]
    lag = Estimate(*LAG, float(config.feed_lag or 0), seconds.item(best), *ends.tolist())
    found = [weight, lag] if lag.value or lag.old else [weight]
    if config.feed_weight and all(x.low <= x.old <= x.high for x in found):
        return [x._replace(value=x.old, verdict="confirmed", remedy="") for x in found]
    return found


def changes(config: Config, record: Record, found: Sequence[Estimate]) -> dict[str, Any]:
    """The keys to write. Each c changes with the weight, so that the model is as before at the usual feed."""
    if not found or found[0].verdict != "fitted":
        return {}
    weight, *lag = found
    added = (weight.value - weight.old) * float(np.median(record.signals["feed_pump"]))
    keys: dict[str, Any] = {"feed_weight": weight.value}
    if lag:
        keys["feed_lag"] = f"{lag[0].value:.0f}s" if lag[0].value else None
    for name in PAPER:
        model = getattr(config, name)
        keys[name] = schema.to_data(model) | {"c": float(f"{model.c - model.b * added:.7g}")}
    return keys


def meaning(config: Config, weight: Estimate) -> str:
    """What a new weight means, for the user."""
    text = (
        f"It takes {weight.value:.3g} Hz of the discharge pump to balance 1 Hz of the feed pump, and the "
        "advice will follow the feed by that much. Each old value of c has been converted to this weight."
    )
    if math.isfinite(step := largest_step(config)):
        text += (
            f" At a period of {config.period}, it comes too late for feed steps above {step:.2g} Hz, and "
            "will be withheld for a day after each. If the feed makes such steps, use a shorter period."
        )
    return text


def _lagged(record: Record, x: Array, ticks: float) -> Array:
    return lags.lagged(record, x, ticks) if ticks else x


def _changes(record: Record, x: Array, block: int) -> Array:
    """From each block's median to that of the next but one. Spikes don't reach a median."""
    found = [np.empty(0)]
    for part in record.segments:
        rows = np.sort(x[part][(part.stop - part.start) % block :].reshape(-1, block))  # NaN goes last
        medians = rows[np.arange(len(rows)), np.isfinite(rows).sum(axis=1) // 2]
        found.append(medians[2:] - medians[:-2])
    joined = np.concatenate(found)
    return joined[np.isfinite(joined)]


def _likeliest(feeds: Sequence[Array], balance: Array) -> tuple[int, list[int]]:
    """The feed that best explains the balance, and all that come close. If the first does, it wins."""
    scatter = np.array([np.mean((balance - _slope(x, balance)[0] * x) ** 2) for x in feeds])
    costs = len(balance) / 2 * np.log(scatter + 1e-12 * np.mean(balance**2) + 1e-300)
    plausible = np.flatnonzero(costs <= costs.min() + subset_selection.REFUTES).tolist()
    return (0, [0]) if 0 in plausible else (int(costs.argmin()), plausible)


def _slope(x: Array, y: Array) -> tuple[float, float]:
    """Through the origin, with the half width of its 95% interval.

    Neighbouring changes overlap, so only every other one counts. Where the errors are larger during the
    feed's moves, the scatter between parts of the record shows more, and is used instead.
    """
    slope = float(x @ y / (x @ x))
    errors = y - slope * x
    parts = np.array([part.sum() for part in np.array_split(x * errors, noise.BLOCKS)])
    variance = max(2 * np.mean(errors**2) * (x @ x), parts @ parts)
    return slope, noise.QUANTILE * math.sqrt(variance) / float(x @ x)
