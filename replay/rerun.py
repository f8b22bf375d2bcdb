"""Another run's measurements and journal, as the source of a replay."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

import polars as pl

from replay.historian import History, from_frames
from streams import runs
from streams.events import journal, measurements
from streams.events.archive import Archive
from streams.events.frames import to_frame
from streams.log.protocol import Log
from twin.core.journal import Entry
from twin.errors import InputError
from twin.plant import Plant, fold_tag, match_tags
from twin.spec.config import UnitConfig

logger = logging.getLogger(__name__)


class Rerun(NamedTuple):
    history: History  # sorted, late samples included
    start: datetime | None  # of the run, if it had settings carried in
    entries: dict[str, list[Entry]]


def read_run(log: Log, run: str, plant: Plant, more: Mapping[str, Sequence[Entry]]) -> Rerun:
    """The entries are checked against `plant`, and joined by `more`."""
    starts: dict[str, int] = {}  # each unit's first time after any carried records
    entries = {unit: list(more.get(unit, ())) for unit in plant.units}
    carried = False

    def is_sample(unit: str, record: bytes) -> bool:
        """Only a unit's first records, and those with a telling word, need a look."""
        nonlocal carried
        if unit in starts and b'"journal"' not in record:
            return True
        with suppress(measurements.Unreadable):
            time, values, flags = measurements.decode(record)
            carried |= flags.carried
            if flags.journal is not None and not values:
                if unit in plant.units:
                    _keep(entries[unit], unit, time, flags.journal, plant.units[unit])
                return False
            if not flags.carried:
                starts.setdefault(unit, time)
        return True

    def samples_of(unit: str, config: UnitConfig) -> Iterator[pl.DataFrame]:
        for batch in Archive(log, run, unit).batches("measurements"):
            kept = [_measured(record, config) for record in batch.records if is_sample(unit, record)]
            samples = to_frame("measurements", batch._replace(records=kept))
            yield samples.select(pl.col("time").dt.cast_time_unit("us"), "tag", "value")

    def frames() -> Iterator[pl.DataFrame]:
        units = runs.manifest_of(log, run).whole.units
        shared = _SharedTags(units.values())
        for unit, config in units.items():
            yield from shared.without_copies(config, samples_of(unit, config))
        if not starts:
            raise InputError(f"run {run!r} has no measurements")

    history = from_frames(frames())
    start = measurements.as_datetime(min(starts.values())) if carried else None
    by_time = {unit: sorted(some, key=lambda entry: entry["time"]) for unit, some in entries.items()}
    return Rerun(history, start, by_time)


class _SharedTags:
    """A tag that several units read is stored once for each of them. Those copies are not repeats.

    The samples of such a tag stay in memory until its last unit has been read.
    """

    def __init__(self, units: Iterable[UnitConfig]) -> None:
        self.readers_left = Counter(tag for config in units for tag in _folded_tags(config))
        self.seen: dict[str, pl.DataFrame] = {}  # by folded tag, in order of time

    def without_copies(self, config: UnitConfig, frames: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
        """A unit's samples, less those that an earlier unit had too."""
        tags = _folded_tags(config)
        self.readers_left.subtract(tags)
        new: dict[str, list[pl.DataFrame]] = {tag: [] for tag in tags if self.readers_left[tag]}
        if not new and tags.isdisjoint(self.seen):
            yield from frames
            return
        for frame in frames:
            for part in frame.partition_by("tag"):
                tag = fold_tag(part["tag"][0] or "")
                if (seen := self.seen.get(tag)) is not None:
                    times = part["time"].sort()
                    start = seen["time"].search_sorted(times.item(0), "left")
                    end = seen["time"].search_sorted(times.item(-1), "right")
                    part = part.join(
                        seen[start:end],
                        on=["time", "value"],
                        how="anti",
                        nulls_equal=True,
                        maintain_order="left",
                    )
                if tag in new and len(part):
                    new[tag].append(part.drop("tag"))
                yield part
        for tag in tags:
            if tag not in new:
                self.seen.pop(tag, None)
            elif new[tag]:
                earlier = [self.seen[tag]] if tag in self.seen else []
                self.seen[tag] = pl.concat(earlier + new[tag], rechunk=True).sort("time")


def _folded_tags(config: UnitConfig) -> set[str]:
    return {fold_tag(channel.tag) for channel in config.channels()}


def _keep(entries: list[Entry], unit: str, time: int, fields: object, config: UnitConfig) -> None:
    try:
        if (entry := journal.parse(time, fields, config)) not in entries:
            entries.append(entry)
    except InputError as error:
        logger.warning(
            "%s: the journal's entry of %s is left out: %s", unit, measurements.rfc3339(time), error
        )


def _measured(record: bytes, config: UnitConfig) -> bytes:
    """A record without the outputs that it only restates."""
    if b'"restated"' in record:
        with suppress(measurements.Unreadable):
            time, values, flags = measurements.decode(record)
            if flags.restated:
                outputs = match_tags((ch.tag for ch in config.channels() if ch.measured), values)
                return measurements.encode(time, {tag: x for tag, x in values.items() if tag not in outputs})
    return record
