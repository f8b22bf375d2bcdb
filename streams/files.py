"""Output files that are replaced whole or not at all.

    with replacing(path) as draft:
        draft.write_text(page)

The draft lies beside the file, so one rename puts it in the file's place. Until then the old file is
untouched, whether the disk fills, the writer fails or someone presses Ctrl-C.
"""

import errno
import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """An empty file to write in place of `path`, with the same suffix. Close it before the block ends.

    A link is followed, and the file keeps its permissions and, where allowed, its owner. A pipe, a device or
    /dev/stdout can't be replaced, and is itself what is written.
    """
    if is_stream(path):
        yield path
        return
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{secrets.token_hex(6)}.part{path.suffix}")
    try:
        old = _begin(draft, target)
        yield draft
        _finish(draft, target, old)
    except OSError as error:
        if error.filename and Path(error.filename) not in (draft, target):  # about some other file
            raise
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise OSError(f"{path}: {error.strerror}; nothing was changed") from None
        if error.filename:
            raise OSError(error.errno, error.strerror, str(path)) from None
        raise
    finally:
        with suppress(OSError):
            draft.unlink()


def is_stream(path: Path) -> bool:
    """A pipe, a device, or a file that is named by its descriptor, as a redirected /dev/stdout is."""
    with suppress(FileNotFoundError):
        mode = path.stat().st_mode  # refuses a loop of links
        if not (stat.S_ISREG(mode) or stat.S_ISDIR(mode)):
            return True
    while path.parent.resolve() != Path("/dev/fd").resolve():
        if not path.is_symlink():
            return False
        path = path.parent / path.readlink()
    return True


def _begin(draft: Path, target: Path) -> os.stat_result | None:
    """Refuse what writing in place would refuse, and show the draft to nobody who can't see the file."""
    old = None
    with suppress(FileNotFoundError):
        os.close(os.open(target, os.O_WRONLY))
        old = target.stat()
    draft.touch(0o600 if old else 0o666, exist_ok=False)
    return old


def _finish(draft: Path, target: Path, old: os.stat_result | None) -> None:
    with draft.open("r+b") as file:
        os.fsync(file.fileno())  # or a power cut could keep the rename and lose the content
    if old and hasattr(os, "chown"):
        for owner in (-1, old.st_uid):  # the group alone may be allowed
            with suppress(OSError):
                os.chown(draft, owner, old.st_gid)
    if old:
        with suppress(PermissionError):  # some file systems have no modes
            draft.chmod(stat.S_IMODE(old.st_mode))
    draft.replace(target)
