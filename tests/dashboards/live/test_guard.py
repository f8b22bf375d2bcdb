"""Who is let in, and what is turned away."""

import pytest

from dashboards.live.guard import Access
from dashboards.live.server import access_for
from tests.dashboards.live.support import ask
from tests.streams.support import parsed
from twin.errors import InputError

TOKEN = "correct horse battery"
NOTE = {"unit": "tank", "action": "note", "text": "x"}
PATHS = ("/", "/unit?name=tank", "/now", "/chart?name=tank")


def entries(works):
    return len(parsed(works.work().log, "r", "journal", "tank"))


def test_only_its_own_host_and_origin_are_answered(works, serve, tmp_path):
    address = serve(tmp_path / "log.db", "r")
    foreign = [
        *({"host": host} for host in ("other.example", "localhost.other.example", "a@localhost", "")),
        *({"origin": origin} for origin in ("http://other.example", "null", "http://127.0.0.1:1")),
        *({"sec_fetch_site": site} for site in ("cross-site", "same-site")),
    ]
    for headers in foreign:
        answers = [ask(address, path, **headers) for path in PATHS] + [
            ask(address, "/journal", NOTE, **headers)
        ]
        assert {(answer.status, "tank" in answer.text) for answer in answers} == {(403, False)}, headers
    link = {"sec_fetch_site": "cross-site", "sec_fetch_dest": "document"}
    assert ask(address, **link).status == 200 and ask(address, "/journal", NOTE, **link).status == 403
    assert entries(works) == 0
    assert ask(address, "/journal", NOTE, origin=address.rstrip("/")).status == 200
    assert entries(works) == 1
    page = ask(address, host="localhost:9000")
    assert "tank" in page.text and "frame-ancestors 'none'" in page.headers["Content-Security-Policy"]


def test_a_token_guards_all_that_tells_of_the_plant(works, serve, tmp_path):
    address = serve(tmp_path / "log.db", "r", Access(TOKEN, ["Twin.example"]))
    for headers in ({}, {"authorization": f"Bearer {TOKEN}x"}, {"cookie": f"twin={TOKEN}"}):
        answers = [ask(address, path, **headers) for path in PATHS] + [
            ask(address, "/journal", NOTE, **headers)
        ]
        assert {(one.status, "tank" in one.text or "Works" in one.text) for one in answers} == {(401, False)}
    assert ask(address, "/sign-in", {"token": "æ"}).status == ask(address, "/?token=x").status == 401
    assert entries(works) == 0 and ask(address, "/healthz")[:2] == (200, "ok")
    assert ask(address, authorization=f"Bearer {TOKEN}", host="twin.example").status == 200
    assert ask(address, authorization=f"Bearer {TOKEN}", host="other.example").status == 403
    sent_on = ask(address, f"/unit?name=tank&token={TOKEN.replace(' ', '+')}").headers
    assert sent_on["Location"] == "/unit?name=tank" and "horse" not in sent_on["Set-Cookie"]
    assert ask(address, "/now", cookie=sent_on["Set-Cookie"].partition(";")[0]).status == 200


@pytest.mark.parametrize(
    ("host", "token", "names"),
    [
        ("0.0.0.0", None, []),
        ("::", None, []),
        ("", None, []),
        ("127.0.0.1", None, ["x"]),
        ("::", "short", []),
    ],
)
def test_it_is_not_opened_to_others_without_a_real_token(host, token, names):
    with pytest.raises(InputError, match="token"):
        access_for(host, token, names)


def test_bad_requests_get_their_cause(works, serve, tmp_path):
    address = serve(tmp_path / "log.db", "r")
    for path, form, status, cause in [
        ("/journal", NOTE | {"text": "x" * 20_000}, 413, "16,384 bytes"),
        ("/journal", b"text=%ff", 400, "UTF-8"),
        ("/journal", NOTE | {"unit": "tnak"}, 400, "tank"),
        ("/journal", NOTE | {"until": "soon"}, 400, "until"),
        ("/journal", NOTE | {"time": "2026-03-29T02:30"}, 400, "skipped"),
        ("/journal", NOTE | {"time": "0001-01-01"}, 400, "not a time"),
        ("/journal", {"unit": "tank", "action": "lab", "signal": "value", "value": "1,5"}, 400, "like 0.35"),
        ("/journal", {"unit": "tank", "action": "maintenance", "for": "8"}, 400, "not a duration"),
        ("/journal", {"unit": "tank", "action": "maintenance", "for": "999999999d"}, 400, ""),
        ("/chart?name=tank&from=1", None, 400, "both"),
        ("/chart?name=tank&from=2&to=1", None, 400, "after"),
        ("/chart?name=tank&span=nan", None, 400, "whole"),
        ("/chart?name=nobody", None, 404, "no unit"),
        ("/static/app.py", None, 404, ""),
        ("/?" + "x" * 5000, None, 414, "too long"),
    ]:
        answer = ask(address, path, form)
        assert (answer.status, cause in answer.text) == (status, True), (path, form, answer.text)
    assert ask(address, "/journal", b"{}", content_type="application/json").status == 415
    assert entries(works) == 0
    for window in (
        f"span={10**30}",
        f"from=-{10**30}&to={10**30}",
        "from=0&to=0",
        f"from={10**30}&to={10**30}",
    ):
        assert ask(address, f"/chart?name=tank&{window}").status == 200, window
