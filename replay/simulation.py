"""A simulated plant, as a historian would record it, and the truth behind it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np
import polars as pl

from replay.historian.spreadsheet import safe_csv
from replay.realistic import Rig, Scenario, flag
from streams.events.frames import TIME
from streams.files import replacing
from twin import kinds
from twin.errors import InputError
from twin.identify.simulation.scenario import Block, Series, Simulator
from twin.plant import Plant
from twin.spec.config import Running, UnitConfig
from twin.spec.quantities import DAY

STRETCH = 6 * 3_600_000  # ms simulated at a time
JOURNAL = pl.Schema(
    {"time": pl.Int64, "unit": pl.String, "action": pl.String, "signal": pl.String, "value": pl.Float64}
    | {"by": pl.String, "text": pl.String}
)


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
            elif channel.signal == "pause" and config.pause:  # these plants have no routine events
                values = np.full(len(block.modes), flag(config.pause, False))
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
    return np.where(runs, flag(running, True), flag(running, False))


def export(
    plant: Plant, start: int, seconds: float, seed: int, calm: bool
) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
    """Wide frames of every tag, each with the truth for the same times. The upsets fall on the last day."""
    simulation, end = (
        Simulation(plant, start, seed, None if calm else max(seconds - DAY, 0)),
        start + round(seconds * 1000),
    )
    while simulation.now < end:
        stretches = simulation.advance(
            min(simulation.now + max(STRETCH, *(c.period.ms for c in plant.units.values())), end)
        )
        if stretches:
            yield _joined(plant, stretches)


def write_realistic(
    plant: Plant,
    scenarios: Mapping[str, Scenario],
    seconds: float,
    paths: tuple[Path, Path | None, Path],
    layout: str = "wide",
) -> int:
    """Write the export of each unit's unlike plant, its truth and its journal sheet. Count the entries."""
    rigs = {name: Rig(plant.unit(name), scenario) for name, scenario in scenarios.items()}
    start = min(scenario.start for scenario in scenarios.values())
    end = start + round(seconds * 1000)
    journal: list[dict[str, Any]] = []

    def frames() -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
        for begin in range(start, end, STRETCH):
            stretches = []
            for name, rig in rigs.items():
                if recorded := rig.record(min(begin + STRETCH, end)):
                    truth = recorded.truth.select("time", pl.lit(name).alias("unit"), pl.exclude("time"))
                    stretches.append(Stretch(name, recorded.tags, truth))
                    journal.extend(entry | {"unit": name} for entry in recorded.journal)
            if stretches:
                yield _joined(plant, stretches)

    write_frames(frames(), paths[0], paths[1], layout)
    with table_file(paths[2]) as sheet:
        sheet.write(
            pl.DataFrame(journal, schema=JOURNAL).with_columns(pl.col("time").cast(TIME)).sort("time")
        )
    return len(journal)


def _joined(plant: Plant, stretches: Sequence[Stretch]) -> tuple[pl.DataFrame, pl.DataFrame]:
    blank = pl.DataFrame(schema={"time": TIME} | dict.fromkeys(plant.routes(), pl.Float64))
    rows = pl.concat([blank, *(stretch.tags for stretch in stretches)], how="diagonal")
    wide = rows.group_by("time").agg(pl.all().drop_nulls().first()).sort("time")
    return wide, pl.concat([stretch.truth for stretch in stretches], how="diagonal")


def write_frames(
    frames: Iterable[tuple[pl.DataFrame, pl.DataFrame]], export: Path, truth: Path | None, layout: str
) -> None:
    """Write wide frames as an export in a layout, and the truth beside it if that is wanted."""
    with table_file(export) as samples, table_file(truth) if truth else nullcontext() as truths:
        for wide, true in frames:
            long = wide.unpivot(index="time", variable_name="tag").drop_nulls() if layout == "long" else None
            samples.write(wide if long is None else long.sort("time", maintain_order=True))
            if truths:
                truths.write(true)


@contextmanager
def table_file(path: Path) -> Iterator["TableFile"]:
    """A table that takes the file's place once it is whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as draft:
        yield (table := TableFile(draft))
        table.close()


class TableFile:
    """CSV, written as it comes, or Parquet, by the file's ending."""

    def __init__(self, path: Path) -> None:
        self.path, self.parquet = path, path.suffix.lower() == ".parquet"
        self.frames: list[pl.DataFrame] = []
        self.blank: pl.DataFrame | None = None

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
