"""What SQLite's errors mean for a log: what is lost, what is not, and what to do."""

import os
import sqlite3
import struct
from contextlib import suppress
from pathlib import Path

from streams.log.protocol import Damaged, LogError
from twin.errors import InputError

REMEDY = "Restore a backup, or copy the measurements that are left with `twinctl runs salvage NEW_FILE`."


class Unwritable(LogError):
    """The disk took no more. Most often it is full."""


def beside(path: Path, suffix: str) -> Path:
    """One of SQLite's own files: "-wal" holds the latest commits, and "-shm" an index of them."""
    return Path(f"{path.resolve()}{suffix}")


def size(path: Path) -> int:
    with suppress(FileNotFoundError):
        return path.stat().st_size
    return 0


def failure(path: Path, error: sqlite3.Error) -> Exception:
    name = getattr(error, "sqlite_errorname", "SQLITE_CORRUPT").removeprefix("SQLITE_")  # none: garbled text
    if name.startswith(("CORRUPT", "NOTADB")) and (cut := cut_short(path)):
        return Damaged(f"{path}: {cut}. {REMEDY}")
    locked_out = name.startswith("CANTOPEN") and path.is_file() and not os.access(path.parent, os.W_OK)
    if name.startswith("READONLY") or (locked_out and os.access(path, os.R_OK)):
        return LogError(f"{path}: the log or its folder is read-only for this user; nothing was changed")
    if name.startswith(("NOTADB", "CANTOPEN")):
        return InputError(f"{path}: can't be opened as a log: {error}")
    if name.startswith(("CORRUPT", "IOERR_READ", "IOERR_SHORT_READ")):
        return Damaged(f"{path}: part of the file is damaged, and can't be read ({error}). {REMEDY}")
    if name.startswith(("FULL", "IOERR")):
        return Unwritable(
            f"{path}: {error}. What was committed is intact. If the disk is full, `twinctl runs delete` and "
            "`twinctl runs prune` free space; then run this again."
        )
    return LogError(f"{path}: {error}")


def cut_short(path: Path) -> str | None:
    """In words, if the file is shorter than its header says. A write-ahead log may hold the rest."""
    if size(beside(path, "-wal")):
        return None
    with path.open("rb") as file:
        magic, page, pages = struct.unpack(">16sH10xI", file.read(32).ljust(32, b"\0"))
    if magic == b"SQLite format 3\0" and size(path) < page * pages:
        return f"the file is cut short, at {size(path):,} of {page * pages:,} bytes, and the rest is lost"
    return None
