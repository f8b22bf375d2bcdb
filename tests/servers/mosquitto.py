"""A real Mosquitto on loopback. Its output names every packet that it receives."""

import getpass
import re
from contextlib import contextmanager

from paho.mqtt.client import CallbackAPIVersion, Client

from tests.servers.process import Process, free_port
from tests.support import tool, wait_for

DURABLE = ("persistence true", "autosave_on_changes true", "autosave_interval 1")


class Mosquitto(Process):
    """`settings` are lines of its configuration. Those after a `listener` line are that listener's."""

    def __init__(self, folder, *settings, verbose=True):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        lines = [
            "per_listener_settings true",
            f"user {getpass.getuser()}",
            f"persistence_location {folder}/",
            "max_queued_messages 0",
            "set_tcp_nodelay true",
            f"log_type {'all' if verbose else 'error'}",
            f"listener {self.port} 127.0.0.1",
            "allow_anonymous true",
            *settings,
        ]
        (file := folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
        super().__init__([tool("mosquitto"), "-c", file], folder / "mosquitto.out")

    def start(self):
        super().start()
        self.wait_for_port(self.port)

    @contextmanager
    def gateway(self):
        """A client that is connected."""
        client = Client(CallbackAPIVersion.VERSION2, "gateway", reconnect_on_failure=False)
        client.connect("127.0.0.1", self.port)
        client.loop_start()
        try:
            yield client
        finally:
            client.disconnect()
            client.loop_stop()

    def publish(self, *messages, retain=False):
        """Each is a topic and a payload. The broker has them all on return."""
        with self.gateway() as client:
            sent = [client.publish(topic, payload, 1, retain) for topic, payload in messages]
            for one in sent:
                one.wait_for_publish(60)
                assert one.is_published()

    def assert_bridges_only_listened(self):
        """By the broker's own account of every client but the gateway."""
        wait_for(lambda: "Received SUBSCRIBE" in self.said(), "the broker's log")
        packets = re.findall(r"Received (\w+) from (\S+)", self.said())
        kinds = {kind for kind, client in packets if client != "gateway"}
        assert "SUBSCRIBE" in kinds
        assert kinds <= {"SUBSCRIBE", "UNSUBSCRIBE", "PUBACK", "PINGREQ", "DISCONNECT"}
        assert "No will message specified" in self.said()
        assert "Will message specified" not in self.said()
