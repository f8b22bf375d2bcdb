"""Live units on a real Kafka: latency at 40 and 400 units, and one worker against two.

Latency runs from just before a measurement is sent until a reader of committed records has the estimates of
the tick that it closed. The broker, the publisher and the reader share the machine with the workers.
"""

import json
import os
import threading
import time
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from benchmarks.support import workspace
from streams import runs
from streams.log import open_log
from streams.log.protocol import Log
from tests.servers.kafka import Cluster
from tests.servers.process import Process
from tests.streams.support import PLANT, processed, simulated
from tests.support import TWINCTL, wait_for
from twin.plant import Plant
from twinctl.terminal import table

HISTORY, SETTLE, LIVE, BACKLOG = 120, 10, 60, 900  # seconds of plant time in each phase
PHASES = 10  # the units publish at this many different moments of each second
RECORDS = simulated(PLANT, HISTORY + SETTLE + LIVE + BACKLOG)


def between(plant: Plant, unit: str, start: int, end: int) -> list[bytes]:
    period = int(plant.units[unit].period)
    return RECORDS[unit.partition("-")[0]][-(-start // period) : -(-end // period)]


def cpu_seconds(workers: list[Process]) -> float:
    fields = (Path(f"/proc/{worker.child.pid}/stat").read_text().split()[13:15] for worker in workers)
    return sum(int(ticks) for pair in fields for ticks in pair) / os.sysconf("SC_CLK_TCK")


def catch_up(log: Log, run: str, plant: Plant, start: int, end: int) -> float:
    """Publish a stretch at once. Returns the records a second at which it was worked off."""
    records = {unit: between(plant, unit, start, end) for unit in plant.units}
    total, began = sum(len(between(plant, unit, 0, end)) for unit in plant.units), time.monotonic()
    with closing(log.writer(run)) as writer:
        writer.append(records)
    wait_for(lambda: time.sleep(0.4) or processed(log, run, plant.units) == total, "the workers", 600)
    return sum(map(len, records.values())) / (time.monotonic() - began)


def latencies(log: Log, url: str, run: str, plant: Plant) -> list[float]:
    sent, seen, units = {}, {}, list(plant.units)
    positions = {unit: len(between(plant, unit, 0, HISTORY)) for unit in units}
    done = threading.Event()

    def read() -> None:
        with open_log(url) as own:
            for batch in own.read(run, "estimates", units, follow=True):
                now = time.monotonic()
                seen.update(((batch.unit, json.loads(event)["position"]), now) for event in batch.records)
                if done.is_set():
                    return

    threading.Thread(target=read, daemon=True).start()
    with closing(log.writer(run)) as writer:
        began = time.monotonic()
        for step in range((SETTLE + LIVE) * PHASES):
            time.sleep(max(began + step / PHASES - time.monotonic(), 0))
            second = HISTORY + step // PHASES
            due = {unit: between(plant, unit, second, second + 1) for unit in units[step % PHASES :: PHASES]}
            for unit in (unit for unit in due if due[unit]):
                positions[unit] += 1
                if step >= SETTLE * PHASES:
                    sent[unit, positions[unit]] = time.monotonic()
            writer.append({unit: some for unit, some in due.items() if some})
    wait_for(lambda: sent.keys() <= seen.keys(), "the last events")
    done.set()
    return [seen[key] - when for key, when in sent.items()]


def measure(folder: Path, url: str, plants: int, count: int) -> list[object]:
    run = f"live-{plants}-{count}"
    plant = Plant(
        PLANT.site, {f"{name}-{i}": config for name, config in PLANT.units.items() for i in range(plants)}
    )
    with open_log(url) as log, ExitStack() as stack:
        runs.register(log, run, plant)
        words = [*TWINCTL, "run", "--log", url, "--run", run]
        workers = [stack.enter_context(Process(words, folder / "worker.out")) for _ in range(count)]
        catch_up(log, run, plant, 0, HISTORY)
        before = cpu_seconds(workers)
        middle, high = np.percentile(latencies(log, url, run, plant), [50, 99]) * 1000
        busy = (cpu_seconds(workers) - before) / (SETTLE + LIVE)
        rate = catch_up(log, run, plant, HISTORY + SETTLE + LIVE, HISTORY + SETTLE + LIVE + BACKLOG)
    return [len(plant.units), count, f"{middle:.0f}", f"{high:.0f}", f"{busy:.2f}", f"{rate:,.0f}"]


if __name__ == "__main__":
    with workspace() as place, Cluster(place / "kafka") as cluster:
        rows = [measure(place, cluster.url, *size) for size in ((10, 1), (100, 1), (100, 2))]
    table(["units", "workers", "median, ms", "99th percentile, ms", "cores used", "backlog, records/s"], rows)
