"""A run that an earlier release stored opens whole, and carries on."""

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
from tests.stored import RUN, replay
from tests.streams.support import everything
from tests.support import json_lines, twinctl
from twin import kinds
from twin.plant import parse_plant

LACKING = {"v1": (".watches", ".journal")}  # topics that came later


def load_topics(location, units, rows, lacking):
    """A gap in the offsets was a transaction's marker, so commit there again: the snapshots hold offsets."""
    with open_log(location) as log, closing(clients.producer(log.settings, "loader")) as producer:
        if RUN in log.runs():
            log.delete(RUN)
        specifications = topics.specifications(log.settings, RUN, units)
        names = {name: one for name, one in specifications.items() if not name.endswith(lacking)}
        log.admin.create_topics(names)
        log.admin.wait_for_topics(list(names))
        for _, numbered in groupby(enumerate(rows), lambda pair: (pair[1][0], pair[1][1] - pair[0])):
            producer.begin_transaction()
            clients.send(producer, [(topic, key, [value.encode()]) for _, (topic, _, key, value) in numbered])
            producer.commit_transaction()


@pytest.mark.parametrize("folder", sorted(Path(__file__).parent.glob("v*")), ids=lambda folder: folder.name)
def test_a_stored_run_opens_whole_carries_on_and_verifies(folder, location):
    units, where = parse_plant((folder / "plant.toml").read_bytes()).units, ("--log", location, "--run", RUN)
    if location.startswith("kafka://"):
        rows = json.loads(gzip.decompress((folder / "kafka.json.gz").read_bytes()))
        load_topics(location, units, rows, LACKING.get(folder.name, ()))
    else:
        shutil.copy(folder / "log.db", location)
    with open_log(location) as log:
        before = everything(log, RUN, units, STREAMS)
    past = "state", "--at", "2026-05-08T00:04:00Z", *where
    twinctl("verify", *where)
    then = json_lines(twinctl(*past).stdout)
    for view in [*then, *json_lines(twinctl("state", *where).stdout)]:
        ticks = {
            event["time"]: event["values"] for event in map(json.loads, before[view["unit"]]["estimates"])
        }
        assert view["estimates"] == ticks[view["time"]]

    replay(folder, location)
    with open_log(location) as log:
        after = everything(log, RUN, units, STREAMS)
    for unit, config in units.items():
        for stream, events in before[unit].items():
            assert after[unit][stream][: len(events)] == events
        assert len(after[unit]["estimates"]) == 600 / config.period
        assert not any(b"twin_failed" in event for event in after[unit]["alerts"])
        assert json.loads(after[unit]["plants"][-1])["mathematics"] == kinds.mathematics(config.kind)
    assert json_lines(twinctl(*past).stdout) == then
    assert twinctl("verify", *where).stdout.count("identical when recomputed") == len(units)
