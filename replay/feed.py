"""From a history's samples to measurement records: one record for each unit and time.

The records depend on the samples alone, never on how they were chunked or paced. A bookmark commits with
them and says how far each unit has been fed, so the same command resumes an interrupted replay, and a later
file continues a finished one.
"""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta

import msgspec
import polars as pl

from replay.historian import History
from streams.events import measurements
from streams.log.protocol import Writer
from twin.core.alerts import EPOCH
from twin.errors import InputError
from twin.plant import Plant

logger = logging.getLogger(__name__)
FAR = 2**62


class Bookmark(msgspec.Struct):
    v: int = 1
    sources: list[str] = []  # fingerprints of the histories fed so far
    since: int = -FAR  # where the first replay's window began; times are in epoch microseconds
    fed: dict[str, int] = {}  # each unit's last time
    open: list[str] = []  # units that still lack their end marker


@dataclass(frozen=True)
class Window:
    since: datetime | None = None
    until: datetime | None = None  # exclusive


@dataclass
class Tally:
    """What became of the mapped samples, after repeats and conflicts were taken out."""

    used: int = 0
    bad: int = 0
    outside: int = 0  # the window
    before: int = 0  # the run had got past their time already


def micros(time: datetime) -> int:
    return (time - EPOCH) // timedelta(microseconds=1)


