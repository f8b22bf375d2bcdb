"""Real Prometheus and Alertmanager on loopback, started with the flags of docker-compose.yml."""

import json
import threading
import urllib.request
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlencode

from tests.servers.compose import services
from tests.servers.process import Process
from tests.support import tool, wait_for


def fetch(url):
    """The body, or None while the server is absent or unwilling."""
    with suppress(OSError), urllib.request.urlopen(url, timeout=60) as response:
        return response.read().decode()


@contextmanager
def service(name, folder, port, without=()):
    """`folder` stands for the container's root, and has the built configuration in config/."""
    flags = [flag.replace("=/", f"={folder}/") for flag in services()[name]["command"] if flag not in without]
    program = tool({"alertmanager": "prometheus-alertmanager"}.get(name, name))
    with Process(
        [program, *flags, f"--web.listen-address=127.0.0.1:{port}"], folder / f"{name}.out"
    ) as process:
        process.wait_for_port(port)
        wait_for(lambda: fetch(f"http://127.0.0.1:{port}/-/ready"), name)
        yield f"http://127.0.0.1:{port}"


def query(prometheus, expression, **span):
    """An instant query, or with start, end and step a range query."""
    path = "query_range" if "step" in span else "query"
    answer = fetch(f"{prometheus}/api/v1/{path}?{urlencode({'query': expression, **span})}")
    assert answer, f"Prometheus refused {expression}"
    return json.loads(answer)["data"]["result"]


@contextmanager
def http_server(respond):
    """`respond(request, body)` returns a status and something to send as JSON."""

    class Handler(BaseHTTPRequestHandler):
        def answer(self):
            status, data = respond(self, self.rfile.read(int(self.headers.get("Content-Length", 0))))
            self.send_response(status)
            self.send_header("Content-Type", "application/json")
            self.end_headers()
            self.wfile.write(json.dumps(data).encode())

        do_GET = do_POST = do_DELETE = answer

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
