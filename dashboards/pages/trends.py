"""A window of a unit's past, thinned for drawing.

Time is cut into *buckets*, and each line keeps its lowest and highest value in each, as two rows. So no
spike is lost, and a trend that has been thinned can be joined to others and thinned again. A judged value
keeps instead the two ticks that are lowest and highest against their own limits, with those limits, so no
crossing is lost and none is made up. A trend is read a piece at a time, each under the configuration then
in force. Times are epoch milliseconds.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np
import polars as pl

from dashboards.pages.entries import samples_and_calibrations
from dashboards.pages.rows import IDLE, judged_columns, rows_of
from streams.events.archive import Archive, Description, time_of
from streams.events.columns import read_samples, read_ticks
from twin.identify.sampling import Samples, signals_on
from twin.spec.quantities import Duration

PIECE = 1 << 17  # ticks that are read at a time
SPAN = pl.Schema(
    {"lane": pl.String, "name": pl.String, "detail": pl.String}
    | {"start": pl.Int64, "end": pl.Int64, "ms": pl.Int64}  # the time that it truly covers, once thinned
)


class Trend(NamedTuple):
    """What a chart is drawn from."""

    lines: pl.DataFrame = pl.DataFrame(schema={"time": pl.Int64})  # and a column for each line of each row
    spans: pl.DataFrame = pl.DataFrame(schema=SPAN)  # in the lanes `mode` and `status`
    ticks: int = 0
    step: int = 0  # the longest usual time between rows: a bucket, or a tick if it isn't thinned


def pieces(archive: Archive, since: int, until: int) -> Iterator[tuple[Description, pl.DataFrame]]:
    """A window's ticks, in order. A gap costs nothing, however long."""
    for description in archive.descriptions:
        start, end = max(since, description.since), min(until, description.until)
        while start < end:
            stop = min(end, start + PIECE * step_of(description))
            if len(ticks := read_ticks(archive, description, start, stop)):
                yield description, ticks
            elif stop < end:
                stop = time_of(first) if (first := archive.first("estimates", stop)) else end
            start = stop


def step_of(description: Description) -> int:
    """The time between its events, by the stored keys, since its kind may not be installed."""
    every = description.plant["emit_every"]
    return Duration.parse(every).ms if isinstance(every, str) else every * _period(description)


def _period(description: Description) -> int:
    return Duration.parse(description.plant["period"]).ms


def trend_of(archive: Archive, description: Description, ticks: pl.DataFrame) -> Trend:
    """One piece at full resolution, with the signals that its ticks saw."""
    step = step_of(description)
    table = ticks.with_columns(*_signals(archive, description, ticks), idle=pl.col("status").is_in(IDLE))
    lines = {row.column(line): line.value for row in rows_of(description) for line in row.lines}
    spans = [
        _spans(ticks, step, "mode", pl.lit(None, pl.String)),
        _spans(ticks, step, "status", pl.col("reason")),
    ]
    return Trend(table.select("time", **lines), pl.concat(spans), len(ticks), step)


def _signals(archive: Archive, description: Description, ticks: pl.DataFrame) -> Iterator[pl.Series]:
    """`<signal>_read`, and `<output>_fresh`, which has only the samples that the tick's prediction is for."""
    config, times = description.config, ticks["time"].to_numpy()
    if not config.tags:
        return
    found = read_samples(archive, {channel.tag for channel in config.channels()}, ticks)
    samples = {tag: Samples(*one) for tag, one in found.items()}
    entries = [entry for entry in samples_and_calibrations(archive) if entry["action"] == "lab"]
    fresh = read = signals_on(times, config, samples, entries)
    if config.emit_ms != config.period.ms:  # then show the last sample since the event before
        coarse = msgspec.structs.replace(config, period=Duration(config.emit_ms / 1000), emit_every=1)
        read = signals_on(times, coarse, samples, entries)
    for name in config.tags:
        yield pl.Series(f"{name}_read", read[name], nan_to_null=True)
        yield pl.Series(f"{name}_fresh", fresh[name], nan_to_null=True)


