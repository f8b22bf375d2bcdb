"""A window of a unit's long streams as columns: its ticks, and the samples that they saw.

It is all as it was stored, so a kind needn't be installed. Times are epoch milliseconds.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import closing
from itertools import chain
from typing import Any, NamedTuple

import msgspec
import numpy as np
import polars as pl

from streams.events import measurements, snapshots
from streams.events.archive import FAR, Archive, Description, time_of
from streams.events.migrations import watch_code
from streams.events.shapes import Shape, Whole, shapes
from streams.log.protocol import Batch, Snapshot, first_checkpoint, records
from twin.arrays import Array
from twin.plant import match_tags

AT_ONCE = 8192  # records that are scanned together
STATUSES = (
    "stopped",
    "stale",
    "maintenance",
    "failed",
    "untrusted",
)  # a watch's codes that are its unit's status


class Sampled(NamedTuple):
    """One tag's samples, in order of time."""

    times: Whole
    values: Array  # NaN for a bad one


def read_ticks(archive: Archive, description: Description, since: int, until: int) -> pl.DataFrame:
    """The ticks of a window that lies within one description.

    The columns are `time`, `position`, `mode`, `status`, `reason` and the estimates, and for each setpoint
    `_target` and `_actual`.
    """
    estimates = {name: ("values", name) for name in description.estimates}
    ticks = _table(archive.batches("estimates", since, until), {"position": ("position",)} | estimates)
    modes = _table(archive.batches("modes", since, until), {}, ["mode"])
    if before := archive.last("modes", since - 1):
        modes = pl.DataFrame({"time": [time_of(before)], "mode": [before["mode"]]}).vstack(modes)
    ticks = ticks.with_columns(pl.col("position").cast(pl.Int64)).join_asof(modes, on="time")
    if not description.setpoints:
        return _with_watches_status(archive, ticks, until)
    settings = {f"{name}_target": ("values", f"{name}_target") for name in description.setpoints}
    settings |= {f"{name}_actual": ("actual", name) for name in description.setpoints}
    advice = _table(archive.batches("setpoints", since, until), settings, ["status", "reason"])
    if advice["time"].equals(ticks["time"]):
        return ticks.hstack(advice.drop("time"))
    return ticks.join(advice, on="time", maintain_order="left")


def _with_watches_status(archive: Archive, ticks: pl.DataFrame, until: int) -> pl.DataFrame:
    """A unit that gives no advice stores no status, but its watches say when it was idle, and why."""
    watches = _table(archive.batches("watches", until=until), {}, ["code", "reason"]).sort(
        "time", maintain_order=True
    )
    earlier = {reason: watch_code(reason) for reason in watches["reason"].drop_nulls().unique()}
    code = pl.coalesce("code", pl.col("reason").replace(earlier))
    idle = pl.when(code.is_in(STATUSES)).then(code).otherwise(pl.lit("ok"))
    why = pl.when(code == "untrusted").then("reason")
    ticks = ticks.join_asof(watches.select("time", status=idle, reason=why), on="time")
    status = pl.when(mode="stopped").then(pl.lit("stopped")).otherwise(pl.col("status").fill_null("ok"))
    return ticks.with_columns(status=status)


def _table(
    batches: Iterator[Batch], numbers: Mapping[str, tuple[str, ...]], texts: Sequence[str] = ()
) -> pl.DataFrame:
    """Each event's time, the numbers at these paths, and these fields of text."""
    parts = []
    for some in chain([list[bytes]()], _gathered(batches)):
        times, which = np.zeros(len(some), np.int64), np.zeros(len(some), np.int64)
        columns = {name: np.full(len(some), np.nan) for name in numbers}
        found = list(shapes(some))
        for number, (rows, fields) in enumerate(found):
            times[rows], which[rows] = -FAR if fields["time"] is None else fields["time"], number
            for name, path in numbers.items():
                value = fields[path[0]].get(path[1]) if path[1:] else fields[path[0]]
                if value is not None:
                    columns[name][rows] = value
        words = {name: pl.Series([one.fields.get(name) for one in found], dtype=pl.String) for name in texts}
        table = {"time": times, **columns, **{name: words[name].gather(which) for name in texts}}
        parts.append(pl.DataFrame(table, nan_to_null=True))
    return pl.concat(parts, rechunk=True)


