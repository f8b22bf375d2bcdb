"""A simulated plant, as a historian would record it, and the truth behind it."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from zlib import crc32

import numpy as np
import polars as pl

from replay.historian.spreadsheet import safe_csv
from streams.events.frames import TIME
from twin import kinds
from twin.errors import InputError
from twin.identify.simulation.scenario import Block, Series, Simulator
from twin.plant import Plant
from twin.spec.config import Running, UnitConfig
from twin.spec.quantities import DAY

STRETCH = 6 * 3_600_000  # ms simulated at a time


class Stretch(NamedTuple):
    unit: str
    tags: pl.DataFrame  # time, and a column for each tag
    truth: pl.DataFrame  # time, unit, mode, and the true value of some estimates


class Simulation:
    def __init__(self, plant: Plant, start: int, seed: int, upsets_after: float | None) -> None:
        """A day of upsets begins `upsets_after` seconds in, or never."""
        self.plant, self.start, self.now, self.rng = plant, start, start, np.random.default_rng(seed)
        self.simulators: dict[str, Simulator] = {}
        for name, config in plant.units.items():
            if (simulator := kinds.find(config.kind).simulator) is None:
                raise InputError(
                    f"units.{name}: the kind {config.kind!r} has no simulator; pick others with --unit"
                )
            module, shift = simulator(), upsets_after or 0.0
            upsets = [
                upset._replace(start=upset.start + shift, end=upset.end + shift)
                for upset in (module.UPSETS if upsets_after is not None else ())
                if upset.parameter != "stopped" or config.running
            ]
            rng = np.random.default_rng([seed, crc32(name.encode())])
            self.simulators[name] = module.Simulator(config, rng, upsets)

    def advance(self, until: int) -> list[Stretch]:
        """The ticks from the last call's end up to, but not including, `until`."""
        stretches = []
        for name, config in self.plant.units.items():
            period = config.period.ms
            if len(times := np.arange(-(-self.now // period) * period, until, period)):
                block, stamps = (
                    self.simulators[name].run((times - self.start) / 1000),
                    pl.Series(times).cast(TIME),
                )
                truth = pl.DataFrame({"time": stamps, "unit": name, "mode": block.modes, **block.truth})
                stretches.append(
                    Stretch(name, pl.DataFrame({"time": stamps, **self._tags(config, block)}), truth)
                )
        self.now = max(until, self.now)
        return stretches

    def _tags(self, config: UnitConfig, block: Block) -> dict[str, Series]:
        tags: dict[str, Series] = {}
        for channel in config.channels():
            if channel.tag in tags:
                continue
            if channel.signal == "running" and config.running:
                values = _running_tag(config.running, block)
            else:
                values = block.signals[channel.signal]
                if len(config.tags[channel.signal].tags) > 1:
                    values = values + self.rng.normal(
                        0, config.SIGNALS[channel.signal].tolerance / 10, len(values)
                    )
            tags[channel.tag] = (
                pl.Series((values - channel.offset) / channel.scale).round_sig_figs(6).to_numpy()
            )
        return tags


def _running_tag(running: Running, block: Block) -> Series:
    """The feed flow, if the condition fits it; otherwise a flag on either side of the condition."""
    runs = block.modes != "stopped"
    if (feed := block.signals.get("feed_flow")) is not None and list(
        map(running.holds, feed)
    ) == runs.tolist():
        return feed
    above, below = running.above, running.below
    if above is None:
        return np.where(runs, (below or 0) - 1, below or 0)
    return np.where(runs, above + 1 if below is None else (above + below) / 2, above)


def export(
    plant: Plant, start: int, seconds: float, seed: int, calm: bool
) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
    """Wide frames of every tag, each with the truth for the same times. The upsets fall on the last day."""
    simulation, end = (
        Simulation(plant, start, seed, None if calm else max(seconds - DAY, 0)),
        start + round(seconds * 1000),
    )
    blank = pl.DataFrame(schema={"time": TIME} | dict.fromkeys(plant.routes(), pl.Float64))
    while simulation.now < end:
        stretches = simulation.advance(
            min(simulation.now + max(STRETCH, *(c.period.ms for c in plant.units.values())), end)
        )
        if stretches:
            rows = pl.concat([blank, *(stretch.tags for stretch in stretches)], how="diagonal")
            wide = rows.group_by("time").agg(pl.all().drop_nulls().first()).sort("time")
            yield wide, pl.concat([stretch.truth for stretch in stretches], how="diagonal")


class TableFile:
    """CSV, written as it comes, or Parquet, by the file's ending."""

    def __init__(self, path: Path) -> None:
        self.path, self.parquet = path, path.suffix.lower() == ".parquet"
        self.frames: list[pl.DataFrame] = []
        self.blank: pl.DataFrame | None = None
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(b"")

    def write(self, frame: pl.DataFrame) -> None:
        if self.parquet:
            self.frames.append(frame)
            return
        first, self.blank = self.blank is None, frame.clear() if self.blank is None else self.blank
        with self.path.open("a", encoding="utf-8", newline="") as file:
            file.write(safe_csv(pl.concat([self.blank, frame], how="diagonal"), header=first))

    def close(self) -> None:
        if self.frames:
            pl.concat(self.frames, how="diagonal").write_parquet(self.path)
