"""Restating Sparkplug's steady inputs, at times that can't make a true sample late.

They go with their unit's own samples, and carry those samples' times. When the unit falls quiet, as it does
when it is stopped, its clock is taken to run on, unless its samples may be waiting somewhere:

    the unit's measured outputs                       its inputs are restated
    come from Sparkplug nodes that are alive          a quarter of an hour behind its clock
    come in any other message, or a node has died     only with its next sample
    have never come through this bridge               on its clock
"""

from collections.abc import Callable, Iterable

from streams.bridges.restating import Restater, Sighting
from streams.bridges.routing import Reading
from twin.plant import Plant

# ms. A node that loses its connection keeps its samples for later, and the broker announces its death only
# after 1.5 keep-alive intervals. This allows for an interval of ten minutes; one minute or less is usual.
UNNOTICED = 900_000
LOOK_EVERY = 100  # ms between looks at every unit, however many messages come


class SteadyInputs:
    """`current` gives a tag's reading while that is known to hold, and `heard` whether it ever had one."""

    def __init__(
        self, plant: Plant, current: Callable[[str], Reading | None], heard: Callable[[str], bool]
    ) -> None:
        self._current, self._heard = current, heard
        self._clocks: dict[str, Sighting] = {}
        self._looked = 0
        self.follow(plant)

    def follow(self, plant: Plant) -> None:
        """Restate these units' inputs from now on."""
        restaters = {unit: Restater(config) for unit, config in plant.units.items()}
        self._restaters = {unit: restater for unit, restater in restaters.items() if restater.inputs}
        self._routes = plant.only(self._restaters).routes()
        self._outputs = {
            unit: [channel.tag for channel in plant.units[unit].channels() if channel.measured]
            for unit in self._restaters
        }
        self._clocks = {unit: clock for unit, clock in self._clocks.items() if unit in self._restaters}

    def along_with(self, readings: Iterable[Reading], now: int) -> list[Reading]:
        """The restatements that are due with one message's readings."""
        newest: dict[str, int] = {}
        for reading in readings:
            for unit in self._routes.get(reading.tag, ()):
                time = self._restaters[unit].overtaken(reading.tag, reading.time) or reading.time
                newest[unit] = max(newest.get(unit, time), time)
        self._clocks |= {unit: Sighting(time, now) for unit, time in newest.items()}
        return [reading for unit, time in newest.items() for reading in self._restate(unit, time)]

    def while_quiet(self, now: int) -> list[Reading]:
        """The restatements that are due because time has passed."""
        if abs(now - self._looked) < LOOK_EVERY:
            return []
        self._looked, readings = now, []
        for unit, clock in self._clocks.items():
            outputs = [self._current(tag) for tag in self._outputs[unit] if self._heard(tag)]
            time = min(clock.least(now - UNNOTICED if outputs else now), now)
            if time > clock.time and all(output and output.time < time for output in outputs):
                readings += self._restate(unit, time)
        return readings

    def _restate(self, unit: str, time: int) -> list[Reading]:
        return [
            reading._replace(time=time, restated=True, unit=unit)
            for reading in self._restaters[unit].due(time, self._current) or ()
            if reading.time < time
        ]
