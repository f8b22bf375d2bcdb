"""How to reach a cluster: its address, and settings from a TOML file and the environment.

Each key can be set as TWIN_KAFKA_<KEY>, which wins over the file. Secrets go to the client and nowhere else:
no message here quotes the address or a setting's value.
"""

import os
import re
import tomllib
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

import msgspec

from streams.log.kafka.network import Network
from streams.log.kafka.tokens import TokenFile, TokenServer
from twin.errors import InputError, suggest
from twin.spec import schema
from twin.spec.keys import Keys
from twin.spec.quantities import Duration
from twin.spec.text import decode

PREFIX = "TWIN_KAFKA_"
Count = Annotated[int, msgspec.Meta(ge=1, le=1000)]
# All that a run's topics are made with, apart from cleanup.policy, without which records would be lost.
TopicSetting = Literal[
    "delete.retention.ms",
    "max.message.bytes",
    "message.timestamp.type",
    "min.insync.replicas",
    "retention.ms",
    "segment.ms",
]
EXTENSION = re.compile(r"(?!auth=)[A-Za-z]+=[ -~]+")  # RFC 7628, section 3.1
LOOPBACK = ("localhost", "127.0.0.1", "::1")


class Settings(Keys, frozen=True, kw_only=True):
    servers: tuple[str, ...] = ()
    replication_factor: Count | None = None  # the broker's default if left out
    partitions: Count = 1  # of each derived stream
    retention: Duration | None = None  # for ever if left out
    commit_interval: Duration | None = None  # a worker commits no more often, unless it is behind
    session_timeout: Duration = Duration(6)
    connect_timeout: Duration = Duration(8)
    compression: Literal["zstd", "gzip", "lz4", "snappy", "none"] = "zstd"
    omit_topic_settings: tuple[TopicSetting, ...] = ()  # left to the broker when a topic is made

    security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"] | None = None
    sasl_username: str | None = None
    sasl_password: str | None = None
    sasl_token_url: str | None = None
    sasl_token_scope: str | None = None
    sasl_token_file: str | None = None
    sasl_extensions: tuple[str, ...] = ()  # each is name=value
    ssl_cafile: str | None = None
    ssl_certfile: str | None = None
    ssl_keyfile: str | None = None
    ssl_password: str | None = None
    ssl_check_hostname: bool = True

    def __post_init__(self) -> None:
        sasl = self.sasl_mechanism, self.sasl_username, self.sasl_password
        if self.sasl_mechanism == "OAUTHBEARER":
            self._check_oauth()
        elif self.sasl_token_url or self.sasl_token_file or self.sasl_token_scope or self.sasl_extensions:
            raise InputError('tokens and sasl_extensions need sasl_mechanism = "OAUTHBEARER"')
        elif self.security_protocol.startswith("SASL") and None in sasl:
            raise InputError("SASL needs sasl_mechanism, sasl_username and sasl_password")
        for key in ("ssl_cafile", "ssl_certfile", "ssl_keyfile", "sasl_token_file"):
            if (file := getattr(self, key)) and not Path(file).is_file():
                raise InputError(f"{key}: there is no file {file}")

    def _check_oauth(self) -> None:
        if not self.security_protocol.startswith("SASL"):
            raise InputError("OAUTHBEARER needs a security_protocol of SASL_SSL or SASL_PLAINTEXT")
        if bool(self.sasl_token_url) == bool(self.sasl_token_file):
            raise InputError("OAUTHBEARER needs either sasl_token_url or sasl_token_file")
        if not all(map(EXTENSION.fullmatch, self.sasl_extensions)):
            raise InputError("sasl_extensions: write each as name=value, with only letters in the name")
        if self.sasl_token_url:
            if not (self.sasl_username and self.sasl_password):
                raise InputError(
                    "sasl_token_url needs the client's id in sasl_username, and its secret in sasl_password"
                )
            if not _is_private(self.sasl_token_url):
                raise InputError("sasl_token_url: write it as https://host/path, since it is sent the secret")

    def __repr__(self) -> str:
        return f"Kafka at {','.join(self.servers)}"

    def client(self) -> dict[str, Any]:
        """The arguments that every kind of client takes."""
        same = [key for key in self.__struct_fields__ if key.startswith(("ssl_", "security_", "sasl_mech"))]
        return {key: getattr(self, key) for key in same} | {
            "bootstrap_servers": list(self.servers),
            "bootstrap_timeout_ms": self.connect_timeout.ms,
            "sasl_plain_username": self.sasl_username,
            "sasl_plain_password": self.sasl_password,
            "sasl_oauth_token_provider": self._tokens(),
            "kafka_client": Network,
            "reconnect_backoff_max_ms": 1000,
            "retry_backoff_ms": 20,
        }

    def _tokens(self) -> TokenFile | TokenServer | None:
        if provider := _token_provider(self):
            provider.token()  # a client that is starting would hide why it has none
        return provider


@cache
def _token_provider(settings: Settings) -> TokenFile | TokenServer | None:
    """One for all of a process's clients, so that they share a token."""
    if settings.sasl_token_file:
        return TokenFile(settings.sasl_token_file, settings.sasl_extensions)
    if url := settings.sasl_token_url:
        client, secret, scope = settings.sasl_username, settings.sasl_password, settings.sasl_token_scope
        assert client and secret
        return TokenServer(url, client, secret, scope, settings.sasl_extensions, settings.connect_timeout)
    return None


def _is_private(url: str) -> bool:
    """Whether what is sent there is encrypted, or stays on this machine."""
    try:
        parts = urlsplit(url)
    except ValueError:
        return False
    is_plain_host = bool(parts.hostname) and "@" not in parts.netloc
    return is_plain_host and (
        parts.scheme == "https" or (parts.scheme == "http" and parts.hostname in LOOPBACK)
    )


def load_settings(address: str, file: Path | None = None) -> Settings:
    servers = address.removeprefix("kafka://").rstrip("/").split(",")
    if not all(re.fullmatch(r"([\w.-]+|\[[0-9a-fA-F:]+\]):\d{1,5}", server) for server in servers):
        raise InputError(
            "write Kafka's address as kafka://host:port[,host:port...]; "
            f"credentials go in --kafka-config or in {PREFIX}* variables"
        )
    file = file or (Path(named) if (named := os.environ.get(f"{PREFIX}CONFIG")) else None)
    try:
        data = tomllib.loads(decode(file.read_bytes())) if file else {}
    except (tomllib.TOMLDecodeError, UnicodeError) as error:
        place = re.search(r"\(at .*\)", str(error))
        raise InputError(f"{file}: not valid TOML {place[0] if place else ''}") from None
    return schema.convert(
        data | _environment() | {"servers": servers}, Settings, str(file or "Kafka settings")
    )


def _environment() -> dict[str, Any]:
    data: dict[str, Any] = {}
    for name, text in os.environ.items():
        if not name.startswith(PREFIX) or name == f"{PREFIX}CONFIG" or not text:
            continue
        if (key := name.removeprefix(PREFIX).lower()) not in Settings.__struct_fields__:
            known = [PREFIX + field.upper() for field in Settings.__struct_fields__]
            raise InputError(f"{name} is no setting; {suggest(name, known)}")
        data[key] = text
        if key in ("replication_factor", "partitions") and text.isdigit():
            data[key] = int(text)
        elif key in ("omit_topic_settings", "sasl_extensions"):
            data[key] = [item.strip() for item in text.split(",")]
        elif key == "ssl_check_hostname":
            data[key] = {"true": True, "false": False}.get(text.lower(), text)
    return data
