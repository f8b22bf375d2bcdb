"""Where messages go: Apprise's URLs, which hold passwords and tokens.

Nothing here prints or stores a URL, or repeats what a library said about one. A recipient is named by its
service and its number, and a failure by a cause from a fixed list.
"""

import hashlib
import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

from apprise import Apprise, AppriseAsset, NotifyFormat, NotifyType
from apprise.plugins.email import NotifyEmail

from dashboards.notify.message import Message
from twin.errors import InputError

logger = logging.getLogger(__name__)
VARIABLE = "TWIN_NOTIFY"
EXAMPLES = "mailto://mail.example.org?from=twin@example.org&to=shift@example.org, or json://host:port/path"
MOST_BODY = 30_000  # characters
_ROOM = {"NotifyWorkflows": 12_000}  # Teams takes 28 kB, though Apprise declares 1,000 characters
_LITERAL = ("NotifyEmail", "NotifyJSON", "NotifyXML", "NotifyForm")  # these show text as it is
_TYPES = {"critical": NotifyType.FAILURE, "warning": NotifyType.WARNING, "info": NotifyType.INFO}
_CAUSES = {
    r"error=(\d{3})\b": r"the server answered HTTP \1",
    r"Exception: \(53[045],": "the mail server refused the login",
    r"Exception: .*?\(([45]\d\d), b['\"]": r"the mail server refused it, with code \1",
    r"AUTH extension|authentication method": "the mail server takes no login on this connection",
    r"CERTIFICATE_VERIFY_FAILED": "the server's certificate is not trusted",
    r"STARTTLS|\bSSL\b": "TLS failed; see that the scheme and the port go together",
    r"(?i)refused": "the connection was refused",
    r"(?i)timed out": "the server didn't answer in time",
    r"(?i)name or service|name resolution|getaddrinfo|nodename": "the host's name is unknown",
}


class Undelivered(OSError):
    """A message didn't go out. This names the recipient and the cause, and no secret."""


@dataclass(frozen=True)
class Channel:
    """One recipient."""

    label: str  # for people
    key: str  # the same after a restart, and after a change of password
    service: Any

    @property
    def room(self) -> int:
        """Characters for a message's body. Some are kept back for escapes."""
        return min(_ROOM.get(type(self.service).__name__, self.service.body_maxlen * 4 // 5), MOST_BODY)

    def send(self, message: Message) -> None:
        """Deliver, or raise `Undelivered`."""
        title, body, severity = message
        if type(self.service).__name__ not in _LITERAL:
            title, body = _inert(title), _inert(body)
        said: list[str] = []
        if Apprise(self.service, asset=self.service.asset).notify(
            body,
            title,
            _TYPES.get(severity or "", NotifyType.SUCCESS),
            NotifyFormat.TEXT,
            log_callback=lambda entry, _: said.append(entry.message),
            log_level=logging.DEBUG,
        ):
            return
        if any(line.startswith("SMTP recipient") for line in said):  # the others have it, and want it once
            logger.warning("%s: the mail server took it, but refused some of its addresses", self.label)
            return
        failures = "\n".join(line for line in said if line.startswith(("Failed", "Socket Exception")))
        found = (m.expand(cause) for sign, cause in _CAUSES.items() if (m := re.search(sign, failures)))
        raise Undelivered(f"{self.label}: not delivered: {next(found, 'the service did not take it')}")


def channels(urls: Sequence[str], environment: Mapping[str, str]) -> list[Channel]:
    """The recipients of these URLs, or with none, of those in $TWIN_NOTIFY."""
    if not (urls := list(dict.fromkeys(urls or environment.get(VARIABLE, "").split()))):
        raise InputError(f"give a URL, or set {VARIABLE}; for example {EXAMPLES}")
    for name in ("apprise", "requests", "urllib3"):
        logging.getLogger(name).addHandler(logging.NullHandler())
        logging.getLogger(name).propagate = False
    logging.getLogger("apprise").setLevel(logging.DEBUG)  # at which it gives a failure's cause
    found: dict[str, Channel] = {}
    for number, url in enumerate(urls, 1):
        services = _services(_filled(url, environment, number), number)
        for part, service in enumerate(services, 1):
            label = f"{service.service_name} (URL {number}{f', address {part}' if services[1:] else ''})"
            pieces = re.split("%2C|[,=&?/]", service.url(privacy=True))  # some come of sets, in any order
            key = _digest(" ".join(sorted(pieces)))
            while key in found:  # they differ only in their secrets
                key = _digest(key)
            found[key] = Channel(label, key, service)
    return list(found.values())


def _filled(url: str, environment: Mapping[str, str], number: int) -> str:
    """With each ${NAME} replaced. In a login or a query it is quoted, so a password may hold anything."""

    def value(match: re.Match[str]) -> str:
        if not environment.get(match[1]):
            raise InputError(f"URL {number} needs the environment variable {match[1]}, which is not set")
        is_quoted = "?" in url[: match.start()] or re.match(r"[^/?]*@", url[match.end() :])
        return quote(environment[match[1]], safe="") if is_quoted else environment[match[1]]

    return re.sub(r"\$\{(\w+)\}", value, url)


def _services(url: str, number: int) -> list[Any]:
    """A mail gets one for each address, or a refused address would have the others told again and again."""
    asset = AppriseAsset(app_id="plant-twin", app_desc="plant-twin", async_mode=False, interpret_emojis=False)

    def service() -> Any:
        try:
            return Apprise.instantiate(url, asset)
        except Exception:  # its message might quote the URL
            return None

    if (first := service()) is None:
        hint = (
            "for a webhook write json:// or jsons://"
            if url.startswith("http")
            else f"write it like {EXAMPLES}"
        )
        raise InputError(f"URL {number} is none that Apprise can use; {hint}")
    if not isinstance(first, NotifyEmail):
        return [first]
    if not first.targets:
        raise InputError(f"URL {number} has no valid address to send to; write it like {EXAMPLES}")
    copies = [service() for _ in first.targets]
    for copy, target in zip(copies, first.targets, strict=True):
        copy.targets = [target]
    return copies


def _inert(text: str) -> str:
    """Chats read mentions, tags and links even in plain text. A space of no width breaks each, unseen."""
    return re.sub(r"@|<(?=\S)|\](?=\()", "\\g<0>\u200b", text)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]
