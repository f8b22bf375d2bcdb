"""What a simulated plant-day takes on Kafka: replayed, and live.

Live, ten minutes are published a second of plant time at a time, and scaled to a day. The worker commits
after each second, as it does by default, or after every ten, as with `commit_interval = "10s"`. Compaction
leaves a fixed amount of the snapshots, so those are given apart.
"""

from collections.abc import Callable
from contextlib import closing
from itertools import count
from pathlib import Path

from benchmarks.support import timed, workspace
from streams import runs
from streams.log import open_log
from streams.log.kafka import topics
from streams.runner import Worker
from tests.servers.kafka import Cluster
from tests.streams.support import PLANT, simulated
from twinctl.terminal import table

SECONDS = 600


def megabytes(data: Path, run: str, wanted: Callable[[str], bool]) -> float:
    """Of a run's segments, on one replica."""
    folders = (one for one in data.glob(f"{topics.topic(run, '')}*") if wanted(one.name.split(".")[2][:-2]))
    return sum(file.stat().st_size for folder in folders for file in folder.glob("*.log")) / 1e6


def live(location: str, run: str, interval: int) -> None:
    records = simulated(PLANT, SECONDS)
    with open_log(location, create=True) as log:
        runs.register(log, run, PLANT)
        worker, seconds, sent = Worker(log, run, PLANT.units), count(), dict.fromkeys(PLANT.units, 0)

        def publish_once_caught_up() -> bool:
            if {unit: twin.position for unit, twin in worker.processors.items()} != sent:
                return False
            for _ in range(interval):
                if (second := next(seconds)) == SECONDS:
                    return True
                due = [unit for unit, config in PLANT.units.items() if not second % config.period]
                writer.append({unit: [records[unit][sent[unit]]] for unit in due})
                sent.update((unit, sent[unit] + 1) for unit in due)
            return False

        with closing(log.writer(run)) as writer:
            worker.run(stop=publish_once_caught_up)


def main() -> None:
    with workspace() as folder, Cluster(folder / "kafka") as cluster:
        timed(folder, "simulate")
        timed(folder, "replay", "export.csv", "--log", cluster.url, "--run", "replayed")
        live(cluster.url, "live-1s", 1)
        live(cluster.url, "live-10s", 10)
        data, rows = cluster.folder / "data0", []
        for run, scale in (("replayed", 1), ("live-1s", 86_400 / SECONDS), ("live-10s", 86_400 / SECONDS)):
            kept = megabytes(data, run, lambda name: name not in topics.COMPACTED) * scale
            passing = megabytes(data, run, lambda name: name in topics.COMPACTED) * scale
            rows.append([run, f"{kept:.0f}", f"{passing:.0f}"])
    table(["MB a simulated plant-day", "kept", "written and compacted away"], rows)


if __name__ == "__main__":
    main()
