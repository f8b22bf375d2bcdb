"""Timing whole commands, and small steps."""

import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from tests.support import TWINCTL


class Cost(NamedTuple):
    seconds: float
    cpu: float  # with its child processes
    megabytes: float  # the peak, summed over it and its children


def timed(folder: Path, *words: object, memory: bool = False) -> Cost:
    """Run twinctl, from the start of the process to its end. Watching its memory costs a little time."""
    began, before, peak = time.perf_counter(), os.times(), 0.0
    child = subprocess.Popen(
        [*TWINCTL, *map(str, words)], cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    )
    while child.poll() is None:
        if memory:
            peak = max(peak, _megabytes(child.pid))
            time.sleep(0.1)
        time.sleep(0.005)
    seconds, after = time.perf_counter() - began, os.times()
    if child.returncode:
        raise SystemExit(child.communicate()[1].decode())
    return Cost(seconds, sum(after[2:4]) - sum(before[2:4]), peak)


def _megabytes(pid: int) -> float:
    """The proportional set size, which counts a shared library once. Linux only."""
    try:
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        lines = Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines()
    except OSError:
        return 0.0
    own = sum(int(line.split()[1]) for line in lines if line.startswith("Pss:")) * 1024 / 1e6
    return own + sum(_megabytes(int(child)) for child in children)


@contextmanager
def workspace() -> Iterator[Path]:
    """A folder with the example plant file, and the kernels compiled."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        timed(folder, "init")
        timed(folder, "simulate", "--duration", "1h", "--out", "warm.csv")
        timed(folder, "replay", "warm.csv", "--log", "warm.db")
        yield folder


def microseconds(step: Callable[..., object], arguments: list[tuple], passes: int = 3) -> float:
    """For each call, on the best of some passes over the same arguments."""
    step(*arguments[0])
    best = float("inf")
    for _ in range(passes):
        began = time.perf_counter()
        for some in arguments:
            step(*some)
        best = min(best, time.perf_counter() - began)
    return best / len(arguments) * 1e6


def poisson_bound(count: int) -> float:
    """The one-sided 95% upper bound on the expected number of events, after seeing so many."""
    from scipy.stats import chi2

    return chi2.ppf(0.95, 2 * count + 2) / 2
