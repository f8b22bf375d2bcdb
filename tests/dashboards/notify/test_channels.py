"""Users' text stays text on its way out, and secrets stay secret."""

import json

import pytest

from dashboards.notify.channels import Undelivered, channels
from dashboards.notify.message import Origin, compose, trial
from dashboards.notify.news import Notice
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


def test_a_mail_is_plain_text_with_no_header_of_anyone_elses(mailbox):
    send(mailbox.url)
    (mail,) = mailbox.mails
    assert mail.get_content_type() == "text/plain"
    assert mail["Bcc"] is None
    assert NAME in mail["Subject"]
    assert mail.get_content().count(NAME) == 2


def test_a_mail_in_html_has_none_of_the_users(mailbox):
    send(mailbox.url + "&format=html")
    html = mailbox.mails[0].get_body(["html"]).get_content()
    assert "<b>" not in html
    assert "&lt;b&gt;" in html


@pytest.mark.parametrize(
    "url", ["slack://T1/B2/c3", "workflows://example.org/abc/def", "mmost://example.org/abc"]
)
def test_a_chat_gets_no_mention_tag_or_link(url, hook, monkeypatch):
    import requests

    request = requests.Session.request
    monkeypatch.setattr(  # these services have fixed addresses, so their requests are turned to the webhook
        requests.Session,
        "request",
        lambda self, method, url, **rest: request(self, method, f"http://{hook.address}", **rest),
    )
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


def test_a_refused_copy_is_no_reason_to_mail_the_others_again(mailbox, caplog):
    send(mailbox.url + "&cc=nobody@example.org")
    assert len(mailbox.mails) == 1
    assert "refused some of its addresses" in caplog.text


@pytest.mark.parametrize(
    ("urls", "cause"),
    [
        ([], "TWIN_NOTIFY"),
        (["nosuch://hunter2"], "URL 1 is none"),
        (["http://127.0.0.1/hunter2"], "json://"),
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
    assert f"And {401 - message.body.count('Check ')} more: " in message.body


def test_the_same_of_many_units_is_said_once():
    silent = [Notice(f"unit{i}", "unit_silent", "firing", "critical", "No data.", i) for i in range(40)]
    message = compose(silent, Origin(Site(), "live"), 30_000)
    assert message.title == "[plant] 40 units: unit_silent (critical)"
    assert message.body.count("No data.") == 1
    assert "unit0, unit1" in message.body
    assert "unit39" in message.body
