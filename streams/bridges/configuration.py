"""The units that a bridge feeds: those that its run has now.

The run's configuration is read again every few seconds, on a thread with its own connection to the log. A
source therefore never waits for the log, and while the log is away it feeds the units that it last knew.
"""

import logging
import threading
from collections.abc import Collection
from time import monotonic

from streams import runs
from streams.log import Opener
from twin.errors import InputError
from twin.plant import Plant

logger = logging.getLogger(__name__)
LOOK_EVERY = 2.0  # seconds
MOST_BUSY = 0.02  # the share of time spent on looking, since on Kafka a look can read many records


class Configuration:
    """`plant` is replaced whenever the run's changes. With `chosen`, it has no units but those."""

    def __init__(self, opener: Opener, run: str, plant: Plant, chosen: Collection[str] | None) -> None:
        self._opener, self._run, self._chosen = opener, run, chosen
        self.plant = self._narrowed(plant)
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._follow, daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Stop following the run. A look that hangs on the log is not waited for."""
        self._closed.set()
        self._thread.join(1)

    def _narrowed(self, plant: Plant) -> Plant:
        return plant.only(unit for unit in plant.units if not self._chosen or unit in self._chosen)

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
                if manifest != known:
                    self._adopt(self._narrowed(runs.plant_of(log, self._run)))
                    known = manifest

    def _adopt(self, plant: Plant) -> None:
        before = self.plant.units
        if plant.units != before:
            self.plant = plant
        if added := [unit for unit in plant.units if unit not in before]:
            logger.warning("now feeding %s, new in run %r", ", ".join(added), self._run)
        if removed := [unit for unit in before if unit not in plant.units]:
            logger.warning("no longer feeding %s, which left run %r", ", ".join(removed), self._run)
