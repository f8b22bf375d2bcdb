"""JSON Lines and JSON documents, flattened to rows.

An object is a row, with its nested keys joined by dots. If it holds lists of samples, at any depth, each
sample is a row instead, and inherits the plain fields around it. Where the file has several such lists, the
keys that lead to each say whose samples they are, and become a column named `series`. Lists side by
side, one of them of times, are such a list turned sideways; and so is an object whose keys are times.
"""

import io
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice, takewhile
from typing import Any

import msgspec
import polars as pl

from replay.historian.files.decoding import ASSUMED, Text
from replay.historian.files.grid import Frames, NoTable, block_rows
from replay.historian.files.sources import Source
from replay.historian.tables.cells import TIMES, form
from replay.historian.tables.vocabulary import Role, role
from twin.errors import InputError
from twin.spec.text import assumed_code_page

Object = dict[str, Any]
_PATH = "\0"  # in a row, the keys that led to its list
_SHORT = {"v": "value", "q": "quality", "t": "time"}  # as OPC gateways write them
_DECODER = msgspec.json.Decoder(Object)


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
    content, notes = source.whole(), []
    if not encoding and (encoding := assumed_code_page(content)):
        notes.append(f"is not UTF-8, so it was read as {encoding} ({ASSUMED})")
    try:
        content = _without_nan(content.decode(encoding or "utf-8-sig").encode())
        found = msgspec.json.decode(content, type=list[Object | list[Object]] | Object)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise InputError(f"is not a JSON object, or an array of them ({error})") from None
    entries = found if isinstance(found, list) else [found]
    objects = [x for entry in entries for x in (entry if isinstance(entry, list) else [entry])]
    return _of_records("JSON", lambda: objects, notes)


def _by_sample(record: Object) -> Object:
    """The record, with any series that it holds by column or by time turned into a list of samples."""
    lists = {
        key: x for key, x in record.items() if isinstance(x, list) and x and not isinstance(x[0], list | dict)
    }
    is_table = len(lists) > 1 and len(set(map(len, lists.values()))) == 1
    if is_table and any(_is_time(x[0]) for x in lists.values()):
        samples = [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
        return {key: x for key, x in record.items() if key not in lists} | {"samples": samples}
    turned = dict(record)
    for key, inner in record.items():
        if not isinstance(inner, dict) or not inner:
            continue
        if all(form(x) in TIMES or re.fullmatch(r"\d{10,19}", x) for x in inner) and not _holds_samples(
            inner
        ):
            turned[key] = [
                {"time": t} | (x if isinstance(x, dict) else {"value": x}) for t, x in inner.items()
            ]
        else:
            turned[key] = _by_sample(inner)
    return turned


def _of_records(format: str, records: Callable[[], Iterable[Object]], notes: list[str]) -> Frames:
    def rows() -> Iterator[Object]:
        return chain.from_iterable(map(_rows, records()))

    keys: Object = {}
    paths = set()
    try:
        for row in rows():
            keys |= row
            paths.add(row.get(_PATH))
    except RecursionError:
        raise InputError("is nested too deeply") from None
    series = _series_names(paths - {None})
    fields = [key for key in keys if key != _PATH]
    names = ["series"] * bool(series) + fields

    def frames() -> Iterator[pl.DataFrame]:
        remaining = rows()
        while block := list(islice(remaining, block_rows(names))):
            cells = {_PATH: [series.get(row.get(_PATH)) for row in block]} if series else {}
            cells |= {name: [_text(row.get(name)) for row in block] for name in fields}
            yield pl.DataFrame(
                list(cells.values()), dict.fromkeys(map(str, range(len(names))), pl.String), orient="col"
            )

    return Frames(format, frames, names, notes=notes)


def _series_names(paths: set[Any]) -> dict[Any, str]:
    """What differs among the lists' keys. Keys that are dates part one series by day."""
    plain = {path: [key for key in path if form(key) not in TIMES] for path in paths}
    if len(set(map(tuple, plain.values()))) < 2:
        return {}
    head = _common(plain.values())
    tail = _common(keys[::-1] for keys in plain.values())
    return {path: ".".join(keys[head : len(keys) - tail] or keys) for path, keys in plain.items()}


def _common(paths: Iterable[list[str]]) -> int:
    """How many keys they all begin with."""
    return len(list(takewhile(lambda keys: len(set(keys)) == 1, zip(*paths, strict=False))))


def _rows(record: Object, path: tuple[str, ...] = ()) -> Iterator[Object]:
    if not {list, dict} & set(map(type, record.values())):
        is_short = record.keys() >= _SHORT.keys()
        yield {_SHORT.get(k, k): x for k, x in record.items() if k != "timestamp"} if is_short else record
        return
    record = _by_sample(record)
    if holders := [key for key, value in record.items() if _holds_samples(value)]:
        shared = {key: value for key, value in record.items() if key not in holders and value != []}
        for key in holders:
            entries = record[key] if isinstance(record[key], list) else [record[key]]
            for entry in entries:
                own = entry if isinstance(entry, dict) else _pair(entry)
                yield from _rows(shared | {_PATH: (*path, key)} | own, (*path, key))
    elif isinstance(record.get("values"), dict):  # as in the twin's events
        shared = _flat({key: value for key, value in record.items() if key != "values"})
        for tag, value in record["values"].items():
            yield shared | {"tag": tag} | (_flat(value) if isinstance(value, dict) else {"value": value})
    else:
        yield from _rows({key: str(x) if isinstance(x, list) else x for key, x in _flat(record).items()})


def _holds_samples(value: object) -> bool:
    """Is this a list of samples, or something with one inside?"""
    if isinstance(value, dict):
        return any(map(_holds_samples, value.values()))
    if not isinstance(value, list) or not value:
        return False
    if all(isinstance(entry, list) and len(entry) == 2 for entry in value):
        return any(map(_is_time, value[0]))
    if set(map(type, value)) != {dict}:
        return False
    named = any(role(_SHORT.get(key, key)) in (Role.TIME, Role.VALUE) for key in value[0])
    return named or any(map(_is_time, value[0].values())) or any(map(_holds_samples, value))


def _pair(entry: list[Any]) -> Object:
    """Prometheus writes [time, value], and Graphite [value, time]."""
    time, value = entry if _is_time(entry[0]) else entry[::-1]
    return {"time": time, "value": value}


def _is_time(value: object) -> bool:
    return value > 1e9 if isinstance(value, int | float) else isinstance(value, str) and form(value) in TIMES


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
