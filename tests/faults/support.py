"""A plant that keeps publishing while things break. PLANT_TWIN_FAULTS=long is the full campaign."""

import os
import random
import threading
import time
from contextlib import closing, contextmanager

from replay.simulation import Simulation
from streams import runs
from streams.bridges.outbox import Outbox
from streams.log import open_log
from streams.log.protocol import LogError
from tests.streams.support import PLANT, START, as_records, assert_exactly_once, everything
from tests.support import twinctl, wait_for

LONG = os.environ.get("PLANT_TWIN_FAULTS") == "long"
KILLS = 100 if LONG else 5
SHORT_SESSION = {"TWIN_KAFKA_SESSION_TIMEOUT": "2s"}


class Campaign:
    def __init__(self, log, location, run, spawn):
        self.log, self.run, self.spawn = log, run, spawn
        self.words, self.random = ["--log", location, "--run", run], random.Random(1)

    def worker(self):
        return self.spawn("run", *self.words, env=SHORT_SESSION)

    def positions(self):
        try:
            return {unit: s.position for unit, s in self.log.snapshots(self.run, PLANT.units).items()}
        except LogError:
            return {}

    def wait_for_progress(self):
        """Until every unit has committed twice more, so that it can't be a dead worker's last commit."""
        for _ in range(2):
            before = wait_for(self.positions, "a first commit")
            wait_for(
                lambda before=before: sum(p > before.get(u, 0) for u, p in self.positions().items()) == 4,
                "progress on every unit",
            )

    def kill_at_random(self, workers):
        """Mostly in mid-work, where a worker spends its time committing; sometimes while it starts."""
        for kill in range(KILLS):
            if kill % 5 != 4:
                self.wait_for_progress()
            time.sleep(self.random.uniform(0, 0.5 if kill % 5 != 4 else 3))
            victim = self.random.choice(workers)
            assert victim.child.poll() is None, victim.said()
            victim.kill()
            victim.start()


@contextmanager
def campaign(location, run, spawn):
    """On leaving, let a last worker catch up, and check that nothing was lost, repeated or changed."""
    sent, stop = {unit: set() for unit in PLANT.units}, threading.Event()

    def publish(outbox):
        simulation = Simulation(PLANT, START, 0, 0.0)
        while not stop.wait(0.05):
            for unit, some in as_records(simulation.advance(simulation.now + 6000)).items():
                sent[unit].update(some)
                for record in some:
                    outbox.put(unit, record)

    with open_log(location, create=True) as log, open_log(location) as feeders:
        runs.register(log, run, PLANT)
        with closing(Outbox(feeders, run)) as outbox:
            publisher = threading.Thread(target=publish, args=(outbox,))
            publisher.start()
            try:
                yield (started := Campaign(log, location, run, spawn))
            finally:
                stop.set()
                publisher.join()
            wait_for(lambda: not outbox.waiting, "the last samples to be written")
        twinctl("run", *started.words, "--until-idle", env=SHORT_SESSION)
        measurements = everything(log, run, PLANT.units, ["measurements"])
        assert {unit: set(streams["measurements"]) for unit, streams in measurements.items()} == sent
        assert_exactly_once(log, run, PLANT)
        print(f"\n{sum(map(len, sent.values()))} measurements, and every derived event exactly once")
