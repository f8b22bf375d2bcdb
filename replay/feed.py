"""From a history's samples to measurement records: one record for each unit and time.

The records depend on the samples alone, never on how they were chunked or paced. An entry of the journal
follows the samples up to its own time. Everything commits with a bookmark, so nothing is fed twice.
"""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import islice

import msgspec
import numpy as np
import polars as pl

from replay import bookmark as bookmarks
from replay.bookmark import FAR, MOST_SOURCES, TAIL, Bookmark
from replay.historian import History
from replay.journal import Sheet
from streams.events import measurements
from streams.log.protocol import Writer
from twin.alerts.messages import EPOCH, clock_time
from twin.core.journal import Entry
from twin.errors import InputError
from twin.plant import Plant

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Window:
    since: datetime | None = None
    until: datetime | None = None  # exclusive


@dataclass
class Tally:
    """What became of the mapped samples, after repeats and conflicts were taken out."""

    good: int = 0
    bad: int = 0
    outside: int = 0  # the window
    before: int = 0  # the run had got past their time already


def micros(time: datetime) -> int:
    return (time - EPOCH) // timedelta(microseconds=1)


class Feed:
    """One history on its way into a run. Making it writes nothing, and raises if the run can't take it."""

    def __init__(
        self,
        history: History,
        tags: Mapping[str, str],
        plant: Plant,
        window: Window,
        bookmark: Bookmark,
        entries: Mapping[str, Sequence[Entry]],
    ) -> None:
        """`tags` maps the history's tags to the plant's."""
        self.history, self.plant, self.bookmark = history, plant, bookmark
        self.tally = Tally()
        self.since = micros(window.since) if window.since else -FAR
        self.until = micros(window.until) if window.until else FAR
        self.resuming = history.fingerprint in bookmark.sources
        self.tags = dict(tags)
        self.names = np.array([*tags.values()], object)
        readers = plant.routes()
        by_unit = {unit: [tag for tag in tags if unit in readers[tags[tag]]] for unit in plant.units}
        if not self.resuming:
            bookmarks.step_back(bookmark, history, by_unit)
        self._check_continues(by_unit)
        self.routes = _routes(tags, plant, bookmark.fed)
        self.sheet = Sheet(entries, plant, bookmark)
        self.carried: dict[str, list[bytes]] = {}  # to go ahead of each unit's first record
        self.firsts: dict[str, int] = {}  # each unit's first time in this feed
        self.tails = {unit: [time] for unit, time in bookmark.fed.items()}  # each unit's last times

    def _check_continues(self, tags: Mapping[str, Sequence[str]]) -> None:
        """A run only goes forward. Refuse a history that would leave the user thinking otherwise."""
        fed, summaries = self.bookmark.fed, self.history.tags
        known = [unit for unit in tags if unit in fed]
        firsts = [micros(summaries[tag].first) for unit in known for tag in tags[unit]]
        if self.resuming and any(max(first, self.since) < self.bookmark.since for first in firsts):
            raise InputError(
                "the run began later in these files, and can't go back; name a new one with --run"
            )
        lasts = [(unit, micros(summaries[tag].last)) for unit in tags for tag in tags[unit]]
        if not self.resuming and all(
            min(last, self.until - 1) <= fed.get(unit, -FAR) for unit, last in lasts
        ):
            raise InputError(
                "the run already holds other samples up to a later time; name a new one with --run"
            )

    def frames(self) -> Iterator[pl.DataFrame]:
        """The samples that are new to the run, for `send`. They are in order of `time`, in microseconds."""
        early: list[pl.DataFrame] = []
        for chunk in self.history.chunks(self.tags):
            samples = chunk.select(pl.col("time").dt.epoch("us"), "tag", "value")
            inside = samples.filter(pl.col("time").is_between(self.since, self.until, "left"))
            if len(inside) < len(samples):
                self.tally.outside += len(samples) - len(inside)
                before = samples.filter(pl.col("time") < self.since)
                early = [pl.concat([*early, before]).unique("tag", keep="last")]
            if len(routed := self._new(inside)):
                if early:
                    self.carried |= self._carried(early.pop())
                yield routed.select("time", "unit", "name", "value")

    def send(self, writer: Writer, samples: pl.DataFrame) -> None:
        """Append some of the samples, and the journal's entries that fall among them."""
        bookmark, records = self.bookmark, {}
        for unit, times, some in self._records(samples):
            records[unit] = self.carried.pop(unit, []) + self.sheet.among(unit, times, some)
            self.tails[unit] = (self.tails.get(unit, []) + times[-TAIL:])[-TAIL:]
            self.firsts.setdefault(unit, times[0])
            bookmark.fed[unit] = times[-1]
            bookmark.gaps.pop(unit, None)
        if records:
            bookmark.open = sorted({*bookmark.open, *records})
            bookmark.sources = [*dict.fromkeys([*bookmark.sources, self.history.fingerprint])][-MOST_SOURCES:]
            writer.append(records, msgspec.json.encode(bookmark))

    def finish(self, writer: Writer) -> None:
        """Write the end markers, which close the last ticks, and the entries that are left."""
        if self.tally.before and not self.resuming:
            logger.warning(
                "%d samples are from before the run's end so far, and were left out", self.tally.before
            )
        bookmark, records = self.bookmark, self.sheet.rest(self.until)
        for unit in bookmark.open:
            end = measurements.encode(bookmark.fed[unit] // 1000, {}, end=True)
            records[unit] = [end, *records.get(unit, [])]
            if unit in self.plant.units:
                self._note_strays(unit)
        bookmark.open = []
        if records:
            writer.append(records, msgspec.json.encode(bookmark))

    def _note_strays(self, unit: str) -> None:
        config = self.plant.units[unit]
        if gap := bookmarks.last_gap(self.tails[unit], config):
            self.bookmark.gaps[unit] = gap
            if gap[1] - gap[0] > config.max_jump.ms * 1000:
                logger.warning(
                    "%s: the samples end at %s, but for a few from %s. If those are dated wrongly, a later "
                    "export goes on from before them",
                    *(unit, *(clock_time(time // 1000) for time in gap)),
                )

    def _carried(self, samples: pl.DataFrame) -> dict[str, list[bytes]]:
        """For units that are new to the run, the settings last changed before the window, up to `max_age`."""
        held = self._route(samples).filter(
            pl.col("fed").is_null(), self.since - pl.col("time") <= pl.col("carry")
        )
        return {unit: some for unit, _, some in self._records(held.sort("time", "name"), carried=True)}

    def _route(self, samples: pl.DataFrame) -> pl.DataFrame:
        return samples.join(self.routes, on="tag", maintain_order="left_right")

    def _new(self, samples: pl.DataFrame) -> pl.DataFrame:
        """Route the samples, leaving out and counting those that the run has had."""
        routed, is_new = self._route(samples), pl.col("fed").is_null() | (pl.col("time") > pl.col("fed"))
        once = routed.filter(pl.col("copy") == 0)  # a tag that two units read is still one sample
        new = once.filter(is_new)["value"]
        self.tally.before += len(once) - len(new)
        self.tally.bad += new.null_count()
        self.tally.good += len(new) - new.null_count()
        return routed.filter(is_new)

    def _records(
        self, samples: pl.DataFrame, carried: bool = False
    ) -> Iterator[tuple[str, list[int], list[bytes]]]:
        """Each unit's times, and its record for each."""
        for part in samples.partition_by("unit"):
            counts, times = part["time"].rle().struct.unnest().get_columns()
            stamps = times.cast(pl.Datetime("us")).dt.to_string("%Y-%m-%dT%H:%M:%S%.fZ").to_list()
            names, values = self.names[part["name"].to_numpy()].tolist(), part["value"].to_list()
            pairs = zip(names, values, strict=True)
            rows = [dict(islice(pairs, count)) for count in counts.to_list()]
            yield part["unit"][0], times.to_list(), measurements.encode_all(stamps, rows, carried=carried)


def _routes(tags: Mapping[str, str], plant: Plant, fed: Mapping[str, int]) -> pl.DataFrame:
    """A row for each tag and each unit that reads it. `name` is the tag's place in `tags`."""
    readers, rows = plant.routes(), []
    for name, (tag, ours) in enumerate(tags.items()):
        for copy, unit in enumerate(readers[ours]):
            held = [ch.max_age for ch in plant.units[unit].channels() if ch.tag == ours and not ch.measured]
            rows.append((tag, unit, name, max(held, default=0.0) * 1e6, fed.get(unit), copy))
    schema = {"tag": pl.String, "unit": pl.String, "name": pl.Int64, "carry": pl.Float64, "fed": pl.Int64}
    return pl.DataFrame(rows, schema | {"copy": pl.Int64}, orient="row")
