"""The loop of `twinctl notify`. For each recipient, on every turn:

1. Read the alerts since its place, and then the units' status.
2. Wait until the digest has stopped growing, so that a burst is one message.
3. Store the old place again. That fails if another `notify` has taken over, or the log can't be written.
4. Send.                 A failure leaves the place, and the next try comes after twice as long.
5. Store the new place.  A crash just before this repeats one message. None is lost.

Only step 4 runs in the background, in a thread for each message. A recipient whose message is still on its
way skips its turns, and the others go on.
"""

import hashlib
import logging
import math
import time
from collections.abc import Callable, Collection, Sequence
from concurrent import futures
from contextlib import AbstractContextManager, ExitStack, closing, suppress
from dataclasses import dataclass
from typing import NamedTuple

import msgspec

from dashboards.notify.channels import Channel, Delivery, Undelivered
from dashboards.notify.digest import (
    NO_LOG,
    VERSION,
    Cursor,
    Notice,
    Rules,
    UnitCursor,
    decode,
    digest,
    own_notice,
)
from dashboards.notify.message import Origin, compose
from dashboards.status import WORKER_TIMEOUT, StatusReader, in_service
from streams.log.protocol import Fenced, Log, LogError, Writer
from twin.errors import InputError
from twin.plant import Plant

logger = logging.getLogger(__name__)
FIRST_RETRY, LAST_RETRY = 2.0, 300.0  # seconds
LONGEST_BURST = 12  # times `gather`, after which a message goes though more is coming
# Seconds that a turn waits for deliveries. Most take less, so their places are stored at once.
TURN_WAITS = 0.5


class Job(NamedTuple):
    """Which alerts to send, and how."""

    run: str
    units: Collection[str] = ()  # none means all, also those that the run gets later
    rules: Rules = Rules()
    gather: float = 5.0  # seconds without a further notice before a message goes
    page: str | None = None


class _Sending(NamedTuple):
    """A delivery, and what changes if it succeeds."""

    delivery: Delivery
    before: Cursor | None
    after: Cursor | None
    is_of_loss: bool  # it says that the log is lost


@dataclass
class _Recipient:
    channel: Channel
    name: str  # of its bookmark
    place: Cursor | None = None
    writer: Writer | None = None
    sending: _Sending | None = None
    knows_of_loss: bool = False  # of the log
    unsent: object = None  # the notices at the last turn,
    began: float = 0.0  # when there first were any,
    grew: float = 0.0  # and when they last changed
    retry_at: float = 0.0
    retry_after: float = 0.0


