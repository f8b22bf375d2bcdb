"""Users' text stays text on its way out, and secrets stay secret."""

import json
from unittest.mock import Mock

import pytest
import requests
from apprise import NotifyBase
from markdown import markdown

from dashboards.notify.channels import Delivery, Undelivered, channels
from dashboards.notify.digest import Notice
from dashboards.notify.message import Origin, compose, trial
from tests.servers.recipients import Mailbox
from twin.errors import InputError
from twin.plant import Site

NAME = "<b>τ</b> =?utf-8?q?x?= <!channel> @here [a](b)"
SITE = Site(name="Works\r\nBcc: other@example.org")
AWKWARD = compose(
    [Notice(NAME, "sensor_stale", "firing", "warning", f"{NAME}\n.\nTo: x", 0)], Origin(SITE, "live"), 5000
)
PASSWORD = "p@ss/w:rd?#&%41 +"


def send(url, message=AWKWARD, **environment):
    for channel in channels([url], environment):
        channel.send(message)


@pytest.fixture
def to_the_hook(hook, monkeypatch):
    """Most services have fixed addresses, so their requests are turned to the webhook."""
    request = requests.Session.request
    monkeypatch.setattr(
        requests.Session,
        "request",
        lambda self, method, url, **rest: request(self, method, f"http://{hook.address}", **rest),
    )


def test_a_mail_is_plain_text_with_no_header_of_anyone_elses(mailbox):
    send(mailbox.url)
    (mail,) = mailbox.mails
    assert mail.get_content_type() == "text/plain"
    assert mail["Bcc"] is None
    assert NAME in mail["Subject"]
    assert mail.get_content().count(NAME) == 3


def test_a_mail_in_html_has_none_of_the_users(mailbox):
    send(mailbox.url + "&format=html")
    html = mailbox.mails[0].get_body(["html"]).get_content()
    assert "<b>" not in html
    assert "&lt;b&gt;" in html


@pytest.mark.parametrize(
    "url", ["slack://T1/B2/c3", "workflows://example.org/abc/def", "mmost://example.org/abc"]
)
def test_a_chat_gets_no_mention_tag_or_link(url, hook, to_the_hook):
    send(url)
    sent = json.dumps(hook.posts, ensure_ascii=False)
    assert "channel" in sent
    assert [markup for markup in ("<b>", "<!channel>", "@here", "](") if markup in sent] == []


@pytest.mark.filterwarnings("ignore:Requiring AUTH")
def test_a_password_comes_from_the_environment_whatever_it_holds():
    with Mailbox(PASSWORD) as mailbox:
        url = mailbox.url.replace("//", "//twin:${SECRET}@")
        send(url, SECRET=PASSWORD)
        with pytest.raises(Undelivered, match="refused the login"):
            send(url, SECRET="hunter2")
    assert len(mailbox.mails) == 1
    assert channels([url], {"SECRET": "a"})[0].key == channels([url], {"SECRET": "b"})[0].key


def test_each_address_is_a_recipient_of_its_own(mailbox):
    found = channels([mailbox.url + ",nobody@example.org"], {})
    refused, good = sorted(found, key=lambda one: one.service.targets[0][1])
    with pytest.raises(Undelivered, match="code 550"):
        refused.send(trial())
    good.send(trial())
    assert [mail["To"] for mail in mailbox.mails] == ["shift@example.org"]


def test_each_copy_is_one_mail_and_a_refused_one_fails_alone(mailbox):
    copies = "cc=boss@example.org,nobody@example.org,day@example.org&bcc=x@example.org"
    url = f"{mailbox.url},day@example.org&{copies}"
    failed = []
    for channel in channels([url], {}):
        try:
            channel.send(trial())
        except Undelivered:
            failed += channel.service.targets
    assert failed == [(False, "nobody@example.org")]
    assert sorted(mailbox.addresses) == [f"{name}@example.org" for name in ("boss", "day", "shift", "x")]


@pytest.mark.parametrize(
    ("url", "targets"),
    [
        ("ntfy://example.org/one/two/three?mode=private&retry=2", ["one", "two", "three"]),
        ("tgram://123456789:abcdefg_hijklmnop/1001/1002:7", ["1001", "1002"]),
        ("slack://T1/B2/c3/#day/#night", ["day", "night"]),
        (f"twilio://AC{'a' * 32}:{'b' * 32}@15550000000/15551230001/15551230002", ["1230001", "1230002"]),
        ("rocket://user:pass@example.org/#day/@boss/night1", ["day", "boss", "night1"]),
        ("matrix://user:pass@example.org/#day/#night", ["day", "night"]),
    ],
)
def test_each_target_of_any_service_is_a_recipient_of_its_own(url, targets):
    found = channels([url], {})
    reached = [[name for name in targets if name in one.service.url()] for one in found]
    assert sorted(reached) == sorted([name] for name in targets)
    assert len({one.key for one in found}) == len(targets)


@pytest.mark.parametrize(
    "url",
    [
        "notifiarr://key/1001/1002",
        "cups://example.org/day/night",
        "mailgun://twin@example.org/key/a@example.org/b@example.org?batch=yes",
    ],
)
def test_targets_that_cannot_be_separated_stay_one_recipient(url):
    assert len(channels([url], {})) == 1


