"""Parquet, which names and types its own columns."""

import io
from collections.abc import Iterator

import polars as pl
import polars.selectors as cs

from replay.historian.files.grid import Frames, block_rows
from replay.historian.files.sources import Source
from twin.errors import InputError


def as_source(frame: pl.DataFrame) -> Source:
    """A frame as a file in memory, so that it meets the same rules and checks as any export."""
    try:
        frame.write_parquet(file := io.BytesIO(), compression="lz4", statistics=False)
    except pl.exceptions.PolarsError as error:
        raise InputError(f"the frame can't be read ({str(error).splitlines()[0]})") from None
    content = file.getvalue()
    return Source("frame", lambda: io.BytesIO(content), chosen=True)


def parquet(source: Source) -> Frames:
    """Its columns of text, numbers and times."""
    whole = pl.scan_parquet(source.path or source.whole(), glob=False, hive_partitioning=False)

    def frames(rows: int) -> Iterator[pl.DataFrame]:
        try:
            scan = whole.select(~cs.nested() - cs.binary())
            scan = scan.with_columns(
                (cs.categorical() | cs.enum() | cs.date() | cs.time() | cs.by_dtype(pl.Null)).cast(pl.String),
                cs.duration().dt.total_microseconds() / 1e6,
                cs.boolean().cast(pl.Int8),
                cs.decimal().cast(pl.Float64),
            )
            yield from scan.collect_batches(chunk_size=rows) if rows else [scan.clear().collect()]
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
            reason = str(error).partition("\n")[0]
            raise InputError(f"is a truncated or damaged Parquet file ({reason})") from None

    names = next(frames(0)).columns
    nested = ", ".join(repr(name) for name in whole.collect_schema() if name not in names)
    notes = [f"ignored {nested}: a column of lists, structures or bytes holds no series"] if nested else []
    return Frames("Parquet", lambda: frames(block_rows(names)), names, notes=notes)
