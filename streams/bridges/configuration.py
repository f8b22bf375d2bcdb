"""Keeps a bridge's `selection` of units up to date while it runs.

The run's configuration and the bridge's plant file are read again every few seconds, on a thread with its own
connection to the log. A source therefore never waits for the log, and while the log is away it feeds the
units that it last knew.
"""

import logging
import threading
from pathlib import Path
from time import monotonic

from streams import runs
from streams.bridges.selection import Selection
from streams.log import Opener
from streams.log.protocol import Log
from twin.errors import InputError
from twin.plant import Plant, parse_plant

logger = logging.getLogger(__name__)
LOOK_EVERY = 2.0  # seconds
MOST_BUSY = 0.02  # the share of time spent on looking, since on Kafka a look can read many records


class Configuration:
    """`plant` is replaced whenever the units to feed change. `file` is the bridge's own plant file."""

    def __init__(self, opener: Opener, run: str, selection: Selection, file: Path | None) -> None:
        self._opener, self._run, self._selection, self._file = opener, run, selection, file
        self._content: bytes | None = None  # of the file, when it was last read
        self.plant = selection.plant
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._follow, daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Stop following the run. A look that hangs on the log is not waited for."""
        self._closed.set()
        self._thread.join(1)

    def _follow(self) -> None:
        reported = ""
        while not self._closed.wait(LOOK_EVERY):
            try:
                self._watch()
            except OSError:  # the outbox reports a log that is away
                pass
            except InputError as error:
                if str(error) != reported:
                    logger.warning("%s; the bridge keeps the configuration that it has", error)
                reported = str(error)

    def _watch(self) -> None:
        with self._opener() as log:
            known, pause = None, 0.0
            while not self._closed.wait(pause):
                began = monotonic()
                manifest = log.manifest(self._run)
                pause = max(LOOK_EVERY, (monotonic() - began) / MOST_BUSY if known else 0)
                if self._read_file() or manifest != known:
                    self._update(log)
                    known = manifest

    def _read_file(self) -> bool:
        """Whether the file has changed. One that is missing or wrong changes nothing."""
        try:
            if not (self._file and self._file.is_file()):  # a pipe can be read only once
                return False
            if (content := self._file.read_bytes()) == self._content:
                return False
            self._content = content
            self._selection.read_file(parse_plant(content, str(self._file)))
        except OSError:
            return False
        except InputError as error:
            logger.warning("%s; the bridge keeps the units that it has", error)
        return True

    def _update(self, log: Log) -> None:
        manifest = runs.manifest_of(log, self._run)
        # Besides the file's new units, these are any that were lost when two programs registered at once.
        if (missing := self._selection.unregistered(manifest)).units:
            manifest = runs.register(log, self._run, missing, replace=False, by_bridge=True)
        self._selection.follow(manifest)
        self._adopt(self._selection.plant)

    def _adopt(self, plant: Plant) -> None:
        before = self.plant.units
        if plant.units != before:
            self.plant = plant
        if added := [unit for unit in plant.units if unit not in before]:
            logger.warning("now feeding %s, in run %r", ", ".join(added), self._run)
        if removed := [unit for unit in before if unit not in plant.units]:
            logger.warning(
                "no longer feeding %s, which run %r has retired, or another bridge has in its plant file",
                *(", ".join(removed), self._run),
            )
