"""Asking the page as a program would."""

from http.client import HTTPConnection
from typing import NamedTuple
from urllib.parse import urlencode, urlsplit


class Answer(NamedTuple):
    status: int
    text: str
    headers: object


def ask(address, path="/", form=None, **headers):
    """A GET, or with a form a POST. A header's name is written with underscores."""
    connection = HTTPConnection(urlsplit(address).netloc, timeout=120)
    sent = {"Content-Type": "application/x-www-form-urlencoded"} if form is not None else {}
    sent |= {name.replace("_", "-").title(): value for name, value in headers.items()}
    body = urlencode(form) if isinstance(form, dict) else form
    try:
        connection.request("GET" if form is None else "POST", path, body, sent)
        response = connection.getresponse()
        return Answer(response.status, response.read().decode(), response.headers)
    finally:
        connection.close()
