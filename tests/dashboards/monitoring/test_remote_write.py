"""Answers that the tests' Prometheus doesn't give: a proxy's, a hosted service's, or a later release's."""

from types import SimpleNamespace

import pytest

from dashboards.monitoring import remote_write
from tests.servers.monitoring import http_server
from tests.servers.recipients import Webhook


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    taken = []
    monkeypatch.setattr(remote_write, "time", SimpleNamespace(sleep=taken.append))
    return taken


@pytest.mark.parametrize(
    ("status", "answer", "hint"),
    [
        (400, "out of bounds: timestamp is too far in the future", "ahead of that server's clock"),
        (401, "Unauthorized", "set PROMETHEUS_TOKEN"),
    ],
)
def test_a_refusal_says_what_to_do(status, answer, hint, pauses):
    with http_server(lambda *_: (status, answer)) as url, pytest.raises(OSError, match=hint):
        remote_write.send(url, [])
    assert not pauses


def test_a_redirect_to_a_login_page_is_no_success():
    with Webhook() as hook, pytest.raises(OSError, match=r"answered 302.*redirects to"):
        remote_write.send(f"http://{hook.address}/moved/302", [])


@pytest.mark.parametrize(
    ("variables", "header"),
    [
        ({"PROMETHEUS_TOKEN": "secret\n"}, "Bearer secret"),
        ({"PROMETHEUS_USER": "admin", "PROMETHEUS_PASSWORD": "secret"}, "Basic YWRtaW46c2VjcmV0"),
    ],
)
def test_credentials_come_from_the_environment(variables, header, monkeypatch):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    seen = []
    with http_server(lambda request, _: seen.append(request.headers["Authorization"]) or (200, "")) as url:
        remote_write.send(url, [])
    assert seen == [header]


def test_a_rate_limit_is_waited_out_for_a_minute(pauses):
    with http_server(lambda *_: (429 if sum(pauses) < 60 else 200, "")) as url:
        remote_write.send(url, [])
    assert 60 <= sum(pauses) < 120
    with http_server(lambda *_: (429, "slow down")) as url, pytest.raises(OSError, match="429"):
        remote_write.send(url, [])
