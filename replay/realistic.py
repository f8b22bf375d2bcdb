"""A plant that is not the model, wired to a unit's tags, and its export.

The same seed is the same machine. Its weather follows from the start as well, so an export from a later start
shows that machine on other days.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from streams.events.frames import TIME
from streams.events.measurements import EARLIEST
from twin import kinds
from twin.errors import InputError
from twin.identify.simulation.scenario import Upset
from twin.identify.simulation.unlike import Moment, Trial, Unlike, draw
from twin.spec.config import Running, UnitConfig

START = 1_778_198_400_000  # 2026-05-08T00:00:00Z


@dataclass(frozen=True)
class Scenario:
    """Which plant of its sort, and what happens to it."""

    seed: int = 0
    off: Collection[str] = ()  # mismatches to switch off
    sizes: Mapping[str, float] = field(default_factory=dict)  # in place of those that the seed draws
    faults: Sequence[Upset] = ()
    step_test: bool = False
    start: int = START  # epoch milliseconds; the plant's midnight


class Recorded(NamedTuple):
    """A stretch of one unit's export."""

    tags: pl.DataFrame  # time, and a column for each tag
    truth: pl.DataFrame  # time, running, and the plant's true state
    journal: list[dict[str, Any]]  # entries, each with its time in epoch milliseconds


def unlike_plant(kind: str) -> Unlike:
    """A kind's module, or an error if it has none."""
    if (load := kinds.find(kind).unlike) is None:
        raise InputError(f"the kind {kind!r} has no realistic plant; pick other units with --unit")
    return load()


def matching_table(name: str, table: Mapping[str, Any]) -> dict[str, Any]:
    """A unit's table in a plant file, with the keys and signals that its kind's realistic plant needs.

    The period and the tags stay the user's. A tag that has to be added is named after the unit.
    """
    needed = dict(unlike_plant(table["kind"]).UNIT)
    tags = dict(table["tags"])
    for signal, source in needed["tags"].items():
        keys = {"tag": source} if isinstance(source, str) else dict(source)
        if "constant" in keys:
            tags[signal] = keys
        elif signal not in tags or (isinstance(tags[signal], dict) and "constant" in tags[signal]):
            tags[signal] = keys | {"tag": f"{name}.{signal}"}
    if "running" in needed:
        needed["running"] = needed["running"] | {
            "tag": table.get("running", {}).get("tag", f"{name}.running")
        }
    kept = {key: value for key, value in table.items() if key not in ("running", "tags")}
    return kept | needed | {key: kept[key] for key in kept.keys() & {"period"}} | {"tags": tags}


def flag(condition: Running, holds: bool) -> float:
    """A value of the condition's tag for which it holds, or doesn't."""
    above, below = condition.above, condition.below
    if above is None:
        return (below or 0.0) - holds
    if not holds:
        return above
    return above + 1 if below is None else (above + below) / 2


class Rig:
    """A kind's unlike plant, read through one unit's tags on that unit's ticks.

    A plant with routine events has the reading "pause", which is 1 during each. The tag of the unit's `pause`
    meets its condition then, and on other plants never.
    """

    def __init__(self, config: UnitConfig, scenario: Scenario) -> None:
        module = unlike_plant(config.kind)
        sizes = draw(module.SIZES, scenario.seed, scenario.off, scenario.sizes)
        rng = np.random.default_rng([scenario.seed, scenario.start - EARLIEST])
        self.process = module.Process(
            Trial(sizes, rng, float(config.period), scenario.faults, scenario.step_test)
        )
        self.start, self.period = scenario.start, config.period.ms
        self.time = -(-self.start // self.period) * self.period  # of the next step
        self.pause = config.pause
        self.channels = [  # backwards, so that a signal overrides `running` where they share a tag
            (channel.signal, channel.tag, channel.scale, channel.offset)
            for channel in reversed(config.channels())
        ]

    def step(self, changes: Mapping[str, float] | None = None) -> tuple[int, dict[str, float], Moment]:
        """The next tick's time, its samples by tag, and all that the plant says of it."""
        time = self.time
        self.time += self.period
        moment = self.process.step((time - self.start) / 1000, changes)
        readings = moment.readings
        if self.pause:
            readings = {**readings, "pause": flag(self.pause, bool(readings.get("pause")))}
        samples = {
            tag: (readings[signal] - offset) / scale
            for signal, tag, scale, offset in self.channels
            if signal in readings
        }
        return time, samples, moment

    def record(self, until: int) -> Recorded | None:
        """The ticks up to, but not including, `until`, under the plant's own controller; if there are any."""
        if self.time >= until:
            return None
        times, samples, moments = zip(
            *(self.step() for _ in range(self.time, until, self.period)), strict=True
        )
        stamps = pl.Series(times).cast(TIME)
        tags = {
            tag: pl.Series([row.get(tag) for row in samples], dtype=pl.Float64).round_sig_figs(7)
            for _, tag, _, _ in reversed(self.channels)
        }
        truth = {name: [float(moment.truth[name]) for moment in moments] for name in moments[0].truth}
        return Recorded(
            pl.DataFrame({"time": stamps, **tags}).filter(pl.Series([*map(bool, samples)])),
            pl.DataFrame({"time": stamps, "running": [bool(moment.running) for moment in moments], **truth}),
            [entry for time, moment in zip(times, moments, strict=True) for entry in entries(time, moment)],
        )


def entries(time: int, moment: Moment) -> Iterator[dict[str, Any]]:
    """A moment's journal entries, each with the time that it is about."""
    for entry in moment.journal:
        fields = dict(entry)
        yield {"time": time - round(1000 * fields.pop("ago", 0)), **fields}
