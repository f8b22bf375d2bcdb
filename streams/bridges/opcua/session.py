"""Sessions with a server, of which a PLC has only a few.

A session outlives its connection until it times out. So the bridge asks for a short timeout, closes the
session on every way out, and if the connection was cut first, closes it over the next one.

The steps of connecting are taken one by one, because asyncua's own `connect` also starts a watchdog that
gives up on the server after one slow second.
"""

import logging
from asyncio import sleep, timeout
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from asyncua import Client, ua
from asyncua.crypto import security_policies
from cryptography.exceptions import InvalidSignature

from streams.bridges.opcua.certificates import Credentials
from streams.bridges.source import Rebuffed

logger = logging.getLogger(__name__)
logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)  # it logs a traceback for every lost connection

PATIENCE = 20.0  # seconds for a reply
SESSION_TIMEOUT = 30.0  # seconds that a killed bridge's session lasts
CHANNEL_TOKEN = 3600.0  # seconds until the secure channel's keys must be renewed
RENEW_AT = 0.75  # of that time, as OPC UA Part 4 asks under OpenSecureChannel
FAREWELL = 3.0  # seconds for closing a session

LOGIN = "check --username and $TWIN_OPCUA_PASSWORD"
TRUST = "check that it trusts --certificate, and that --server-certificate is its own"
REFUSALS = {  # how a status code's name begins, and what to do
    "BadUserAccessDenied": LOGIN,
    "BadIdentityToken": LOGIN,
    "BadUserSignature": LOGIN,
    "BadSecurity": TRUST,
    "BadCertificate": TRUST,
    "BadApplicationSignature": TRUST,
}


@dataclass(frozen=True, kw_only=True)
class Endpoint:
    """A server, and how to log in. The session is secure if there are `credentials`."""

    url: str
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    credentials: Credentials | None = field(default=None, repr=False)
    policy: str = "Basic256Sha256"
    sign_only: bool = False


class Sessions:
    """Opens one session at a time."""

    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self._stranded: Any = None  # the client of a session that couldn't be closed
        self._warned = False  # of a password that isn't encrypted

    @asynccontextmanager
    async def open(self) -> AsyncIterator[Any]:
        """A client that is logged in. Whatever fails comes out as `Rebuffed` or `OSError`."""
        client = Client(self.endpoint.url, timeout=PATIENCE)
        client.name = client.description = "plant-twin"
        client.session_timeout = SESSION_TIMEOUT * 1000
        client.secure_channel_timeout = round(CHANNEL_TOKEN * 1000)
        active = False
        try:
            await self._close_stranded()
            await self._secure(client)
            await _greet(client)
            await self._open_channel(client)
            await client.create_session()
            await self._activate(client)
            active = True
            yield client
        except InvalidSignature:
            raise Rebuffed(f"refused the session: its signature is wrong; {TRUST}") from None
        except ua.UaError as error:
            raise (ConnectionError(_cause(error)) if active else _explained(error)) from None
        finally:
            if not await _close(client) and active:
                self._stranded = client

    async def _secure(self, client: Any) -> None:
        endpoint = self.endpoint
        if credentials := endpoint.credentials:
            client.application_uri = credentials.application_uri or client.application_uri
            if credentials.server_certificate:
                await _check_pin(client, credentials.server_certificate)
            modes = ua.MessageSecurityMode
            await client.set_security(
                getattr(security_policies, f"SecurityPolicy{endpoint.policy}"),
                credentials.certificate,
                credentials.private_key,
                server_certificate=credentials.server_certificate,
                mode=modes.Sign if endpoint.sign_only else modes.SignAndEncrypt,
            )

    async def _open_channel(self, client: Any) -> None:
        try:
            await client.open_secure_channel()
        except BaseException as error:
            client.disconnect_socket()  # without a channel there is no way to take leave
            if self.endpoint.credentials and isinstance(error, OSError):  # some servers just hang up
                raise ConnectionError(f"it gave no secure channel; {TRUST}") from None
            raise

    async def _activate(self, client: Any) -> None:
        if (
            self.endpoint.username
            and self.endpoint.password
            and _exposes_password(client)
            and not self._warned
        ):
            self._warned = True
            signed = self.endpoint.credentials
            logger.warning(
                "the password goes to %s unencrypted, so anyone on the network can read it; %s",
                self.endpoint.url,
                "leave out --sign-only" if signed else "give --certificate and --private-key",
            )
        await client.activate_session(self.endpoint.username, self.endpoint.password)

    async def _close_stranded(self) -> None:
        """Take the last session over on a new channel, and close it. One try that reaches the server."""
        if client := self._stranded:
            try:
                await _greet(client)
                self._stranded = None
                with suppress(OSError, ua.UaError):
                    await self._open_channel(client)
                    client.uaclient.session.rebind_authentication_token()
                    await self._activate(client)
            finally:
                await _close(client)


async def keep_channel(client: Any) -> None:
    """Renew the secure channel's token before it expires, for ever."""
    while True:
        await sleep(RENEW_AT * client.secure_channel_timeout / 1000)
        await client.open_secure_channel(renew=True)
        client.uaclient.revolve_security_token()


def _exposes_password(client: Any) -> bool:
    """A password is encrypted by the channel, or by the policy that the server names for user names."""
    policy = client.server_policy(ua.UserTokenType.UserName).SecurityPolicyUri
    encrypted = client.security_policy.Mode == ua.MessageSecurityMode.SignAndEncrypt
    return not encrypted and policy == security_policies.SecurityPolicyNone.URI


async def _greet(client: Any) -> None:
    await client.connect_socket()
    try:
        await client.send_hello()
    except BaseException:
        client.disconnect_socket()
        raise


async def _check_pin(client: Any, pinned: bytes) -> None:
    """Only for the message's sake: a server that lacks the pinned key can't open the channel anyway."""
    with suppress(OSError, ua.UaError):
        shown = [one.ServerCertificate for one in await client.connect_and_get_server_endpoints()]
        if any(shown) and not any(chain.startswith(pinned) for chain in shown if chain):
            raise Rebuffed("refused the session: its certificate is not the one in --server-certificate")


async def _close(client: Any) -> bool:
    """Close the session and the connection. Returns whether the server could be told."""
    protocol = client.uaclient.protocol
    try:
        if protocol is None or protocol.is_closed:
            return False
        async with timeout(FAREWELL):
            with suppress(ua.UaError):  # the server has no such session
                await client.uaclient.close_session(True)
            await client.close_secure_channel()
        return True
    except (OSError, ua.UaError):
        return False
    finally:
        client.disconnect_socket()


def _cause(error: Exception) -> str:
    return f"{type(error).__name__}: {str(error)[:200]}"


def _explained(error: Exception) -> Exception:
    """Why a session couldn't be opened. A server that is busy or starting has refused nothing."""
    if type(error) is ua.UaError:  # asyncua's own checks of the server's endpoints and certificate
        hint = "check --policy, --sign-only and the certificates against what it offers"
        return Rebuffed(f"refused the session: {str(error)[:200]}; {hint}")
    for name, hint in REFUSALS.items():
        if type(error).__name__.startswith(name):
            return Rebuffed(f"refused the session: {_cause(error)}; {hint}")
    return ConnectionError(_cause(error))
