"""Who is told what, and when. Real twins raise the alerts, and the wall clock follows their samples."""

import math
import re
from contextlib import closing, contextmanager
from functools import partial

import pytest

from dashboards.notify.channels import Channel, channels
from dashboards.notify.digest import Rules
from dashboards.notify.service import Job, Notifier
from streams import runs
from streams.log import open_log
from streams.log.protocol import Fenced, LogError
from tests.dashboards.support import LABELLED, Works, as_an_earlier_release
from tests.servers.recipients import Webhook
from tests.support import wait_for
from twin.errors import InputError

HOUR = 3_600_000


@contextmanager
def healthy(location, run):
    with open_log(location, create=True) as log:
        works = Works(log, run).feed(60).work()
        works.opener = partial(open_log, location)
        yield works


@pytest.fixture
def works(tmp_path):
    with healthy(tmp_path / "log.db", "live") as works:
        yield works


def notifier(works, *urls, **job):
    return Notifier(lambda: works.opener(), Job(works.run, **job), channels(urls, {}), works.clock)


def news(hook, notifier):
    """The last line, with the names, of each notice that one turn sends."""
    before = len(hook.posts)
    notifier.turn(hurry=True)
    blocks = [block for post in hook.posts[before:] for block in post["message"].split("\n\n")[:-1]]
    return [block.splitlines()[-1].strip("[]") for block in blocks]


def test_it_begins_with_what_stands_and_keeps_its_place_across_restarts(location, run, hook):
    with healthy(location, run) as works:
        works.feed(10, sump=None).feed(10).feed(10, tank=None).work()
        with notifier(works, hook.url) as first:
            assert news(hook, first) == ["tank: sensor_stale (warning)"]
            assert news(hook, first) == []
        with notifier(works, hook.url) as second:
            assert news(hook, second) == []
        works.feed(10).feed(10, sump=None).feed(10).feed(10, sump=None).feed(10).work()
        with notifier(works, hook.url) as third:
            assert news(hook, third) == [
                "sump: sensor_stale (fired and resolved)",
                "tank: sensor_stale (resolved)",
            ]
            assert news(hook, third) == []
    assert "fired 2 times" in hook.posts[-1]["message"]


def test_a_message_says_what_where_since_when_and_what_to_check(works, mailbox):
    works.feed(10, tank=None).work()
    with notifier(works, mailbox.url, page="http://twin.example.org") as one:
        assert one.turn(hurry=True)
    (mail,) = mailbox.mails
    assert mail["Subject"] == "[Works] tank: Measurement missing (warning)"
    body = mail.get_content()
    for part in (
        "tank.LT",
        "Since 2026-05-08 03:01 CEST",
        "Check the instrument",
        "http://twin.example.org",
    ):
        assert part in body
    assert "UTC" not in body


def test_a_burst_is_one_message(works, hook):
    with notifier(works, hook.url, gather=700) as one:
        one.turn()
        works.feed(10, tank=None).work()
        one.turn()
        works.feed(10, tank=None, sump=None).work()
        one.turn()
        one.finish(math.inf)
        assert not hook.posts
        works.feed(12, tank=None, sump=None).work()
        one.turn()
        one.finish(math.inf)
    assert [post["title"] for post in hook.posts] == [
        "[Works] tank: Measurement missing (warning), and 1 more"
    ]


def test_a_failed_delivery_is_retried_even_after_a_restart_and_repeats_nothing_to_others(works, hook):
    with Webhook() as failing:
        failing.status = 503
        with notifier(works, failing.url, hook.url) as one:
            one.turn()
            works.feed(10, tank=None).work()
            for _ in range(3):
                assert not one.turn(hurry=True)
            assert failing.tries == 1, "it waits before it tries again"
            works.feed(10).work()
            assert not one.turn(hurry=True)
            assert failing.tries == 2
        failing.status = 200
        with notifier(works, failing.url, hook.url) as one:
            assert news(failing, one) == ["tank: sensor_stale (fired and resolved)"]
    assert [post["type"] for post in hook.posts] == ["warning", "success"]


def test_a_bad_target_has_nothing_repeated_to_the_others_of_its_url(works, hook):
    works.feed(10, tank=None).work()
    with notifier(works, f"ntfy://{hook.address}/good/bad?mode=private") as one:
        for _ in range(3):
            assert not one.turn(hurry=True)
            works.feed(1, tank=None).work()
    assert ([post["topic"] for post in hook.posts], hook.tries) == (["good"], 4)


def test_a_server_that_is_slow_to_answer_holds_up_nobody_and_gets_each_message_once(works, hook):
    def titles(server):
        return [post["title"].removeprefix("[Works] tank: Measurement missing ") for post in server.posts]

    with Webhook() as slow, notifier(works, slow.url + "?rto=600", hook.url, gather=0) as one:
        slow.answering.clear()
        one.turn()
        for count, level in enumerate((None, 100), 1):
            works.feed(10, tank=level).work()
            wait_for(lambda count=count: not one.turn() and one.sent == count and slow.posts, "a message")
        assert (titles(slow), titles(hook)) == (["(warning)"], ["(warning)", "(resolved)"])
        slow.answering.set()
        one.finish(math.inf)
        assert one.turn(hurry=True)
        assert titles(slow) == titles(hook)


