"""Who may ask the page anything.

A browser lets any site that is open in it send requests to this one. So each request must pass three checks:

    host    It is addressed to an IP address, or to a name that we were given. Any other name could be one
            that a foreign site has pointed at this machine, which would make the page its own.
    origin  The browser says that it comes from the page itself. From elsewhere, only a link may lead here.
    token   If there is one, it comes as a bearer token, or as the cookie that signing in sets.
"""

import hashlib
import hmac
import ipaddress
import re
from collections.abc import Collection
from dataclasses import dataclass

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import HTMLResponse, PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from dashboards.live.wording import render

OPEN = ("/healthz", "/sign-in", "/static/live.css")  # these need no token, and tell nothing of the plant
PAGES = ("/", "/unit")
MOST_QUERY, SIGNED_IN_FOR = 4096, 30 * 86_400  # bytes, and seconds
HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; connect-src 'self'; form-action 'self'; base-uri 'none'; "
    "frame-ancestors 'none'",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


@dataclass(frozen=True)
class Access:
    """Without a token, the page is for this machine alone."""

    token: str | None = None
    names: Collection[str] = ()  # of the host, besides localhost

    def knows(self, host: str) -> bool:
        """Is this `Host` header ours? A tunnel or a container may change the port, so any will do."""
        if not (parts := re.fullmatch(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+))(?::\d{1,5})?", host.lower())):
            return False
        name = parts[1] or parts[2]
        if name in ("localhost", *(one.lower() for one in self.names)):
            return True
        try:
            return ipaddress.ip_address(name).is_loopback or self.token is not None
        except ValueError:
            return False

    def accepts(self, token: str) -> bool:
        """It takes as long to refuse a near miss as any other."""
        return self.token is not None and hmac.compare_digest(
            _digest(token, "token"), _digest(self.token, "token")
        )

    def admits(self, request: Request) -> bool:
        """Has it the token, if one is needed?"""
        if self.token is None:
            return True
        name, value = self._cookie(self.token)
        bearer = request.headers.get("authorization", "").removeprefix("Bearer ")
        return self.accepts(bearer) or hmac.compare_digest(
            request.cookies.get(name, "").encode(), value.encode()
        )

    def sign_in(self, request: Request, then: str) -> Response:
        """Set the cookie, and go on to an address without the token in it."""
        response = RedirectResponse(then, 303)
        is_secure = request.headers.get("origin", "").startswith("https:")
        name, value = self._cookie(self.token or "")
        response.set_cookie(name, value, SIGNED_IN_FOR, httponly=True, samesite="lax", secure=is_secure)
        return response

    @staticmethod
    def _cookie(token: str) -> tuple[str, str]:
        """Cookies don't know ports, so two pages on one machine need different names."""
        return f"twin-{_digest(token, 'name')[:8]}", _digest(token, "cookie")


def _digest(token: str, purpose: str) -> str:
    return hmac.new(token.encode(errors="replace"), purpose.encode(), hashlib.sha256).hexdigest()


class Guard:
    """The checks, around an application. Every answer gets `HEADERS`."""

    def __init__(self, app: ASGIApp, access: Access) -> None:
        self.app, self.access = app, access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        answer = self._turned_away(Request(scope)) or self.app
        await answer(scope, receive, send_with_headers)

    def _turned_away(self, request: Request) -> Response | None:
        headers, path = request.headers, request.scope["path"]
        host, origin = headers.get("host", ""), headers.get("origin")
        if not self.access.knows(host):
            return PlainTextResponse("This is not a name of the page's host. Add it with --allow-host.", 403)
        is_link = request.method == "GET" and path in PAGES and headers.get("sec-fetch-dest") == "document"
        is_foreign = headers.get("sec-fetch-site", "none") not in ("none", "same-origin") and not is_link
        if is_foreign or (
            origin is not None and origin.lower() not in (f"{x}://{host.lower()}" for x in ("http", "https"))
        ):
            return PlainTextResponse("Another site may not use this page.", 403)
        if len(request.scope["query_string"]) > MOST_QUERY:
            return PlainTextResponse("The address is too long.", 414)
        if path in PAGES and self.access.accepts(request.query_params.get("token", "")):
            rest = request.url.remove_query_params("token").query
            return self.access.sign_in(request, f"{path}?{rest}" if rest else path)
        if path in OPEN or self.access.admits(request):
            return None
        return sign_in_page() if path in PAGES else PlainTextResponse("The token is missing or wrong.", 401)


def sign_in_page(problem: str = "") -> Response:
    """The form that asks for the token."""
    return HTMLResponse(render("sign-in.html", problem=problem), 401, {"WWW-Authenticate": "Bearer"})
