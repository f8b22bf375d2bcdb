"""Stored events as Polars tables, with nested values spread into columns."""

import io
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any

import polars as pl

from streams.events import measurements
from streams.events.derived import advice_names
from streams.log.protocol import Batch, Log
from twin.spec.config import UnitConfig

TIME = pl.Datetime("ms", "UTC")
_HEAD = {"v": pl.Int64, "unit": pl.String, "time": pl.String, "position": pl.Int64}
_FIELDS: dict[str, dict[str, Any]] = {
    "modes": dict.fromkeys(("mode", "previous"), pl.String),
    "alerts": dict.fromkeys(("alert", "state", "severity", "message", "onset", "direction"), pl.String)
    | {"size": pl.Float64},
    "rejected": dict.fromkeys(("reason", "detail"), pl.String),
    "plants": {"revision": pl.Int64},
}


def to_frame(stream: str, batch: Batch, configs: Mapping[str, UnitConfig]) -> pl.DataFrame:
    """Any batch of these units gives the same columns. Actual settings are named `<setpoint>_actual`."""
    if stream == "measurements":
        return _samples(batch)

    def numbers(names: Iterator[str]) -> pl.Struct:
        return pl.Struct(dict.fromkeys(names, pl.Float64) or {"_": pl.Float64})

    fields = _FIELDS.get(stream) or {
        "values": numbers(n for config in configs.values() for n in config.ESTIMATES)
    }
    if stream == "setpoints":
        fields = {"status": pl.String, "solver": pl.String}
        fields["values"] = numbers(name for config in configs.values() for name in advice_names(config))
        fields["actual"] = numbers(name for config in configs.values() for name in config.SETPOINTS)
    schema: dict[str, Any] = _HEAD | fields
    lines = io.BytesIO(b"\n".join(batch.records))
    frame = pl.read_ndjson(lines, schema=schema) if batch.records else pl.DataFrame(schema=schema)
    if stream == "setpoints":
        frame = frame.with_columns(pl.col("actual").name.suffix_fields("_actual"))
    times = pl.col(name for name in ("time", "onset") if name in schema)
    frame = frame.with_columns(
        times.str.to_datetime("%Y-%m-%dT%H:%M:%S%.fZ", time_unit="ms", time_zone="UTC")
    )
    return frame.unnest([name for name in ("values", "actual") if name in schema]).drop(
        "_", "__actual", strict=False
    )


def read_frame(log: Log, run: str, stream: str, unit: str, config: UnitConfig) -> pl.DataFrame:
    """One unit's whole stream, without the columns that only repeat what was asked for."""
    batches = chain([Batch(unit, [], 0)], log.read(run, stream, [unit]))
    return pl.concat(to_frame(stream, batch, {unit: config}).drop("v", "unit") for batch in batches)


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
