"""Worker processes that run the twins while a replay feeds them.

They start before the files are read, so that loading the compiled kernels overlaps with the reading. They
talk to the replay over a pipe, and stop by themselves if it dies.
"""

import logging
import multiprocessing
import os
import signal
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from typing import NamedTuple, Self

from streams.log import Opener
from streams.log.protocol import Log, LogError
from twin import kinds
from twin.errors import InputError
from twin.spec.config import UnitConfig


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def share_out(units: Mapping[str, UnitConfig], workers: int) -> list[dict[str, UnitConfig]]:
    """The dearest unit first, each to the worker with the least so far."""
    shares: list[dict[str, UnitConfig]] = [{} for _ in range(min(workers, len(units)))]
    for name in sorted(units, key=lambda name: -units[name].load):
        lightest = min(shares, key=lambda share: sum(unit.load for unit in share.values()))
        lightest[name] = units[name]
    return shares


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """A process that starts meanwhile never hears Ctrl-C, which is the replay's to handle."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # or else starting it would lift the mask
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


class _Done(NamedTuple):
    rejects: dict[str, dict[str, int]]


class Workers:
    def __init__(self, opener: Opener, run: str, units: Mapping[str, UnitConfig], workers: int) -> None:
        context = multiprocessing.get_context("spawn")
        self.reached: dict[str, int] = {}  # each unit's last tick
        self.rejects: dict[str, dict[str, int]] = {}  # each unit's, by reason, once its worker is done
        self.pipes: list[Connection] = []
        self.processes = []
        self.started = False  # until then, no worker has touched the log
        for share in share_out(units, workers) if workers else ():
            ours, theirs = context.Pipe()
            self.processes.append(
                context.Process(target=_work, args=(theirs, opener, run, share), daemon=True)
            )
            with _interrupts_held():
                self.processes[-1].start()
            theirs.close()
            self.pipes.append(ours)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """A worker that is waiting or working sees its pipe close, and leaves the log in order."""
        for pipe in self.pipes:
            pipe.close()
        for process in self.processes:
            process.join(10 if self.started else 0)
            process.kill()

    def tell(self, message: object) -> None:
        """First the units to run, once the run exists; then anything, once it is fed."""
        self.started = True
        for pipe in self.pipes:
            with suppress(OSError):  # `busy` reports a worker that has died
                pipe.send(message)

    def busy(self, seconds: float = 0) -> bool:
        """Take in the workers' news, waiting so long for any. Raises what a worker raised."""
        for pipe in [pipe for pipe in self.pipes if pipe in wait(self.pipes, seconds)]:
            try:
                news = pipe.recv()
            except (EOFError, OSError):
                raise LogError("a worker process died; the same command resumes the replay") from None
            if isinstance(news, Exception):
                raise news
            if isinstance(news, _Done):
                self.rejects |= news.rejects
                self.pipes.remove(pipe)
            else:
                self.reached |= news
        return bool(self.pipes)


def _work(pipe: Connection, opener: Opener, run: str, units: dict[str, UnitConfig]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logging.basicConfig(format="twinctl: %(message)s")
    with suppress(InputError):  # the worker reports a kind that can't be loaded
        for config in units.values():
            kinds.find(config.kind).twin()
    with suppress(EOFError, BrokenPipeError, ConnectionResetError):
        wanted = pipe.recv()
        try:
            done = _Done({})
            if share := {name: config for name, config in units.items() if name in wanted}:
                with opener() as log:
                    done = _run(pipe, log, run, share)
            pipe.send(done)
        except (InputError, LogError) as error:
            pipe.send(error)
    sys.stderr.flush()
    os._exit(0)  # all is committed, and unloading the compiler would keep the replay waiting


def _run(pipe: Connection, log: Log, run: str, units: dict[str, UnitConfig]) -> _Done:
    from streams.runner import Observer, Worker, collect_less_often

    class Reporter(Observer):
        def __init__(self) -> None:
            self.fed, self.reported = False, 0.0

        def polled(self, lag: object) -> None:
            if time.monotonic() > self.reported + 0.5:
                self.reported = time.monotonic()
                pipe.send({name: p.time for name, p in worker.processors.items() if p.time is not None})

        def is_fed(self) -> bool:
            if pipe.poll():
                pipe.recv()  # raises EOFError once the replay has gone
                self.fed = True
            return self.fed

    collect_less_often()
    reporter = Reporter()
    worker = Worker(log, run, units, reporter)
    worker.run(stop_if_idle=reporter.is_fed)
    if worker.broken:
        raise LogError(f"the twin of {', '.join(sorted(worker.broken))} could not run; see above")
    return _Done({name: processor.rejects for name, processor in worker.processors.items()})