def _spans(ticks: pl.DataFrame, step: int, lane: str, detail: pl.Expr) -> pl.DataFrame:
    """The unbroken stretches over which a column stays the same."""
    table = ticks.select("time", name=lane, detail=detail)
    name, detail, time = pl.col("name"), pl.col("detail"), pl.col("time")
    is_new = name.ne_missing(name.shift()) | detail.ne_missing(detail.shift()) | time.diff().ne_missing(step)
    firsts = np.flatnonzero(table.select(is_new).to_series().to_numpy())
    ends = table["time"].gather(np.append(firsts[1:], len(table)) - 1) + step
    spans = table[firsts].with_columns(lane=pl.lit(lane), start=time, end=ends)
    return spans.with_columns(ms=pl.col("end") - pl.col("start")).select(SPAN.names()).drop_nulls("name")


def joined(trends: Iterable[Trend]) -> Trend:
    """Trends that follow one another, as one."""
    lines, spans, ticks, steps = zip(Trend(), *trends, strict=True)
    return Trend(pl.concat(lines, how="diagonal"), pl.concat(spans), sum(ticks), max(steps))


def thinned(trend: Trend, bucket: int) -> Trend:
    """With two rows for each bucket, unless it has no more than that."""
    if bucket <= 2 * trend.step or not trend.ticks:
        return trend
    return Trend(thinned_lines(trend.lines, bucket), thinned_spans(trend.spans, bucket), trend.ticks, bucket)


def thinned_lines(lines: pl.DataFrame, bucket: int) -> pl.DataFrame:
    """A bucket's extremes are put at its first and last time, in the order that the line went."""
    times = lines["time"].to_numpy()
    firsts = np.flatnonzero(np.diff(times // bucket, prepend=times[:1] // bucket - 1))
    lasts = np.append(firsts[1:], len(times)) - 1
    columns = {"time": np.column_stack([times[firsts], times[lasts]]).ravel()}
    for name in lines.columns[1:]:
        values = lines[name].to_numpy()
        extremes = np.column_stack([np.fmin.reduceat(values, firsts), np.fmax.reduceat(values, firsts)])
        falls = values[lasts] < values[firsts]
        columns[name] = np.where(falls[:, None], extremes[:, ::-1], extremes).ravel()
    for names in judged_columns(lines.columns):
        value, low, high = (lines[name].to_numpy() for name in names)
        with np.errstate(divide="ignore", invalid="ignore"):
            share = (2 * value - low - high) / (high - low)  # ±1 at the limits
        kept = np.column_stack([_highest(-share, firsts), _highest(share, firsts)])
        columns |= {name: lines[name].to_numpy()[np.sort(kept).ravel()] for name in names}
    return pl.DataFrame(columns, nan_to_null=True)


def _highest(values: Any, firsts: Any) -> Any:
    """The row of each bucket's highest value, or its first row if it has none."""
    values, rows = np.where(np.isnan(values), -np.inf, values), np.arange(len(values))
    highest = np.repeat(np.maximum.reduceat(values, firsts), np.diff(firsts, append=len(values)))
    return np.minimum.reduceat(np.where(values == highest, rows, len(values)), firsts)


def thinned_spans(spans: pl.DataFrame, bucket: int) -> pl.DataFrame:
    """Spans of one name that start in the same bucket become one."""
    groups = spans.group_by("lane", "name", at=pl.col("start") // bucket, maintain_order=True)
    merged = groups.agg(
        pl.col("detail").first(), pl.col("start").min(), pl.col("end").max(), pl.col("ms").sum()
    )
    return merged.select(SPAN.names())


def seconds_of(spans: pl.DataFrame, lane: str, names: Sequence[str] | None = None) -> float:
    """How long a lane had one of these names, or any."""
    own = spans.filter(lane=lane)
    return int((own if names is None else own.filter(pl.col("name").is_in(names)))["ms"].sum()) / 1000
