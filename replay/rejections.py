"""How many of a replay's samples the twins rejected.

A twin rejects a record, which may hold several tags, and a tag may go to several units. A replay counts
samples, and a sample counts as rejected only if no unit could use it.
"""

from collections import Counter
from collections.abc import Mapping

import polars as pl

from replay.feed import Feed
from streams.events.archive import FAR, Archive
from streams.events.frames import to_frame
from streams.log.protocol import Log

# The reasons for which a twin rejects a well-formed sample of one of its tags, as the summary puts them.
REASONS = {"future": "dated far ahead", "late": "late", "out_of_range": "out of range"}


def count(log: Log, run: str, feed: Feed, positions: Mapping[str, int]) -> dict[str, int]:
    """By reason, once the twins are done. `positions` are where they stood before the feed."""
    found = [
        to_frame("rejected", batch)
        .filter(pl.col("reason").is_in(list(REASONS)))
        .select(pl.col("time").dt.epoch("ms"), "reason", unit=pl.lit(unit))
        for unit, position in positions.items()
        for batch in Archive(log, run, unit).caused_by("rejected", range(position + 1, FAR))
    ]
    if not any(map(len, found)):
        return {}
    rejects, readers, counts = pl.concat(found).unique(), _readers(feed), Counter[str]()
    for chunk in feed.history.chunks(feed.tags):
        samples = chunk.drop_nulls().select("tag", "value", exact=pl.col("time").dt.epoch("us"))
        rejected = (
            samples.with_columns(time=pl.col("exact") // 1000)
            .join(readers, on="tag")
            .filter(pl.col("exact").is_between("first", "last"))
            .with_columns(readers=pl.col("unit").n_unique().over("exact", "tag"))
            .join(rejects, on=["unit", "time"])
            .filter((pl.col("reason") != "out_of_range") | ~pl.col("value").is_between("low", "high"))
            .group_by("exact", "tag")
            .agg(pl.min("reason"), by_all=pl.col("unit").n_unique() == pl.first("readers"))
        )
        counts.update(dict(rejected.filter("by_all")["reason"].value_counts().iter_rows()))
    return {f"rejected as {words}": counts[reason] for reason, words in REASONS.items() if counts[reason]}


def _readers(feed: Feed) -> pl.DataFrame:
    """For each signal of each unit: its tag, the times that were fed, and the values that are valid."""
    theirs = {ours: tag for tag, ours in feed.tags.items()}
    rows = [
        (theirs[channel.tag], unit, first, feed.bookmark.fed[unit], *channel.valid)
        for unit, first in feed.firsts.items()
        for channel in feed.plant.units[unit].channels()
        if channel.tag in theirs
    ]
    schema = {"tag": pl.String, "unit": pl.String, "first": pl.Int64, "last": pl.Int64}
    return pl.DataFrame(rows, schema | {"low": pl.Float64, "high": pl.Float64}, orient="row")
