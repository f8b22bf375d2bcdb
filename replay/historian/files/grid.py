"""What every file format comes down to: rows of cells, which can be read as often as needed."""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Protocol

import polars as pl

from replay.historian.files import limits
from twin.errors import InputError

Cells = list[str]
BINARY_WORKBOOK = "binary workbook"  # .xls or .xlsb, whose cells' formats can't be seen
_BLOCK_CELLS = 500_000
HEAD_ROWS, HEAD_CELLS = 5000, 200_000  # how far the search for a header goes


class NoTable(InputError):
    """There is no series here at all: fatal for a file that was asked for, a note for one merely found."""


class Grid(Protocol):
    """Rows count from 0 here, and `line` from 1, as an editor or a spreadsheet shows them."""

    @property
    def format(self) -> str: ...

    @property
    def separator(self) -> str | None: ...

    @property
    def names(self) -> Cells | None:
        """The columns' names, in a format that keeps them apart from the rows."""

    @property
    def notes(self) -> list[str]: ...

    def head(self, start: int) -> list[Cells]:
        """Some rows from `start` on, as text without padding."""

    def blocks(self, start: int, width: int, numeric: Collection[int] = ()) -> Iterator[pl.DataFrame]:
        """Every row from `start` on, in columns "0", "1", ... and "line". An empty cell is null.

        A column is text, numbers or times. Naming the likely `numeric` ones only makes reading faster.
        Where rows can be longer than `width`, there is one column more, to show it.
        """


@dataclass(frozen=True)
class Frames:
    """The grid of a format that a library reads into frames. A number among them is so many empty rows."""

    format: str
    frames: Callable[[], Iterable[pl.DataFrame | int]]
    names: Cells | None = None
    separator: None = None
    notes: list[str] = field(default_factory=list)

    def head(self, start: int) -> list[Cells]:
        for block in self.blocks(start, 0):
            limits.check_columns(block.width - 1)
            cells = block.drop("line").head(min(HEAD_ROWS, max(HEAD_CELLS // block.width, 50)))
            rows = [[(cell or "").strip() for cell in row] for row in cells.cast(pl.String).iter_rows()]
            return [[]] * (block["line"][0] - start - 1) + rows
        return []

    def blocks(self, start: int, width: int, numeric: Collection[int] = ()) -> Iterator[pl.DataFrame]:
        done = 0
        for frame in self.frames():
            if isinstance(frame, int):
                done += frame
                continue
            block = frame.rename({name: str(at) for at, name in enumerate(frame.columns)})
            block = block.with_row_index("line", done + 1)[max(start - done, 0) :]
            done += frame.height
            if block.height:
                yield block


def block_rows(names: Cells) -> int:
    """How many rows with these columns make a block."""
    limits.check_columns(len(names))
    return max(_BLOCK_CELLS // max(len(names), 1), 100)
