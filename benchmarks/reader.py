"""`python -m benchmarks.reader [--megabytes N]`: the historian reader against a bare Polars scan.

Writes simulated CSV files in time order, wide and long, at a quarter, a half and the whole of the size. Each
measurement runs in a process of its own, so that its peak memory is its own, and the three take turns:

    reader   `read`, and then every chunk: all that a replay asks of it
    scan     `scan_csv` with the types and the time's format given, streamed into each column's maximum
    untimed  the same, with the times left as text

Exits 1 if a target is missed. Other work on the machine disturbs the wall time much, and the CPU time less.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from replay.historian.reader import read
from twinctl.terminal import table

MOST_RATIO, MOST_MB, MOST_GROWTH = 3.0, 500, 1.25
TAGS = [f"UNIT{n // 4}.SIGNAL{n % 4}" for n in range(16)]
FORMAT, ROWS = "%Y-%m-%dT%H:%M:%SZ", 20_000


class Cost(NamedTuple):
    cpu: float
    wall: float
    peak_mb: float
    samples: int


def grow(path: Path, layout: str, size: int, rows: int) -> int:
    """Append a sample a second for every tag until the file has `size` bytes. Returns the seconds so far."""
    with path.open("ab") as file:
        while file.tell() < size:
            values = np.random.default_rng(rows).normal(50, 10, (ROWS, len(TAGS))).round(4)
            times = pl.from_epoch(pl.int_range(rows, rows + ROWS) + 1_778_198_400).dt.to_string(FORMAT)
            frame = pl.DataFrame(values, TAGS).select(times.alias("time"), pl.all())
            if layout == "long":
                frame = frame.unpivot(index="time", variable_name="tag").sort("time", maintain_order=True)
            file.write(frame.write_csv(include_header=not rows).encode())
            rows += ROWS
    return rows


def work(what: str, path: Path) -> int:
    if what == "reader":
        with read([path]) as history:
            return sum(len(chunk) for chunk in history.chunks())
    scan = pl.scan_csv(path, infer_schema_length=10)
    if what == "scan":
        scan = scan.with_columns(pl.col("time").str.to_datetime(FORMAT))
    return len(scan.select(pl.all().max()).collect(engine="streaming"))


def measure_here(what: str, path: Path) -> Cost:
    cpu, wall = time.process_time(), time.perf_counter()
    samples = work(what, path)
    peak = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    return Cost(time.process_time() - cpu, time.perf_counter() - wall, int(peak) * 1024 / 1e6, samples)


def measure(path: Path, repeats: int) -> list[Cost]:
    """The quickest run of the reader, the scan and the untimed scan, each with its highest peak."""
    runs: dict[str, list[Cost]] = {"reader": [], "scan": [], "untimed": []}
    for _ in range(repeats):
        for what, costs in runs.items():
            command = [sys.executable, "-m", "benchmarks.reader", "--one", what, str(path)]
            costs.append(Cost(*json.loads(subprocess.check_output(command))))
    return [min(costs)._replace(peak_mb=max(x.peak_mb for x in costs)) for costs in runs.values()]


def study(layout: str, megabytes: int, repeats: int) -> bool:
    rows, lines, rates = 0, [], []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "simulated.csv"
        for share in (0.25, 0.5, 1):
            rows = grow(path, layout, round(megabytes * 1e6 * share), rows)
            reader, scan, untimed = measure(path, repeats)
            assert reader.samples == rows * len(TAGS)
            size, ratio = path.stat().st_size / 1e6, reader.cpu / scan.cpu
            rates.append(reader.cpu / size)
            seconds = (f"{x.cpu:.2f} ({x.wall:.2f})" for x in (reader, scan, untimed))
            ratios = f"{ratio:.2f} ({reader.wall / scan.wall:.2f})", f"{reader.cpu / untimed.cpu:.2f}"
            lines.append((f"{size:.0f}", reader.samples, *seconds, *ratios, f"{reader.peak_mb:.0f}"))
    print(f"\n{layout}, simulated; seconds of CPU (and of wall clock)")
    table(("MB", "samples", "reader", "scan", "untimed", "to scan", "to untimed", "peak MB"), lines)
    targets = {
        "times the scan's CPU time": (ratio, MOST_RATIO),
        "times the scan's wall time": (reader.wall / scan.wall, MOST_RATIO),
        "MB at the peak": (reader.peak_mb, MOST_MB),
        "times the cost of a byte in the smallest file": (rates[-1] / rates[0], MOST_GROWTH),
    }
    for name, (found, most) in targets.items():
        print(f"  {'met' if found <= most else 'MISSED'}: {found:.2f} {name} (target: at most {most})")
    return all(found <= most for found, most in targets.values())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--megabytes", type=int, default=1000)
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--one", nargs=2, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.one:
        print(json.dumps(measure_here(args.one[0], Path(args.one[1]))))
        return 0
    met = [study(layout, args.megabytes, args.repeats) for layout in ("wide", "long")]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
