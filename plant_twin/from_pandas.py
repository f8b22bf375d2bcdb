"""A pandas frame as a Polars one. Polars's own conversion drops the index, and needs PyArrow for text."""

from typing import Any

import polars as pl

from twin.errors import InputError


def from_pandas(data: Any) -> pl.DataFrame:
    """An index that is more than the rows' numbers becomes the first columns. NaN is an empty cell."""
    if not hasattr(data, "index"):
        raise InputError(f"the data must be a frame or a series, not a {type(data).__name__}")
    frame = data.to_frame(data.name or "value") if data.ndim == 1 else data
    levels = (frame.index.get_level_values(level) for level in range(frame.index.nlevels))
    columns = [
        (level.name or ("time" if level.dtype.kind == "M" else "index"), level.to_series())
        for level in levels
        if level.name not in frame.columns and (level.name is not None or level.dtype.kind not in "iu")
    ]
    columns += frame.items()
    names = [".".join(map(str, name)) if isinstance(name, tuple) else str(name) for name, _ in columns]
    if repeated := [name for number, name in enumerate(names) if name in names[:number]]:
        raise InputError(f"the frame has more than one column {repeated[0]!r}")
    return pl.DataFrame({name: _series(column) for name, (_, column) in zip(names, columns, strict=True)})


def _series(column: Any) -> pl.Series:
    column = column.infer_objects()
    if column.dtype.kind == "M":
        if column.dt.tz is None:
            return pl.Series(column.to_numpy("datetime64[us]"))
        return pl.Series(column.dt.tz_convert(None).to_numpy("datetime64[us]")).dt.replace_time_zone("UTC")
    if column.dtype.kind in "iub" and not column.hasnans:
        return pl.Series(column.to_numpy("int64"))
    if column.dtype.kind in "iubf":
        return pl.Series(column.to_numpy("float64", na_value=float("nan")), nan_to_null=True)
    cells = zip(column.tolist(), column.isna().tolist(), strict=True)
    return pl.Series([None if is_empty else str(cell) for cell, is_empty in cells], dtype=pl.String)