class Notifier(AbstractContextManager["Notifier"]):
    """Call `turn` about once a second. It outlasts a lost log, and says so to the recipients too."""

    def __init__(
        self,
        opener: Callable[[], AbstractContextManager[Log]],
        job: Job,
        channels: Sequence[Channel],
        clock: Callable[[], float] = time.time,
    ) -> None:
        self.opener, self.job, self.clock = opener, job, clock
        self.recipients = [_Recipient(channel, _bookmark_name(channel.key, job)) for channel in channels]
        self.stack = ExitStack()
        self.log: Log | None = None
        self.manifest: bytes | None = None
        self.reader: StatusReader | None = None
        self.lost: float | None = None  # since when the log has been
        self.has_begun = False  # until then a fault is more likely a mistake than an outage
        self.sent = 0  # messages
        self.is_waiting = False  # whether any measurements wait, which may yet turn out to have no worker

    def __exit__(self, *_: object) -> None:
        self.log = None
        with suppress(LogError):
            self.stack.close()

    def turn(self, hurry: bool = False) -> bool:
        """Look once, and begin to send what is due. True if nothing is left.

        With `hurry` it sends all that there is, and waits for every delivery to end.
        """
        seconds = math.inf if hurry else TURN_WAITS
        try:
            self._work(self.log or self._connect(), hurry)
            self.finish(seconds)
        except (LogError, InputError) as error:
            if isinstance(error, Fenced) or self.job.rules.once or not self.has_begun:
                raise
            self.__exit__()
            self._lose(error)
            self.finish(seconds)
            return False
        self.lost, self.has_begun = None, True
        return not any(one.unsent or one.sending for one in self.recipients)

    def finish(self, seconds: float) -> None:
        """Wait so long at most for the messages on their way, and store each place as its message arrives."""
        deadline = time.monotonic() + seconds
        while True:
            for one in self.recipients:
                if one.sending and one.sending.delivery.has_ended:
                    self._conclude(one, one.sending)
            waiting = [one.sending.delivery.future for one in self.recipients if one.sending]
            if not waiting or (left := deadline - time.monotonic()) <= 0:
                return
            futures.wait(waiting, min(left, TURN_WAITS), futures.FIRST_COMPLETED)

    def _connect(self) -> Log:
        log = self.stack.enter_context(self.opener())
        self.manifest = None
        self._read_plant(log)
        for one in self.recipients:
            self._take_up(log, one)
        self.log = log
        return log

    def _read_plant(self, log: Log) -> StatusReader:
        manifest = log.manifest(self.job.run)
        if self.reader is None or manifest is None or manifest != self.manifest:
            plant = in_service(log, self.job.run, self.job.units)
            timeout = min(WORKER_TIMEOUT, self.job.rules.timeout)
            self.reader = self.reader or StatusReader(self.job.run, plant, timeout, self.clock)
            self.reader.plant, self.manifest = plant, manifest
        return self.reader

    @property
    def plant(self) -> Plant:
        """As it was last read."""
        assert self.reader
        return self.reader.plant

    def _take_up(self, log: Log, one: _Recipient) -> None:
        """A place that is in hand is ahead of the stored one, unless that has changed under us."""
        run, known = self.job.run, one.writer and one.writer.bookmark
        if stored := log.bookmark(run, one.name):
            decode(stored)  # a refusal must come before anyone is fenced
        inherited = None if stored else self._former_place(log, one.channel)
        one.writer = self.stack.enter_context(closing(log.writer(run, one.name)))
        if not one.writer.bookmark:
            one.place = inherited or self._first_place(log)
        elif one.place is None or one.writer.bookmark != known:
            one.place = decode(one.writer.bookmark)
        self._store(one)

    def _former_place(self, log: Log, channel: Channel) -> Cursor | None:
        """The furthest place that an earlier release stored for this recipient, under another name."""
        places = []
        for name in (_bookmark_name(key, self.job) for key in channel.former_keys):
            if stored := log.bookmark(self.job.run, name):
                with closing(
                    log.writer(self.job.run, name)
                ) as writer:  # stops that release, if it still runs
                    places.append(decode(writer.bookmark or stored))
        return max(places, key=lambda place: sum(unit.cursor for unit in place.units.values()), default=None)

    def _first_place(self, log: Log) -> Cursor:
        past = log.read_on(self.job.run, "alerts", dict.fromkeys(self.plant.units, 0))
        return Cursor(VERSION, {batch.unit: UnitCursor(past=batch.cursor) for batch in past})

    def _store(self, one: _Recipient) -> None:
        assert one.writer
        try:
            one.writer.append({}, msgspec.json.encode(one.place))
        except Fenced:
            raise Fenced(f"another `twinctl notify` has taken over {one.channel.label}") from None

    def _work(self, log: Log, hurry: bool) -> None:
        run, reader = self.job.run, self._read_plant(log)
        unread = []
        for one in self.recipients:
            if log.bookmark(run, one.name) is None:  # the run was deleted, and made again
                self._take_up(log, one)
            if one.sending:
                continue
            assert one.place
            cursors = {unit: one.place.units.get(unit, UnitCursor()).cursor for unit in self.plant.units}
            unread.append((one, one.place, log.read_on(run, "alerts", cursors)))
        units = reader.look(log)
        self.is_waiting = any(unit.waiting and unit.feed != "no worker" for unit in units.values())
        for one, place, batches in unread:
            notices, after = digest(place, batches, units, self.job.rules)
            if one.knows_of_loss:
                notices.append(own_notice(f"run {run}", NO_LOG, "The log can be read again.", is_over=True))
            if self._is_due(one, notices, hurry):
                self._store(one)
                self._send(one, notices, after)
            elif not notices and after != place:
                one.place = after
                self._store(one)

    def _is_due(self, one: _Recipient, notices: Sequence[Notice], hurry: bool) -> bool:
        now, gather = self.clock(), self.job.gather
        unsent = [(notice.unit, notice.alert, notice.change, notice.times) for notice in notices]
        if unsent != one.unsent:
            one.began, one.grew, one.unsent = one.began if one.unsent else now, now, unsent
        is_whole = now - one.grew >= gather or now - one.began >= LONGEST_BURST * gather
        return bool(notices) and (hurry or is_whole) and now >= one.retry_at

    def _send(
        self, one: _Recipient, notices: Sequence[Notice], after: Cursor | None, is_of_loss: bool = False
    ) -> None:
        message = compose(notices, Origin(self.plant.site, self.job.run, self.job.page), one.channel.room)
        one.sending = _Sending(Delivery(one.channel, message), one.place, after, is_of_loss)

    def _conclude(self, one: _Recipient, sending: _Sending) -> None:
        one.sending = None
        try:
            sending.delivery.confirm()
        except Undelivered as error:
            one.retry_after = min(2 * one.retry_after or FIRST_RETRY, LAST_RETRY)
            one.retry_at = self.clock() + one.retry_after
            logger.warning("%s; it is kept, and will be tried again", error)
            return
        one.unsent, one.retry_after, one.knows_of_loss = None, 0.0, sending.is_of_loss
        self.sent += 1
        logger.info("%s: sent %s", one.channel.label, sending.delivery.message.title)
        if one.place is sending.before:  # or else the run was made again meanwhile
            one.place = sending.after
            if self.log:  # without one, the place is stored on connecting again
                self._store(one)

    def _lose(self, error: Exception) -> None:
        now = self.clock()
        if self.lost is None:
            self.lost = now
            logger.warning("%s; trying again", error)
        if now - self.lost >= self.job.rules.timeout:
            text = f"No alert can be sent, since the log can't be used: {error}"
            notice = own_notice(f"run {self.job.run}", NO_LOG, text, round(self.lost * 1000))
            for one in self.recipients:
                if not one.knows_of_loss and not one.sending and now >= one.retry_at:
                    self._send(one, [notice], one.place, is_of_loss=True)


def _bookmark_name(key: str, job: Job) -> str:
    scope = "." + hashlib.sha256(repr(sorted(job.units)).encode()).hexdigest()[:8] if job.units else ""
    return f"notify.{key}{scope}"
