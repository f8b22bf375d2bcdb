"""The twins on plants that are not their models, by the documented path: export, `twinctl fit`, run.

Each kind has a module here, whose `main(seeds)` prints its tables. `python -m benchmarks.unlike KIND --seeds
N` runs one.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from twinctl import terminal


class Figure(NamedTuple):
    """A row of a table."""

    label: str
    worst: Callable  # np.min or np.max
    style: str = ".1%"


def table(title: str, figures: Mapping[str, Figure], seeds: Sequence[Mapping[str, float | tuple]]) -> None:
    """Each figure's median and worst over the seeds. A pair is (the advice, the plant's own controller)."""
    rows = []
    for name, figure in figures.items():
        columns = np.array([seed[name] for seed in seeds], float).reshape(len(seeds), -1).T
        cells = [
            format(pick(column), figure.style) for column in columns for pick in (np.median, figure.worst)
        ]
        rows.append([figure.label, *cells, "", ""][:5])
    print(f"\n{title}: {len(seeds)} simulated plants, every mismatch on\n")
    terminal.table(("", "twin, median", "worst", "own controller, median", "worst"), rows)


def measured(measure: Callable[[int], Mapping], seeds: Iterable[int]) -> list[Mapping]:
    """Each seed's figures, shown as they come."""
    found = []
    for seed in seeds:
        found.append(measure(seed))
        print(f"seed {seed}:", *(f"{name} {np.round(x, 3)}" for name, x in found[-1].items()), flush=True)
    return found
