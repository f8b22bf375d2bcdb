"""The status of a run's units, kept fresh by a thread, so that a request never waits for the log.

What can't be seen is never shown as it last was. If the log fails or hangs, every unit is unknown.
"""

import logging
import threading
import time
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

from dashboards.status import StatusReader, in_service
from dashboards.unit_status import UnitStatus
from streams.log import Opener
from streams.log.protocol import Log
from twin.errors import InputError
from twin.plant import Plant
from twin.spec.quantities import spoken

logger = logging.getLogger(__name__)
PAUSE, RETRY, OVERDUE = 0.3, 1.0, 8.0  # seconds: between looks, after a failure, and until a look is too old


class Sight(NamedTuple):
    """The run at one look."""

    plant: Plant | None = None
    units: Mapping[str, UnitStatus] = {}
    trouble: str | None = "It has not been read yet."  # why this is out of date
    seen: float = 0.0  # by the monotonic clock
    life: int = 0  # rises when the run is made anew under the same name


class Follower:
    """`look` until stopped, and `sight` from any thread."""

    def __init__(self, opener: Opener, run: str, only: Collection[str] = ()) -> None:
        self.opener, self.run, self.only = opener, run, only
        self.has_looked = threading.Event()
        self._sight = Sight()

    def sight(self) -> Sight:
        """The last look, or what remains of it."""
        sight = self._sight
        if not sight.trouble and (age := time.monotonic() - sight.seen) > OVERDUE:
            sight = sight._replace(trouble=f"It has not answered for {spoken(age)}.")
        if sight.trouble:
            return sight._replace(units={name: _unseen(unit) for name, unit in sight.units.items()})
        return sight

    def follow(self, stop: threading.Event) -> None:
        """Look again and again, and open the log anew after any failure."""
        while not stop.is_set():
            try:
                with self.opener() as log:
                    self._keep_looking(log, stop)
            except Exception as error:  # whatever it is, the page must say so and go on
                is_gone = isinstance(error, InputError)
                trouble = str(error) if is_gone or isinstance(error, OSError) else repr(error)
                if trouble != self._sight.trouble:
                    logger.warning("%s; trying again", trouble)
                self._sight = self._sight._replace(trouble=trouble, life=self._sight.life + is_gone)
                self.has_looked.set()
                stop.wait(RETRY)

    def _keep_looking(self, log: Log, stop: threading.Event) -> None:
        reader, manifest = None, None
        while not stop.is_set():
            began, last = time.monotonic(), self._sight
            if (newest := log.manifest(self.run)) != manifest or reader is None:
                manifest, plant = newest, in_service(log, self.run, self.only)
                reader = reader or StatusReader(self.run, plant)
                reader.plant = plant
            units = reader.look(log)
            is_anew = any(unit.position < last.units.get(name, unit).position for name, unit in units.items())
            self._sight = Sight(reader.plant, units, None, time.monotonic(), last.life + is_anew)
            self.has_looked.set()
            stop.wait(max(PAUSE, min(time.monotonic() - began, OVERDUE / 4)))


def _unseen(unit: UnitStatus) -> UnitStatus:
    note = "This is how it was when the log was last read."
    return replace(
        unit,
        tone="unknown" if unit.tone == "well" else unit.tone,
        headline=note,
        feed="unreadable",
        feed_note=note,
        lacks_worker=False,
        age=None,
        advice=[one._replace(advised=None, target=None) for one in unit.advice],
        withheld="It is out of date.",
    )
