"""`twinctl bridge opcua`."""

import argparse
import os
import re
from pathlib import Path

from twin.errors import InputError
from twinctl import options, terminal
from twinctl.commands.bridge.feeding import existing, feed, server_url

POLICIES = ("Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss")


def add_flags(parser: argparse.ArgumentParser) -> None:
    """The flags that only this source has."""
    add = parser.add_argument
    add("address", nargs="?", metavar="URL", help="like opc.tcp://host:4840")
    add("--url", "--endpoint", metavar="URL", help="the same")
    add(
        "--namespace",
        type=_namespace,
        default=2,
        help="of tags with no `node`: a URI, or an index (default: 2)",
    )
    add(
        "--time",
        choices=("source", "server", "receipt"),
        default="source",
        help="whose clock dates a sample: the device's (default), the server's or the bridge's",
    )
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


def run(args: argparse.Namespace) -> None:
    """Subscribe to the plant file's nodes on an OPC UA server. It only reads."""
    stop = terminal.stop_on_signal()
    from streams.bridges.opcua import certificates
    from streams.bridges.opcua.session import Endpoint
    from streams.bridges.opcua.source import OpcUaSource

    usage = "name the server like opc.tcp://host:4840; a password goes in $TWIN_OPCUA_PASSWORD"
    url = server_url(args, ["opc.tcp"], usage).geturl()
    files = existing(args.certificate, args.private_key, args.server_certificate)
    secure = any(files) or args.policy or args.sign_only
    if secure and not (args.certificate and args.private_key):
        raise InputError("a signed or encrypted session needs --certificate and --private-key")
    endpoint = Endpoint(
        url=url,
        username=args.username,
        password=os.environ.get("TWIN_OPCUA_PASSWORD", ""),
        credentials=certificates.load(*files) if secure else None,
        policy=args.policy or POLICIES[0],
        sign_only=args.sign_only,
    )
    source = OpcUaSource(endpoint, args.namespace, args.interval, args.time)
    feed(args, source, stop.is_set, ["opcua", url])


def _namespace(text: str) -> int | str:
    return options.whole(0, 65535)(text) if re.fullmatch(r"[-+\d.\s]*", text) else text.removeprefix("nsu=")
