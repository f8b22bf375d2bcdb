"""A plant-day through a real Kafka with transactions, beside a bare copy loop and Quix Streams.

The broker shares the machine. The last three rows each take the same 182,884 measurements, in one process.
CPU time leaves the broker out, and is the steadier figure on a busy machine.
"""

import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from kafka import TopicPartition

from benchmarks.support import Cost, timed, workspace
from streams.log.kafka import clients, topics
from streams.log.kafka.settings import load_settings
from streams.processor import Processor
from tests.servers.kafka import Cluster
from tests.streams.support import PLANT
from twinctl.terminal import table

RECORDS = 182_880 + len(PLANT.units)  # with the end markers
SOURCES = {topics.measurements_topic("fed", unit): unit for unit in PLANT.units}


def copy_loop(url: str) -> float:
    """Each record is read, and written twice, as a twin writes an estimate and a setpoint. No twin runs."""
    settings, began, left = load_settings(url), time.perf_counter(), RECORDS
    with (
        closing(clients.consumer(settings)) as consumer,
        closing(clients.producer(settings, "copy")) as producer,
    ):
        consumer.assign([TopicPartition(name, 0) for name in SOURCES])
        while left:
            values = [record.value for some in consumer.poll(100).values() for record in some]
            producer.begin_transaction()
            for value in values * 2:
                producer.send("twin.whole.estimates", value, b"copy", partition=0)
            producer.commit_transaction()
            left -= len(values)
    return time.perf_counter() - began


def quix(servers: str, folder: Path) -> float:
    """The same twins, a record at a time. Their state stays in memory, which spares Quix the snapshots."""
    from quixstreams import Application

    app = Application(
        servers,
        consumer_group="quix",
        auto_offset_reset="earliest",
        processing_guarantee="exactly-once",
        state_dir=folder / "quix",
        loglevel="WARNING",
    )
    out, began = app.topic("quix-events", value_serializer="bytes"), time.perf_counter()
    for name, unit in SOURCES.items():

        def derive(record: bytes, twin: Processor = Processor(unit, PLANT.units[unit])) -> list[bytes]:  # noqa: B008
            return [event for some in twin.process([record]).values() for event in some]

        app.dataframe(app.topic(name, value_deserializer="bytes")).apply(derive, expand=True).to_topic(out)
    app.run(timeout=5, collect=False)
    return time.perf_counter() - began - 5


def spent(work: Callable[..., float], *arguments: object) -> Cost:
    before = time.process_time()
    return Cost(work(*arguments), time.process_time() - before, 0.0)


def main() -> None:
    with workspace() as folder, Cluster(folder / "kafka") as cluster:
        log = "--log", cluster.url
        timed(folder, "simulate")
        timed(folder, "replay", "warm.csv", *log)
        times = {"twinctl replay, from CSV": timed(folder, "replay", "export.csv", *log, "--run", "whole")}
        timed(folder, "replay", "export.csv", *log, "--run", "fed", "--feed-only")
        times["twinctl run, one worker"] = timed(folder, "run", *log, "--run", "fed", "--until-idle")
        times["a bare kafka-python copy loop"] = bare = spent(copy_loop, cluster.url)
        times["Quix Streams, exactly once"] = spent(quix, cluster.servers, folder)
    rows = [
        [name, f"{seconds:.1f}", f"{cpu:.1f}", f"{86_400 / seconds:,.0f}", f"{bare.seconds / seconds:.0%}"]
        for name, (seconds, cpu, _) in times.items()
    ]
    table(
        ["a simulated plant-day on Kafka", "s", "CPU s", "times real time", "of the bare loop's speed"], rows
    )


if __name__ == "__main__":
    main()
