"""The shadow scorecard: time within limits as the plant ran, and as predicted had the advice been followed.

The prediction closes the loop on the unit's model, with the disturbances that the twin estimated and the
inputs that the advice doesn't set. It starts from the plant's real state whenever advice begins or resumes.
It has no noise and no model error, so it is the best case.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from streams.events.frames import TIME
from streams.events.measurements import epoch_ms
from streams.events.past import Past
from streams.log.protocol import Log, checkpoint_at, first_checkpoint, records
from streams.processor import Processor
from twin import kinds
from twin.spec.config import Goal

MOST_TICKS = 250_000  # the latest; a prediction costs about as much as a replay


class Score(NamedTuple):
    goal: Goal
    seconds: float  # of running with advice
    as_run: float  # the share of that time within limits
    predicted: float
    prediction: pl.DataFrame  # time, and the goal's estimate


def score(log: Log, run: str, past: Past) -> Score | None:
    config, goal = past.config, past.config.goal()
    scorecard = kinds.find(config.kind).scorecard
    if goal is None or scorecard is None:
        return None
    estimates = past.ticks.select("time", "status", *config.ESTIMATES)
    ran = _inputs(log, run, past).join_asof(estimates, on="time", tolerance=config.emit_ms)
    needed = [name for name, signal in config.SIGNALS.items() if signal.required and not signal.measured]
    ran = ran.filter(status="ok").drop_nans(needed).tail(MOST_TICKS)
    if ran.is_empty():
        return None
    resumes = (pl.col("time").diff().dt.total_milliseconds() != config.period.ms).fill_null(True)
    closed_loop = scorecard().closed_loop
    stretches = ran.with_columns(stretch=resumes.cum_sum()).drop("time").partition_by("stretch")
    predicted = pl.Series(
        goal.estimate,
        np.concatenate([list(closed_loop(config, s.to_dict(as_series=False))) for s in stretches]),
    )
    within = (
        int(values.is_between(*goal.limits).sum()) / len(ran) for values in (ran[goal.estimate], predicted)
    )
    return Score(goal, len(ran) * config.period, next(within), next(within), ran.select("time", predicted))


def _inputs(log: Log, run: str, past: Past) -> pl.DataFrame:
    """The inputs on each of the latest ticks, aligned again from the measurements."""
    config, unit = past.config, past.unit
    since = epoch_ms(past.ticks["time"][-1]) - MOST_TICKS * config.period.ms
    start = checkpoint_at(log, run, unit, since)
    if (start.cursor if start else 0) < log.oldest(run, unit):
        start = first_checkpoint(log, run, unit)
    processor = Processor.restore(unit, start.data) if start else Processor(unit, config)
    processor.configure(config)
    times: list[int] = []
    rows: list[list[float]] = []

    def take_down(time: int, position: int, readings: Sequence[float], expired: Sequence[int]) -> None:
        times.append(time)
        rows.append(list(processor.unit.sensors.signals(readings).values()))

    processor.aligner.on_tick = take_down
    processor.process(records(log.read(run, "measurements", [unit], start.cursor if start else 0)))
    columns = zip(config.SIGNALS.items(), np.reshape(rows, (-1, len(config.SIGNALS))).T, strict=True)
    inputs = {name: column for (name, signal), column in columns if not signal.measured}
    return pl.DataFrame({"time": pl.Series(times, dtype=pl.Int64).cast(TIME), **inputs})
