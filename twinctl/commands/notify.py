"""`twinctl notify`."""

from __future__ import annotations

import argparse
import logging
import os
import sys
import time
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from twin.errors import InputError
from twinctl import options, terminal

if TYPE_CHECKING:
    from dashboards.notify.channels import Channel
    from dashboards.notify.message import Message
    from dashboards.notify.service import Notifier

GRACE = 10.0  # seconds to wait for a run, which a worker that was started alongside may be about to make
# Seconds that a trial or a summary waits for one recipient before it begins on the next. They aren't retried,
# so they avoid opening more connections at once than a mail server may allow.
STAGGER = 1.0
URLS = """\
URLs are Apprise's:
  mailto://mail.example.org?from=twin@example.org&to=shift@example.org
  mailtos://twin:${PASSWORD}@mail.example.org?from=twin@example.org&to=shift@example.org
  json://host:port/path        a webhook; jsons:// with TLS
  https://hooks.slack.com/...  a webhook's address, as Slack or Teams gives it

Put a URL in single quotes. ${NAME} is filled in from the environment.
"""


def register(commands: options.Commands) -> None:
    parser = options.command(commands, "notify", notify)
    parser.epilog, parser.formatter_class = URLS, argparse.RawDescriptionHelpFormatter
    add = parser.add_argument
    add("urls", nargs="*", metavar="URL", help="where to send (default: those in $TWIN_NOTIFY)")
    add("--test", action="store_true", help="send a trial message, and exit")
    add("--once", "--until-idle", action="store_true", help="send what there is, and exit")
    add("--from", dest="since", metavar="T", help="send one summary of the alerts since then, and exit")
    add(
        "--severity",
        choices=("info", "warning", "critical"),
        default="warning",
        help="the least that is sent (default: %(default)s)",
    )
    add(
        "--silent-after",
        type=options.duration,
        metavar="AGE",
        help="report a unit or worker that is silent for so long (default: 10min)",
    )
    add(
        "--gather",
        type=options.duration,
        default=5.0,
        metavar="AGE",
        help="wait so long for the rest of a burst (default: 5s)",
    )
    add("--page", metavar="ADDRESS", help="of the live page, for a link in each message")
    options.add_units(parser)
    options.add_log(parser)


def notify(args: argparse.Namespace) -> int:
    """Send a run's alerts by mail, Teams, Slack or webhook.

    It begins with the active alerts, and after a restart goes on where it left off.
    """
    from dashboards.notify.channels import channels
    from dashboards.notify.digest import Rules
    from dashboards.notify.message import trial
    from dashboards.notify.service import Job, Notifier

    recipients = channels(args.urls, os.environ)
    if args.test:
        return _send(recipients, "a trial message", lambda _: trial())
    if args.since:
        return _look_back(args, recipients)
    logging.getLogger(Notifier.__module__).setLevel(logging.INFO)
    rules = Rules(args.severity, args.silent_after, args.once)
    job = Job(_run_meant(args), args.unit or (), rules, args.gather, args.page)
    with Notifier(options.opener(args), job, recipients) as notifier:
        if args.once:
            return _send_once(notifier)
        stop = terminal.stop_on_signal()
        notifier.turn()
        labels = ", ".join(one.label for one in recipients)
        print(f"twinctl: sending the alerts of run {job.run} to {labels}", file=sys.stderr, flush=True)
        while not stop.wait(min(1.0, args.gather)):
            notifier.turn()
        notifier.finish(terminal.GRACE / 2)  # a message that is still unanswered goes again at the next start
    return 0


def _send(recipients: Sequence[Channel], what: str, message: Callable[[Channel], Message]) -> int:
    from concurrent.futures import wait

    from dashboards.notify.channels import Delivery, Undelivered

    deliveries, failures = [], 0
    for recipient in recipients:
        deliveries.append(Delivery(recipient, message(recipient)))
        wait([deliveries[-1].future], STAGGER)
    for delivery in deliveries:
        try:
            delivery.confirm()
            print(f"{delivery.channel.label}: sent {what}.")
        except Undelivered as error:
            logging.error("%s", error)
            failures += 1
    return 1 if failures else 0


def _look_back(args: argparse.Namespace, recipients: Sequence[Channel]) -> int:
    """It keeps no place, so it disturbs no `notify` that is running."""
    from dashboards.notify.digest import Rules, digest, looking_back
    from dashboards.notify.message import Origin, compose
    from dashboards.status import StatusReader

    with options.opener(args)() as log:
        run, plant = options.stored_run(args, log)
        batches = log.read_on(run, "alerts", dict.fromkeys(plant.units, 0))
        place = looking_back(batches, options.moment("--from", args.since, plant))
        notices, _ = digest(
            place, batches, StatusReader(run, plant).look(log), Rules(args.severity, args.silent_after)
        )
    if not notices:
        print(f"twinctl: nothing to send since {args.since}", file=sys.stderr)
        return 0
    origin = Origin(plant.site, run, args.page)
    return _send(recipients, "a summary", lambda recipient: compose(notices, origin, recipient.room))


def _run_meant(args: argparse.Namespace) -> str:
    deadline = time.monotonic() + (0 if args.once else GRACE)
    while True:
        try:
            with options.opener(args)() as log:
                return options.stored_run(args, log)[0]
        except InputError:
            if time.monotonic() >= deadline:
                raise
        time.sleep(0.5)


def _send_once(notifier: Notifier) -> int:
    from dashboards.status import WORKER_TIMEOUT

    notifier.turn()
    deadline = time.monotonic() + WORKER_TIMEOUT
    while notifier.is_waiting and time.monotonic() < deadline:
        time.sleep(0.5)
        notifier.turn()
    is_done = notifier.turn(hurry=True)
    if is_done and not notifier.sent:
        hint = "--from T sends a summary of the past, and --test a trial message"
        print(f"twinctl: there is nothing new to send; {hint}", file=sys.stderr)
    return 0 if is_done else 1
