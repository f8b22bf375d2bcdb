"""`twinctl bridge opcua` and `twinctl bridge topic`."""

import argparse
import os
import re
from contextlib import closing
from pathlib import Path

from twin.errors import InputError
from twinctl import options, terminal

POLICIES = ("Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss")


def register(commands: options.Commands) -> None:
    sources = options.group(
        commands, "bridge", "Feed a run from an OPC UA server, or a gateway's Kafka topic."
    )

    opcua_parser = options.command(sources, "opcua", opcua)
    add = opcua_parser.add_argument
    add("address", nargs="?", metavar="URL", help="like opc.tcp://host:4840")
    add("--url", "--endpoint", metavar="URL", help="the same")
    add("--namespace", type=options.whole(0, 65535), default=2, help="of tags with no `node` (default: 2)")
    add(
        "--interval",
        type=options.duration,
        default=0.5,
        metavar="D",
        help="between publications (default: 500ms)",
    )
    add("--username", help="its password goes in $TWIN_OPCUA_PASSWORD")
    add("--certificate", type=Path, metavar="FILE", help="the bridge's; with it the session is encrypted")
    add("--private-key", type=Path, metavar="FILE")
    add("--server-certificate", type=Path, metavar="FILE", help="accept only a server with this certificate")
    add("--policy", choices=POLICIES, help=f"default: {POLICIES[0]}")
    add("--sign-only", action="store_true", help="sign, but don't encrypt")

    topic_parser = options.command(sources, "topic", topic)
    add = topic_parser.add_argument
    add("name", nargs="?", metavar="TOPIC", help="with our JSON, Telegraf's or Kepware's")
    add("--topic", metavar="TOPIC", help="the same")
    add("--source", metavar="kafka://...", help="the cluster that has the topic (default: the log's)")
    add("--until-idle", action="store_true", help="exit once caught up")

    for parser in (opcua_parser, topic_parser):
        options.add_units(parser)
        options.add_plant(parser, "default: the run's own, or plant.toml for a new run")
        options.add_log(parser, "live")


def opcua(args: argparse.Namespace) -> None:
    """Subscribe to the plant file's nodes on an OPC UA server. It only reads."""
    stop = terminal.stop_on_signal()
    import asyncio

    from streams.bridges.opcua import Endpoint, OpcUaBridge
    from streams.bridges.outbox import Outbox

    if not re.fullmatch(r"opc\.tcp://[^@/\s]+(/\S*)?", url := args.address or args.url or ""):
        raise InputError("name the server like opc.tcp://host:4840; a password goes in $TWIN_OPCUA_PASSWORD")
    files = args.certificate, args.private_key, args.server_certificate
    secure = any(files) or args.policy or args.sign_only
    if secure and not all(files[:2]):
        raise InputError("a signed or encrypted session needs --certificate and --private-key")
    for file in filter(None, files):
        if not file.is_file():
            raise InputError(f"{file}: no such file")
    login = args.username, os.environ.get("TWIN_OPCUA_PASSWORD")
    policy = (args.policy or POLICIES[0]) if secure else None
    endpoint = Endpoint(url, args.namespace, args.interval, *login, policy, args.sign_only, *files)
    with options.live_run(args, replace=False) as (log, run, plant), closing(Outbox(log, run)) as outbox:
        asyncio.run(OpcUaBridge(endpoint, plant, outbox.put).run(stop.is_set))


def topic(args: argparse.Namespace) -> None:
    """Route a gateway's Kafka topic to the units, by tag."""
    stop = terminal.stop_on_signal()
    from streams.bridges.topic import TopicBridge
    from streams.log.kafka.settings import load_settings

    if not (name := args.name or args.topic):
        raise InputError("name the gateway's topic")
    if not (source := args.source or args.log).startswith("kafka://"):
        raise InputError("name the topic's cluster with --source kafka://host:port")
    settings = load_settings(source, args.kafka_config)
    with options.live_run(args, replace=False) as (log, run, plant):
        bridge = TopicBridge(settings, name, log, run, plant)
        bridge.run(stop.is_set, args.until_idle)
    print(f"{name}: {bridge.router.report()}.")
