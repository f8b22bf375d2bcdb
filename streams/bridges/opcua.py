"""An OPC UA server's nodes, by subscription. It makes no write and calls no method on the server.

A sample keeps the server's source time, and one whose status is not good arrives as a bad sample, with the
status code beside it. On a lost connection the bridge says so and subscribes again, for as long as it takes.
"""

import asyncio
import logging
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import msgspec
from asyncua import Client, ua
from asyncua.crypto import security_policies, uacrypto
from cryptography import x509

from streams.events import measurements
from twin.errors import InputError
from twin.plant import Plant

logger = logging.getLogger(__name__)
logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)  # it logs a traceback for every lost connection

QUEUE = 100  # changes of one node that the server keeps between two publications
REFUSALS = ("BadUserAccessDenied", "BadIdentityToken", "BadSecurity", "BadCertificate")


@dataclass(frozen=True)
class Endpoint:
    url: str
    namespace: int = 2  # of tags that have no `node` in the plant file
    interval: float = 0.5  # seconds between publications
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    policy: str | None = None
    sign_only: bool = False
    certificate: Path | None = None
    private_key: Path | None = None
    server_certificate: Path | None = None  # pins the server


def node_ids(plant: Plant, namespace: int) -> dict[Any, set[tuple[str, str]]]:
    """Each node to subscribe to, and the (unit, tag) that it feeds."""
    nodes: dict[Any, set[tuple[str, str]]] = {}
    for unit, config in plant.units.items():
        for channel in config.channels():
            text = channel.node or (channel.tag if re.match(r"(ns=\d+;)?[isgb]=", channel.tag) else None)
            try:
                node = ua.NodeId.from_string(text) if text else ua.NodeId(channel.tag, namespace)
            except ua.UaError:
                raise InputError(f"units.{unit}: {text!r} is no node id; write it like ns=2;s=Name") from None
            nodes.setdefault(node, set()).add((unit, channel.tag))
    return nodes


class OpcUaBridge:
    def __init__(self, endpoint: Endpoint, plant: Plant, put: Callable[[str, bytes], None]) -> None:
        self.endpoint, self.put, self.nodes = endpoint, put, node_ids(plant, endpoint.namespace)
        self.connected_once = self.lost = False

    async def run(self, stop: Callable[[], bool]) -> None:
        while not stop():
            client = self._client()
            try:
                await self._listen(client, stop)
            except (OSError, ua.UaError, asyncio.CancelledError) as error:
                cause = f"{type(error).__name__}: {str(error)[:200]}"
                if not self.connected_once and (
                    type(error) is ua.UaError or any(word in cause for word in REFUSALS)
                ):
                    raise InputError(f"{self.endpoint.url} refused the session: {cause}") from None
                if not self.lost:
                    logger.warning(
                        "no connection to %s (%s); trying until there is", self.endpoint.url, cause
                    )
                self.lost = True
                await asyncio.sleep(1)

    def _client(self) -> Any:
        endpoint = self.endpoint
        client = Client(endpoint.url, timeout=5)
        if endpoint.username:
            client.set_user(endpoint.username)
            client.set_password(endpoint.password or "")
        return client

    async def _secure(self, client: Any) -> None:
        endpoint = self.endpoint
        if not (endpoint.policy and endpoint.certificate):
            return
        try:
            client.application_uri = (
                _application_uri(await uacrypto.load_certificate(endpoint.certificate))
                or client.application_uri
            )
            await client.set_security(
                getattr(security_policies, f"SecurityPolicy{endpoint.policy}"),
                endpoint.certificate,
                endpoint.private_key,
                server_certificate=endpoint.server_certificate,
                mode=ua.MessageSecurityMode.Sign
                if endpoint.sign_only
                else ua.MessageSecurityMode.SignAndEncrypt,
            )
        except (ValueError, TypeError):
            raise InputError(
                "a certificate or the private key can't be read; use unencrypted .pem or .der"
            ) from None

    async def _listen(self, client: Any, stop: Callable[[], bool]) -> None:
        await self._secure(client)
        async with client:
            subscription = await client.create_subscription(self.endpoint.interval * 1000, self)
            nodes = [client.get_node(node) for node in self.nodes]
            handles = await subscription.subscribe_data_change(nodes, queuesize=QUEUE)
            refused = [
                node for node, handle in zip(self.nodes, handles, strict=True) if not isinstance(handle, int)
            ]
            names = ", ".join(node.to_string() for node in refused[:10])
            if len(refused) == len(nodes):
                if self.connected_once:
                    raise ConnectionError("the server has none of the nodes yet")
                raise InputError(f"{self.endpoint.url} has none of the plant's nodes, such as {names}")
            if refused:
                logger.warning("the server refused %d node(s): %s", len(refused), names)
            logger.warning("subscribed to %d nodes of %s", len(nodes) - len(refused), self.endpoint.url)
            self.connected_once, self.lost = True, False
            while not stop():
                await asyncio.sleep(0.5)
                await client.nodes.server_state.read_value()  # raises once the server has gone

    def datachange_notification(self, node: Any, value: Any, data: Any) -> None:
        """asyncua calls this for each change."""
        sample = data.monitored_item.Value
        when = sample.SourceTimestamp or sample.ServerTimestamp or datetime.now(UTC)
        good = sample.StatusCode.is_good() and isinstance(value, int | float) and math.isfinite(value)
        fields = {
            "value": value if isinstance(value, int | float) else None,
            "quality": "good" if good else "bad",
        }
        for unit, tag in self.nodes[node.nodeid]:
            record = {
                "v": measurements.VERSION,
                "time": when,
                "tag": tag,
                **fields,
                "status": sample.StatusCode.name,
            }
            self.put(unit, msgspec.json.encode(record))


def _application_uri(certificate: Any) -> str | None:
    """A server checks that the client's URI is the one in its certificate."""
    for extension in certificate.extensions:
        if isinstance(extension.value, x509.SubjectAlternativeName):
            return next(iter(extension.value.get_values_for_type(x509.UniformResourceIdentifier)), None)
    return None
