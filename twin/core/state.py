"""State as plain data.

An object with state names the attributes that hold it in `STATE`; the rest follows from its configuration.
`dump` gives nested lists, numbers and text. `load` fills a newly built object, taking each attribute's type
from the value that it starts with. A name that the data lacks keeps that first value, so a later release can
add state and still read what an earlier one stored. The names are a stored format: don't rename them.
"""

import math
from collections import deque
from typing import Any

import numpy as np


def dump(value: Any) -> Any:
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
    if isinstance(value, np.random.Generator):  # its 128-bit numbers go as text, which any JSON tool keeps
        return {key: str(number) for key, number in value.bit_generator.state["state"].items()}
    return {name: dump(getattr(value, name)) for name in value.STATE}


def load(fresh: Any, data: Any) -> Any:
    """The value that `data` describes. Objects with state are filled in place."""
    if isinstance(fresh, float):
        return math.nan if data is None else float(data)
    if isinstance(fresh, np.ndarray):
        return np.array(data, dtype=float).reshape(fresh.shape)
    if isinstance(fresh, deque):
        return deque(data, fresh.maxlen)
    if isinstance(fresh, list) and fresh:
        return [load(item, saved) for item, saved in zip(fresh, data, strict=True)]
    if isinstance(fresh, dict) and fresh:
        return {key: load(item, data[key]) if key in data else item for key, item in fresh.items()}
    if isinstance(fresh, np.random.Generator):
        numbers = {key: int(text) for key, text in data.items()}
        fresh.bit_generator.state = {**fresh.bit_generator.state, "state": numbers}
        return fresh
    if not hasattr(fresh, "STATE"):
        return data
    for name in fresh.STATE:
        if name in data:
            setattr(fresh, name, load(getattr(fresh, name), data[name]))
    return fresh