def _gathered(batches: Iterator[Batch]) -> Iterator[list[bytes]]:
    some: list[bytes] = []
    for batch in batches:
        some += batch.records
        if len(some) >= AT_ONCE:
            yield some
            some = []
    yield some


def read_samples(archive: Archive, tags: Collection[str], ticks: pl.DataFrame) -> dict[str, Sampled]:
    """What these ticks saw of these tags, with the samples that were held from before.

    Left out are the records that the twin left out: those that were late, far ahead or void.
    """
    times, positions = ticks["time"].to_numpy(), ticks["position"].to_numpy()
    start = _start(archive, times[0])
    taken = range((start.position if start else 0) + 1, positions[-1] + 1)
    refused = map(msgspec.json.decode, records(archive.caused_by("rejected", taken)))
    ahead = [event["position"] for event in refused if event["reason"] == "future"]
    parts: dict[str, list[tuple[Whole, Array, Whole]]] = defaultdict(list)
    for tag, time, value in _carried(start):
        parts[tag].append((np.array([time]), np.array([value], float), np.zeros(1, np.int64)))
    position = taken.start
    batches = archive.log.read(archive.run, "measurements", [archive.unit], start.cursor if start else 0)
    with closing(batch for batch in batches) as reading:
        for batch in reading:
            for shape in shapes(batch.records):
                for tag, when, values in _samples(shape, tags):
                    parts[tag].append((when, values, position + shape.rows))
            if (position := position + len(batch.records)) >= taken.stop:
                break
    found = {}
    for tag in parts.keys() & tags:
        when, values, places = map(np.concatenate, zip(*parts[tag], strict=True))
        kept = (when <= times[-1]) & ~np.isin(places, ahead)
        kept &= places <= positions[np.searchsorted(times[:-1], when)]  # it came before its tick had closed
        for void in archive.voids:
            kept &= (places < void.positions.start) | (places >= void.positions.stop)
        order = np.flatnonzero(kept)[np.lexsort((places[kept], when[kept]))]
        found[tag] = Sampled(when[order], values[order])
    return found


def _start(archive: Archive, time: int) -> Snapshot | None:
    """The checkpoint to read on from, since only a checkpoint says which position a record has."""
    start, _ = archive.checkpoints_around(time)
    log, run, unit = archive.log, archive.run, archive.unit
    return (
        first_checkpoint(log, run, unit) if log.oldest(run, unit) > (start.cursor if start else 0) else start
    )


def _carried(start: Snapshot | None) -> Iterator[tuple[str, int, float | None]]:
    """The samples that a checkpoint holds, or has yet to put on a tick."""
    if start:
        aligner = snapshots.decode(start.unit, start.data).state["aligner"]
        yield from ((tag, time, value) for tag, (time, value) in aligner["held"].items())
        for time, *_, values in aligner["pending"]:
            yield from ((tag, time, value) for tag, value in values.items())


def _samples(shape: Shape, tags: Collection[str]) -> Iterator[tuple[str, Whole, Array]]:
    """As `measurements.interpret` reads one record."""
    fields: dict[str, Any] = shape.fields if isinstance(shape.fields, dict) else {}
    time, values, quality = fields.get("time"), fields.get("values"), fields.get("quality")
    if values is None and isinstance(fields.get("tag"), str):
        values = {fields["tag"]: fields.get("value")}
    if not (isinstance(time, np.ndarray) and isinstance(values, dict)):
        return
    if isinstance(quality, np.ndarray):
        good: Any = (quality >= 192) & (quality < 220)
    else:
        good = quality is None or (isinstance(quality, str | bool) and measurements.is_good(quality))
    when = np.clip(time, measurements.EARLIEST, measurements.LATEST).astype(np.int64)
    for written, tag in match_tags(tags, values).items():
        value = values[written]
        is_number = isinstance(value, bool) or (isinstance(value, np.ndarray) and value.dtype == float)
        yield tag, when, np.where(good, value if is_number else np.nan, np.full(len(when), np.nan))
