"""Tables on standard output, progress on standard error, and stopping on a signal."""

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress

GRACE = 20.0  # seconds to finish in good order. Compose waits 30 s before it kills, and systemd 90 s.
STOPPING = (signal.SIGTERM, signal.SIGINT)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Cells are printed as they are: no markup, and no control characters."""
    lines = [
        ["".join(c if c.isprintable() else " " for c in str(cell)) for cell in row] for row in (header, *rows)
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  " + "  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())


@contextmanager
def progress(what: str) -> Iterator[Callable[[float], None]]:
    """Report the share done: as a bar on a terminal, and otherwise as a line every few seconds."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(escape(what), total=1.0)
            yield lambda share: bar.update(task, completed=share)
        return
    due = 0.0

    def report(share: float) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + 5
            print(f"{what}: {share:.0%}", file=sys.stderr, flush=True)

    yield report


def stop_on_signal() -> threading.Event:
    """An event that the first signal sets. After `GRACE`, or a second signal, the process exits with 1.

    Python runs a signal's handler only on the main thread, and not while that waits inside a library's C
    code. So the handler does nothing, and a thread learns of the signal through the interpreter's socket.
    """
    stop = threading.Event()
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    signal.set_wakeup_fd(sender.detach())
    for number in STOPPING:
        signal.signal(number, lambda *_: None)
    threading.Thread(target=_watch, args=(receiver, stop), name="signals", daemon=True).start()
    return stop


def _watch(receiver: socket.socket, stop: threading.Event) -> None:
    _await_signal(receiver)
    stop.set()
    receiver.settimeout(GRACE)
    with suppress(TimeoutError):
        _await_signal(receiver)
    # Writing blocks if nobody reads the output, so that gets a thread and a second of its own.
    message = b"twinctl: stopped before the last write was confirmed\n"
    writer = threading.Thread(target=os.write, args=(2, message), daemon=True)
    try:
        writer.start()
        writer.join(1)
    finally:
        os._exit(1)


def _await_signal(receiver: socket.socket) -> None:
    while receiver.recv(1)[0] not in STOPPING:
        pass
