"""Samples in bulk, as the stages hand them on: three arrays, with a number in place of each tag's name."""

from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt
import polars as pl

from replay.historian.files import limits
from twin.errors import InputError


class Samples(NamedTuple):
    """Arrays of one length."""

    time: npt.NDArray[np.int64]  # microseconds since the epoch
    tag: npt.NDArray[np.uint32]
    value: npt.NDArray[np.float64]  # not finite for a bad sample

    def take(self, which: npt.NDArray[Any] | slice) -> "Samples":
        return Samples(self.time[which], self.tag[which], self.value[which])

    def filled(self) -> "Samples":
        """Without those whose value is NaN, which in a wide table stands for an empty cell."""
        empty = np.isnan(self.value)
        return self.take(np.flatnonzero(~empty)) if empty.any() else self


def joined(parts: list[Samples]) -> Samples:
    """One part after the other."""
    return Samples(*map(np.concatenate, zip(*parts, strict=True)))


class Numbering:
    """Numbers names in the order in which they turn up."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self._codes: dict[str, int] = {}
        self._enum = pl.Enum([])
        self._ranks = np.empty(0, np.int32)

    def code(self, name: str) -> int:
        if name not in self._codes:
            if len(self.names) == limits.TAGS:
                raise InputError(f"has more tags than the limit of {limits.TAGS:,}; see --tag-column")
            self._codes[name] = len(self.names)
            self.names.append(name)
        return self._codes[name]

    def number(self, names: pl.Series) -> pl.Series:
        if (known := names.cast(self._enum, strict=False)).has_nulls():
            for name in names.filter(known.is_null()).unique(maintain_order=True):
                self.code(name)
            self._enum = pl.Enum(self.names)
            known = names.cast(self._enum)
        return known.to_physical().cast(pl.UInt32)

    def ranks(self) -> npt.NDArray[np.int32]:
        """For each code, its name's place in alphabetical order."""
        if len(self._ranks) < len(self.names):
            self._ranks = pl.Series(self.names).rank("ordinal").to_numpy().astype(np.int32)
        return self._ranks
