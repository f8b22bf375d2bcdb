"""Workers die, freeze, come and go, on both logs. `campaign` checks the outcome."""

import signal
import time
from contextlib import ExitStack

from tests.faults.holding import Holdable
from tests.faults.support import LONG, SHORT_SESSION, campaign


def test_kill_9_at_random_moments(location, run, spawn):
    with campaign(location, run, spawn) as plant:
        workers = [plant.worker() for _ in range(2 if location.startswith("kafka") else 1)]
        plant.kill_at_random(workers)
        for worker in workers:
            worker.kill()


def test_a_worker_frozen_past_its_session_lives_and_cannot_commit_when_it_wakes(kafka, run, spawn, tmp_path):
    """Half of the freezes are aimed at the middle of a commit."""
    with campaign(kafka.url, run, spawn) as plant, ExitStack() as stack:
        workers = [
            stack.enter_context(Holdable(tmp_path / name, "run", *plant.words, env=SHORT_SESSION))
            for name in "ab"
        ]
        for turn in range(20 if LONG else 3):
            plant.wait_for_progress()
            worker = workers[turn % 2]
            if turn % 4 < 2:
                worker.hold("frozen")
                worker.release()
            else:
                time.sleep(plant.random.uniform(0, 0.3))
                worker.send(signal.SIGSTOP)
            plant.wait_for_progress()  # on every unit, so the other worker has taken over
            worker.send(signal.SIGCONT)
            time.sleep(2)
            worker.assert_alive()
        assert [worker.stop() for worker in workers] == [0, 0]


def test_workers_join_and_leave(location, run, spawn):
    """On the embedded log, this is a second runner on the same run."""
    with campaign(location, run, spawn) as plant:
        old = plant.worker()
        for _ in range(10 if LONG else 2):
            plant.wait_for_progress()
            new = plant.worker()
            while "running" not in new.said():
                plant.wait_for_progress()
            time.sleep(2)
            plant.wait_for_progress()
            assert old.stop() == 0
            old = new
        assert old.stop() == 0