def test_a_delivery_that_ends_while_the_log_is_lost_is_not_repeated(works, hook, monkeypatch):
    def away(*_):
        raise LogError("the disk is away")

    works.feed(10, tank=None).work()
    with notifier(works, hook.url + "?rto=600", gather=0) as one:
        hook.answering.clear()
        one.turn()
        with monkeypatch.context() as patch:
            patch.setattr(one.log, "manifest", away)
            hook.answering.set()
            assert not one.turn(hurry=True)
        assert one.turn(hurry=True)
    with notifier(works, hook.url) as one:
        assert one.turn(hurry=True)
    assert len(hook.posts) == 1


RELEASED = {  # URLs, the keys that release 0.2 gave them, and how many recipients they are now
    "json://twin:secret@example.org/hook?rto=20": (["8e98833c7be0"], 1),
    "json://twin:other@example.org/hook?rto=20": (["8da84ba74a3f"], 1),
    "ntfy://example.org/day/night?mode=private": (["ed84eb93fd1f"], 2),
    "workflows://example.org/abc/def": (["750c76410bce"], 1),
    "mailto://example.org?from=t@example.org&to=a@example.org,b@example.org&cc=c@example.org": (
        ["6b6ab282db2c", "368e02e43713"],
        3,
    ),
}


def test_the_places_of_the_last_release_carry_on(works, hook, monkeypatch):
    works.feed(10, tank=None).work()
    with notifier(works, hook.url) as one:
        assert news(hook, one) == ["tank: sensor_stale (warning)"]
        cursor = one.recipients[0].place.units["tank"].cursor
    place = b'{"v":1,"units":{"tank":{"cursor":%d,"firing":["sensor_stale"]},"sump":{}}}' % cursor
    for key in (key for keys, _ in RELEASED.values() for key in keys):
        with closing(works.log.writer("live", f"notify.{key}")) as writer:
            writer.append({}, place)
    works.feed(10, tank=None, sump=None).feed(10, tank=None).work()
    sent = []
    monkeypatch.setattr(Channel, "send", lambda _, message: sent.append(message.title))
    for _ in range(2):
        with notifier(works, *RELEASED) as one:
            assert one.turn(hurry=True)
    count = sum(count for _, count in RELEASED.values())
    assert sent == ["[Works] sump: Measurement missing (fired and resolved)"] * count


def test_an_acknowledged_alert_is_not_told(works, hook):
    works.feed(10, tank=None, sump=None).work().say("tank", "ack", alert="sensor_stale").work()
    with notifier(works, hook.url) as one:
        assert news(hook, one) == ["sump: sensor_stale (warning)"]


def test_a_shelved_alert_reaches_nobody_until_it_comes_off_the_shelf(works, hook):
    with notifier(works, hook.url) as one:
        works.say("tank", "shelve", alert="sensor_stale", until=works.time + HOUR)
        for level in (None, 100, None):
            works.feed(10, tank=level).work()
            assert news(hook, one) == []
        works.feed(40, tank=None).work()
        assert news(hook, one) == ["tank: sensor_stale (warning)"]
        works.say("tank", "shelve", alert="sensor_stale", until=works.time + HOUR).feed(10).work()
        assert news(hook, one) == []


def test_a_unit_that_is_switched_off_for_maintenance_is_silent_only_after_it(works, hook):
    with notifier(works, hook.url) as one:
        works.time += 30_000
        works.say("tank", "maintenance", until=works.time + HOUR).work()
        works.time += HOUR // 2
        assert news(hook, one) == ["sump: unit_silent (critical)"]
        works.time += HOUR
        assert news(hook, one) == ["tank: unit_silent (critical)"]


def test_silences_are_told_once_and_end_only_when_something_moves(works, hook):
    job = {"units": ["tank"]}
    with notifier(works, hook.url, **job) as one:
        works.time += 540_000
        assert news(hook, one) == []
        works.time += 60_000
        assert news(hook, one) == ["tank: unit_silent (critical)"]
        works.feed(3).work().feed(1)
        assert news(hook, one) == ["tank: unit_silent (resolved)"]
        works.feed(10)
        assert news(hook, one) == ["tank: worker_silent (critical)"]
    with notifier(works, hook.url, **job) as one:
        assert news(hook, one) == []
        works.feed(10)
        assert news(hook, one) == []
        works.work()
        assert "tank: worker_silent (resolved)" in news(hook, one)


