"""The shadow scorecard: time within limits as the plant ran, and as predicted had the advice been followed.

It says how much of the running time it covers, which is that with advice, and how much of that rests on a
probe that nothing has checked. The prediction closes the loop on the unit's model, with the disturbances that
the twin estimated, from the plant's real state wherever advice begins. `twin.identify.scoring` adds its
error, or withholds it.

Each tick is judged by the configuration then in force, so a unit has a score for each goal that it has had.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
import polars as pl

from dashboards.pages import segments
from streams.events.archive import FAR, Archive, Description
from streams.events.frames import TIME, Columns, window_frame
from twin import kinds
from twin.identify import scoring
from twin.spec.config import Goal
from twin.spec.keys import Range

RESTING = ("stopped", "maintenance")  # statuses that are no running time
WITHHELD = {"warming_up": "The twin was warming up.", "stale": "A signal was missing."}


class Score(NamedTuple):
    """Shares are of `seconds`, the running time with advice."""

    goal: Goal
    since: int  # the first and the last tick under this goal, in epoch milliseconds
    last: int
    running: float  # seconds
    seconds: float
    withheld: str | None  # the commonest reason for running without advice
    as_run: float | None  # within limits, by the twin's estimate; None without advice
    unchecked: Mapping[str, float]  # by measured output: what rests on a probe that nothing has checked
    predicted: float | None
    range: Range  # of the prediction
    reason: str | None  # why there is none
    unbiased: float  # what the closed loop gives if nothing has a bias; NaN if unknown
    sampled: bool  # the prediction rests on a part of the time
    prediction: pl.DataFrame  # time, and the goal's estimate

    @property
    def covered(self) -> float:
        """The share of the running time that is scored."""
        return self.seconds / self.running


class _Part(NamedTuple):
    """The running ticks under one configuration."""

    description: Description
    goal: Goal
    ticks: pl.DataFrame

    @property
    def advised(self) -> pl.DataFrame:
        return self.ticks.filter(status="ok")

    @property
    def each(self) -> float:
        """Seconds that a row stands for."""
        return self.description.config.emit_ms / 1000


def scores(
    archive: Archive, since: int = -FAR, until: int = FAR, ticks: pl.DataFrame | None = None
) -> list[Score]:
    """One for each goal under which the unit ran in the window, in order.

    A caller that has read the window's estimates already, with each tick's `status` and `reason`, saves time
    by passing them as `ticks`.
    """
    parts = _parts(archive, since, until, ticks)
    groups = [[*group] for _, group in groupby(parts, lambda x: (x.description.config.kind, x.goal))]
    return [_score(archive, group) for group in groups]


def _parts(archive: Archive, since: int, until: int, given: pl.DataFrame | None) -> Iterator[_Part]:
    for description in archive.descriptions:
        config, start, end = description.config, max(since, description.since), min(until, description.until)
        if (goal := config.goal()) is None or not config.SETPOINTS or start >= end:
            continue
        if given is not None and {*config.ESTIMATES, "status", "reason"} <= {*given.columns}:
            ticks = given.filter(pl.col("time").dt.epoch("ms").is_between(start, end, closed="left"))
        else:
            columns = Columns(tuple(config.ESTIMATES))
            estimates, advice = (
                window_frame(archive, x, columns, start, end) for x in ("estimates", "setpoints")
            )
            ticks = estimates.join(advice, on="time", maintain_order="left")
        ticks = ticks.select("time", "status", "reason", *config.ESTIMATES)
        if len(ticks := ticks.filter(~pl.col("status").is_in(RESTING))):
            yield _Part(description, goal, ticks)


def _score(archive: Archive, parts: Sequence[_Part]) -> Score:
    goal, advised = parts[0].goal, [part for part in parts if len(part.advised)]
    weights = [len(part.advised) * part.each for part in advised]
    seconds, checks = sum(weights), segments.Checks(archive)
    within, unchecked = 0.0, dict[str, float]()
    predictions, times, sampled = [], [], False
    for part in advised:
        config, rows = part.description.config, part.advised
        within += part.each * int(rows[goal.estimate].is_between(*goal.limits).sum()) / seconds
        for name, vouched in checks.vouched(config, rows["time"].dt.epoch("ms").to_numpy()).items():
            unchecked[name] = unchecked.get(name, 0) + part.each * int((~vouched).sum()) / seconds
        if part.description.mathematics != kinds.mathematics(config.kind):
            predictions.append(
                scoring.Prediction((0, 1), "the advice came from another release's mathematics")
            )
            continue
        chosen = segments.chosen(archive, config, rows, checks, len(rows) * part.each / seconds)
        if chosen.rans:
            predictions.append(scoring.predict(config, chosen.rans, chosen.sampled))
        else:
            predictions.append(scoring.Prediction((0, 1), "the measurements are gone from the log"))
        times += chosen.times
        sampled |= chosen.sampled
    whole = (
        scoring.joined(predictions, weights) if advised else scoring.Prediction((0, 1), "no advice was given")
    )
    path = {
        "time": pl.Series(np.concatenate([np.empty(0, np.int64), *times])).cast(TIME),
        goal.estimate: pl.Series(np.concatenate([np.empty(0), *whole.paths])).fill_nan(None),
    }
    return Score(
        goal=goal,
        since=parts[0].ticks["time"].dt.epoch("ms")[0],
        last=parts[-1].ticks["time"].dt.epoch("ms")[-1],
        running=sum(len(part.ticks) * part.each for part in parts),
        seconds=seconds,
        withheld=_withheld(parts),
        as_run=within if advised else None,
        unchecked=unchecked,
        predicted=whole.share,
        range=whole.range,
        reason=whole.reason,
        unbiased=whole.unbiased,
        sampled=sampled,
        prediction=pl.DataFrame(path),
    )


def _withheld(parts: Sequence[_Part]) -> str | None:
    why = pl.coalesce("reason", pl.col("status").replace_strict(WITHHELD, default="The twin had failed."))
    reasons = pl.concat(part.ticks.filter(pl.col("status") != "ok").select(why) for part in parts)
    return str(reasons.to_series().mode().min()) if len(reasons) else None
