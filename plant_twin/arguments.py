"""From what a caller passes to what the product takes. Keywords are checked as the commands' flags are."""

import argparse
import logging
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import wraps
from pathlib import Path
from typing import Any, NoReturn, ParamSpec, TypeVar

import polars as pl

from plant_twin.from_pandas import from_pandas
from replay import historian
from replay.historian import History, ReadOptions
from twin.errors import InputError, suggest
from twin.plant import Plant, parse_plant
from twinctl import options, reading

logger = logging.getLogger("plant_twin")
SAMPLES = pl.Schema(
    {"time": pl.Datetime("us", "UTC"), "tag": pl.String(), "value": pl.Float64(), "unit": pl.String()}
)
_OTHER_FLAGS = {"--from": "since", "--to": "until"} | {
    f"--{name}": name for name in ("plant", "log", "run", "unit")
}
_P = ParamSpec("_P")
_R = TypeVar("_R")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(message.removeprefix("argument "))


_READER = _Parser(add_help=False, allow_abbrev=False)
reading.add_reader_flags(_READER)
_KEYWORDS = [*vars(_READER.parse_args([])), "month_first"]
_FLAGS = {f"--{name.replace('_', '-')}": name for name in _KEYWORDS} | _OTHER_FLAGS


def plainly(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Bad input is raised from here, in the caller's terms, and without the frames that found it."""

    @wraps(function)
    def wrapped(*args: _P.args, **keywords: _P.kwargs) -> _R:
        try:
            return function(*args, **keywords)
        except InputError as error:
            problem = str(error)
        except OSError as error:
            if not error.filename:
                raise
            problem = f"{error.filename}: {error.strerror}"
        raise InputError(_in_keywords(problem))

    return wrapped


def _in_keywords(message: str) -> str:
    """Flags become keywords, except within a command that the message quotes."""
    return re.sub(
        r"`[^`]*`|(?<![\w-])--[a-z-]+", lambda m: f"{_FLAGS[m[0]]}=" if m[0] in _FLAGS else m[0], message
    ).replace("=:", ":")


def read_options(keywords: Mapping[str, Any], plant: Plant | None) -> ReadOptions:
    """A list repeats a flag, and a dict gives its pairs."""
    words = []
    for name, value in keywords.items():
        if name not in _KEYWORDS:
            raise InputError(f"there is no option {name!r}; {suggest(name, _KEYWORDS)}")
        if value is None:
            continue
        if name in ("day_first", "month_first"):
            words.append("--day-first" if bool(value) == (name == "day_first") else "--month-first")
            continue
        if isinstance(value, Mapping):
            value = [f"{text}={number}" for text, number in value.items()]
        values = value if isinstance(value, list | tuple | set) else [value]
        words += [f"--{name.replace('_', '-')}={one}" for one in values]
    return reading.read_options(_READER.parse_args(words), plant)


def as_history(data: object, how: ReadOptions) -> History:
    """Of files, or of a frame."""
    if any(kind.__module__.partition(".")[0] == "pandas" for kind in type(data).__mro__):
        data = from_pandas(data)
    if isinstance(data, pl.LazyFrame):
        data = data.collect()
    if isinstance(data, pl.DataFrame):
        if data.is_empty():
            raise InputError("the frame is empty")
        history = _of_samples(data) if data.schema == SAMPLES else historian.read(data, how)
    else:
        paths = data if isinstance(data, list | tuple) else [data]
        if not paths:
            raise InputError("no file is named")
        history = historian.read([as_path(path, "the data, unless it is a frame,") for path in paths], how)
    for note in history.notes:
        logger.warning("%s", _in_keywords(note))
    return history


def _of_samples(samples: pl.DataFrame) -> History:
    """What `read` gave needs no guessing. Its units are kept, to be checked against the plant file's."""
    if samples["time"].has_nulls() or samples["tag"].has_nulls():
        raise InputError("the frame has a sample with no time or no tag")
    units = samples.drop_nulls("unit").unique(["tag", "unit"])
    if mixed := units.filter(pl.col("tag").is_duplicated())["tag"].to_list():
        raise InputError(f"the frame has the tag {mixed[0]!r} in more than one unit of measure")
    history = historian.from_frames([samples])
    history.tags |= {tag: replace(history.tags[tag], unit=unit) for tag, unit in units["tag", "unit"].rows()}
    return history


def as_plant(plant: object) -> Plant:
    """Of a plant file's path or its text, or one that is parsed already."""
    if isinstance(plant, Plant):
        return plant
    if isinstance(plant, bytes) or (isinstance(plant, str) and "\n" in plant):
        return parse_plant(plant)
    return options.load_plant(as_path(plant, "the plant, unless it is a plant file's text,"))


def as_path(path: object, what: str) -> Path:
    """`what` names it in the message."""
    if not isinstance(path, str | os.PathLike) or not str(path) or "\0" in str(path):
        raise InputError(f"{what} must be a file's path, not {repr(path)[:60]}")
    return Path(path)


def as_units(unit: object) -> list[str]:
    """One name, several, or None for all."""
    return [] if unit is None else [*map(str, unit)] if isinstance(unit, list | tuple | set) else [str(unit)]
