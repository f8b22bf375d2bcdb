"""Listening: on loopback for anyone at this machine, and elsewhere only with a token."""

import ipaddress
import socket
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import uvicorn

from dashboards.live.app import application
from dashboards.live.follower import Follower
from dashboards.live.guard import Access
from streams.events.shapes import shapes
from twin.errors import InputError

SHORTEST_TOKEN, MOST_CONNECTIONS = 16, 200
FIRST_LOOK, LAST_ANSWERS = 5.0, 2  # seconds that are waited for each


def access_for(host: str, token: str | None, names: Sequence[str]) -> Access:
    """Refuses to open the page to others without a token. A name can only be a way for others to reach it."""
    try:
        is_loopback = host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        is_loopback = False
    if token is None and (names or not is_loopback):
        flag = "--allow-host" if is_loopback else f"--host {host}"
        raise InputError(
            f"{flag} opens the page to others, so it needs a token: "
            f"put a secret of {SHORTEST_TOKEN} characters or more in $TWIN_TOKEN"
        )
    if token is not None and not (len(token) >= SHORTEST_TOKEN and token.isascii() and token.isprintable()):
        raise InputError(f"the token needs {SHORTEST_TOKEN} characters or more, all of them plain ASCII")
    return Access(token, names if is_loopback else [*names, host, socket.gethostname()])


@contextmanager
def serving(follower: Follower, access: Access, host: str, port: int) -> Iterator[str]:
    """Serves from other threads until the block ends, and gives the page's address."""
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        raise InputError(
            f"can't listen on {host}, port {port}: {error.strerror}; try another --port"
        ) from None
    config = uvicorn.Config(
        application(follower, access),
        lifespan="off",
        ws="none",
        log_config=None,
        access_log=False,  # an address may hold the token
        server_header=False,
        proxy_headers=False,
        limit_concurrency=MOST_CONNECTIONS,
        timeout_graceful_shutdown=LAST_ANSWERS,
    )
    server, stop = uvicorn.Server(config), threading.Event()
    answering = threading.Thread(target=server.run, args=([listener],), daemon=True)
    following = threading.Thread(target=follower.follow, args=(stop,), daemon=True)
    with listener:
        following.start()
        list(shapes([b"{}"]))  # loads the compiled scan, for which the first chart would wait
        follower.has_looked.wait(FIRST_LOOK)
        answering.start()
        shown = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        try:
            yield f"http://{f'[{shown}]' if ':' in shown else shown}:{listener.getsockname()[1]}/"
        finally:
            stop.set()
            server.should_exit = True
            answering.join(LAST_ANSWERS + 1)
            following.join(1)
