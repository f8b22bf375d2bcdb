"""Reads historian exports as people save them. A number is read right, or it is questioned.

    files/     paths to grids of cells: archives, encodings, separators, formats
    tables/    a grid to tables: where the data begins, what the columns are called, and what each is for
    times/     which columns tell the time, how it is written, and in which zone
    tags/      which series each cell belongs to
    values/    cells to numbers, good or bad

`reader` walks the files, and `extraction` takes one table through the last three stages, a block at a time.
`sorting` puts the `samples` in order in a temporary file, from which `history` serves them. `description`
says how each table was read. `journal` reads the journal's sheet with the same stages.

Every guess is made the same way. A flag (`options`) decides if there is one. Else the header's words suggest
and the cells confirm or refute. If two readings remain, the file is refused, or the likelier is taken and put
in the history's notes; either way the message names the flag.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from replay.historian.options import ReadOptions

if TYPE_CHECKING:
    from replay.historian.history import History, TagSummary, from_frames
    from replay.historian.reader import read

__all__ = ["History", "ReadOptions", "TagSummary", "from_frames", "read"]


def __getattr__(name: str) -> Any:
    """Load Polars only when something is to be read: commands that merely parse a time don't need it."""
    if name not in __all__:
        raise AttributeError(name)
    return getattr(import_module(f"{__name__}.{'reader' if name == 'read' else 'history'}"), name)
