"""Does the MQTT bridge keep up with 2,000 samples a second? Each is a message of its own, at QoS 1.

Mosquitto, the gateway and the bridge share this machine, and the log is the embedded one. The lag is from
the last message's time on the schedule until the log has every sample.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

from streams.bridges.mqtt.protobuf import Sent
from streams.events.measurements import encode
from streams.log import open_log
from tests.servers.mosquitto import Mosquitto
from tests.servers.process import Process
from tests.support import TWINCTL, wait_for

RATE, SECONDS, MOST_LAG = 2000, 30, 2.0
TAGS = [f"T{n}" for n in range(20)]
ENCODINGS = ("JSON", "Sparkplug B")


def message(encoding: str, number: int) -> tuple[str, bytes]:
    """The topic and the payload of a sample whose value is its number."""
    stamp, tag = 1_778_198_400_000 + number * 1000 // RATE, TAGS[number % len(TAGS)]
    if encoding == "JSON":
        return "plant", encode(stamp, {tag: number})
    metrics = [{"name": tag.encode(), "datatype": 10, "double": number}]
    return "spBv1.0/site/NDATA/edge", Sent(time=stamp, seq=number % 256, metrics=metrics).SerializeToString()


def measure(encoding: str, folder: Path) -> float:
    """Print the figures, and return the lag."""
    units = (f'[units.{tag}]\nkind = "signal"\ntags = {{ value = "{tag}" }}\n' for tag in TAGS)
    (folder / "plant.toml").write_text("".join(units))
    messages = [message(encoding, number) for number in range(RATE * SECONDS)]
    with (
        Mosquitto(folder, verbose=False) as broker,
        Process([*TWINCTL, "bridge", "mqtt", broker.url], folder / "out", cwd=folder) as bridge,
        broker.gateway() as gateway,
    ):
        wait_for(lambda: "subscribed" in bridge.said(), "the bridge")
        began, before = time.monotonic(), os.times()
        for number, (topic, payload) in enumerate(messages):
            if (early := began + number / RATE - time.monotonic()) > 0:
                time.sleep(early)
            gateway.publish(topic, payload, 1)
        with open_log(folder / "plant-twin.db") as log:

            def count(units: list[str]) -> int:
                return sum(len(batch.records) for batch in log.read("live", "measurements", units))

            wait_for(lambda: count(TAGS[-1:]) >= len(messages) // len(TAGS), "the last sample")
            lag = time.monotonic() - began - SECONDS
            bridge.stop()
            cpu = sum(os.times()[2:4]) - sum(before[2:4])
            if count(TAGS) != len(messages):
                sys.exit(f"{encoding}: {count(TAGS)} of {len(messages)} samples arrived")
    print(f"{encoding}: {len(messages)} samples, each once; lag {lag:.1f} s; {cpu / SECONDS:.0%} of a core")
    return lag


def main() -> None:
    """Exits with 1 if the bridge falls behind."""
    lags = []
    for encoding in ENCODINGS:
        with tempfile.TemporaryDirectory() as folder:
            lags.append(measure(encoding, Path(folder)))
    if max(lags) > MOST_LAG:
        sys.exit("the bridge fell behind")


if __name__ == "__main__":
    main()
