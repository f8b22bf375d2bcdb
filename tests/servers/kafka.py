"""A real Apache Kafka (KRaft) on loopback, without Docker. `make kafka`, tests and benchmarks all use it."""

import argparse
import base64
import fcntl
import shutil
import signal
import subprocess
import sys
import uuid
from contextlib import suppress
from pathlib import Path

from tests.servers.process import Process, free_port, listens

POM = Path(__file__).with_name("pom.xml")
CACHE = Path(__file__).parents[2] / ".cache"
VERSION = "4.2.2"  # the newest without KAFKA-20734; docker-compose.yml has the same
SKIPS_MARKERS = "4.4.0"  # has that fault, and made the data folders that don't name their version


def obstacle():
    """Why Kafka can't run here, if it can't."""
    lacking = [
        tool for tool in ("java", "mvn")[: 1 if _jars(VERSION).is_dir() else 2] if not shutil.which(tool)
    ]
    return f"Kafka needs Java 17 and Maven, and there is no {' or '.join(lacking)}" if lacking else None


def _jars(version):
    return CACHE / f"kafka-jars-{version}"


def fetch_jars(version=VERSION):
    CACHE.mkdir(exist_ok=True)
    with (CACHE / "kafka.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not _jars(version).is_dir():
            part = _jars(f"{version}.part")
            goal = ["dependency:copy-dependencies", f"-Dkafka.version={version}", f"-DoutputDirectory={part}"]
            subprocess.run(["mvn", "-q", "-B", "-f", POM, *goal], check=True)
            part.rename(_jars(version))


def _java(version, *words):
    options = ["-Xmx1g", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-Djava.net.preferIPv4Stack=true"]
    options.append("-Dorg.slf4j.simpleLogger.defaultLogLevel=warn")
    return ["java", *options, "-cp", f"{_jars(version)}/*", *words]


def version_for(folder):
    """A broker can't open a later one's files, so data stays with the version that made it."""
    if (note := folder / "version").exists():
        return note.read_text().strip()
    return SKIPS_MARKERS if (folder / "data0" / "meta.properties").exists() else VERSION


class Cluster:
    """Each node is a broker and a controller. `listeners` maps more protocols to ports of the first node."""

    def __init__(self, folder, nodes=1, ports=None, settings=None, listeners=None, version=None):
        self.folder = Path(folder)
        self.version = version or version_for(self.folder)
        fetch_jars(self.version)
        self.folder.mkdir(parents=True, exist_ok=True)
        (self.folder / "version").write_text(self.version)
        self.ports = ports or [(free_port(), free_port()) for _ in range(nodes)]  # (broker, controller)
        self.servers = ",".join(f"127.0.0.1:{port}" for port, _ in self.ports)
        self.url = f"kafka://{self.servers}"
        self.id = base64.urlsafe_b64encode(b"\0" + uuid.uuid4().bytes[1:]).decode().rstrip("=")
        files = [
            self._configure(node, settings or {}, {} if node else listeners or {}) for node in range(nodes)
        ]
        self.nodes = [
            Process(_java(self.version, "kafka.Kafka", file), file.with_suffix(".log")) for file in files
        ]
        try:
            for node, (port, _) in zip(self.nodes, self.ports, strict=True):
                node.wait_for_port(port)
        except BaseException:
            self.__exit__()
            raise

    def _configure(self, node, settings, listeners):
        (port, controller), copies = self.ports[node], len(self.ports)
        advertised = ",".join(
            f"{name}://127.0.0.1:{p}" for name, p in {"PLAINTEXT": port, **listeners}.items()
        )
        protocols = ["CONTROLLER:PLAINTEXT", *(f"{name}:{name}" for name in ("PLAINTEXT", *listeners))]
        data = self.folder / f"data{node}"
        settings = {
            "process.roles": "broker,controller",
            "node.id": node,
            "controller.quorum.voters": ",".join(f"{i}@127.0.0.1:{c}" for i, (_, c) in enumerate(self.ports)),
            "controller.listener.names": "CONTROLLER",
            "listeners": f"{advertised},CONTROLLER://127.0.0.1:{controller}",
            "advertised.listeners": advertised,
            "listener.security.protocol.map": ",".join(protocols),
            "log.dirs": data.resolve(),
            "default.replication.factor": copies,
            "offsets.topic.replication.factor": copies,
            "offsets.topic.num.partitions": 2,
            "transaction.state.log.replication.factor": copies,
            "transaction.state.log.min.isr": min(copies, 2),
            "transaction.state.log.num.partitions": 2,
            "transaction.abort.timed.out.transaction.cleanup.interval.ms": 1000,
            "group.initial.rebalance.delay.ms": 0,
            **settings,
        }
        file = self.folder / f"node{node}.properties"
        file.write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
        if not (data / "meta.properties").exists():
            words = _java(self.version, "kafka.tools.StorageTool", "format", "-t", self.id, "-c", file)
            subprocess.run(words, check=True, stdout=subprocess.DEVNULL)
        return file

    def restart(self, node=0):
        self.nodes[node].start()
        self.nodes[node].wait_for_port(self.ports[node][0])

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for node in self.nodes:
            node.kill()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, default=9092)
    parser.add_argument("--data", type=Path, default=CACHE / "kafka", help="kept from one start to the next")
    args = parser.parse_args()
    if problem := obstacle() or (listens(args.port) and f"port {args.port} is taken; choose another"):
        sys.exit(problem)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with Cluster(args.data, ports=[(args.port, args.port + 1)]) as cluster:
        if cluster.version != VERSION:
            print(
                f"{args.data} stays on Kafka {cluster.version}, which made it. A new folder gets {VERSION}."
            )
        print(f"Kafka is up. Use --log {cluster.url}, and Ctrl-C to stop it.", flush=True)
        with suppress(KeyboardInterrupt):
            cluster.nodes[0].wait(None)
        cluster.nodes[0].stop()


if __name__ == "__main__":
    main()
