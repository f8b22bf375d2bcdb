"""The entry point: runs a command, and turns failures into one line and an exit code.

It imports next to nothing until Ctrl-C is in hand, so that an early one is no traceback.
"""

from __future__ import annotations

import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Exit 0 on success, 1 if a check or the log fails, 2 on bad input."""
    try:
        from twinctl.import_clash import find_clash

        if problem := find_clash():
            return _fail(problem, 2)
        return _run(list(sys.argv[1:] if argv is None else argv))
    except BaseException as error:
        if _came_of_interrupt(error):
            return _fail("interrupted", 130)
        raise


def _run(words: list[str]) -> int:
    import logging

    from twin.errors import InputError
    from twinctl.parser import parse

    args = parse(words)
    logging.basicConfig(format="twinctl: %(message)s", level=logging.WARNING)
    try:
        return args.handler(args) or 0
    except InputError as error:
        return _fail(error, 2)
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}", 2) if error.filename else _fail(error, 1)


def _came_of_interrupt(error: BaseException | None) -> bool:
    """A library that is interrupted while it loads may raise an error of its own instead."""
    while error is not None:
        if isinstance(error, KeyboardInterrupt) or "KeyboardInterrupt" in str(error):
            return True
        error = error.__cause__ or error.__context__
    return False


def _fail(message: object, code: int) -> int:
    print(f"twinctl: {message}", file=sys.stderr)
    return code
