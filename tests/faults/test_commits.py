"""The broker is killed before and after each request of a commit, for a worker, a bridge and `notify`.

A broker is slow to start, so all three are held in their commits, and one kill hits them together.
"""

import time
from contextlib import ExitStack

import pytest

from streams import runs
from streams.events.measurements import encode
from streams.log import open_log
from streams.log.protocol import LogError
from tests.faults.holding import WORKER_REQUESTS, WRITER_REQUESTS, Holdable
from tests.faults.support import LONG, SHORT_SESSION
from tests.servers.mosquitto import Mosquitto
from tests.servers.recipients import Webhook
from tests.streams.support import START, assert_exactly_once, everything, processed
from tests.support import start_kafka, wait_for
from twin.plant import parse_plant


def around(requests):
    return [f"{side} {request}" for request in requests for side in ("before", "after")]


# The worker's moment, and that of the bridge and `notify`, which send no offsets.
ROUNDS = list(zip(around(WORKER_REQUESTS), around(WRITER_REQUESTS) * 2, strict=False))
ROUNDS = ROUNDS if LONG else [("before AddOffsetsToTxn", "before EndTxn")]
UNIT = '[units.{0}]\nkind = "signal"\nperiod = "1min"\ntags.value = {{ tag = "{0}", max_age = "5min" }}\n'
PLANT = parse_plant("".join(UNIT.format(f"tank{n}") for n in range(len(ROUNDS))))


class Gateway:
    """It publishes a sample of every tank for each minute."""

    def __init__(self, broker):
        self.broker, self.minutes = broker, 0

    def publish(self, minutes=1, faulty=None):
        """The samples of the `faulty` tank are bad, which raises `sensor_stale`."""
        values = {unit: None if unit == faulty else 1.0 for unit in PLANT.units}
        first, self.minutes = self.minutes, self.minutes + minutes
        self.broker.publish(
            *(("plant", encode(START + 60_000 * n, values)) for n in range(first, self.minutes))
        )


@pytest.mark.timeout(1800)
def test_the_broker_is_killed_around_each_request_of_a_commit(tmp_path):
    with ExitStack() as stack:
        keep = stack.enter_context
        kafka, mqtt, hook = keep(start_kafka(tmp_path / "kafka")), keep(Mosquitto(tmp_path)), keep(Webhook())
        log, gateway = keep(open_log(kafka.url)), Gateway(mqtt)
        runs.register(log, "live", PLANT)
        commands = {
            "worker": ["run"],
            "bridge": ["bridge", "mqtt", mqtt.url, "--outbox", tmp_path / "outbox"],
            "notify": ["notify", hook.url, "--gather", "0.2s", "--silent-after", "36500d"],
        }
        worker, bridge, notify = everyone = [
            keep(Holdable(tmp_path / name, *words, "--log", kafka.url, "--run", "live", env=SHORT_SESSION))
            for name, words in commands.items()
        ]

        def has_caught_up():
            for process in everyone:
                process.assert_alive()
            try:
                return processed(log, "live", PLANT.units) >= gateway.minutes * len(PLANT.units)
            except LogError:
                return False

        def is_notified_of(unit):
            notify.assert_alive()
            return any(unit in post["message"] for post in hook.posts)

        wait_for(lambda: "subscribed" in bridge.said() and "sending" in notify.said(), "the services")
        gateway.publish(10)
        wait_for(has_caught_up, "the first samples")
        for unit, (workers_moment, writers_moment) in zip(PLANT.units, ROUNDS, strict=True):
            assert not is_notified_of(unit)
            notify.hold(writers_moment, lambda unit=unit: gateway.publish(10, faulty=unit))
            worker.hold(workers_moment, gateway.publish)
            bridge.hold(writers_moment, gateway.publish)
            kafka.nodes[0].kill()
            time.sleep(0.5)  # for the clients to see their connections close
            for process in everyone:
                process.release()
            kafka.restart()
            gateway.publish(10)
            wait_for(has_caught_up, f"the worker {workers_moment}, and the bridge {writers_moment}")
            wait_for(lambda unit=unit: is_notified_of(unit), f"notify {writers_moment}")

        assert [process.stop() for process in everyone] == [0, 0, 0]
        for streams in everything(log, "live", PLANT.units, ["measurements"]).values():
            assert len(set(streams["measurements"])) == len(streams["measurements"]) == gateway.minutes
        assert_exactly_once(log, "live", PLANT)
        print(f"\n{len(ROUNDS)} kills in mid-commit: every sample and event once, and every alert sent")
