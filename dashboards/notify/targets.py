"""From one Apprise URL to its recipients, and the keys under which their places are stored.

A URL may name several targets: mail addresses, chats, topics or phone numbers. Apprise reports one result for
them all, so a bad target would have the message sent to the good ones again and again. Each target therefore
gets an Apprise service of its own.
"""

import copy
import hashlib
import re
from collections.abc import Collection
from typing import Any
from urllib.parse import unquote

from apprise import Apprise, AppriseAsset
from apprise.plugins.email import NotifyEmail

from twin.errors import InputError

EXAMPLES = "mailto://mail.example.org?from=twin@example.org&to=shift@example.org, or json://host:port/path"
# Apprise's options for how to send. They don't change who is reached, so changing one keeps the place.
_HOW = {"cto", "format", "optional", "overflow", "redirect", "retry", "rto", "verify", "wait"}
_RETIRED_TEAMS = r"(?i)msteams://|https?://([^/]+\.webhook\.office\.com|outlook\.office(365)?\.com)/"


def service_of(url: str, number: int) -> Any:
    """Apprise's service for the whole URL, which is the `number`th that was given."""
    # With a `service_timeout`, Apprise would send from a small pool of threads, which slow servers can fill.
    asset = AppriseAsset(
        app_id="plant-twin",
        app_desc="plant-twin",
        async_mode=False,
        interpret_emojis=False,
        service_timeout=0,
    )
    try:
        service = Apprise.instantiate(url, asset)
    except Exception:  # its message might quote the URL
        service = None
    if service is None:
        raise InputError(f"URL {number} is none that Apprise can use; {_hint(url)}")
    if isinstance(service, NotifyEmail) and not service.targets:
        raise InputError(f"URL {number} has no valid address to send to; write it like {EXAMPLES}")
    return service


def _hint(url: str) -> str:
    if re.match(_RETIRED_TEAMS, url):
        return "Microsoft has retired these Teams connectors, so make a webhook with Teams' Workflows app"
    return (
        "for a webhook write json:// or jsons://" if url.startswith("http") else f"write it like {EXAMPLES}"
    )


def split(service: Any) -> list[dict[str, Any]]:
    """For each target, the attributes that limit the service to it. Just `[{}]` if it can't be split.

    Services keep their targets under many names, but `len(service)` always counts the messages that it will
    send. So a collection holds targets if emptying it lowers that count.
    """
    if isinstance(service, NotifyEmail):
        copied = sorted((service.cc | service.bcc) - {address for _, address in service.targets})
        addresses = [*service.targets, *((service.names.get(address, False), address) for address in copied)]
        return [{"targets": [address], "cc": set(), "bcc": set()} for address in addresses]
    if type(service).__name__ == "NotifyCUPS":  # it counts one list, but prints to a copy of it
        return [{}]
    collections = {
        name: held
        for name, held in vars(service).items()
        if type(held) in (list, set) and len(_narrowed(service, {name: type(held)()})) < len(service)
    }
    emptied = {name: type(held)() for name, held in collections.items()}
    parts = [
        emptied | {name: type(held)([target])}
        for name, held in collections.items()
        for target in sorted(held, key=str)
    ]
    is_same_messages = sum(len(_narrowed(service, part)) for part in parts) == len(service)
    return parts if parts and is_same_messages else [{}]


def _narrowed(service: Any, attributes: dict[str, Any]) -> Any:
    """A shallow copy of a service, with these attributes replaced."""
    result = copy.copy(service)
    vars(result).update(attributes)
    return result


def options_in(url: str) -> set[str]:
    """The names in a URL's query, without the signs that mark a header or a field."""
    return {_option(pair) for pair in re.split("[&;]", url.partition("?")[2]) if pair}


def key(service: Any, options: Collection[str], taken: Collection[str]) -> str:
    """Names a recipient, without its secrets.

    Only the `options` that the user wrote count, since Apprise adds its defaults, which a release may change.
    """
    aliases = {str(service.template_args.get(name, {}).get("alias_of")) for name in options}
    counted = {*options, *aliases} - _HOW
    address, _, query = service.url(privacy=True).partition("?")
    pairs = [pair for pair in query.split("&") if _option(pair) in counted]
    return _unique("&".join(["recipient", address, *pairs]), taken)


def former_keys(service: Any, taken: set[str]) -> list[str]:
    """The keys that release 0.2 gave a whole URL: one, or one for each `to` of a mail. It adds to `taken`."""
    is_mail = isinstance(service, NotifyEmail)
    keys = []
    for part in [{"targets": [target]} for target in service.targets] if is_mail else [{}]:
        keys.append(_unique(_narrowed(service, part).url(privacy=True), taken))
        taken.add(keys[-1])
    return keys


def _option(pair: str) -> str:
    return unquote(pair.partition("=")[0]).lstrip("+-: ").lower()


def _unique(url: str, taken: Collection[str]) -> str:
    pieces = re.split("%2C|[,=&?/]", url)  # some come of sets, in any order
    found = _digest(" ".join(sorted(pieces)))
    while found in taken:  # they differ only in their secrets
        found = _digest(found)
    return found


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]
