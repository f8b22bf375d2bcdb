"""Access tokens for SASL's OAUTHBEARER: read from a file, or fetched with OAuth's client credentials.

The client asks for a token at each login. No message here quotes a token, a secret or the server's answer.
"""

import base64
import http.client
import time
import urllib.request
from collections.abc import Sequence
from pathlib import Path
from urllib.error import HTTPError
from urllib.parse import quote_plus, urlencode

import msgspec
from kafka.errors import KafkaConnectionError
from kafka.net.sasl.oauth import AbstractTokenProvider

RENEW_AFTER = 0.8  # of a token's life, as in Kafka's own client (sasl.login.refresh.window.factor)


class NoToken(KafkaConnectionError):  # type: ignore[misc]
    """To the client it is a connection that failed, and is tried again."""


class _Provider(AbstractTokenProvider):  # type: ignore[misc]
    def __init__(self, extensions: Sequence[str]) -> None:
        self.pairs = extensions

    def extensions(self) -> dict[str, str]:
        return dict(pair.split("=", 1) for pair in self.pairs)


class TokenFile(_Provider):
    """Another program keeps the file up to date."""

    def __init__(self, file: str, extensions: Sequence[str]) -> None:
        super().__init__(extensions)
        self.file = file

    def token(self) -> str:
        try:
            words = Path(self.file).read_text(encoding="utf-8-sig", errors="replace").split()
        except OSError as error:
            raise NoToken(f"sasl_token_file: can't read {self.file}: {error.strerror}") from None
        if len(words) != 1:
            raise NoToken(f"sasl_token_file: {self.file} must hold one token, and nothing else")
        return words[0]


class _Grant(msgspec.Struct):
    access_token: str
    expires_in: float = 0  # seconds. If the server doesn't say, each login gets a new token.


class TokenServer(_Provider):
    """The client credentials grant of RFC 6749, section 4.4."""

    def __init__(
        self, url: str, client: str, secret: str, scope: str | None, extensions: Sequence[str], seconds: float
    ) -> None:
        super().__init__(extensions)
        login = base64.b64encode(f"{quote_plus(client)}:{quote_plus(secret)}".encode()).decode()
        form = {"grant_type": "client_credentials"} | ({"scope": scope} if scope else {})
        self.url, self.form, self.seconds = url, urlencode(form).encode(), seconds
        self.headers = {"Authorization": f"Basic {login}", "Accept": "application/json"}
        self.current, self.renew_at = "", 0.0

    def token(self) -> str:
        if (now := time.time()) >= self.renew_at:
            grant = self._fetch()
            self.current, self.renew_at = grant.access_token, now + RENEW_AFTER * grant.expires_in
        return self.current

    def _fetch(self) -> _Grant:
        """The secret follows no redirect, and goes through a proxy only inside TLS."""
        request = urllib.request.Request(self.url, self.form, self.headers)
        proxies = urllib.request.ProxyHandler(None if request.type == "https" else {})
        try:
            with urllib.request.build_opener(proxies, _NoRedirects).open(
                request, None, self.seconds
            ) as answer:
                return msgspec.json.decode(answer.read(), type=_Grant, strict=False)
        except HTTPError as error:
            error.close()
            advice = "check it, and sasl_username, sasl_password and sasl_token_scope"
            raise NoToken(f"sasl_token_url answers with HTTP status {error.code}; {advice}") from None
        except OSError as error:
            raise NoToken(f"can't reach sasl_token_url: {getattr(error, 'reason', error)}") from None
        except (http.client.HTTPException, ValueError, msgspec.DecodeError):
            raise NoToken("sasl_token_url did not answer with an access token") from None


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *_: object, **__: object) -> None:
        return None
