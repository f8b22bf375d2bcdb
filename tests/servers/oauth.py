"""A stand-in for an OAuth token server, on loopback. Kafka's default validator takes its unsigned tokens."""

import base64
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote_plus


def token_for(user, seconds=3600):
    parts = {"alg": "none"}, {"sub": user, "iat": int(time.time()) - 7200, "exp": int(time.time()) + seconds}
    return "".join(
        base64.urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=") + "." for part in parts
    )


class TokenServer(ThreadingHTTPServer):
    """It knows one client, and keeps the forms that it is sent. `/moved` redirects to `/token`."""

    def __init__(self, client, secret):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.login, self.forms, self.expires_in = [client, secret], [], 3600
        self.url = f"http://127.0.0.1:{self.server_port}/token"

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.forms.append(
            dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        )
        basic = base64.b64decode(self.headers["Authorization"].removeprefix("Basic ")).decode()
        login = [unquote_plus(part) for part in basic.split(":")]
        status = 302 if self.path == "/moved" else 200 if login == self.server.login else 401
        self.send_response(status)
        self.send_header("Location", "/token")
        self.end_headers()
        if status == 200:
            grant = {"access_token": token_for(login[0]), "expires_in": self.server.expires_in}
            self.wfile.write(json.dumps(grant).encode())

    def log_message(self, *_): ...