@pytest.mark.parametrize("status", [301, 302, 303])
def test_a_redirect_that_would_drop_the_message_is_a_failure(hook, status):
    url = f"json://{hook.address}/moved/{status}"
    with pytest.raises(Undelivered, match=f"redirects with HTTP {status}"):
        send(url)
    send(url + "?redirect=yes")  # for a webhook that redirects after it has taken the message


@pytest.mark.parametrize("status", [307, 308])
def test_a_redirect_that_keeps_the_message_is_followed(hook, status):
    send(f"json://{hook.address}/moved/{status}")
    assert [post["message"] for post in hook.posts] == [AWKWARD.body]


def test_a_slow_server_is_given_longer_each_time(hook, mailbox):
    assert [max(one.service.request_timeout) for one in channels([hook.url, mailbox.url], {})] == [30, 30]
    (channel,) = channels([hook.url + "?rto=0.02"], {})
    hook.answering.clear()
    for _ in range(3):
        with pytest.raises(Undelivered, match="didn't answer in time"):
            channel.send(trial())
    assert channel.service.socket_read_timeout == 0.16


def test_a_delivery_that_never_ends_is_given_up(hook, monkeypatch):
    monkeypatch.setattr("dashboards.notify.channels.MOST_WAITS", 0)
    hook.answering.clear()
    with pytest.raises(Undelivered, match="answer didn't end"):
        Delivery(*channels([hook.url], {}), trial()).confirm()


def test_teams_gets_separate_lines_and_a_link_to_the_page(hook, to_the_hook):
    page = "http://twin-1.example.org/a_b"
    notice = Notice("tank", "sensor_stale", "firing", "warning", "No *data*.", 0)
    send("workflows://example.org/abc/def", compose([notice], Origin(Site(), "live", page), 5000))
    html = markdown(hook.posts[0]["attachments"][0]["content"]["body"][-1]["text"])
    assert "<p>tank: sensor_stale (warning)</p>" in html
    assert "<p>No *data*.</p>" in html
    assert f'<a href="{page}">{page}</a>' in html


@pytest.mark.parametrize(
    ("url", "field", "most"),
    [
        (f"pover://{'u' * 30}@{'a' * 30}", "message", 1024),
        (f"twilio://AC{'a' * 32}:{'b' * 32}@15550000000/15551230001", "Body", 160),
    ],
)
def test_a_long_alert_is_cut_to_what_the_service_takes(url, field, most, monkeypatch):
    sent = []
    monkeypatch.setattr(
        requests.Session, "request", lambda *_, data, **rest: sent.append(data) or Mock(status_code=200)
    )
    (channel,) = channels([url], {})
    notice = Notice("tank", "level_drift", "firing", "warning", "It is high. " * 200, 0)
    channel.send(compose([notice], Origin(Site(), "live"), channel.room))
    assert most * 0.9 < len(sent[0][field]) <= most
    assert "tank: level_drift" in sent[0][field]


def test_a_key_depends_on_who_is_reached_and_not_on_apprises_defaults(monkeypatch):
    def keys(*urls):
        return [channels([url], {})[0].key for url in urls]

    url = "json://example.org/hook?-team=day"
    assert len(set(keys(url, url.replace("day", "night"), url.replace("hook", "other")))) == 3
    before, defaults = keys(url), NotifyBase.url_parameters
    monkeypatch.setattr(NotifyBase, "url_parameters", lambda *a, **k: defaults(*a, **k) | {"new": "no"})
    assert keys(url, url + "&rto=90&verify=no") == before * 2


@pytest.mark.parametrize(
    ("urls", "cause"),
    [
        ([], "TWIN_NOTIFY"),
        (["nosuch://hunter2"], "URL 1 is none"),
        (["http://127.0.0.1/hunter2"], "json://"),
        (["https://works.webhook.office.com/webhookb2/hunter2"], "Workflows"),
        (["json://127.0.0.1/${UNSET}"], "UNSET, which is not set"),
        (["mailto://[hunter2"], "URL 1 is none"),
    ],
)
def test_a_bad_url_is_refused_without_being_quoted(urls, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        channels(urls, {})
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize("room", [1000, 30_000])
def test_a_flood_fits_the_room_with_the_gravest_first(room):
    flood = [
        Notice(f"unit{i}", "level_drift", "firing", "warning", "It is high. " * 9, i * 60_000)
        for i in range(400)
    ]
    message = compose(
        [*flood, Notice("last", "twin_failed", "firing", "critical", "")], Origin(Site(), "live"), room
    )
    assert message.title == "[plant] last: twin_failed (critical), and 400 more"
    assert len(message.body) <= room
    assert f"And {401 - message.body.count(')]')} more: " in message.body


def test_the_same_of_many_units_is_said_once():
    silent = [Notice(f"unit{i}", "unit_silent", "firing", "critical", "No data.", i) for i in range(40)]
    message = compose(silent, Origin(Site(), "live"), 30_000)
    assert message.title == "[plant] 40 units: unit_silent (critical)"
    assert message.body.count("No data.") == 1
    assert "unit0, unit1" in message.body
    assert "unit39" in message.body
