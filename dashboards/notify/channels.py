"""Where messages go: Apprise's URLs, which hold passwords and tokens.

Nothing here prints or stores a URL, or repeats what a library said about one. A recipient is named by its
service and its number, and a failure by a cause from a fixed list.
"""

import copy
import logging
import re
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

from apprise import Apprise, NotifyFormat, NotifyType, OverflowMode
from apprise.conversion import text_to_markdown
from apprise.plugins.email import NotifyEmail
from apprise.plugins.workflows import NotifyWorkflows

from dashboards.notify import redirects, targets
from dashboards.notify.message import Message, cut
from twin.errors import InputError

VARIABLE = "TWIN_NOTIFY"
MOST_BODY = 30_000  # characters
TEAMS_BODY = 15_000  # characters. Teams takes 28 kB, though Apprise declares 1,000 characters.
# Seconds to wait for an answer. A server that takes a message and answers too late gets it again. So the wait
# begins where common gateways give up, not at Apprise's 4 s, and it doubles after each timeout.
FIRST_WAIT, LONGEST_WAIT = 30.0, 300.0
MOST_WAITS = 10  # such waits for one whole delivery: a mail with TLS and a login takes about ten answers
_LITERAL = ("NotifyEmail", "NotifyJSON", "NotifyXML", "NotifyForm")  # these show text as it is
_TYPES = {"critical": NotifyType.FAILURE, "warning": NotifyType.WARNING, "info": NotifyType.INFO}
_CAUSES = {
    redirects.REFUSED + r": (\d{3})": r"the server redirects with HTTP \1, which would drop the message; "
    "give the address that it redirects to",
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
    former_keys: Sequence[str]  # under which an earlier release may have stored its place
    service: Any
    follows_any_redirect: bool  # the user has written redirect=yes

    @property
    def room(self) -> int:
        """Characters for a message's body. Some are kept back for escapes."""
        return min(self.service.body_maxlen * 4 // 5, MOST_BODY)

    def send(self, message: Message) -> None:
        """Deliver, or raise `Undelivered`."""
        title, body, form = _prepared(message, self.service)
        said: list[str] = []
        with nullcontext() if self.follows_any_redirect else redirects.keeping_the_message():
            if Apprise(self.service, asset=self.service.asset).notify(
                body,
                title,
                _TYPES.get(message.severity or "", NotifyType.SUCCESS),
                form,
                log_callback=lambda entry, _: said.append(entry.message),
                log_level=logging.DEBUG,
            ):
                return
        failures = "\n".join(line for line in said if line.startswith(("Failed", "Socket Exception")))
        if "timed out" in failures:
            _wait_longer(self.service)
        found = (m.expand(cause) for sign, cause in _CAUSES.items() if (m := re.search(sign, failures)))
        raise Undelivered(f"{self.label}: not delivered: {next(found, 'the service did not take it')}")


class Delivery:
    """A message on its way. It has a thread of its own, so that a slow server holds up nobody else."""

    def __init__(self, channel: Channel, message: Message) -> None:
        self.channel, self.message = channel, message
        self.future: Future[None] = Future()
        self.deadline = time.monotonic() + MOST_WAITS * max(channel.service.request_timeout)
        threading.Thread(target=self._send, daemon=True).start()  # a pool's threads would delay the exit

    @property
    def has_ended(self) -> bool:
        """Would `confirm` return at once?"""
        return self.future.done() or time.monotonic() >= self.deadline

    def confirm(self) -> None:
        """Wait until it has been delivered, or raise `Undelivered`."""
        try:
            self.future.result(self.deadline - time.monotonic())
        except TimeoutError:
            raise Undelivered(
                f"{self.channel.label}: not delivered: the server's answer didn't end"
            ) from None

    def _send(self) -> None:
        try:
            self.channel.send(self.message)
            self.future.set_result(None)
        except Exception as error:
            self.future.set_exception(error)


def channels(urls: Sequence[str], environment: Mapping[str, str]) -> list[Channel]:
    """The recipients of these URLs, or with none, of those in $TWIN_NOTIFY."""
    if not (urls := list(dict.fromkeys(urls or environment.get(VARIABLE, "").split()))):
        raise InputError(f"give a URL, or set {VARIABLE}; for example {targets.EXAMPLES}")
    for name in ("apprise", "requests", "urllib3"):
        logging.getLogger(name).addHandler(logging.NullHandler())
        logging.getLogger(name).propagate = False
    logging.getLogger("apprise").setLevel(logging.DEBUG)  # at which it gives a failure's cause
    return list(_channels([_filled(url, environment, number) for number, url in enumerate(urls, 1)]))


def _channels(urls: Sequence[str]) -> Iterator[Channel]:
    keys: set[str] = set()
    former_keys: set[str] = set()
    for number, url in enumerate(urls, 1):
        whole, options = targets.service_of(url, number), targets.options_in(url)
        parts, former = targets.split(whole), targets.former_keys(whole, former_keys)
        for index, part in enumerate(parts):
            service = targets.service_of(url, number)  # made anew, so that threads share no connection
            vars(service).update(copy.deepcopy(part))
            keys.add(key := targets.key(service, options, keys))
            _set_limits(service, options)
            yield Channel(
                f"{service.service_name} (URL {number}{f', address {index + 1}' if parts[1:] else ''})",
                key,
                former[index : index + 1] or former,  # a `cc` used to get the mail of every `to`
                service,
                follows_any_redirect="redirect" in options and service.redirects,
            )


def _set_limits(service: Any, options: set[str]) -> None:
    if "rto" not in options:
        service.socket_read_timeout = max(service.socket_read_timeout, FIRST_WAIT)
    if isinstance(service, NotifyEmail) and "cto" not in options:
        service.socket_connect_timeout = service.socket_read_timeout  # mail uses this one for every answer
    if isinstance(service, NotifyWorkflows):
        service.body_maxlen = TEAMS_BODY


def _wait_longer(service: Any) -> None:
    name = "socket_connect_timeout" if isinstance(service, NotifyEmail) else "socket_read_timeout"
    wait = getattr(service, name)
    setattr(service, name, max(wait, min(2 * wait, LONGEST_WAIT)))


def _filled(url: str, environment: Mapping[str, str], number: int) -> str:
    """With each ${NAME} replaced. In a login or a query it is quoted, so a password may hold anything."""

    def value(match: re.Match[str]) -> str:
        if not environment.get(match[1]):
            raise InputError(f"URL {number} needs the environment variable {match[1]}, which is not set")
        is_quoted = "?" in url[: match.start()] or re.match(r"[^/?]*@", url[match.end() :])
        return quote(environment[match[1]], safe="") if is_quoted else environment[match[1]]

    return re.sub(r"\$\{(\w+)\}", value, url)


def _prepared(message: Message, service: Any) -> tuple[str, str, NotifyFormat]:
    """The title and the body as this service needs them, and the body's format."""
    title, body = message.title, message.body
    if type(service).__name__ not in _LITERAL:
        title, body = _inert(title), _inert(body)
    is_markdown = service.resolve_format(NotifyFormat.TEXT) == NotifyFormat.MARKDOWN
    if is_markdown and isinstance(service, NotifyWorkflows):
        return title, _for_teams(body, message.page), NotifyFormat.MARKDOWN
    if service.overflow_mode == OverflowMode.UPSTREAM:  # or else the user has chosen how Apprise shortens it
        title, body = _fitted(title, body, service, is_markdown)
    return title, body, NotifyFormat.TEXT


def _fitted(title: str, body: str, service: Any, is_markdown: bool) -> tuple[str, str]:
    """Cut to the lengths that the service declares. It would refuse a longer message on every try."""
    size = (lambda text: len(text_to_markdown(text))) if is_markdown else len
    most = service.body_maxlen
    title = cut(title, service.title_maxlen or most * 3 // 4)
    if not service.title_maxlen or service.overflow_amalgamate_title:  # the title is part of the body
        most -= size(title) + len("# \r\n")
    body = cut(body, most)
    return title, cut(body, most - (size(body) - len(body)))


def _for_teams(body: str, page: str | None) -> str:
    """Markdown in which lines stay lines, and the page's address at the end is a link."""
    link = ""
    if page and body.endswith(page):
        body, link = body.removesuffix(page), f"[{text_to_markdown(page)}]({quote(page, safe=':/?#@&=+%')})"
    return re.sub(r"\n+", "\n\n", text_to_markdown(body)) + link


def _inert(text: str) -> str:
    """Chats read mentions, tags and links even in plain text. A space of no width breaks each, unseen."""
    return re.sub(r"@|<(?=\S)|\](?=\()", "\\g<0>\u200b", text)
