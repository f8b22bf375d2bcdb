"""What is asked of a bridge's source, and the loop that keeps it connected.

A source handles one connection and no failure. When anything goes wrong, be it the network or the outbox's
disk, it raises. The next connection starts from what the outbox has stored, as it does after a crash, so
there is only one way to recover.
"""

import logging
import time
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, Protocol

from streams.bridges.configuration import Configuration
from streams.bridges.outbox import Outbox
from streams.bridges.spool import Unstored
from streams.log.protocol import Refused
from twin.errors import InputError
from twin.plant import Plant

logger = logging.getLogger(__name__)
REPORT_EVERY = 60.0  # seconds
AFTER_LOSS = (1.0, 15.0)  # seconds before trying again: the first wait, and the longest
AFTER_REFUSAL = (5.0, 600.0)  # a server may lock an account that keeps failing to log in


class Rebuffed(Exception):
    """The other end answers, and won't serve this bridge as it is set up."""


class Tally:
    """Counts of what was routed and what couldn't be. Each kind of trouble is told when it first occurs."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.examples: dict[str, str] = {}
        self._told = 0  # how many troubles the last reminder covered
        self._due = time.monotonic() + REPORT_EVERY

    def trouble(self, what: str, example: str) -> None:
        """Count one more of `what`, a plural."""
        if what not in self.examples:
            logger.warning("there are %s, such as %s", what, example)
        self.counts[what] += 1
        self.examples[what] = example

    def remind(self) -> None:
        """Tell the counts now and then, for as long as troubles keep coming."""
        troubles = sum(self.counts[what] for what in self.examples)
        if troubles > self._told and time.monotonic() > self._due:
            logger.warning("so far: %s", self)
            self._told = troubles
            self._due = time.monotonic() + REPORT_EVERY

    def __str__(self) -> str:
        parts = (
            f"{n} {what}" + (f" (such as {self.examples[what]})" if what in self.examples else "")
            for what, n in self.counts.items()
        )
        return ", ".join(parts) or "no samples"


class Link:
    """What a source is given: which units to feed, where to put what it hears, and when to stop."""

    def __init__(self, configuration: Configuration, outbox: Outbox, stop: Callable[[], bool]) -> None:
        self._configuration, self.outbox = configuration, outbox
        self.tally = Tally()
        self.up_since: float | None = None
        self._stop = stop

    @property
    def plant(self) -> Plant:
        """The units to feed. It is another object once they have changed, and a source must then follow."""
        return self._configuration.plant

    def connected(self, message: str) -> None:
        """The source is being served. From here on, no refusal ends the bridge."""
        logger.warning("%s", message)
        self.up_since = time.monotonic()

    def wanted(self) -> bool:
        """Whether to go on. A source asks about once a second."""
        self.tally.remind()
        return not (self._stop() or self.outbox.failure)


class Source(Protocol):
    """One of a plant's systems."""

    address: str  # for messages

    def listen(self, link: Link) -> None:
        """Connect, and store what arrives while the link is wanted. Raises `OSError` or `Rebuffed`."""


class Backoff:
    """Waits that double, up to a limit."""

    def __init__(self, first: float, longest: float) -> None:
        self.first = self.wait = first
        self.longest = longest

    def next(self) -> float:
        """The seconds to wait this time."""
        wait, self.wait = self.wait, min(2 * self.wait, self.longest)
        return wait

    def reset(self) -> None:
        """Start again from the first wait."""
        self.wait = self.first


def bridge(source: Source, link: Link) -> None:
    """Listen until told to stop. Only a refusal before the first success ends it sooner."""
    lost, refused = Backoff(*AFTER_LOSS), Backoff(*AFTER_REFUSAL)
    told = ""
    while link.wanted():
        began = time.monotonic()
        try:
            source.listen(link)
            break
        except Rebuffed as error:
            if link.up_since is None:
                raise InputError(f"{source.address} {error}") from None
            backoff, message = refused, f"{source.address} {error}"
        except Refused:  # by Kafka, for a missing right
            raise
        except Unstored as error:
            backoff, message = lost, f"{error}; leaving {source.address} unread"
        except OSError as error:
            backoff, message = lost, f"no connection to {source.address} ({str(error) or 'no answer'})"
        if link.up_since is not None and link.up_since >= began:
            told = ""
            refused.reset()
            if time.monotonic() - link.up_since > lost.wait:  # one that fails at once earns no quick retry
                lost.reset()
        if message != told:
            logger.warning("%s; trying again, at least every %.0f s", message, backoff.longest)
            told = message
        resume = time.monotonic() + backoff.next()
        while link.wanted() and time.monotonic() < resume:
            time.sleep(0.1)


def wall_clock() -> int:
    """The time of receipt, in epoch milliseconds."""
    return time.time_ns() // 1_000_000


def noted(notes: Mapping[str, Any], kind: str) -> dict[str, Any]:
    """Of an outbox's notes, whose keys are a kind and a name, those of one kind by name."""
    return {key.partition(" ")[2]: note for key, note in notes.items() if key.startswith(f"{kind} ")}
