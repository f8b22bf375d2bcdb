"""The real twinctl, in a process that a test can hold at a chosen moment of its next commit.

    before REQUEST   The request waits, while the client goes on watching its connections.
    after REQUEST    The broker has carried the request out, and its answer is lost.
    frozen           The process gets SIGSTOP while it queues records.

The test writes the moment into a file. The process renames that file when it gets there, and goes on once the
file is gone.
"""

import os
import signal
import sys
import threading
import time
from pathlib import Path

from kafka.errors import KafkaConnectionError
from kafka.future import Future
from kafka.net.compat import KafkaNetClient
from kafka.producer.transaction_manager import TransactionManager

from streams.log.kafka import clients
from tests.servers.process import Process
from tests.support import ROOT, wait_for
from twinctl.main import main

WRITER_REQUESTS = ("AddPartitionsToTxn", "Produce", "EndTxn")
WORKER_REQUESTS = ("AddPartitionsToTxn", "Produce", "AddOffsetsToTxn", "TxnOffsetCommit", "EndTxn")


class Holdable(Process):
    """`name` is a path without a suffix, for its files."""

    def __init__(self, name, *words, env=None):
        self.order, self.held = name.with_suffix(".order"), name.with_suffix(".held")
        command = [sys.executable, "-m", __name__, self.order, *words]
        super().__init__(command, name.with_suffix(".out"), env, cwd=ROOT)

    def hold(self, moment, cause=lambda: None):
        """`cause` gives it something to commit."""
        (draft := self.order.with_suffix(".draft")).write_text(moment)
        draft.rename(self.order)
        cause()
        wait_for(lambda: self.assert_alive() or self.held.exists(), f"{self.order.stem} to be {moment}")

    def release(self):
        self.held.unlink()

    def assert_alive(self):
        assert self.child.poll() is None, self.said()


def name_of(request):
    return type(request).__name__.removesuffix("Request")


def _obey(order):
    held = order.with_suffix(".held")
    send, next_request, enqueue = (
        KafkaNetClient.send,
        TransactionManager.next_request_handler,
        clients._enqueue,
    )

    def is_ordered(moment):
        return order.exists() and order.read_text() == moment

    def hold(meanwhile):
        order.rename(held)
        while held.exists():
            meanwhile()

    def hold_before(request):
        if is_ordered(f"before {name_of(request)}"):
            hold(lambda: threading.current_thread()._client.poll(timeout_ms=20))

    def held_next_request(manager, *args):
        """Before the producer's thread looks for a connection to send it on."""
        if handler := next_request(manager, *args):
            hold_before(handler.request)
        return handler

    def held_send(client, node, request, **options):
        if name_of(request) == "Produce":
            hold_before(request)
        answer = send(client, node, request, **options)
        if not is_ordered(f"after {name_of(request)}"):
            return answer
        client.poll(future=answer)
        if answer.failed() or "error_code=51" in repr(answer.value):  # the last transaction is still ending
            return answer
        hold(lambda: time.sleep(0.02))
        return Future().failure(KafkaConnectionError("the answer was lost"))

    def frozen_enqueue(*args):
        futures = enqueue(*args)
        if is_ordered("frozen"):
            order.rename(held)
            os.kill(os.getpid(), signal.SIGSTOP)
        return futures

    KafkaNetClient.send, TransactionManager.next_request_handler = held_send, held_next_request
    clients._enqueue = frozen_enqueue


if __name__ == "__main__":
    _obey(Path(sys.argv[1]))
    sys.exit(main(sys.argv[2:]))
