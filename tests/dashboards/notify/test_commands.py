"""`twinctl notify` and `twinctl run`, as processes."""

import time

from streams.log import open_log
from tests.dashboards.support import Works
from tests.servers.process import free_port
from tests.support import twinctl, wait_for


def test_a_trial_goes_to_every_url_and_a_failure_names_its_cause_and_no_secret(tmp_path, hook, mailbox):
    urls = f"{mailbox.url} json://twin:hunter2@127.0.0.1:{free_port()}/hunter2?token=hunter2 {hook.url}"
    done = twinctl("notify", "--test", cwd=tmp_path, code=1, env={"TWIN_NOTIFY": urls})
    assert done.stderr == "twinctl: JSON (URL 2): not delivered: the connection was refused\n"
    assert "hunter2" not in done.stdout
    assert "trial" in mailbox.mails[0]["Subject"]
    assert "trial" in hook.posts[0]["title"]


def test_a_worker_prints_an_alert_and_a_running_notify_sends_it(tmp_path, spawn, hook):
    with open_log(tmp_path / "plant-twin.db", create=True) as log:
        works = Works(log, "live")
        works.time = (time.time_ns() // 60_000_000_000 - 80) * 60_000
        works.feed(60)
        worker = spawn("run")
        notify = spawn("notify", hook.url + "/hunter2", "--gather", "200ms", "--silent-after", "1h")
        wait_for(lambda: "sending the alerts" in notify.said(), "notify to start")
        for level, state in ((None, "firing"), (100, "resolved")):
            hook.posts.clear()
            works.feed(10, tank=level)
            wait_for(lambda state=state: f"tank  sensor_stale {state} (warning)" in worker.said(), "a line")
            wait_for(lambda: hook.posts, "a message")
    assert (notify.stop(), worker.stop()) == (0, 0)
    assert "UTC" not in worker.said()
    assert hook.posts[0]["title"] == "[Works] tank: Measurement missing (resolved)"
    assert "hunter2" not in notify.said()
    assert not any(b"hunter2" in file.read_bytes() for file in tmp_path.glob("plant-twin.db*"))


def test_a_summary_has_the_alerts_since_a_time_and_keeps_no_place(tmp_path, hook):
    with open_log(tmp_path / "plant-twin.db", create=True) as log:
        Works(log, "live").feed(60).feed(10, tank=None).feed(50).feed(10, sump=None).feed(10).work()
    before = (tmp_path / "plant-twin.db").read_bytes()
    twinctl("notify", hook.url, "--from", "2026-05-08T03:30", cwd=tmp_path)
    (post,) = hook.posts
    assert "sump: sensor_stale (fired and resolved)" in post["message"]
    assert "tank: sensor_stale" not in post["message"]
    assert (tmp_path / "plant-twin.db").read_bytes() == before
