"""How to reach a cluster: its address, and settings from a TOML file and the environment.

Each key can be set as TWIN_KAFKA_<KEY>, which wins over the file. Secrets go to the client and nowhere else:
no message here quotes the address or a setting's value.
"""

import os
import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec

from twin.errors import InputError, suggest
from twin.spec import schema
from twin.spec.keys import Keys
from twin.spec.quantities import Duration
from twin.spec.text import decode

PREFIX = "TWIN_KAFKA_"
Count = Annotated[int, msgspec.Meta(ge=1, le=1000)]


class Settings(Keys, frozen=True, kw_only=True):
    servers: tuple[str, ...] = ()
    replication_factor: Count | None = None  # the broker's default if left out
    partitions: Count = 1  # of each derived stream
    retention: Duration | None = None  # for ever if left out
    commit_interval: Duration | None = None  # a worker commits no more often, unless it is behind
    session_timeout: Duration = Duration(6)
    connect_timeout: Duration = Duration(8)

    security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] | None = None
    sasl_username: str | None = None
    sasl_password: str | None = None
    ssl_cafile: str | None = None
    ssl_certfile: str | None = None
    ssl_keyfile: str | None = None
    ssl_password: str | None = None
    ssl_check_hostname: bool = True

    def __post_init__(self) -> None:
        sasl = self.sasl_mechanism, self.sasl_username, self.sasl_password
        if self.security_protocol.startswith("SASL") and None in sasl:
            raise InputError("SASL needs sasl_mechanism, sasl_username and sasl_password")
        for key in ("ssl_cafile", "ssl_certfile", "ssl_keyfile"):
            if (file := getattr(self, key)) and not Path(file).is_file():
                raise InputError(f"{key}: there is no file {file}")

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
            "reconnect_backoff_max_ms": 1000,
            "retry_backoff_ms": 20,
        }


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
        elif key == "ssl_check_hostname":
            data[key] = {"true": True, "false": False}.get(text.lower(), text)
    return data