def test_less_than_the_least_severity_is_not_sent(works, hook):
    works.feed(10, tank=None).work()
    with notifier(works, hook.url, rules=Rules("critical")) as one:
        assert news(hook, one) == []
        works.feed(10).work()
        assert news(hook, one) == []


def test_a_lost_log_is_told_and_outlasted(works, hook, monkeypatch):
    def away(*_):
        raise LogError("the disk is away")

    with notifier(works, hook.url) as one:
        one.turn()
        with monkeypatch.context() as patch:
            patch.setattr(one.log, "manifest", away)
            patch.setattr(works, "opener", away)
            assert news(hook, one) == []
            works.feed(10, tank=None).work()
            assert news(hook, one) == ["run live: log_lost (critical)"]
            assert news(hook, one) == []
        assert news(hook, one) == ["tank: sensor_stale (warning)", "run live: log_lost (resolved)"]


def test_a_second_notifier_takes_over_its_own_recipients_only(works, hook, mailbox):
    with (
        notifier(works, hook.url) as old,
        notifier(works, hook.url) as new,
        notifier(works, mailbox.url) as other,
    ):
        for one in (old, new, other):
            one.turn()
        works.feed(10, tank=None).work()
        with pytest.raises(Fenced, match="another `twinctl notify`"):
            old.turn(hurry=True)
        assert new.turn(hurry=True)
        assert other.turn(hurry=True)
    assert (len(hook.posts), len(mailbox.mails)) == (1, 1)


def test_a_run_that_is_made_again_is_followed_afresh(works, hook):
    with notifier(works, hook.url) as one:
        works.feed(10, tank=None).work()
        assert news(hook, one)
        works.log.delete("live")
        Works(works.log, "live").feed(60).feed(10, tank=None).work()
        assert news(hook, one) == ["tank: sensor_stale (warning)"]


def test_a_place_from_a_later_release_is_refused_and_kept(works, hook):
    with notifier(works, hook.url) as one:
        name = one.recipients[0].name
        with closing(works.log.writer("live", name)) as writer:
            writer.append({}, b'{"v": 2}')
        with pytest.raises(InputError, match="version 2"):
            one.turn()
    assert works.log.bookmark("live", name) == b'{"v": 2}'


def test_a_message_has_labels_and_the_latest_value_and_only_a_return_is_a_recovery(tmp_path, hook):
    with open_log(tmp_path / "log.db", create=True) as log:
        works = Works(log, "r", LABELLED).feed(360).feed(60, tank=150, sump=150)
        works.opener = partial(open_log, tmp_path / "log.db")
        works.feed(240, tank=130, sump=130).work()
        with notifier(works, hook.url) as one:
            assert news(hook, one) == ["tank: level_drift (warning)", "sump: level_drift (warning)"]
            assert hook.posts[0]["title"].startswith(
                "[Works] <i>Day tank</i>: <b>Level</b> higher than normal"
            )
            assert re.search(r"Latest value: 13\d cm \(1[45]\d cm when raised\)", hook.posts[0]["message"])
            works.say("tank", "relearn").feed(2, sump=130).work()
            assert news(hook, one) == ["tank: level_drift (ended)"]
            works.feed(300).work()
            assert news(hook, one) == ["sump: level_drift (resolved)"]
    assert "is the new normal" in hook.posts[1]["message"]
    assert [post["type"] for post in hook.posts] == ["warning", "info", "success"]


def test_an_earlier_releases_alert_gets_its_check_and_claims_no_recovery(works, hook, monkeypatch):
    as_an_earlier_release(monkeypatch)
    with notifier(works, hook.url) as one:
        works.feed(300).feed(60, tank=50).work()
        assert news(hook, one) == ["tank: level_drift (warning)"]
        works.feed(300).work()
        assert news(hook, one) == ["tank: level_drift (ended)"]
    raised, ended = hook.posts
    assert raised["title"] == "[Works] tank: tank.LT lower than normal (warning)"
    assert "Check what has changed in the process." in raised["message"]
    assert "Old words: resolved." in ended["message"] and ended["type"] == "info"


def test_unshelving_and_ending_a_maintenance_bring_the_alert_at_once(works, hook):
    with notifier(works, hook.url) as one:
        works.say("tank", "shelve", alert="sensor_stale", until=works.time + 8 * HOUR)
        works.say("sump", "maintenance", until=works.time + 8 * HOUR).feed(10, tank=None, sump=None).work()
        assert news(hook, one) == []
        works.say("tank", "unshelve", alert="sensor_stale").say("sump", "end_maintenance")
        works.feed(10, tank=None, sump=None).work()
        assert sorted(news(hook, one)) == ["sump: sensor_stale (warning)", "tank: sensor_stale (warning)"]


def test_retiring_the_unit_that_it_was_given_loses_no_log(works, hook):
    with notifier(works, hook.url, units=["tank"]) as one:
        one.turn()
        runs.retire(works.log, "live", "tank")
        for _ in range(2):
            assert news(hook, one) == []
            works.time += HOUR
