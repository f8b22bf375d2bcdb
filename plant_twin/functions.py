"""The three functions. They run in the caller's process, so a script needs no `__main__` guard."""

import os
from argparse import Namespace
from collections.abc import Sequence
from contextlib import ExitStack
from datetime import datetime
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import polars as pl

from plant_twin.arguments import (
    SAMPLES,
    as_history,
    as_path,
    as_plant,
    as_units,
    logger,
    plainly,
    read_options,
)
from replay import session
from replay.feed import Window
from replay.journal import read_entries
from replay.workers import Workers
from streams.events.archive import Archive
from streams.events.catalog import STREAMS
from streams.events.frames import Columns, to_frame
from streams.log import open_log
from streams.log.protocol import Batch
from streams.runner import Worker
from streams.runs import check_name
from twin.errors import InputError, suggest
from twin.plant import Plant
from twinctl import options


@plainly
def read(files: Any, *, wide: bool = False, **how: Any) -> pl.DataFrame:
    """The samples in historian files, folders or globs, or in a Polars or pandas frame.

    There is a row for each: `time` in UTC, `tag`, `value`, which is null if it is bad, and `unit` of measure.
    With `wide`, there is a row for each time and a column for each tag; a bad sample is then NaN, and null
    means none. The other keywords are the flags of `twinctl inspect`, such as `timezone="Europe/Oslo"`,
    `day_first=True` or `state={"Auto": 1}`.
    """
    with as_history(files, read_options(how, None)) as history:
        units = {tag: summary.unit for tag, summary in history.tags.items()}
        samples = pl.concat(history.chunks())
    if not wide:
        return samples.with_columns(unit=pl.col("tag").replace_strict(units, return_dtype=SAMPLES["unit"]))
    if "time" in units:
        raise InputError("a tag is called 'time', so it can't have a column; leave out `wide`")
    return samples.fill_null(float("nan")).pivot("tag", index="time", values="value")


@plainly
def replay(
    data: Any,
    plant: str | Path | Plant = options.DEFAULT_PLANT,
    *,
    stream: str = "estimates",
    unit: str | Sequence[str] | None = None,
    journal: str | Path | None = None,
    log: str | Path | None = None,
    run: str = "replay",
    **how: Any,
) -> pl.DataFrame:
    """Run a plant's twins over some data, and give one of their streams as `events` does.

    `data` is anything that `read` takes or gives, and the other keywords are its options. A time without an
    offset is in the plant's zone. `plant` is a plant file's path or text, and `journal` a sheet of entries.
    Nothing is kept unless `log` names a log, where `events` and `twinctl` then find the `run`.
    """
    _check_stream(stream)
    whole, run = as_plant(plant), check_name(str(run))
    chosen = whole.only(as_units(unit) or whole.units)
    reading = read_options(how, whole)
    entries = {} if journal is None else read_entries(as_path(journal, "the journal"), whole, reading)
    with ExitStack() as stack:
        history = stack.enter_context(as_history(data, reading))
        if log is None:
            log = Path(stack.enter_context(TemporaryDirectory(prefix="plant-twin-")), "log.db")
        opener = partial(open_log, _location(log), True)
        job = session.Job(opener, run, chosen, Window(), None, entries)
        units = session.replay(job, history, Workers(opener, run, {}, 0), lambda _: None).units
        with opener() as opened:
            worker = Worker(opened, run, chosen.only(units).units)
            worker.run(stop_if_idle=lambda: True)
        if worker.broken:
            raise InputError(
                f"the twin of {', '.join(sorted(worker.broken))} could not run; its cause was logged"
            )
        for name, processor in worker.processors.items():
            if counts := ", ".join(f"{count} {reason}" for reason, count in processor.rejects.items()):
                logger.warning('%s rejected %s; see stream="rejected"', name, counts)
        return events(stream, log=log, run=run, unit=units)


@plainly
def events(
    stream: str,
    log: str | Path | None = None,
    run: str | None = None,
    unit: str | Sequence[str] | None = None,
    *,
    since: str | datetime | None = None,
    until: str | datetime | None = None,
) -> pl.DataFrame:
    """A stream of a stored run, each unit's events in order, with a column for each estimate or setpoint.

    `log` and `run` have the defaults of `twinctl events`. The window lacks its end, and a time of it without
    an offset is in the plant's zone. What was derived under a wrong clock is left out.
    """
    _check_stream(stream)
    since, until = (None if time is None else str(time) for time in (since, until))
    args = Namespace(run=None if run is None else str(run), unit=as_units(unit), since=since, until=until)
    location = (os.environ.get("TWIN_LOG") or options.DEFAULT_LOG) if log is None else log
    with open_log(_location(location)) as opened:
        run, plant = options.past_run(args, opened)
        window = options.window(args, plant)
        archives = [Archive(opened, run, name) for name in plant.units]
        columns = Columns.of(plant.units.values(), archives)
        frames = [
            to_frame(stream, batch, columns) for one in archives for batch in one.batches(stream, *window)
        ]
    return pl.concat([to_frame(stream, Batch("", [], 0), columns), *frames]).drop("v", strict=False)


def _check_stream(stream: object) -> None:
    if not isinstance(stream, str) or stream not in STREAMS:
        raise InputError(f"there is no stream {str(stream)[:60]!r}; {suggest(str(stream)[:60], STREAMS)}")


def _location(log: str | Path) -> str:
    as_path(log, "the log, unless it is Kafka's address,")
    return str(log)
