"""Follow only those HTTP redirects that carry the message along.

After 307 or 308, `requests` repeats the whole request at the new address. After 301, 302 or 303 it sends a
GET with no body, and the answer to that would pass for a delivery. Apprise can only follow all redirects or
none, and takes no session of ours. So the check is added to `requests` itself, where it applies only inside
`keeping_the_message`.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from http import HTTPStatus
from typing import Any

import requests

REFUSED = "redirect refused"  # and the status, in the error that Apprise logs
_REPEATS_REQUEST = (HTTPStatus.TEMPORARY_REDIRECT, HTTPStatus.PERMANENT_REDIRECT)
_is_checking = ContextVar("is_checking", default=False)
_rebuild_method = requests.Session.rebuild_method


@contextmanager
def keeping_the_message() -> Iterator[None]:
    """In this thread, a request fails if following its redirect would drop its method or its body."""
    token = _is_checking.set(True)
    try:
        yield
    finally:
        _is_checking.reset(token)


def _checked(session: requests.Session, request: Any, response: Any) -> None:
    is_plain_get = request.method == "GET" and not request.body
    if _is_checking.get() and response.status_code not in _REPEATS_REQUEST and not is_plain_get:
        raise requests.RequestException(f"{REFUSED}: {response.status_code}")
    _rebuild_method(session, request, response)


requests.Session.rebuild_method = _checked  # type: ignore[method-assign, assignment]
