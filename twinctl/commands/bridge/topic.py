"""`twinctl bridge topic`."""

import argparse

from twin.errors import InputError
from twinctl import terminal
from twinctl.commands.bridge.feeding import feed


def add_flags(parser: argparse.ArgumentParser) -> None:
    """The flags that only this source has."""
    add = parser.add_argument
    add("name", nargs="?", metavar="TOPIC", help="with our JSON, Telegraf's or Kepware's")
    add("--topic", metavar="TOPIC", help="the same")
    add("--source", metavar="kafka://...", help="the cluster that has the topic (default: the log's)")
    add("--until-idle", action="store_true", help="exit once caught up")


def run(args: argparse.Namespace) -> None:
    """Route a gateway's Kafka topic to the units, by tag."""
    stop = terminal.stop_on_signal()
    from streams.bridges.topic import TopicSource
    from streams.log.kafka.settings import load_settings

    if not (name := args.name or args.topic):
        raise InputError("name the gateway's topic")
    if not (cluster := args.source or args.log).startswith("kafka://"):
        raise InputError("name the topic's cluster with --source kafka://host:port")
    source = TopicSource(load_settings(cluster, args.kafka_config), name, args.until_idle)
    feed(args, source, stop.is_set, ["topic", name], name)
