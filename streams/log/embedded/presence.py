"""Which units have a worker, even while there is nothing for it to do.

Each worker holds a lock on a small file that names its units, in a folder beside the log. The system releases
the lock however the worker ends, so this needs no clock and no heartbeat. Windows has no such locks.
"""

import secrets
import sys
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import msgspec

from streams.log.embedded.failures import beside

if sys.platform != "win32":
    import fcntl

FOLDER = "-workers"  # after the log's name


@contextmanager
def announced(log: Path, run: str, units: Collection[str]) -> Iterator[None]:
    """A worker that can't write the file, as on a full disk, works all the same."""
    folder, name = beside(log, FOLDER), secrets.token_hex(8)
    draft, mine = folder / f"{name}.part", folder / f"{name}.json"
    with ExitStack() as stack:
        if sys.platform != "win32":
            _tidy(folder, draft)
            stack.callback(_tidy, folder, draft)
            for _ in range(2):  # a worker that leaves may remove the folder at this very moment
                with suppress(OSError):
                    folder.mkdir(exist_ok=True)
                    file = stack.enter_context(draft.open("wb", buffering=0))
                    file.write(msgspec.json.encode([run, list(units)]))
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    draft.rename(mine)  # so that nobody sees it incomplete or unlocked
                    break
        yield


def served(log: Path, run: str) -> set[str] | None:
    """The run's units that have a worker, or None if that can't be found out."""
    if sys.platform == "win32":
        return None
    try:
        files = [path for path in beside(log, FOLDER).iterdir() if path.suffix == ".json"]
        workers = [msgspec.json.decode(content) for path in files if (content := _if_locked(path))]
    except FileNotFoundError:
        return set()
    except (OSError, msgspec.DecodeError):
        return None
    return {unit for its_run, units in workers if its_run == run for unit in units}


def _if_locked(path: Path) -> bytes | None:
    """A worker's file, unless that worker has ended."""
    with suppress(FileNotFoundError), path.open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return file.read()
    return None


def _tidy(folder: Path, draft: Path) -> None:
    """Remove the files of all workers that have ended, and the folder if that empties it."""
    with suppress(OSError):
        draft.unlink(missing_ok=True)
        for path in folder.glob("*.json"):
            if _if_locked(path) is None:
                path.unlink(missing_ok=True)
        folder.rmdir()
