"""A replay from start to end: match the tags, make the run, feed it, and wait for the twins."""

import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field

from replay import bookmark as bookmarks
from replay import pacing, rejections
from replay.bookmark import FAR
from replay.feed import Feed, Tally, Window, micros
from replay.historian import History
from replay.historian.tags.matching import Matching, check_units, match
from replay.workers import Workers
from streams import runs
from streams.log import Opener
from streams.log.protocol import Log, Snapshot
from twin.alerts.messages import clock_time
from twin.core.journal import Entry
from twin.errors import InputError, suggest
from twin.plant import Plant
from twin.spec.quantities import spoken

logger = logging.getLogger(__name__)
WRITER = "replay"
SPARSE = 20  # periods between samples


@dataclass(frozen=True)
class Job:
    opener: Opener
    run: str
    plant: Plant
    window: Window
    speed: float | None  # times real time; None is as fast as it goes
    entries: Mapping[str, Sequence[Entry]] = field(default_factory=dict)  # of the journal, by unit


@dataclass(frozen=True)
class Summary:
    units: list[str]
    samples: dict[str, int]  # every sample read, by what became of it
    seconds: float  # of plant time


def replay(job: Job, history: History, workers: Workers, progress: Callable[[float], None]) -> Summary:
    """Nothing is written before the history and the plant are known to fit together."""
    plant = _covered(job.plant, match(job.plant, history))
    matching = match(plant, history)
    check_units(plant, history, matching)
    _warn_if_sparse(plant, history, matching)
    first, last = _span(history, matching, job.window)

    def report(fed: int) -> None:
        slowest = (
            min(fed, *(workers.reached.get(unit, 0) * 1000 for unit in plant.units))
            if workers.processes
            else fed
        )
        progress(min(max((slowest - first) / max(last - first, 1), 0.0), 1.0))

    def prepare(log: Log, stored: bytes | None) -> Feed:
        bookmark = bookmarks.decode(stored, micros(job.window.since) if job.window.since else -FAR)
        bookmark.gaps |= bookmarks.refused_ends(log, job.run, bookmark) if stored else {}
        return Feed(history, matching.tags, plant, job.window, bookmark, job.entries)

    with job.opener() as log:
        if before := runs.find_plant(log, job.run):
            prepare(log, log.bookmark(job.run, WRITER))  # a refusal must come before anyone is fenced
            if any(before.units.get(name, config) != config for name, config in plant.units.items()):
                logger.warning(
                    "the changed plant file applies from where the run stands; a new --run starts over"
                )
        runs.register(log, job.run, plant)
        latest = log.snapshots(job.run, plant.units)
        with closing(log.writer(job.run, WRITER)) as writer:
            feed = prepare(log, writer.bookmark)
            workers.tell(list(plant.units))
            for frame in pacing.paced(feed.frames(), job.speed) if job.speed else feed.frames():
                feed.send(writer, frame)
                workers.busy()
                if len(frame):
                    report(frame["time"][-1])
            feed.finish(writer)
    _warn_if_behind(feed, latest)
    workers.tell("fed")
    while workers.busy(0.5):
        report(last)
    good = {"fed": feed.tally.good}
    if workers.processes:  # only the twins can say what is used
        positions = {unit: latest[unit].position if unit in latest else 0 for unit in plant.units}
        with job.opener() as log:
            rejected = rejections.count(log, job.run, feed, positions)
        good = {"used": feed.tally.good - sum(rejected.values()), **rejected}
    return Summary(list(plant.units), good | _account(history, matching, feed.tally), (last - first) / 1e6)


def _covered(plant: Plant, matching: Matching) -> Plant:
    """The units that the files are about. One that lacks only some of its signals is a mistake."""
    kept, absent = [], []
    for name, config in plant.units.items():
        channels = config.channels()
        found = {channel.signal for channel in channels if channel.tag not in matching.missing}
        lost = [channel for channel in channels if channel.tag in matching.missing]
        if not found:
            absent.append(name)
            continue
        for channel in lost:
            problem = f"units.{name}: the files have no tag {channel.tag!r} for {channel.signal}"
            problem += f"; did you mean {near[0]!r}?" if (near := matching.missing[channel.tag]) else ""
            if (
                channel.signal not in found
                and channel.signal in config.SIGNALS
                and config.SIGNALS[channel.signal].required
            ):
                raise InputError(f"{problem} (--unit picks the units to replay)")
            logger.warning("%s (going on without it)", problem)
        kept.append(name)
    if not kept:
        tag, near = next(iter(matching.missing.items()))
        hint = suggest(tag, near) if near else "`twinctl inspect` lists their tags"
        raise InputError(f"the files have none of the plant's tags, such as {tag!r}; {hint}")
    if absent:
        logger.warning("the files have no tag of %s; left out", ", ".join(absent))
    return plant.only(kept)


def _warn_if_sparse(plant: Plant, history: History, matching: Matching) -> None:
    """A twin ticks at its period whatever the data, and learns only on ticks that have a sample."""
    summaries = {ours: history.tags[tag] for tag, ours in matching.tags.items()}
    for name, config in plant.units.items():
        outputs = [summaries.get(channel.tag) for channel in config.channels() if channel.measured]
        spacings = [(s.last - s.first).total_seconds() / (s.good - 1) for s in outputs if s and s.good > 1]
        if spacings and min(spacings) > SPARSE * config.period:
            logger.warning(
                "units.%s: the data is far sparser than its period of %s, with a sample every %s on average. "
                "Most ticks measure nothing: export finer data, or set a longer period and fit at that",
                *(name, config.period, spoken(min(spacings))),
            )


def _warn_if_behind(feed: Feed, latest: Mapping[str, Snapshot]) -> None:
    """Something other than a replay, such as a bridge, may have taken a twin past these samples."""
    for unit, first in feed.firsts.items():
        if unit in latest and (reached := latest[unit].time) is not None and first // 1000 <= reached:
            logger.warning(
                "%s: its twin had already reached %s, and rejects earlier samples as late unless that time "
                "proves wrong. To use them, replay into a new --run",
                *(unit, clock_time(reached)),
            )


def _span(history: History, matching: Matching, window: Window) -> tuple[int, int]:
    first = min(history.tags[tag].first for tag in matching.tags)
    last = max(history.tags[tag].last for tag in matching.tags)
    since, until = max(first, window.since or first), min(last, window.until or last)
    if since > until or since == window.until:
        raise InputError(
            f"--from and --to leave no samples; these run from {first:%F %T} to {last:%F %T} UTC"
        )
    return micros(since), micros(until)


def _account(history: History, matching: Matching, tally: Tally) -> dict[str, int]:
    """All but the good samples that were fed."""
    mapped = [summary for tag, summary in history.tags.items() if tag in matching.tags]
    unmapped = [summary for tag, summary in history.tags.items() if tag not in matching.tags]
    counts = {
        "bad": tally.bad,
        "repeated": sum(summary.repeated for summary in mapped),
        "in conflict": sum(summary.conflicts for summary in mapped),
        "unmapped": sum(s.good + s.bad + s.repeated + s.conflicts for s in unmapped),
    }
    rare = {"outside --from and --to": tally.outside, "already in the run": tally.before}
    return counts | {what: count for what, count in rare.items() if count}
