"""`twinctl bridge opcua`, `mqtt` and `topic`."""

from pathlib import Path

from twinctl import options
from twinctl.commands.bridge import mqtt, opcua, topic


def register(commands: options.Commands) -> None:
    """Add the commands."""
    sources = options.group(
        commands, "bridge", "Feed a run from an OPC UA server, an MQTT broker, or a gateway's Kafka topic."
    )
    for name, source in ("opcua", opcua), ("mqtt", mqtt), ("topic", topic):
        parser = options.command(sources, name, source.run)
        source.add_flags(parser)
        parser.add_argument(
            "--outbox",
            type=Path,
            metavar="FILE",
            help="keeps what the log hasn't yet (default: beside the log; for Kafka, in ~/.local/state)",
        )
        options.add_units(parser)
        options.add_plant(parser, "its units are fed; default: the whole run, or plant.toml for a new one")
        options.add_log(parser, "live")
