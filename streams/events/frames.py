"""Stored events as Polars tables, with nested values spread into columns."""

import io
from collections.abc import Iterable
from itertools import chain
from typing import Any, NamedTuple

import polars as pl

from streams.events import measurements
from streams.events.archive import FAR, Archive
from streams.events.catalog import DERIVED, Field
from streams.events.derived import advice_names
from streams.log.protocol import Batch, Log
from twin.spec.config import UnitConfig

TIME = pl.Datetime("ms", "UTC")
_HEAD: dict[str, Field] = {"v": "count", "unit": "text", "time": "time", "position": "count"}
_TYPES = {"text": pl.String, "time": pl.String, "number": pl.Float64, "count": pl.Int64, "flag": pl.Boolean}


class Columns(NamedTuple):
    """The estimates and setpoints that a table has room for."""

    estimates: tuple[str, ...] = ()
    setpoints: tuple[str, ...] = ()

    @classmethod
    def of(cls, configs: Iterable[UnitConfig], archives: Iterable[Archive] = ()) -> "Columns":
        """Those of some descriptions, and all that some units have ever had."""
        named = [(list(config.ESTIMATES), list(config.SETPOINTS)) for config in configs]
        named += [(one.estimates, one.setpoints) for archive in archives for one in archive.descriptions]
        return cls(*(tuple(dict.fromkeys(chain.from_iterable(names))) for names in zip(*named, strict=True)))


def to_frame(stream: str, batch: Batch, columns: Columns = Columns()) -> pl.DataFrame:  # noqa: B008
    """Any batch of a stream gives the same columns. Actual settings are named `<setpoint>_actual`."""
    if stream == "measurements":
        return _samples(batch)
    fields = _HEAD | dict(DERIVED[stream].fields)
    nested = {
        "estimates": {"values": columns.estimates},
        "setpoints": {"values": advice_names(columns.setpoints), "actual": columns.setpoints},
    }.get(stream, {})
    nested = {name: names for name, names in nested.items() if names}
    schema: dict[str, Any] = {name: _TYPES[field] for name, field in fields.items()}
    schema |= {name: pl.Struct(dict.fromkeys(names, pl.Float64)) for name, names in nested.items()}
    lines = io.BytesIO(b"\n".join(batch.records))
    frame = pl.read_ndjson(lines, schema=schema) if batch.records else pl.DataFrame(schema=schema)
    if "actual" in nested:
        frame = frame.with_columns(pl.col("actual").name.suffix_fields("_actual"))
    times = pl.col(name for name, field in fields.items() if field == "time")
    frame = frame.with_columns(
        times.str.to_datetime("%Y-%m-%dT%H:%M:%S%.fZ", time_unit="ms", time_zone="UTC")
    )
    return frame.unnest(list(nested)) if nested else frame


def window_frame(
    archive: Archive, stream: str, columns: Columns, since: int = -FAR, until: int = FAR
) -> pl.DataFrame:
    """One unit's stream within a window, without the columns that only repeat what was asked for."""
    batches = chain([Batch(archive.unit, [], 0)], archive.batches(stream, since, until))
    return pl.concat(to_frame(stream, batch, columns).drop("v", "unit", strict=False) for batch in batches)


def read_frame(log: Log, run: str, stream: str, unit: str, config: UnitConfig) -> pl.DataFrame:
    """One unit's whole stream, with the columns of one description."""
    return window_frame(Archive(log, run, unit), stream, Columns.of([config]))


def _samples(batch: Batch) -> pl.DataFrame:
    """A row for each sample. A record that can't be read has none; `rejected` tells of it."""
    rows: list[tuple[str, int, str, float | None]] = []
    for record in batch.records:
        try:
            time, values, _ = measurements.decode(record)
        except measurements.Unreadable:
            continue
        rows += [
            (batch.unit, time, tag, None if v is None or isinstance(v, str) else float(v))
            for tag, v in values.items()
        ]
    schema = {"unit": pl.String, "time": pl.Int64, "tag": pl.String, "value": pl.Float64}
    return pl.DataFrame(rows, schema, orient="row").with_columns(pl.col("time").cast(TIME))
