"""A run that an earlier release stored opens whole, and goes on as if this release had begun it."""

import gzip
import json
import shutil
from contextlib import closing
from itertools import groupby
from pathlib import Path

import pytest

from streams.events.catalog import STREAMS
from streams.log import open_log
from streams.log.kafka import clients, topics
from tests.stored import FIRST_PART, RUN, replay
from tests.streams.support import everything
from tests.support import twinctl
from twin.plant import parse_plant


def load_topics(location, units, rows):
    """A gap in the offsets was a transaction's marker, so commit there again: the snapshots hold offsets."""
    with open_log(location) as log, closing(clients.producer(log.settings, "loader")) as producer:
        if RUN in log.runs():
            log.delete(RUN)
        log.admin.create_topics(names := topics.specifications(log.settings, RUN, units))
        log.admin.wait_for_topics(list(names))
        for _, numbered in groupby(enumerate(rows), lambda pair: (pair[1][0], pair[1][1] - pair[0])):
            producer.begin_transaction()
            clients.send(producer, [(topic, key, [value.encode()]) for _, (topic, _, key, value) in numbered])
            producer.commit_transaction()


def alike(old, new):
    """A later release may add fields, and another processor may round a last digit otherwise."""
    if isinstance(old, dict):
        return all(alike(value, new[key]) for key, value in old.items())
    return old == (pytest.approx(new, rel=1e-5, abs=1e-9) if isinstance(new, float) else new)


@pytest.mark.parametrize("folder", sorted(Path(__file__).parent.glob("v*")), ids=lambda folder: folder.name)
def test_a_stored_run_opens_and_goes_on(folder, location, tmp_path):
    units = parse_plant((folder / "plant.toml").read_bytes()).units
    if location.startswith("kafka://"):
        load_topics(location, units, json.loads(gzip.decompress((folder / "kafka.json.gz").read_bytes())))
    else:
        shutil.copy(folder / "log.db", location)
    assert RUN in twinctl("runs", "--log", location).stdout
    replay(folder, location)
    replay(folder, tmp_path / "today.db", *FIRST_PART)
    replay(folder, tmp_path / "today.db")
    with open_log(location) as stored, open_log(tmp_path / "today.db") as today:
        old, new = (everything(log, RUN, units, STREAMS) for log in (stored, today))
    for unit in units:
        assert len(old[unit]["estimates"]) == 600 / units[unit].period
        for stream in STREAMS:
            for pair in zip(old[unit][stream], new[unit][stream], strict=True):
                assert alike(*map(json.loads, pair)), pair
