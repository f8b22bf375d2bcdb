"""Copies of the whole file: a backup, and one to work in when the log's own disk is full."""

import os
import shutil
import sqlite3
import tempfile
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import BinaryIO

from streams.files import replacing
from streams.log.embedded.failures import beside, failure, size
from streams.log.embedded.store import Store
from streams.log.protocol import LogError
from twin.errors import InputError

SPARE = ("/var/tmp", "/dev/shm")  # folders to try after the usual temporary one


def backup(store: Store, file: Path) -> None:
    """One statement reads the log, so the copy is of one moment, and no writer waits for it."""
    if file.resolve() in (beside(store.path, suffix) for suffix in ("", "-wal", "-shm")):
        raise InputError(f"{file} is the log itself; name another file")
    if beside(file, "-wal").exists():
        raise InputError(f"{file} is a log that is in use, or was not closed; name another file")
    with replacing(file) as draft:
        try:
            store.db.execute("VACUUM INTO ?", [str(draft.absolute())])
        except sqlite3.OperationalError as error:
            raise LogError(f"{file}: {error}; nothing was changed") from None
        except sqlite3.DatabaseError as error:
            raise failure(store.path, error) from None
        if store.has_moved():
            raise LogError(f"{store.path} changed while it was read without a lock; run this again")


def elsewhere(path: Path, shrink: Callable[[Store], None]) -> None:
    """Shrink a copy of the log on another disk, and write it back over the log.

    Even a deletion needs some room for its commit. Writing back needs none, and is the one step that is not
    atomic, so the copy is kept unless that step ends well.
    """
    wal = beside(path, "-wal")
    with path.open("r+b") as original:
        _lock(original, path)
        folder = Path(tempfile.mkdtemp(prefix="plant-twin-", dir=_spare_folder(path)))
        copy = folder / path.name
        try:
            with copy.open("wb") as file:
                shutil.copyfileobj(original, file)
            if wal.exists():
                shutil.copyfile(wal, beside(copy, "-wal"))
            store = Store(copy, create=False)
            with closing(store.db):
                shrink(store)
            if size(beside(copy, "-wal")) or size(copy) > size(path) + size(wal):
                raise LogError(f"{path}: the disk is full, and this frees too little; delete or prune more")
        except BaseException:
            shutil.rmtree(folder)
            raise
        try:
            _write_back(copy, original, path)
        except BaseException as error:
            raise LogError(f"{path} is half written ({error!r}); put {copy} in its place") from None
    shutil.rmtree(folder)


def _write_back(copy: Path, original: BinaryIO, path: Path) -> None:
    with copy.open("r+b") as file:
        os.fsync(file.fileno())
        for suffix in ("-wal", "-shm"):
            beside(path, suffix).unlink(missing_ok=True)
        original.seek(0)
        shutil.copyfileobj(file, original)
    original.truncate()
    os.fsync(original.fileno())


def _lock(file: BinaryIO, path: Path) -> None:
    """SQLite holds a lock on part of the file for as long as it has it open."""
    try:
        import fcntl

        fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except ImportError:
        raise LogError(f"{path}: the disk is full; free some megabytes on it, and run this again") from None
    except OSError:
        raise LogError(f"{path}: the disk is full; stop whatever uses the log, and run this again") from None


def _spare_folder(path: Path) -> str:
    needed = (size(path) + size(beside(path, "-wal"))) * 5 // 4 + (2 << 20)
    for folder in (os.environ.get("TMPDIR", "/tmp"), *SPARE):
        if os.access(folder, os.W_OK) and shutil.disk_usage(folder).free > needed:
            return folder
    raise LogError(
        f"{path}: the disk is full; free some megabytes on it, or set TMPDIR to a folder with "
        f"{needed / 1e6:,.0f} MB free, and run this again"
    )
