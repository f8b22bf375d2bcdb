"""A real SMTP server and a webhook, on loopback. Each keeps what it is sent."""

import email
import email.policy
import json
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from tests.servers.process import free_port


class Mailbox:
    """With a password it wants a login. It has no user `nobody`."""

    def __init__(self, password=None):
        self.mails, self.addresses, self.port = [], [], free_port()
        self.url = f"mailto://127.0.0.1:{self.port}?from=twin@example.org&to=shift@example.org"
        self.server = Controller(
            self,
            "127.0.0.1",
            self.port,
            ready_timeout=60,
            auth_require_tls=False,
            auth_required=bool(password),
            authenticator=lambda *given: AuthResult(
                success=given[-1].password.decode() == password, handled=False
            ),
        )

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address.startswith("nobody@"):
            return "550 no such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        self.addresses += envelope.rcpt_tos
        self.mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"

    def __enter__(self):
        self.server.start()
        return self

    def __exit__(self, *_):
        self.server.stop()


class Webhook:
    """It answers with `status`, and keeps only what it accepts.

    It redirects /moved/307 with that status to a path that also answers a GET, as a login page does. As an
    ntfy server it refuses the topic `bad`. While `answering` is clear it takes messages, and answers none.
    """

    def __init__(self):
        self.posts, self.status, self.tries, self.answering = [], 200, 0, threading.Event()
        self.answering.set()
        hook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                content = self.rfile.read(int(self.headers["Content-Length"]))
                if self.path.startswith("/moved/"):
                    self.answer(int(self.path.split("/")[2]))
                    return
                body = json.loads(content)
                status = 403 if body.get("topic") == "bad" else hook.status
                hook.tries += 1
                hook.posts += [body] * (status == 200)
                hook.answering.wait()
                self.answer(status)

            def do_GET(self):
                self.answer(200)

            def answer(self, status):
                with suppress(OSError):  # the sender has given up
                    self.send_response(status)
                    self.send_header("Location", "/hook")
                    self.send_header("Content-Length", "2")
                    self.end_headers()
                    self.wfile.write(b"ok")

            def log_message(self, *_): ...

        self.server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.address = f"127.0.0.1:{self.server.server_port}"
        self.url = f"json://{self.address}/hook"

    def __enter__(self):
        threading.Thread(target=self.server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.answering.set()
        self.server.shutdown()
        self.server.server_close()
