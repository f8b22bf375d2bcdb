"""Steps that the tests of both logs take."""

from contextlib import closing

from streams.runner import Worker
from tests.support import wait_for


def append(log, run, some):
    with closing(log.writer(run)) as writer:
        writer.append(some)


def assignment(claim):
    return wait_for(lambda: claim.poll(0.1).assigned, "the units")


def take(claim, count):
    batches = []
    wait_for(
        lambda: batches.extend(claim.poll(0.1).batches) or sum(len(b.records) for b in batches) >= count,
        "the records",
    )
    return batches


def work_off(log, run, plant):
    worker = Worker(log, run, plant.units)
    worker.run(stop_if_idle=lambda: True)
    return worker
