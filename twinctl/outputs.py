"""The check that a command makes before it writes files, so that a slip in --out destroys nothing.

A command may not write over a file that it reads, nor over a file of another type than the one it writes.
The writing itself goes through `streams.files.replacing`, which replaces a file whole or not at all.
"""

import argparse
import csv
import os
import re
from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path

from streams.files import is_stream
from twin.errors import InputError
from twinctl import options

SAMPLE = 1 << 16  # bytes read to tell a file's type: more than any opening comment
_PLANT = "the plant file"


class FileType(StrEnum):
    LOG = "a log"
    DATABASE = "a database"
    TOML = "a plant or settings file"
    HTML = "an HTML page"
    CSV = "a CSV table"
    PARQUET = "a Parquet table"
    JSONL = "JSON lines"
    OTHER = "a file of another type"


_BY_CONTENT = {
    FileType.LOG: rb"(?s)SQLite format 3\0.{52}twin",  # the application id in SQLite's header
    FileType.DATABASE: rb"SQLite format 3\0",
    FileType.PARQUET: rb"PAR1[\0-\x1f]",
    FileType.HTML: rb"(?i)\s*<(!doctype )?html",
    FileType.JSONL: rb'\{"[^\n]*(\}\r?\n|\Z)',
    FileType.TOML: rb"([ \t]*(#.*)?\r?\n)*+[ \t]*(\[(plant\]|units\b)|[\w.-]+[ \t]*=)",
}
_BY_ENDING = {".db": FileType.LOG} | {
    f".{one.name.lower()}": one
    for one in (FileType.TOML, FileType.HTML, FileType.CSV, FileType.PARQUET, FileType.JSONL)
}


def check(args: argparse.Namespace, *outputs: tuple[Path, FileType], edits_plant: bool = False) -> None:
    """Refuse the files that a command is about to write, before it does any work.

    With `edits_plant`, it may write a plant file over its own.
    """
    taken = list(_inputs(args))
    for path, new in outputs:
        if is_stream(path):
            continue
        if path.is_dir():
            raise InputError(f"{path}: this is a folder")
        for role, other in taken:
            if _is_same(path, other) and not (edits_plant and new is FileType.TOML and role == _PLANT):
                raise InputError(f"{path} would be overwritten, and it is {role}; name another file")
        if (old := _type_of(path)) not in (None, new):
            raise InputError(
                f"{path} would be overwritten with {new}, and it is {old}; name another file, or delete it"
            )
        taken.append(("another output of this command", path))


def table_type(path: Path) -> FileType:
    """Of a table whose format follows its name."""
    return FileType.PARQUET if path.suffix.lower() == ".parquet" else FileType.CSV


def _inputs(args: argparse.Namespace) -> Iterator[tuple[str, Path]]:
    """The files that the command's arguments name for reading, each with its role."""
    given = vars(args)
    if "log" in given:
        log = os.path.realpath(args.log)
        yield from (("the log itself", Path(log + suffix)) for suffix in ("", "-wal", "-shm"))
    if "plant" in given and (plant := args.plant or options.DEFAULT_PLANT).exists():
        yield _PLANT, plant
    for role, key in (("the journal", "journal"), ("the Kafka settings", "kafka_config")):
        if given.get(key):
            yield role, given[key]
    yield from (("an export that is being read", Path(file)) for file in given.get("files") or ())


def _is_same(a: Path, b: Path) -> bool:
    """Also through a link, and where neither exists yet."""
    return a.samefile(b) if a.exists() and b.exists() else os.path.realpath(a) == os.path.realpath(b)


def _type_of(path: Path) -> FileType | None:
    """By its content or, if that says nothing, by its ending. None if there is nothing to lose."""
    if not path.exists():
        return None
    with path.open("rb") as file:
        start = file.read(SAMPLE).removeprefix(b"\xef\xbb\xbf")
    if not start:
        return None
    for one, pattern in _BY_CONTENT.items():
        if re.match(pattern, start):
            return one
    return FileType.CSV if _is_csv(start) else _BY_ENDING.get(path.suffix.lower(), FileType.OTHER)


def _is_csv(start: bytes) -> bool:
    """As these commands write it: a header of plain names, and a first row, if any, of as many cells."""
    if not re.match(rb"\w+(,[^\s,][^,\n]*)+\r?\n", start):
        return False
    rows = csv.reader(start.decode(errors="replace").splitlines())
    header = next(rows)
    return len(next(rows, header)) == len(header)