class Feed:
    def __init__(
        self, history: History, tags: Mapping[str, str], plant: Plant, window: Window, writer: Writer
    ) -> None:
        """`tags` maps the history's tags to the plant's."""
        self.history, self.tags, self.writer, self.tally = history, tags, writer, Tally()
        self.since = micros(window.since) if window.since else -FAR
        self.until = micros(window.until) if window.until else FAR
        stored = writer.bookmark
        self.bookmark = msgspec.json.decode(stored, type=Bookmark) if stored else Bookmark(since=self.since)
        if self.bookmark.v != 1:
            raise InputError(
                f"the run's bookmark has version {self.bookmark.v}, from a later release; upgrade"
            )
        self.resuming = history.fingerprint in self.bookmark.sources
        self.earlier = dict(self.bookmark.fed)
        self.carried: dict[str, list[bytes]] = {}  # to go ahead of each unit's first record
        routes, rows = plant.routes(), []
        for tag, ours in tags.items():
            for number, unit in enumerate(routes.get(ours, ())):
                held = [
                    ch.max_age for ch in plant.units[unit].channels() if ch.tag == ours and not ch.measured
                ]
                key = msgspec.json.encode(ours).decode() + ":"
                rows.append((tag, unit, key, max(held, default=0.0) * 1e6, self.earlier.get(unit), number))
        schema = {"tag": pl.String, "unit": pl.String, "key": pl.String, "carry": pl.Float64, "fed": pl.Int64}
        self.routes = pl.DataFrame(rows, schema | {"copy": pl.Int64}, orient="row")

    def check_continues(self) -> None:
        """A run only goes forward. Refuse a history that would leave the user thinking otherwise."""
        spans: dict[str, list[int]] = {}
        for tag, unit in self.routes.select("tag", "unit").iter_rows():
            spans.setdefault(unit, []).extend(
                map(micros, (self.history.tags[tag].first, self.history.tags[tag].last))
            )
        known = [
            (min(times), max(times), self.earlier[unit])
            for unit, times in spans.items()
            if unit in self.earlier
        ]
        if self.resuming and any(max(first, self.since) < self.bookmark.since for first, _, _ in known):
            raise InputError(
                "the run began later in these files, and can't go back; name a new one with --run"
            )
        ends_earlier = [min(last, self.until - 1) <= fed for _, last, fed in known]
        if not self.resuming and len(known) == len(spans) and all(ends_earlier):
            raise InputError(
                "the run already holds other samples up to a later time; name a new one with --run"
            )

    def frames(self) -> Iterator[pl.DataFrame]:
        """Frames of (time in microseconds, unit, record), in time order."""
        early: list[pl.DataFrame] = []
        for chunk in self.history.chunks(list(self.tags)):
            samples = chunk.select(pl.col("time").dt.epoch("us"), "tag", "value")
            inside = samples.filter(pl.col("time").is_between(self.since, self.until, "left"))
            if len(inside) < len(samples):
                self.tally.outside += len(samples) - len(inside)
                early = [
                    pl.concat([*early, samples.filter(pl.col("time") < self.since)]).unique(
                        "tag", keep="last"
                    )
                ]
            if len(routed := self._new(inside)):
                if early:
                    self.carried |= self._carried(early.pop())
                yield _records(routed)

    def _carried(self, samples: pl.DataFrame) -> dict[str, list[bytes]]:
        """For units that are new to the run, the settings last changed before the window, up to `max_age`."""
        held = self._route(samples).filter(
            pl.col("fed").is_null(), self.since - pl.col("time") <= pl.col("carry")
        )
        return _by_unit(_records(held.sort("time", "key"), ',"carried":true'))

    def send(self, frame: pl.DataFrame) -> None:
        if not (records := _by_unit(frame)):
            return
        bookmark = self.bookmark
        bookmark.fed |= dict(
            frame.group_by("unit", maintain_order=True).agg(pl.col("time").last()).iter_rows()
        )
        bookmark.open = sorted({*bookmark.open, *records})
        bookmark.sources = [*dict.fromkeys([*bookmark.sources, self.history.fingerprint])][-100:]
        records = {unit: self.carried.pop(unit, []) + some for unit, some in records.items()}
        self.writer.append(records, msgspec.json.encode(bookmark))

    def finish(self) -> None:
        """Write the end markers, which close the last ticks."""
        if self.tally.before and not self.resuming:
            logger.warning(
                "%d samples are from before the run's end so far, and were left out", self.tally.before
            )
        units, self.bookmark.open = self.bookmark.open, []
        ends = {unit: [measurements.encode(self.bookmark.fed[unit] // 1000, {}, end=True)] for unit in units}
        if ends:
            self.writer.append(ends, msgspec.json.encode(self.bookmark))

    def _route(self, samples: pl.DataFrame) -> pl.DataFrame:
        return samples.join(self.routes, on="tag", maintain_order="left_right")

    def _new(self, samples: pl.DataFrame) -> pl.DataFrame:
        """Route the samples, leaving out and counting those that the run has had."""
        routed, is_new = self._route(samples), pl.col("fed").is_null() | (pl.col("time") > pl.col("fed"))
        once = routed.filter(pl.col("copy") == 0)  # a tag that two units read is still one sample
        new = once.filter(is_new)["value"]
        self.tally.before += len(once) - len(new)
        self.tally.bad += new.null_count()
        self.tally.used += len(new) - new.null_count()
        return routed.filter(is_new)


def _by_unit(frame: pl.DataFrame) -> dict[str, list[bytes]]:
    return {part["unit"][0]: part["record"].to_list() for part in frame.partition_by("unit")}


def _records(routed: pl.DataFrame, flags: str = "") -> pl.DataFrame:
    value = (
        pl.when(pl.col("value").is_finite()).then(pl.col("value").cast(pl.String)).otherwise(pl.lit("null"))
    )
    stamp = pl.col("time").cast(pl.Datetime("us")).dt.to_string("%Y-%m-%dT%H:%M:%S%.fZ")
    parts = [
        pl.lit('{"v":1,"time":"'),
        stamp,
        pl.lit('","values":{'),
        pl.col("pair"),
        pl.lit("}" + flags + "}"),
    ]
    return (
        routed.lazy()
        .select("time", "unit", pair=pl.col("key") + value)
        .group_by("time", "unit", maintain_order=True)
        .agg(pl.col("pair").str.join(","))
        .select("time", "unit", record=pl.concat_str(parts).cast(pl.Binary))
        .collect()
    )
