"""`twinctl bridge mqtt`."""

import argparse
import os
import re
from pathlib import Path

from twin.errors import InputError
from twinctl import terminal
from twinctl.commands.bridge.feeding import existing, feed, server_url

TOPIC_FILTER = re.compile(r"((\+|[^/+#\0]*)/)*(\+|#|[^/+#\0]*)")


def add_flags(parser: argparse.ArgumentParser) -> None:
    """The flags that only this source has."""
    add = parser.add_argument
    add("address", nargs="?", metavar="URL", help="like mqtt://host:1883, or mqtts://host:8883 for TLS")
    add("--url", metavar="URL", help="the same")
    add(
        "--topic", action="append", metavar="FILTER", help="like 'plant/#'; repeat for several (default: '#')"
    )
    add("--username", help="its password goes in $TWIN_MQTT_PASSWORD")
    add("--ca-file", type=Path, metavar="FILE", help="vouches for the broker (default: the system's)")
    add("--certificate", type=Path, metavar="FILE", help="the bridge's, if the broker asks for one")
    add("--private-key", type=Path, metavar="FILE")
    add("--client-id", metavar="ID", help="names the session at the broker (default: one for each outbox)")
    add("--keep-aliases", action="store_true", help="trust Sparkplug's aliases even after missing messages")


def run(args: argparse.Namespace) -> None:
    """Route an MQTT broker's JSON, bare values and Sparkplug B to the units. It only subscribes."""
    stop = terminal.stop_on_signal()
    from streams.bridges.mqtt.broker import Broker, tls_context
    from streams.bridges.mqtt.source import MqttSource

    usage = (
        "name the broker like mqtt://host:1883 or mqtts://host:8883; a password goes in $TWIN_MQTT_PASSWORD"
    )
    url = server_url(args, ["mqtt", "mqtts"], usage)
    if url.path.strip("/") or url.query or url.fragment:
        raise InputError("give topics with --topic, not in the broker's address")
    topics = tuple(sorted(set(args.topic or ["#"])))
    for one in topics:
        if not (one and TOPIC_FILTER.fullmatch(one)):
            raise InputError(
                f"--topic: {one!r} is no filter; + stands for one whole level, and a last # for any"
            )
    files = existing(args.ca_file, args.certificate, args.private_key)
    if any(files) and url.scheme != "mqtts":
        raise InputError("certificates are for TLS; name the broker like mqtts://host:8883")
    if bool(args.certificate) != bool(args.private_key):
        raise InputError("give --certificate and --private-key together")
    broker = Broker(
        host=url.hostname or "",
        port=url.port or 0,
        topics=topics,
        client_id=args.client_id,
        username=args.username,
        password=os.environ.get("TWIN_MQTT_PASSWORD"),
        tls=tls_context(*files) if url.scheme == "mqtts" else None,
    )
    source = MqttSource(url.geturl(), broker, args.keep_aliases)
    feed(args, source, stop.is_set, ["mqtt", url.geturl(), *topics])
