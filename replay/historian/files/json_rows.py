"""Formats that name their own columns: Parquet, JSON Lines, and a JSON document."""

import io
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from typing import Any

import msgspec
import polars as pl
import polars.selectors as cs

from replay.historian.files import limits
from replay.historian.files.decoding import Text
from replay.historian.files.grid import Frames, NoTable
from replay.historian.files.sources import Source
from replay.historian.tables.vocabulary import Role, role
from twin.errors import InputError

Object = dict[str, Any]
_BLOCK_CELLS = 500_000
_SHORT = {"v": "value", "q": "quality", "t": "time"}  # as OPC gateways write them
_DECODER = msgspec.json.Decoder(Object)


def parquet(source: Source) -> Frames:
    content = source.path or source.whole()

    def frames(rows: int) -> Iterator[pl.DataFrame]:
        try:
            scan = pl.scan_parquet(content, glob=False, hive_partitioning=False).select(
                ~cs.nested() - cs.binary()
            )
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
    return Frames("Parquet", lambda: frames(_block_rows(names)), names)


def json_lines(text: Text) -> Frames:
    def records() -> Iterator[Object]:
        lines = chain.from_iterable(io.BytesIO(_without_nan(block)) for block in text.blocks())
        for number, line in enumerate(lines, 1):
            try:
                yield _DECODER.decode(line) if line.strip() else {}
            except (msgspec.DecodeError, RecursionError) as error:
                complaint = NoTable if number == 1 else InputError
                raise complaint(f"line {number}: is not a JSON object on one line ({error})") from None

    return _of_records("JSON Lines", records, text.notes)


def json_document(source: Source, encoding: str | None) -> Frames:
    try:
        content = source.whole().decode(encoding or "utf-8-sig").encode()
        found = msgspec.json.decode(_without_nan(content), type=list[Object] | Object)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise InputError(f"is not a JSON object, or an array of them ({error})") from None
    return _of_records("JSON", lambda: found if isinstance(found, list) else [found], [])


def _of_records(format: str, records: Callable[[], Iterable[Object]], notes: list[str]) -> Frames:
    def rows() -> Iterator[Object]:
        return chain.from_iterable(map(_rows, records()))

    names = list(dict.fromkeys(chain.from_iterable(rows())))

    def frames() -> Iterator[pl.DataFrame]:
        remaining = rows()
        while block := list(islice(remaining, _block_rows(names))):
            cells = {name: [_text(row.get(name)) for row in block] for name in names}
            yield pl.DataFrame(cells, dict.fromkeys(names, pl.String))

    return Frames(format, frames, names, notes=notes)


def _rows(record: Object) -> Iterator[Object]:
    """A row for a record, or one for each entry of its `values` (as in the twin's events) or its one list."""
    lists = [key for key, value in record.items() if isinstance(value, list) and _are_samples(value)]
    if len(lists) == 1:
        shared = {key: value for key, value in record.items() if key != lists[0]}
        for entry in record[lists[0]]:
            yield from _rows(shared | entry)
    elif isinstance(record.get("values"), dict):
        shared = _flat({key: value for key, value in record.items() if key != "values"})
        for tag, value in record["values"].items():
            yield shared | {"tag": tag} | (_flat(value) if isinstance(value, dict) else {"value": value})
    elif record.keys() >= _SHORT.keys():
        yield _flat({_SHORT.get(key, key): value for key, value in record.items() if key != "timestamp"})
    else:
        yield _flat(record)


def _are_samples(entries: list[Any]) -> bool:
    if set(map(type, entries)) != {dict}:
        return False
    return any(role(_SHORT.get(key, key)) in (Role.TIME, Role.VALUE) for key in entries[0])


def _flat(record: Object, prefix: str = "") -> Object:
    if not prefix and dict not in map(type, record.values()):
        return record
    flat: Object = {}
    for key, value in record.items():
        if key == "Value" and isinstance(value, dict) and "Name" in value:  # one of PI's digital states
            value = value["Name"] if value.get("IsSystem") else value.get("Value")
        flat |= _flat(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return flat


def _text(value: object) -> str | None:
    return None if value is None else str(value)


def _without_nan(content: bytes) -> bytes:
    """Python writes NaN and Infinity into JSON, which has neither."""
    for word in (b"NaN", b"-Infinity", b"Infinity"):
        if word in content:
            content = content.replace(b'": ' + word, b'": "NaN"').replace(b'":' + word, b'":"NaN"')
    return content


def _block_rows(names: list[str]) -> int:
    limits.check_columns(len(names))
    return max(_BLOCK_CELLS // max(len(names), 1), 100)
