"""State as plain data, by name.

An object with state names the attributes that hold it in `STATE`; the rest follows from its configuration.
`dump` gives nested tables, lists, numbers and text. `load` fills a newly built object, taking each
attribute's type and shape from the value that it starts with.

The data may come from another release. A name that it lacks keeps its first value. If a value no longer fits,
as when a filter has gained a state, then its object starts afresh, since half a filter is worse than none.
Objects within that one are judged on their own, so a reference outlives its estimator. To discard a value
whose meaning has changed, give it a new name.

To keep a value under a new name, list it in the class's `RENAMED`, as `{"new": "old"}`. The old name may be a
dotted path into the object's stored data, or "" for all of that data, where some attributes have moved into
an object of their own. `None` marks a new attribute that loses nothing by starting from its first value.
"""

import math
from collections import deque
from functools import reduce
from operator import getitem
from typing import Any

import numpy as np


def dump(value: Any) -> Any:
    """Plain data that any JSON tool keeps whole. What is not finite becomes None."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, list | tuple | deque):
        return [dump(item) for item in value]
    if isinstance(value, dict):
        return {key: dump(item) for key, item in value.items()}
    if isinstance(value, np.random.Generator):  # its 128-bit numbers go as text
        return {key: str(number) for key, number in value.bit_generator.state["state"].items()}
    return {name: dump(getattr(value, name)) for name in value.STATE}


def load(fresh: Any, data: Any, path: str = "") -> list[str]:
    """Fill a newly built object, and return the dotted paths of what had to start afresh."""
    if not isinstance(data, dict):
        return [path]
    afresh: list[str] = []
    values, fits, renamed = {}, True, getattr(fresh, "RENAMED", {})
    for name in fresh.STATE:
        place, stored = f"{path}.{name}".lstrip("."), name if name in data else renamed.get(name, name)
        if stored is None:
            continue
        try:
            saved = reduce(getitem, filter(None, stored.split(".")), data)
        except (KeyError, TypeError):
            afresh.append(place)
            continue
        try:
            values[name] = _value(getattr(fresh, name), saved, place, afresh)
        except (ValueError, TypeError, KeyError, AttributeError):
            fits = False
    if not fits:
        return [*afresh, path]
    for name, value in values.items():
        setattr(fresh, name, value)
    return afresh


def broadcast(value: Any, method: str, *arguments: object) -> None:
    """Call a method on every stateful object within `value` that has it, innermost first."""
    if hasattr(value, "STATE"):
        broadcast([getattr(value, name) for name in value.STATE], method, *arguments)
        if callable(call := getattr(value, method, None)):
            call(*arguments)
    elif isinstance(value, list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            broadcast(item, method, *arguments)


def _value(fresh: Any, data: Any, path: str, afresh: list[str]) -> Any:
    """The value like `fresh` that `data` describes. Raises if there is none."""
    if hasattr(fresh, "STATE"):
        afresh += load(fresh, data, path)
        return fresh
    if isinstance(fresh, float):
        return math.nan if data is None else float(data)
    if isinstance(fresh, np.ndarray):
        array = np.array(data, dtype=float)
        if array.size and array.shape != fresh.shape:
            raise ValueError("another shape")
        return array.reshape(fresh.shape)
    if hasattr(fresh, "_make") and isinstance(data, list):  # a named tuple
        return fresh._make(data)
    if isinstance(fresh, deque):
        return deque(data, fresh.maxlen)
    if isinstance(fresh, list) and fresh:
        return [_value(item, saved, path, afresh) for item, saved in zip(fresh, data, strict=True)]
    if isinstance(fresh, dict) and fresh:
        return {
            key: _value(item, data[key], f"{path}.{key}", afresh) if key in data.keys() else item  # noqa: SIM118
            for key, item in fresh.items()
        }
    if isinstance(fresh, np.random.Generator):
        numbers = {key: int(text) for key, text in data.items()}
        fresh.bit_generator.state = {**fresh.bit_generator.state, "state": numbers}
        return fresh
    if isinstance(fresh, list | dict) and not isinstance(data, type(fresh)):
        raise TypeError("another type")
    return data
